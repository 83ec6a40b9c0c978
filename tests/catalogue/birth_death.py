import sympy

import qsym as q
from qsym import BirthDeath, kendall

lam, mu, theta, s, t, z, x = q.symbols("lambda mu theta s t z x")
c, K, n = q.symbols("c K n", integer=True)


def impatient(capacity=None):
    patience = q.Exponential(theta)
    return q.Queue(q.Exponential(lam), q.Exponential(mu), 2, capacity, patience=patience)


RESULTS = {
    "M/M/c mean sojourn": lambda: kendall("M/M/c").mean_sojourn(),
    "M/M/c cdf of the number": lambda: kendall("M/M/c").number().cdf(n),
    "M/M/c sojourn tail": lambda: kendall("M/M/c").sojourn().sf(t),
    "M/M/c wait cdf": lambda: kendall("M/M/c").wait().cdf(t),
    "M/M/1 sojourn transform": lambda: kendall("M/M/1").sojourn().lst(s),
    "M/M/1 pgf": lambda: kendall("M/M/1").number().pgf(z),
    "M/M/1 variance": lambda: kendall("M/M/1").number().variance(),
    "M/M/1/K mean number": lambda: kendall("M/M/1/K").mean_number(),
    "M/M/1/3 sojourn density": lambda: kendall("M/M/1/3").sojourn().pdf(t),
    "M/M/2/4 wait tail": lambda: kendall("M/M/2/4").wait().sf(t),
    "M/M/c/c utilization": lambda: kendall("M/M/c/c").utilization(),
    "M/M/10/10 blocking": lambda: kendall("M/M/10/10").prob_block(),
    "Engset": lambda: kendall("M/M/c/c/N").prob_block(),
    "machine repair, at arrivals": lambda: kendall("M/M/1/inf/3").number_at_arrivals().pmf(n),
    "Erlang A abandonment": lambda: impatient().prob_abandon(),
    "Erlang A wait tail": lambda: impatient().wait().sf(t),
    "Erlang A in numbers, sojourn tail": lambda: (
        q.Queue(q.Exponential(3), q.Exponential(1), 2, patience=q.Exponential(0.5)).sojourn().sf(t)
    ),
    "Erlang A second moment": lambda: impatient(3).sojourn().moment(2),
    "Erlang A with a capacity, transform": lambda: impatient(3).wait().lst(s),
    "M/M/2 busy period": lambda: kendall("M/M/2").busy_period().lst(s),
    "M/M/∞ busy period": lambda: kendall("M/M/inf").busy_period().lst(s),
    "M/M/2 composite server": lambda: kendall("M/M/2").composite_service().sf(t),
    "discouragement": lambda: BirthDeath(lambda n: lam / (n + 1), mu).number().pmf(n),
    "immigration": lambda: BirthDeath(lambda n: lam + n * theta, lambda n: n * mu).mean_number(),
    "square-root service": lambda: BirthDeath(lam, lambda n: mu * sympy.sqrt(n), K).prob_empty(),
    "fractional servers": lambda: q.erlang_c(x, lam),
}
