"""Q7, Warteschlangennetze: operational laws, open networks and mean-value analysis."""

from functools import cache

import qsym as q

lam = q.symbols("lambda")
mm1 = q.kendall("M/M/1")
S = dict(enumerate(q.symbols("s1 s2 s3"), 1))
V = {1: 1, 2: 2, 3: q.symbols("v")}
stations = [q.Station(str(i), S[i], visits=V[i]) for i in S]
open_network = q.Network(stations, arrival_rate=lam)
closed = cache(lambda n: q.Network(stations, population=n))

CLASSES = {1: "a", 2: "b"}
TIMES = {(1, 1): S[1], (1, 2): S[2], (2, 1): 2, (2, 2): 1}
VISITS = {(1, 1): 2, (1, 2): 1, (2, 1): 1, (2, 2): 3}
shared = [
    q.Station(
        str(i),
        {name: TIMES[i, k] for k, name in CLASSES.items()},
        visits={name: VISITS[i, k] for k, name in CLASSES.items()},
    )
    for i in (1, 2)
]
open_classes = q.Network(shared, arrival_rate={"a": lam, "b": 2 * lam})


@cache
def closed_classes(n):
    """A population vector is written as one number: 21 is two jobs of class a and one of b."""
    return q.Network(shared, population=dict(zip("ab", divmod(n, 10), strict=True)))


def single_queue(printed):
    return q.check(printed, {"N": mm1.mean_number, "R": mm1.mean_sojourn}[printed[0]]())


def one_open_class(printed):
    net = open_network
    notation = {
        "I": 3,
        "S_i": S,
        "V_i": V,
        "X_0": net.throughput(),
        "R_0": net.mean_sojourn(),
        "X_i": lambda i: net.throughput(str(i)),
        "D_i": lambda i: net.demand(str(i)),
        "U_i": lambda i: net.utilization(str(i)),
        "N_i": lambda i: net.mean_number(str(i)),
        "N_{i,w}": lambda i: net.mean_queue_length(str(i)),
        "R_i": lambda i: net.mean_sojourn(str(i)),
        "R'_i": lambda i: net.mean_residence_time(str(i)),
    }
    return q.check(printed, net, notation=notation, given="1 <= i <= 3")


def open_with_classes(printed):
    net = open_classes
    notation = {
        "I": 2,
        "K": 2,
        "S_{ik}": TIMES,
        "V_{ik}": VISITS,
        "U_{ik}": lambda i, k: net.utilization(str(i), CLASSES[k]),
        "N_{ik}": lambda i, k: net.mean_number(str(i), CLASSES[k]),
        "R_{ik}": lambda i, k: net.mean_sojourn(str(i), CLASSES[k]),
        "R_k": lambda k: net.mean_sojourn(job_class=CLASSES[k]),
    }
    return q.check(printed, net, notation=notation, given=["1 <= i <= 2", "1 <= k <= 2"])


def one_closed_class(printed):
    """By convolution, so that mean-value analysis is not checked against itself."""
    by = {"method": "convolution"}
    notation = {
        "S_i": S,
        "X_0(n)": lambda n: closed(n).throughput(**by),
        "R_0(n)": lambda n: closed(n).mean_sojourn(**by),
        "N_i(n)": lambda i, n: closed(n).mean_number(str(i), **by),
        "R_i(n)": lambda i, n: closed(n).mean_sojourn(str(i), **by),
        "R'_i(n)": lambda i, n: closed(n).mean_residence_time(str(i), **by),
    }
    return q.check(printed, closed(3), notation=notation, given=["1 <= i <= 3", "2 <= n <= 3"])


def closed_with_classes(printed):
    net, by = closed_classes, {"method": "convolution"}
    notation = {
        "I": 2,
        r"\mathbf{n}": 21,
        "n_k": {1: 2, 2: 1},
        r"\mathbf{e}_k": {1: 10, 2: 1},
        "S_{ik}": TIMES,
        "V_{ik}": VISITS,
        "N_i(n)": lambda i, n: net(n).mean_number(str(i), **by),
        "R_i(n)": lambda i, n: net(n).mean_sojourn(str(i), **by),
        "X_{0k}(n)": lambda k, n: net(n).throughput(None, CLASSES[k], **by),
        "R_{ik}(n)": lambda i, k, n: net(n).mean_sojourn(str(i), CLASSES[k], **by),
        "R'_{ik}(n)": lambda i, k, n: net(n).mean_residence_time(str(i), CLASSES[k], **by),
    }
    return q.check(printed, net(21), notation=notation, given=["1 <= i <= 2", "1 <= k <= 2"])


def router(printed):
    laws = q.OperationalLaws(throughput=30000, mean_response_time=0.0002)
    return q.check(printed, laws.solve("mean_number"))


CHECKS = {
    "the operational laws": {1: router},
    "M/M/1": {(2, 3): single_queue},
    "an open network of three stations": {(4, 5, 6, 7, 8, 9, 10): one_open_class},
    "an open network with two classes": {(11, 12, 13): open_with_classes},
    "a closed network of three stations": {(14, 15, 16): one_closed_class},
    "a closed network with two classes": {(17, 18, 19): closed_with_classes},
}
UNCHECKED = {
    20: "An order of running time, not a formula with a value.",
    21: "An order of memory, not a formula with a value.",
    22: "Offered as an approximating assumption, which an error does not refute.",
}
