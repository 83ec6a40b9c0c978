"""Markov chains in discrete and continuous time, and birth–death processes.

Besides the four public models, higher layers may use:

- `chain_region(chain)`: the relations that the symbols of a chain satisfy;
- `Process`, `from_process(process)` and `prob_abandon(model)`: a `BirthDeath` with the servers,
  the impatience and the wording of a queue;
- `rate_expression`, which reads a function of the state as an expression;
- `reachable`, for any directed graph;
- the module `wide_floats`, for compiled loops whose numbers leave the range of doubles.
"""

from qsym.markov.birth_death.model import BirthDeath, from_process, prob_abandon
from qsym.markov.birth_death.process import Process
from qsym.markov.birth_death.rates import rate_expression
from qsym.markov.chain import CTMC, DTMC, chain_region
from qsym.markov.graph import reachable
from qsym.markov.varying import TimeDependentDTMC

__all__ = [
    "CTMC",
    "DTMC",
    "BirthDeath",
    "Process",
    "TimeDependentDTMC",
    "chain_region",
    "from_process",
    "prob_abandon",
    "rate_expression",
    "reachable",
]
