from qsym.algebra.sums.addition import ARGUMENT  # noqa: F401  # moved
from qsym.algebra.sums.addition import NamedSeries as Series  # noqa: F401  # moved
