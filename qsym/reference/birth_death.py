"""A process that moves up and down by one, as a chain that is cut off in its tail."""

import math
from bisect import bisect_left
from collections.abc import Callable
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from qsym.reference import linear
from qsym.reference.chains import UNDERFLOW, check_exits
from qsym.reference.distributions import Discrete, PhaseType
from qsym.reference.value import NoReference, Value

NEGLIGIBLE = 1e-50  # The chain is cut off at a state that is so much less likely than another.
TAIL = 1e-36  # A generous bound on what is then left out, also when weighted by the state.
FEWEST, MOST = 64, 50_000  # The bounds on the state where it is cut off.
WHOLE = 300  # A chain with no greater capacity is not cut off.
HORIZON = 2**14  # The rates are looked at up to this state, or twice as far as the chain goes.


class BirthDeath:
    """In state n a birth comes at the rate `birth(n)`, and a death at the rate `death(n)`."""

    def __init__(self, birth: Any, death: Any, capacity: Any = None, servers: Any = None) -> None:
        if _is_list(death) and len(death) > 1 and death[0] == 0 and len(death) != capacity:
            death = death[1:]  # The list began at state 0.
        if capacity is None:
            capacity = min((len(x) for x in (birth, death) if _is_list(x)), default=math.inf)
        self._birth, self._death = _function(birth, first=0), _function(death, first=1)
        self._capacity, self._given_servers = capacity, servers
        self._death_list = death if _is_list(death) else []

        self._births, self._deaths = births, deaths = self._rates()
        if len(births) == 1 or not np.all(np.isfinite(births + deaths) & (deaths >= 0)):
            raise NoReference("The rates do not describe a birth–death process.")
        self._n = np.arange(len(births))
        self._moves = sparse.diags_array([births[:-1], deaths[1:]], offsets=[1, -1], format="csr")
        self._moves.eliminate_zeros()
        self._p = linear.stationary(self._moves)
        self._accepted = self._p * births
        self._is_cut = births[-1] > 0
        self._tail = TAIL if self._is_cut else UNDERFLOW
        self._method = f"a Markov chain of {len(births):,} states"

    def prob_empty(self) -> Value:
        return self._mean(self._n == 0)

    def mean_number(self) -> Value:
        return self._mean(self._n)

    def mean_queue_length(self) -> Value:
        return self._mean(self._waiting)

    def throughput(self) -> Value:
        return self._mean(self._deaths)

    def utilization(self) -> Value:
        servers, is_certain = self._servers
        busy = self._mean((self._n - self._waiting) / servers)
        return busy if is_certain else Value(0.0, 2 * busy.number, self._method)

    def prob_wait(self) -> Value:
        return self._mean(self._births * (self._n >= self._servers[0]), per=self._births)

    def prob_block(self) -> Value:
        return self._mean(self._offered - self._births, per=self._offered)

    def mean_wait(self) -> Value:
        """All the time spent waiting, shared among those who enter."""
        return self._mean(self._waiting, per=self._births)

    def mean_sojourn(self) -> Value:
        return self._mean(self._n, per=self._births)

    def number(self) -> Any:
        return self._count(self._p)

    def number_at_arrivals(self) -> Any:
        return self._count(self._p * self._offered)

    def wait(self) -> Any:
        """In phase k, there are k customers ahead in the queue, and all servers are busy."""
        servers, rate = self._equal_servers()
        found = self._accepted[servers:] / self._accepted.sum()
        if not found.any():
            return Discrete({0: 1.0}).found_by(self._method, self._tail)
        return self._descent(found, np.full(len(found), servers * rate))

    def sojourn(self) -> Any:
        """The phases of the wait, and below them the arrival's own service."""
        servers, rate = self._equal_servers()
        found = self._accepted / self._accepted.sum()
        initial = np.append(found[:servers].sum(), found[servers:])
        return self._descent(initial, np.append(rate, np.full(len(initial) - 1, servers * rate)))

    def busy_period(self) -> Any:
        leaving = self._births + self._deaths
        check_exits(float(self._p @ leaving) / max(float(self._accepted[0]), 1e-300))
        leaving[-1] = self._deaths[-1]
        generator = self._moves - sparse.diags_array(leaving)
        return self._phases(self._n[1:] == 1, generator[1:, 1:])

    def composite_service(self) -> Any:
        return self._phases(self._p[1:] / self._p[1:].sum(), sparse.diags_array(-self._deaths[1:]))

    def _mean(self, values: np.ndarray, per: np.ndarray | None = None) -> Value:
        """The mean of a function of the state, or the ratio of two such means."""
        unit = 1.0 if per is None else self._p @ per
        if not unit > 0:
            raise NoReference("Nobody arrives in the long run.")
        largest = max(1.0, np.max(values), 0.0 if per is None else np.max(per))
        return Value(
            float(self._p @ values / unit), float(self._tail * largest / unit), self._method
        )

    def _count(self, weights: np.ndarray) -> Any:
        shares = dict[float, float](enumerate((weights / weights.sum()).tolist()))
        return Discrete(shares).found_by(self._method, self._tail)

    def _phases(self, initial: np.ndarray, generator: Any) -> Any:
        time = PhaseType(initial.astype(float), sparse.csr_array(generator))
        return time.found_by(self._method, self._tail)

    def _descent(self, initial: np.ndarray, rates: np.ndarray) -> Any:
        """The time to pass through each phase below the initial one, and that one itself."""
        shape = len(rates), len(rates)
        below = sparse.csr_array((rates[1:], (range(1, shape[0]), range(shape[0] - 1))), shape)
        return self._phases(initial, below - sparse.diags_array(rates))

    def _accepted_birth(self, n: int) -> float:
        return self._birth(n) if n < self._capacity else 0.0

    def _rates(self) -> tuple[np.ndarray, np.ndarray]:
        """The rates up to the first state without births, or to one that is negligible."""
        births, deaths = [self._accepted_birth(0)], [0.0]
        drop, least = 0.0, max(FEWEST, len(self._death_list))
        if self._capacity <= WHOLE:
            least = WHOLE
        while births[-1] != 0:
            n = len(births)
            if n > MOST or not births[-1] > 0:
                raise NoReference("The process is unstable or nearly so, or has a negative rate.")
            deaths.append(self._death(n))
            # The logarithm of this state's probability, over the greatest before it.
            if deaths[-1] > 0:
                drop = min(0.0, drop + math.log(births[-1]) - math.log(deaths[-1]))
            else:
                drop = 0.0
            births.append(self._accepted_birth(n))
            if n >= least and drop < math.log(NEGLIGIBLE):
                least = self._next_rise(n)
                if not least:
                    break
        return np.array(births), np.array(deaths)

    def _next_rise(self, n: int) -> int:
        """How far to go on if the probabilities rise again in a sample of later states, or 0."""
        end = self._capacity if self._capacity < 10**6 else max(HORIZON, 2 * n)
        for state in sorted({round(x) for x in np.geomspace(n + 1, max(end, n + 1), 60)}):
            try:
                birth = self._accepted_birth(state - 1)
                if birth <= 0:
                    break
                if birth >= self._death(state):
                    return max(state, n + n // 4)
            except NoReference:
                break
        return 0

    @cached_property
    def _offered(self) -> np.ndarray:
        """The birth rates, with those that the capacity turns away."""
        last = len(self._n) - 1
        return np.append(self._births[:-1], self._birth(last))

    @cached_property
    def _waiting(self) -> np.ndarray:
        return np.maximum(self._n - self._servers[0], 0)

    @cached_property
    def _servers(self) -> tuple[float, bool]:
        """Their number, and whether that is certain or only a lower bound beyond the cut-off.

        Unless it is given, it is the last state up to which the death rate is proportional to n.
        """
        if self._given_servers is not None:
            return self._given_servers, True
        rate, last = self._deaths[1], len(self._n) - 1
        if rate == 0:
            return 1, True
        deviations = abs(self._deaths[1:] / (self._n[1:] * rate) - 1)
        servers = int(np.argmax(np.append(deviations, 1) > 1e-14))
        decimals = [Fraction(repr(float(x))) / n for n, x in enumerate(self._death_list, 1)]
        if len(set(decimals[:servers])) > 1 or np.any(deviations[servers : servers + 1] < 1e-9):
            raise NoReference("Rounding leaves it open where the death rate stops being linear.")
        if servers < last or not (self._is_cut or self._has_faded(last - 1)):
            return servers, True

        def is_beyond(n: int) -> bool:
            return self._accepted_birth(n - 1) <= 0 or abs(self._death(n) / (n * rate) - 1) > 1e-14

        horizon = max(HORIZON, 2 * last)
        try:
            servers = last + bisect_left(range(last + 1, horizon + 1), True, key=is_beyond)
        except NoReference:
            return last, False
        return servers, servers < horizon and not self._has_faded(servers - 1)

    def _has_faded(self, n: int) -> bool:
        """Whether the birth rate is so small that the next one may be 0 by underflow."""
        return bool(self._birth(n) < 1e-100 * self._births[0])

    def _equal_servers(self) -> tuple[int, float]:
        """The number of servers that can be busy, and the rate of each."""
        servers, rate = int(min(self._servers[0], len(self._n))), self._deaths[1]
        if not np.allclose(self._deaths, np.minimum(self._n, servers) * rate, rtol=1e-12, atol=0):
            raise NoReference("The servers' rates change with the state.")
        return servers, rate


def _is_list(rate: Any) -> bool:
    return isinstance(rate, list | tuple)


def _function(rate: Any, first: int) -> Callable[[int], float]:
    """A rate as a function of the state. A list begins at the state `first`, and 0 follows it."""

    def in_state(n: int) -> float:
        if _is_list(rate):
            return float(rate[n - first]) if n - first < len(rate) else 0.0
        try:
            return float(rate(n) if callable(rate) else rate)
        except (ArithmeticError, LookupError, ValueError) as error:
            raise NoReference(f"A rate has no value in state {n}.") from error

    return in_state
