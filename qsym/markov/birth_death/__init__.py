"""Birth–death processes: any rates, one method.

The cut equations make each probability a product of rates; every measure is then a quotient of two
sums of these products. `process` holds the rates, `solution` writes the steps up to p₀, and the
modules beside them add the measures.
"""

from qsym.markov.birth_death.model import BirthDeath

__all__ = ["BirthDeath"]
