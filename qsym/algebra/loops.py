from qsym.algebra.expressions import COSTLY, LOOPS, outer_loop  # noqa: F401  # moved
