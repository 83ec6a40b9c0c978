"""Birth–death processes: any rates, one method.

The cut equations make each probability a product of rates; every measure is then a quotient of two
sums of these products. `process` holds the rates, and `solution` writes the steps up to p₀. The
results are in `measures`, `counts`, `waits`, `impatience`, `busy` and `composite`; the other
modules serve these.
"""

from qsym.markov.birth_death.model import BirthDeath

__all__ = ["BirthDeath"]
