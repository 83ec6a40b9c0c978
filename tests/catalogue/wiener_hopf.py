import qsym as q

s, t, z, a, b = q.symbols("s t z a b")
n = q.symbols("n", integer=True)


def of(notation):
    return q.kendall(notation)


def mixed():
    return q.Queue(q.Erlang(3, 3), q.HyperExponential([0.5, 0.5], [1, 3]))


def two_points():
    return q.Queue(q.Discrete({1: a, 2: 1 - a}), q.Discrete({1: b, 2: 1 - b}))


def geometric():
    return q.Queue(q.Geometric(0.25), q.Geometric(0.5))


def constant_service():
    return q.Queue(q.Erlang(2, 1), q.Deterministic(0.5))


RESULTS = {
    "D/M/1 busy period": lambda: q.kendall("D/M/1").busy_period().sf(t),
    "E2/M/1 busy period": lambda: of("E2/M/1").busy_period().lst(s),
    "G/M/1 mean wait": lambda: of("G/M/1").mean_wait(),
    "D/M/1 probability of waiting": lambda: of("D/M/1").prob_wait(),
    "E2/M/1 tail of the wait": lambda: of("E2/M/1").wait().sf(t),
    "E3/M/1 mean sojourn": lambda: of("E3/M/1").mean_sojourn(),
    "E3/M/1 decay rate": lambda: of("E3/M/1").decay_rate(),
    "E3/M/1 number": lambda: of("E3/M/1").number().pgf(z),
    "E3/M/1 number at arrivals": lambda: of("E3/M/1").number_at_arrivals().sf(n),
    "E3/M/1 mean busy period": lambda: of("E3/M/1").busy_period().mean(),
    "E2/E2/1 mean wait": lambda: of("E2/E2/1").mean_wait(),
    "D/E2/1 probability of waiting": lambda: of("D/E2/1").prob_wait(),
    "E2/D/1 mean wait": lambda: of("E2/D/1").mean_wait(),
    "E2/D/1 decay rate": lambda: constant_service().decay_rate(),
    "E2/D/1 number": lambda: constant_service().number().pgf(z),
    "E2/D/1 mean found": lambda: constant_service().number_at_arrivals().mean(),
    "E3/H2/1 second moment": lambda: mixed().wait().moment(2),
    "E3/H2/1 density of the sojourn": lambda: mixed().sojourn().pdf(t),
    "E3/H2/1 number": lambda: mixed().number().pmf(n),
    "E3/H2/1 generating function": lambda: mixed().number_at_arrivals().pgf(z),
    "E3/H2/1 mean found": lambda: mixed().number_at_arrivals().mean(),
    "E3/H2/1 idle period": lambda: mixed().idle_period().sf(t),
    "E3/H2/1 mean busy period": lambda: mixed().busy_period().mean(),
    "lattice wait": lambda: two_points().wait().pmf(n),
    "lattice mean wait": lambda: two_points().mean_wait(),
    "lattice decay rate": lambda: geometric().decay_rate(),
    "lattice number": lambda: geometric().number().sf(n),
    "lattice idle period": lambda: geometric().idle_period().pgf(z),
    "D/D/1 mean wait": lambda: of("D/D/1").mean_wait(),
}
