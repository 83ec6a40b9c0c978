from qsym.algebra.expressions import is_short, size  # noqa: F401  # moved
