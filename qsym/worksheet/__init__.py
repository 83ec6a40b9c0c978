"""What a `Derivation` does for a user: it reads equations, solves them and checks each step."""

from qsym.worksheet import moves
from qsym.worksheet.worksheet import Worksheet

__all__ = ["Worksheet", "moves"]
