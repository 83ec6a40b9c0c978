"""Read users' files: Markov chains, networks and lists of claims."""

import re
from pathlib import Path
from typing import Any

from qsym.errors import ParseError
from qsym.files.chain import read_chain
from qsym.files.network import read_network
from qsym.queues import kendall

__all__ = ["load"]


def load(path: str | Path) -> Any:
    """The model in a file: a Markov chain from .csv (.tsv, .txt), or a network from .toml."""
    suffix = Path(str(path)).suffix.lower()
    if suffix == ".toml":
        return read_network(path)
    if suffix in (".csv", ".tsv", ".txt"):
        return read_chain(path)
    raise ParseError(f"Cannot read {path}: a chain is a .csv file, and a network a .toml file.")


def open_model(text: str, folder: str | Path | None = None) -> Any:
    """The model for a Kendall string, or for the path of a file relative to `folder`."""
    if re.search(r"\.[A-Za-z]{2,5}$", text.strip()):
        return load(Path(folder or "") / text.strip())
    return kendall(text)
