"""Effiziente Analyse von Produktformwarteschlangennetzen: convolution, MVA, flow equivalence."""

from fractions import Fraction
from functools import cache

import qsym as q

from . import figures, right_side
from . import networks as two_classes

NODES = (1, 2, 3)
SERVERS = {1: 2, 2: 3, 3: 1}
RATES = {1: Fraction(4, 5), 2: Fraction(3, 5), 3: Fraction(2, 5)}
VISITS = {1: 1, 2: Fraction(2, 3), 3: Fraction(1, 5)}


@cache
def network(jobs):
    """The example of the convolution algorithm."""
    stations = [q.Station(str(i), 1 / RATES[i], VISITS[i], SERVERS[i]) for i in NODES]
    return q.Network(stations, population=jobs)


def constant(nodes, k):
    if k <= 0 or not nodes:
        return int(k == 0)
    return network(3).subnetwork([str(i) for i in nodes]).normalizing_constant(k)


def marginal(i, j, k):
    return network(k).number(str(i)).pmf(j) if k else int(j == 0)


NOTATION = {
    "K": 3,
    "N": 3,
    "e_i": VISITS,
    "m_i": SERVERS,
    r"\mu_i": RATES,
    "G(k)": lambda k: constant(NODES, k),
    "F_i(k)": lambda i, k: constant([i], k),
    "G_n(k)": lambda n, k: constant(NODES[:n], k),
    "G_N^{(i)}(k)": lambda i, k: constant([j for j in NODES if j != i], k),
    r"\pi_i(k)": lambda i, k: marginal(i, k, 3),
    r"\pi_i(j|k)": marginal,
    r"\lambda(k)": lambda k: network(k).throughput(),
    r"\lambda_i(k)": lambda i, k: network(k).throughput(str(i)),
    r"\rho_i": lambda i: network(3).utilization(str(i)),
    r"\bar{K}_i": lambda i: network(3).mean_number(str(i)),
    r"\bar{T}_i": lambda i: network(3).mean_sojourn(str(i)),
}
BY_POPULATION = {
    r"\bar{K}_i(k)": lambda i, k: network(k).mean_number(str(i)) if k else 0,
    r"\bar{T}_i(k)": lambda i, k: network(k).mean_sojourn(str(i)),
}
LOAD_DEPENDENT = {r"\mu_i(j)": lambda i, j: min(j, SERVERS[i]) * RATES[i]}
EVERY_NODE, SINGLE_SERVER = "1 <= i <= 3", "3 <= i <= 3"


def law(*given, also=None):
    notation = NOTATION | BY_POPULATION | (also or {})
    return lambda printed: q.check(printed, network(3), notation=notation, given=given)


def product_form(printed):
    def at(state):
        notation = NOTATION | {"k_i": dict(zip(NODES, state, strict=True))}
        return q.check(right_side(printed), network(3).joint_probability(state), notation=notation)

    return min(map(at, ([1, 1, 1], [3, 0, 0], [0, 1, 2])), key=bool)


def with_classes(printed):
    net, name = two_classes.closed_classes, two_classes.CLASSES
    by = {"method": "convolution"}
    notation = {
        "R": 2,
        r"\mathbf{k}": 22,
        r"\mathbf{1}_r": {1: 10, 2: 1},
        r"\mu_{ir}": lambda i, r: 1 / q.Formula(two_classes.TIMES[i, r]),
        r"\bar{K}_{is}(k)": lambda i, s, k: net(k).mean_number(str(i), name[s], **by),
        r"\bar{T}_{ir}(k)": lambda i, r, k: net(k).mean_sojourn(str(i), name[r], **by),
    }
    return q.check(printed, net(22), notation=notation, given=["1 <= i <= 2", "1 <= r <= 2"])


def constants(*nodes):
    return lambda printed: figures(printed, [constant(nodes, k) for k in (1, 2, 3)])


def at_each_node(net, measure):
    return lambda printed: figures(printed, [getattr(net, measure)(s.name) for s in net.stations])


def central_server(jobs):
    """The example of mean-value analysis."""
    times, visits = (0.02, 0.2, 0.4, 0.6), (1, 0.4, 0.2, 0.1)
    return q.Network(list(map(q.Station, "1234", times, visits)), population=jobs)


ROUTING = [[0, 0.5, 0.5, 0], [0.5, 0, 0, 0.5], [0.5, 0, 0, 0.5], [0, 0.4, 0.4, 0.2]]
routed = q.Network(
    [q.Station(str(i), Fraction(1, i)) for i in (1, 2, 3, 4)], population=2, routing=ROUTING
)


def shorted(printed):
    rest = routed.subnetwork(["1", "2", "3"])
    return figures(printed, [rest.with_population(k).throughput("1") for k in (1, 2)])


def equivalent_rates(printed):
    rest = routed.subnetwork(["1", "2", "3"])
    return figures(
        printed, [routed.visits("4") * rest.with_population(k).throughput() for k in (1, 2)]
    )


CHECKS = {
    "the example network, at every node and population": {
        1: product_form,
        2: law("2 <= n <= 3", "0 <= k <= 3"),
        3: law(),
        (4, 5): law(EVERY_NODE, "0 <= k <= 3"),
        6: law(SINGLE_SERVER, "0 <= k <= 3"),
        (7, 8): law(EVERY_NODE),
        (9, 10, 26): law(SINGLE_SERVER),
        (27, 30): law(EVERY_NODE, "1 <= k <= 3"),
        28: law("1 <= k <= 3"),
        29: law(EVERY_NODE, "1 <= k <= 3", "1 <= j <= m_i", "j <= k"),
        32: law(EVERY_NODE, "1 <= k <= 3", also=LOAD_DEPENDENT),
        33: law(EVERY_NODE, "1 <= k <= 3", "1 <= j <= k", also=LOAD_DEPENDENT),
    },
    "a closed network with two classes": {31: with_classes},
    "the example of convolution": {
        11: constants(1),
        12: constants(2),
        13: constants(3),
        14: constants(1, 2),
        15: constants(1, 2, 3),
        16: constants(2, 3),
        17: lambda printed: q.check(printed, constant([1, 3], 1)),
        18: lambda printed: q.check(printed, constant([1, 3], 2)),
        19: lambda printed: q.check(printed, constant([1, 3], 3)),
        20: lambda printed: figures(printed, [marginal(1, j, 3) for j in range(4)]),
        21: lambda printed: figures(printed, [marginal(2, j, 3) for j in range(4)]),
        22: lambda printed: figures(printed, [marginal(3, j, 3) for j in range(4)]),
        23: at_each_node(network(3), "throughput"),
        24: at_each_node(network(3), "utilization"),
        25: at_each_node(network(3), "mean_number"),
    },
    "the example of mean-value analysis": {
        34: at_each_node(central_server(1), "mean_sojourn"),
        35: lambda printed: q.check(printed, central_server(1).throughput()),
        36: at_each_node(central_server(1), "mean_number"),
        37: at_each_node(central_server(2), "mean_sojourn"),
        38: lambda printed: q.check(printed, central_server(2).throughput()),
        39: at_each_node(central_server(2), "mean_number"),
        40: at_each_node(central_server(6), "mean_sojourn"),
        41: at_each_node(central_server(6), "throughput"),
        42: at_each_node(central_server(6), "mean_number"),
        43: at_each_node(central_server(6), "utilization"),
    },
    "the example of flow equivalence": {
        44: at_each_node(routed, "visits"),
        45: shorted,
        46: equivalent_rates,
        47: lambda printed: q.check(printed, routed.mean_sojourn("4")),
        48: lambda printed: q.check(printed, routed.mean_number("4")),
        49: lambda printed: q.check(printed, routed.throughput("4")),
    },
}
UNCHECKED = {}
