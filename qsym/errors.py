"""The errors that qsym raises. Each message names the cause and what to try."""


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
