"""Verdicts on other people's algebra."""

from qsym.checking.claims import check, check_steps

__all__ = ["check", "check_steps"]
