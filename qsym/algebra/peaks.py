from qsym.algebra.quadrature import log_peaks as log_humps  # noqa: F401  # moved
