import qsym as q

lam, a, b, p, z, Z = q.symbols("lambda a b p z Z")
N, n = q.symbols("N n", integer=True)
PAIR = [q.Station("cpu", a), q.Station("disk", b)]
POOL = [q.Station("cpu", a, servers=2), q.Station("disk", b)]
TERMINALS = [q.Station("users", Z, servers=q.oo), *PAIR]
CLASSES = [q.Station("cpu", {"x": a, "y": b}), q.Station("disk", 1)]


def jackson():
    return q.Network(PAIR, lam, routing={"cpu": {"disk": p}, "disk": "cpu"})


def closed(stations=PAIR, population=2):
    return q.Network(stations, population=population)


def mixed(stations=CLASSES):
    return q.Network(stations, {"x": lam}, {"y": 1})


RESULTS = {
    "visits": lambda: jackson().visits("disk"),
    "open sojourn": lambda: jackson().mean_sojourn(),
    "open number of a class": lambda: q.Network(CLASSES, {"x": lam, "y": p}).mean_number(
        "cpu", "x"
    ),
    "open multi-server wait": lambda: q.Network(POOL, lam).mean_wait("cpu"),
    "open marginal": lambda: q.Network(PAIR, lam).number("cpu").pmf(n),
    "open state": lambda: q.Network(PAIR, lam).joint_probability([1, 2]),
    "largest arrival rate": lambda: jackson().max_arrival_rate(),
    "mva": lambda: closed(TERMINALS).mean_response_time(),
    "mva with marginals": lambda: closed(POOL, 3).mean_sojourn("cpu", method="mva"),
    "mva with classes": lambda: closed(CLASSES, {"x": 1, "y": 1}).throughput(job_class="x"),
    "convolution": lambda: closed().mean_number("cpu", method="convolution"),
    "normalising constant": lambda: closed(POOL).normalizing_constant(),
    "partial fractions": lambda: closed(population=N).mean_number("cpu"),
    "closed marginal": lambda: closed(POOL).number("cpu").pmf(n),
    "closed generating function": lambda: closed().number("cpu").pgf(z),
    "closed state": lambda: closed().joint_probability([1, 1]),
    "varying speed": lambda: closed([q.Station("cpu", a, speed=[1, 1.5]), PAIR[1]]).utilization(
        "cpu"
    ),
    "varying speed by class": lambda: closed(
        [q.Station("cpu", a, speed=[1, 1.5]), PAIR[1]], {"x": 1, "y": 1}
    ).utilization("cpu", "x"),
    "mixed": lambda: mixed().mean_number("cpu", "x"),
    "mixed with servers": lambda: mixed([POOL[0], CLASSES[1]]).mean_sojourn("cpu", "x"),
    "mixed marginal": lambda: mixed().number("disk").pgf(z),
    "schweitzer": lambda: closed().throughput(method="schweitzer"),
    "linearizer": lambda: closed([q.Station("cpu", 1), q.Station("disk", 2)]).throughput(
        method="linearizer"
    ),
    "flow-equivalent rate": lambda: (
        closed(TERMINALS).flow_equivalent(keep="users").stations[-1].speed(2)
    ),
    "asymptotic bound": lambda: closed(TERMINALS, N).throughput_bounds().upper,
    "balanced bound": lambda: closed(TERMINALS, N).throughput_bounds("balanced").lower,
    "response time bound": lambda: closed(TERMINALS, N).response_time_bounds().lower,
    "operational laws": lambda: q.OperationalLaws(
        population=N, think_time=Z, demand=a, utilization=p
    ).solve("mean_response_time"),
}
