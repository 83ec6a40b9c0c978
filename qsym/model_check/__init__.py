"""The second half of `verify`: a result is compared with the reference solution of its model."""

from qsym.model_check.verdicts import with_model_check

__all__ = ["with_model_check"]
