"""Random models and measures: options in pairs, composed distributions, extreme rates and loads."""

import random

from sympy import Min, exp

from qsym import oo
from qsym.model_check.replay import reference_of
from qsym.reference.value import NoReference
from tests.sweep.program import Parameter, function, q, run

LOADS = [1e-6, 0.01, 0.3, 0.5, 0.5, 0.7, 0.7, 0.9, 0.99, 1 - 1e-6, 1 - 1e-9]
DISCIPLINES = ["LCFS", "RANDOM", "LCFS-PR", "PS", "FB", "SPT", "SRPT"]
OPTIONS = [
    *("servers", "capacity", "population", "discipline", "arrivals", "arrivals"),
    *("patience", "batch", "bulk", "vacation", "setup", "none", "none", "none"),
]
QUEUE_MEANS = [
    *("mean_number", "mean_queue_length", "mean_wait", "mean_wait", "mean_sojourn"),
    *("prob_wait", "prob_empty", "throughput", "utilization"),
]
TOPICS = {
    "queue": 9,
    "distribution": 5,
    "priorities": 2,
    "chain": 1,
    "network": 1,
    "network_with_classes": 1,
    "birth_death": 2,
    "embedded_chain": 1,
}
"""The methods of `Draw` that give a request, and how often each is chosen."""


class Draw:
    """The random choices for one model, whose times are of the order of `unit`."""

    def __init__(self, seed):
        self.rng = random.Random(seed)
        self.pick = self.rng.choice
        self.unit = self.pick([1.0, 1.0, 1.0, 1e-9, 1e-6, 1e-3, 1e3, 1e6])

    def number(self, value, digits=4):
        return Parameter(float(f"{value:.{digits}g}"))

    def size(self):
        """A time. Few sizes are drawn, so that rates are often equal and times on a lattice."""
        return self.unit * self.pick([0.25, 0.5, 1, 1, 1, 1.5, 2, 4])

    def chance(self):
        return self.pick([0.1, 0.25, 0.5, 0.8])

    def with_mean(self, mean, digits=4, kinds="MMMEEEHDDUGCLSVP"):
        """A named distribution of a time."""

        def rate(factor=1):
            return self.number(factor / mean, digits)

        def time(factor=1):
            return self.number(factor * mean, digits)

        k = self.pick([2, 3])
        return {
            "M": lambda: q.Exponential(rate()),
            "E": lambda: q.Erlang(k, rate(k)),
            "H": lambda: q.HyperExponential([0.25, 0.75], [rate(0.5), rate(1.5)]),
            "D": lambda: q.Deterministic(time()),
            "U": lambda: q.Uniform(0, time(2)),
            "G": lambda: q.Gamma(k - 0.5, rate(k - 0.5)),
            "S": lambda: q.Gamma(0.5, rate(0.5)),
            "V": lambda: q.Uniform(time(0.5), time(1.5)),
            "P": lambda: q.PhaseType([1, 0], [[-4, 4], [2, -4]]) * time(),
            "C": lambda: q.Coxian([0.5], [rate(2), rate(1)]),
            "L": lambda: q.Discrete({time(0.5): 0.75, time(2.5): 0.25}),
        }[self.pick(kinds)]()

    def time(self, depth=1):
        """A distribution of a time, which is composed of others one time in three."""
        if self.rng.random() < 0.1:
            return self.given()
        if depth == 0 or self.rng.random() < 2 / 3:
            return self.with_mean(self.size())
        return self.composed(depth - 1)

    def given(self):
        """A time that is given by its density or its transform, or is the result of a queue."""
        size = self.size()
        a, r = self.number(size), self.number(1 / size)
        density, transform = q.Distribution.from_pdf, q.Distribution.from_lst
        queue = q.Queue(q.Exponential(self.number(0.5 / size)), self.with_mean(size, kinds="MMEH"))
        return self.pick(
            [
                density(function(lambda t, a: 2 * t / a**2, a), high=a),
                density(function(lambda t, a: 2 * (a - t) / a**2, a), high=a),
                density(function(lambda t, r: r**2 * t * exp(-r * t), r)),
                density(function(lambda t, r: 2 * r**2 * t * exp(-((r * t) ** 2)), r)),
                density(function(lambda t, a: 5 * a**5 / t**6, a), low=a),
                density(function(lambda t, a: 4 * a**4 / (a + t) ** 5, a)),
                transform(function(lambda s, r: 2 * r**2 / (r + s) / (2 * r + s), r)),
                transform(function(lambda s, r: (1 + 3 * r / (r + s)) / 4, r)),
                transform(function(lambda s, a, r: exp(-a * s) * r / (r + s), a, r)),
                *(queue.sojourn(), queue.wait()),
                self.with_mean(size, kinds="HUG").fit_phase_type(),
            ]
        )

    def composed(self, depth):
        first, p = self.time(depth), self.chance()
        return self.pick(
            [
                lambda: first + self.time(depth),
                lambda: first + first,
                lambda: first + self.number(self.size()),
                lambda: (first + self.number(self.unit)).truncated(self.number(2 * self.unit)),
                lambda: first * self.number(self.pick([0.5, 3])),
                lambda: first / self.number(2),
                lambda: q.Mixture([p, round(1 - p, 2)], [first, self.time(depth)]),
                lambda: q.Minimum(first, self.time(depth)),
                lambda: first.residual(),
                lambda: first.truncated(self.number(self.size())),
                lambda: first.truncated(self.number(5 * self.size()), conditional=True),
            ]
        )()

    def count(self):
        p = self.number(self.pick([0.4, 0.5, 0.8]))
        return self.pick(
            [
                q.Geometric(p),
                q.Geometric(p, start=0),
                q.Deterministic(self.pick([2, 3])),
                q.Discrete({1: 0.75, 4: 0.25}),
                q.Binomial(3, p),
                q.Poisson(self.number(1.5)),
                q.Distribution.from_pgf(function(lambda z, p: (p * z / (1 - (1 - p) * z)) ** 2, p)),
                q.Distribution.from_pgf(function(lambda z, p: z * exp(p * (z - 1)), p)),
                q.Bernoulli(p) + 1,
            ]
        )

    def of_time(self, distribution, density=True):
        t = self.number(self.unit * self.pick([0.3, 0.5, 1, 1, 1.7, 2, 4, 12]))
        measures = [
            *(distribution.mean(), distribution.variance(), distribution.moment(3)),
            *(distribution.cdf(t), distribution.sf(t), distribution.sf(t)),
            distribution.lst(self.number(0.7 / self.unit)),
            distribution.quantile(self.number(self.pick([0.3, 0.5, 0.75, 0.9, 0.999]))),
            self.pick([distribution.pmf(t), distribution.pmf(0), distribution.cdf(0)]),
            self.pick([distribution.scv(), distribution.moment(self.pick([2, 0.5]))]),
        ]
        return self.pick(measures + [distribution.pdf(t)] * density)

    def of_count(self, distribution):
        n = Parameter(self.pick([1, 2, 5]))
        return self.pick(
            [
                *(distribution.mean(), distribution.variance(), distribution.pmf(0)),
                *(distribution.pmf(n), distribution.sf(n), distribution.cdf(n)),
                distribution.pgf(self.number(0.6)),
                distribution.quantile(self.number(self.pick([0.5, 0.75, 0.9]))),
                self.pick([distribution.moment(3), distribution.cdf(self.number(1.5))]),
            ]
        )

    def load(self, overload=False):
        """A load, and the digits that rates need in order to meet it."""
        load = self.pick(LOADS + [1, 1, 1.5, 20] * overload)
        return load, 14 if 0.99 < load <= 1 else 4

    def distribution(self):
        kind = self.rng.random()
        if kind < 0.12:
            normal = q.Normal(self.number(self.size()), self.number(self.size()))
            mixed = q.Mixture([0.5, 0.5], [normal, self.time(0)])
            others = [normal + normal, normal * self.number(3), normal + self.time(0), mixed]
            return self.of_time(self.pick([normal, *others]))
        if kind < 0.25:
            return self.of_time(self.given())
        if kind < 0.8:
            return self.of_time(self.composed(self.pick([0, 0, 1])))
        arrivals = self.time().poisson_arrivals(self.number(1 / self.size()))
        first, second = self.count(), self.count()
        others = [
            *(first + second, first * 2, q.Minimum(first, second)),
            *(q.Mixture([0.25, 0.75], [first, second]), first.truncated(Parameter(3))),
            first.truncated(Parameter(3), conditional=True),
        ]
        return self.of_count(self.pick([arrivals, arrivals, *others]))

    def queue(self):
        chosen = set(self.rng.sample(OPTIONS, 2))
        markovian = chosen & {"servers", "population", "patience", "bulk"}
        exponential = markovian and self.rng.random() < 0.8
        service = self.with_mean(self.size(), kinds="M") if exponential else self.time()
        servers = self.pick([2, 3, 7]) if "servers" in chosen else 1
        options = {
            "servers": Parameter(servers) if self.rng.random() < 0.9 else oo,
            "capacity": Parameter(servers + self.pick([0, 1, 3])),
            "population": Parameter(servers + self.pick([0, 2, 4])),
            "discipline": self.pick(DISCIPLINES),
            "patience": self.with_mean(self.size(), kinds="M"),
            "batch": self.count(),
            "bulk": self.pick([2, 3]),
            "vacation": self.time(),
            "setup": self.time(),
        }
        options = {name: value for name, value in options.items() if name in chosen}
        work = _mean(service) * _mean(options.get("batch")) / servers / options.get("bulk", 1)
        load, digits = self.load(overload=bool(chosen & {"capacity", "population", "patience"}))
        kinds = "EEHDUGCL" if "arrivals" in chosen else "M"
        queue = q.Queue(self.with_mean(work / load, digits, kinds), service, **options)
        means = QUEUE_MEANS + ["prob_block"] * 3 * ("capacity" in chosen)
        means += ["prob_abandon"] * 3 * ("patience" in chosen)
        bound = queue.mean_wait_bound(self.pick(["kingman", "increment", "jensen"]))
        by_size = getattr(queue, self.pick(["mean_sojourn", "mean_wait", "mean_slowdown"]))
        times = self.pick(["wait", "wait", "sojourn", "sojourn", "busy_period", "idle_period"])
        return self.pick(
            [
                *[getattr(queue, self.pick(means))()] * 2,
                *[self.of_time(getattr(queue, times)())] * 2,
                self.of_count(self.pick([queue.number(), queue.number_at_arrivals()])),
                *[by_size(size=self.number(self.size()))] * 2 * ("discipline" in chosen),
                *[bound] * ("arrivals" in chosen),
            ]
        )

    def priorities(self):
        services = [self.time() for _ in range(self.pick([2, 2, 3]))]
        load, digits = self.load()
        rates = (self.number(load / len(services) / _mean(x), digits) for x in services)
        classes = list(zip(rates, services, strict=True))
        queue = q.PriorityQueue(classes, self.pick([False, True]))
        i = self.rng.randrange(len(classes))
        mean = self.pick(["mean_wait", "mean_sojourn", "mean_number", "mean_queue_length"])
        time = self.pick([queue.wait(i), queue.sojourn(i)])
        return self.pick([getattr(queue, mean)(i), getattr(queue, mean)(), self.of_time(time)])

    def birth_death(self):
        states = self.pick([2, 3, 6])
        load = self.pick([1e-6, 0.5, 1, 1, 1e3])
        births = [self.number(load / self.size()) for _ in range(states)]
        process = q.BirthDeath(births, [self.number(1 / self.size()) for _ in range(states)])
        if self.rng.random() < 0.6:
            process = self.with_rate_functions()
        mean = self.pick(["mean_number", "mean_sojourn", "prob_empty", "throughput"])
        others = [self.of_count(process.number()), self.of_time(process.busy_period())]
        return self.pick([getattr(process, mean)(), *others])

    def with_rate_functions(self):
        size, (load, digits) = self.size(), self.load(overload=True)
        birth = self.pick([lambda n: 1, lambda n: 1 / (n + 1), lambda n: (n + 2) / (n + 1)])
        death = self.pick([lambda n: 1, lambda n: n, lambda n: Min(n, 3), lambda n: n**2])
        return q.BirthDeath(
            function(lambda n, rate: rate * birth(n), self.number(load / size, digits)),
            function(lambda n, rate: rate * death(n), self.number(1 / size)),
            capacity=self.pick([None, None, Parameter(4)]),
        )

    def embedded_chain(self):
        time, (load, digits) = self.time(0), self.load()
        arrivals = self.pick(
            [
                time.poisson_arrivals(self.number(load / _mean(time), digits)),
                q.Binomial(3, self.number(load / 3, digits)),
                q.Geometric(self.number(1 / (1 + load), 14), start=0),
                q.Discrete({0: 0.625, 1: 0.25, 3: 0.125}),
            ]
        )
        chain = q.EmbeddedChain(arrivals, self.pick([None, self.count()]))
        return self.pick([chain.mean_number(), chain.prob_empty(), self.of_count(chain.number())])

    def chain(self):
        size, discrete = self.pick([2, 3, 4, 5]), self.rng.random() < 0.4
        moves = {(i, (i + 1) % size) for i in range(size)}
        moves |= {tuple(self.rng.sample(range(size), 2)) for _ in range(size)}
        if self.rng.random() < 0.3:
            moves.add((self.rng.randrange(size), size))  # An absorbing state.
            size += 1
        if discrete:
            weights = {move: self.pick([0.125, 0.2, 1e-6]) for move in sorted(moves)}
            for i in range(size):
                weights[i, i] = round(1 - sum(x for (j, _), x in weights.items() if j == i), 9)
            chain, time = q.DTMC(weights), Parameter(self.pick([1, 4, 30]))
        else:
            spread = [1, 1, 1, 1, 1e-4, 1e4]
            rates = {move: self.number(self.pick(spread) / self.size()) for move in sorted(moves)}
            chain, time = q.CTMC(rates), self.number(self.size())
        i, j = self.rng.randrange(size), self.rng.randrange(size)
        passage = chain.hitting_time(i, j)
        return self.pick(
            [
                *(chain.stationary()[j], chain.transient(time, i)[j]),
                *(chain.mean_hitting_time(i, j), chain.hitting_probability(i, j)),
                self.pick([chain.mean_occupation_time(i, j), chain.limiting(i)[j]]),
                self.of_count(passage) if discrete else self.of_time(passage),
            ]
        )

    def network(self):
        names, times = "abc"[: self.pick([2, 3])], [self.size() for _ in range(3)]
        stations = [
            q.Station(name, self.number(time), servers=self.pick([1, 1, 1, 2, oo]))
            for name, time in zip(names, times, strict=False)
        ]
        routing = {a: {b: 1} for a, b in zip(names, names[1:], strict=False)}
        if self.rng.random() < 0.5:
            routing[names[-1]] = {"a": 0.5, "b": 0.5}
            size = {"population": Parameter(self.pick([1, 2, 5, 12]))}
        else:
            load, digits = self.load()
            routing[names[-1]] = {"a": 0.5}
            size = {"arrival_rate": self.number(load / 2 / max(times[: len(names)]), digits)}
        network, station = q.Network(stations, routing=routing, **size), self.pick(names)
        mean = self.pick(["throughput", "utilization", "mean_number", "mean_sojourn", "mean_wait"])
        measures = [getattr(network, mean)(station), network.mean_response_time()]
        return self.pick([*measures, self.of_count(network.number(station))])

    def network_with_classes(self):
        """Two classes, each open or closed."""
        names, closed = "abc"[: self.pick([2, 3])], self.pick(["", "x", "xy", "xy"])
        times = {name: {job: self.size() for job in "xy"} for name in names}
        stations = [
            q.Station(
                name,
                {job: self.number(time) for job, time in times[name].items()},
                visits={"x": 1, "y": self.pick([1, 0.5])},
                servers=self.pick([1, 1, 1, 2, oo]),
            )
            for name in names
        ]
        load, digits = self.load()
        rates = {
            job: self.number(load / (2 - len(closed)) / max(x[job] for x in times.values()), digits)
            for job in "xy"
            if job not in closed
        }
        population = {job: Parameter(self.pick([1, 2, 4])) for job in closed}
        network = q.Network(stations, arrival_rate=rates or None, population=population or None)
        station, job = self.pick(names), self.pick(["x", "y", None])
        mean = self.pick(["throughput", "utilization", "mean_number", "mean_sojourn", "mean_wait"])
        measures = [getattr(network, mean)(station, job)] * 2 + [network.mean_response_time(job)]
        return self.pick([*measures, self.of_count(network.number(station))])


def _mean(distribution):
    """It only serves to choose a load, so qsym's own value will do if there is no other."""
    if distribution is None:
        return 1
    try:
        return reference_of(run(distribution)).mean().number
    except NoReference:
        return float(run(distribution).mean())


def draw(seed):
    """A request for one result, as a `Program`."""
    choices = Draw(seed)
    return getattr(choices, choices.rng.choices(list(TOPICS), list(TOPICS.values()))[0])()
