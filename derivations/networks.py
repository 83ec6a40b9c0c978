"""Product-form networks: Jackson's theorem, convolution, mean-value analysis, flow equivalence."""

import qsym as q

TITLE = "Queueing networks"


def results():
    lam, a, b, p, think = q.symbols("lambda a b p Z")
    jobs, n = q.symbols("N n", integer=True)
    pair = [q.Station("cpu", a), q.Station("disk", b)]

    measured = q.OperationalLaws(
        population=jobs, think_time=think, demand=a, utilization=q.symbols("U")
    )
    yield "The response time law", measured.solve("mean_response_time")

    jackson = q.Network(pair, arrival_rate=lam, routing={"cpu": {"disk": p}, "disk": "cpu"})
    yield "An open network with feedback", jackson.mean_sojourn()
    yield "The largest stable arrival rate", jackson.max_arrival_rate()

    yield (
        "Mean value analysis of two stations",
        q.Network(pair, population=3).mean_number("cpu", method="mva"),
    )
    yield "Throughput for any population", q.Network(pair, population=jobs).throughput()

    pools = [q.Station(1, "5/4", 1, 2), q.Station(2, "5/3", "2/3", 3), q.Station(3, "5/2", "1/5")]
    yield "A marginal distribution, by convolution", q.Network(pools, population=3).number(1).pmf(n)

    central = q.Network(map(q.Station, "1234", [0.02, 0.2, 0.4, 0.6], [1, 0.4, 0.2, 0.1]), None, 6)
    yield "Mean value analysis in numbers", central.throughput()
    yield "The same network, station by station", central.summary()
    yield "Schweitzer's approximation", central.throughput(method="schweitzer")

    terminals = q.Network([q.Station("users", think, servers=q.oo), *pair], population=jobs)
    yield "The asymptotic bound for a terminal system", terminals.throughput_bounds().upper
    yield "The balanced-job bound", terminals.throughput_bounds("balanced").lower
    yield "A flow-equivalent server", terminals.flow_equivalent(keep="users").stations[-1].speed(n)

    shared = [q.Station("cpu", {"web": a, "batch": b}), q.Station("disk", {"batch": 1})]
    yield (
        "A mixed network",
        q.Network(shared, {"web": lam}, {"batch": 1}).mean_sojourn("cpu", "web"),
    )


if __name__ == "__main__":
    for title, result in results():
        print(title, getattr(result, "steps", ""), result, sep="\n", end="\n\n")
