"""The errors that qsym raises. Each message names the cause and what to try."""

import difflib
from collections.abc import Iterable


class QsymError(Exception):
    """Base of every error that qsym raises on purpose."""


class ModelError(QsymError, ValueError):
    """The input does not describe a model, or lies outside the conditions of a formula."""


class UnstableError(ModelError):
    """The model has no steady state."""


class ParseError(QsymError, ValueError):
    """A text or a file cannot be read."""


class NoClosedForm(QsymError):
    """qsym has no method that gives this result for this model."""


class TooLarge(QsymError):
    """The work is past a documented size limit."""


class NoConvergence(QsymError):
    """A numerical method did not reach the accuracy that it promises."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """`` Did you mean 'x'?`` for the known word nearest to a mistyped one, or nothing."""
    near = difflib.get_close_matches(word, list(known), n=1)
    return f" Did you mean {near[0]!r}?" if near else ""


def opening(what: str) -> str:
    """A phrase as the start of a message. Unlike `str.capitalize`, it leaves the rest alone."""
    return what[:1].upper() + what[1:]
