"""The files that people hand in: chains, networks and claims."""

from qsym.files.models import load

__all__ = ["load"]
