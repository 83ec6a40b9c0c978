"""Each birth–death derivation, with its steps and its check, from cold caches."""

import sys
import time

import sympy

import qsym as q

lam, mu, theta, t = q.symbols("lambda mu theta t")
c, N, n = q.symbols("c N n", integer=True)
KENDALL = [f"M/M/{x}" for x in ("1", "c", "1/K", "c/K", "c/c", "inf", "c/inf/N", "c/c/N", "c/K/N")]


def erlang_a():
    return q.Queue(q.Exponential(lam), q.Exponential(mu), c, patience=q.Exponential(theta))


DERIVATIONS = {
    **{f"{x}, mean sojourn": lambda x=x: q.kendall(x).mean_sojourn() for x in KENDALL},
    "M/M/c, distribution of the sojourn": lambda: q.kendall("M/M/c").sojourn().cdf(t),
    "M/M/c/K, distribution of the wait": lambda: q.kendall("M/M/c/K").wait().cdf(t),
    "M/M/c, composite server": lambda: q.kendall("M/M/c").composite_service().cdf(t),
    "Erlang A, abandonment": lambda: erlang_a().prob_abandon(),
    "M/M(n)/1": lambda: q.BirthDeath(lam, sympy.Function("mu")).mean_number(),
    "M(n)/M/1": lambda: q.BirthDeath(sympy.Function("lambda"), mu).mean_number(),
    "Limited stream": lambda: q.BirthDeath(lambda n: lam if n <= N else 0, mu).mean_number(),
    "Discouragement": lambda: q.BirthDeath(lambda n: lam / (n + 1), mu).number().pmf(n),
    "Growth": lambda: q.BirthDeath(lambda n: lam + n * theta, lambda n: n * mu).number().pmf(n),
}


def clear_caches():
    sympy.core.cache.clear_cache()
    for name, module in list(sys.modules.items()):
        for thing in vars(module).values() if name.startswith("qsym.") else ():
            if callable(thing) and hasattr(thing, "cache_clear"):
                thing.cache_clear()


def rows():
    for task, derive in DERIVATIONS.items():
        clear_caches()
        start = time.perf_counter()
        assert derive().verify()
        seconds = time.perf_counter() - start
        yield f"{task}: derive and verify", f"{seconds:.2f} s", "under 2 s", seconds < 2
    start = time.perf_counter()
    blocked = float(q.Queue(q.Exponential(95_000), q.Exponential(1), 10**5, 10**5).prob_block())
    seconds = time.perf_counter() - start
    assert abs(blocked / 8.58713132951688e-60 - 1) < 1e-13
    yield "Erlang B, 100,000 servers: float()", f"{seconds:.2f} s", "under 2 s", seconds < 2
