"""Every network among the values that other tools computed."""

import pytest

import qsym as q
from tests.peers import each_case, expected

KINDS = (
    *("open_network", "open_network_multiclass", "mixed_network", "schweitzer", "closed_network"),
    *("closed_network_load_dependent", "closed_network_multiclass"),
    "closed_network_class_switching",
)
AT_STATIONS = {
    "station_throughput": "throughput",
    "utilization": "utilization",
    "mean_number": "mean_number",
    "mean_sojourn_per_visit": "mean_sojourn",
    "mean_residence_time": "mean_residence_time",
    "visits": "visits",
}


def build(case):
    """The network, its classes (None for a single one), and each one's think time."""
    given = case["input"] | case.get("input_exact", {})
    several = isinstance(given["service_time"][0], list)
    classes = [f"c{r}" for r in range(len(given["service_time"]))] if several else [None]
    count = len(given["service_time"][0] if several else given["service_time"])

    def by_class(values, pick=lambda x: x):
        return dict(zip(classes, map(pick, values), strict=True)) if several else pick(values)

    stations = [
        q.Station(
            f"s{i}",
            by_class(given["service_time"], lambda row, i=i: row[i]),
            by_class(given["visits"], lambda row, i=i: row[i]) if "visits" in given else 1,
            given.get("servers", [1] * count)[i] or q.oo,
            given.get("rate_multiplier", [None] * count)[i],
        )
        for i in range(count)
    ]
    think = given.get("think_time", [0] * len(classes) if several else 0)
    if any(think) if several else think:
        stations.append(q.Station("think", by_class(think), servers=q.oo))
    options = {
        k: by_class(given[k]) for k in ("arrival_rate", "population", "routing") if k in given
    }
    if "external_arrival_rate" in given:
        rates = given["external_arrival_rate"]
        options["arrival_rate"] = by_class(rates, sum)
        options["entry"] = by_class(rates, lambda row: [x / sum(row) for x in row])
    for r, i, s, j, probability in given.get("routing_entries", ()):
        row = options.setdefault("routing", {}).setdefault((f"s{i}", classes[r]), {})
        row[f"s{j}", classes[s]] = probability
    return q.Network(stations, **options), classes, think if several else [think]


@pytest.mark.parametrize("method", ["mva", "convolution"])
@each_case(*KINDS)
def test_agrees_with_the_peers(case, method):
    network, classes, think = build(case)
    method = "schweitzer" if case["kind"] == "schweitzer" else method
    for key, values in case["expect"].items():
        for r, (job_class, wanted) in enumerate(
            zip(classes, values if classes[0] else [values], strict=True)
        ):
            if key in AT_STATIONS:
                measure, how = (
                    getattr(network, AT_STATIONS[key]),
                    () if key == "visits" else (method,),
                )
                got = [float(measure(f"s{i}", job_class, *how)) for i in range(len(wanted))]
            elif key == "throughput":
                got = float(network.throughput(None, job_class, method))
            elif key == "mean_response_time":
                got = float(network.mean_sojourn(None, job_class, method)) - think[r]
            else:
                assert key == "normalizing_constants"
                got = [float(network.normalizing_constant(n)) for n in range(len(wanted))]
            assert got == expected(case, wanted), (key, job_class)
