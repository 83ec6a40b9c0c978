from pathlib import Path

import pytest
import sympy

import qsym as q
from qsym.files.network import read_network

SHOP = (Path(__file__).parents[1] / "data" / "networks" / "shop.toml").read_text("utf-8")


@pytest.fixture
def read(tmp_path):
    def reading(text, encoding="utf-8"):
        (tmp_path / "model.toml").write_bytes(text.encode(encoding))
        return read_network(tmp_path / "model.toml")

    return reading


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_shop(read, encoding):
    stations = [
        q.Station("users", 5, servers=q.oo),
        q.Station("web", 0.08, 4, 2),
        q.Station("database", 0.05, 3),
    ]
    wanted = q.Network(stations, population=20).throughput().expr
    assert read(SHOP.replace("\n", "\r\n"), encoding).throughput().expr == wanted


def test_symbols_and_speeds(read):
    network = read("""
        format = 1
        population = "N"
        station = [
            { name = "a", service_time = "N/mu", speed = "min(n, 2)" },
            { name = "b", service_time = "1/2", speed = [1, "3/2"], servers = "c" },
        ]
    """)
    assert network.throughput().subs(N=2, mu=2, c=1).expr == sympy.Rational(9, 7)


def test_classes_that_switch(read):
    network = read("""
        format = 1
        arrival_rate = { new = "lambda", rework = 0 }
        entry = { new = "lathe" }
        [[station]]
        name = "lathe"
        service_time = { new = 2, rework = 1 }
        [routing.new]
        lathe = { lathe.rework = 0.25 }
    """)
    assert network.utilization("lathe").expr == q.symbols("lambda") * 9 / 4


@pytest.mark.parametrize(
    "old, new, message",
    [
        ("service_time = 5", "servicetime = 5", "station 'users'.*Did you mean 'service_time'"),
        ("population", "populaton", "Did you mean 'population'"),
        ("format = 1", "", "no format version"),
        ("servers = 2", "arrival_rate = 2", "Move it above the first"),
        ("service_time = 5", "", "'users' has no service_time"),
        ("0.08", '"80 ms"', "seems to have a unit"),
        ("0.08", "true", "must be a number or a formula"),
        ("0.08", '"__import__(1)"', "service_time of 'web'"),
        ("0.08", "1e-99999999", "past the limit"),
        ("database = 0.75", "databse = 0.75", "Did you mean 'database'"),
        ("0.75", "0.85", "model.toml.*sum to 1.1"),
        ("population = 20", "population = { web = 20 }", "both a class and a station"),
    ],
)
def test_mistakes_are_named(read, old, new, message):
    with pytest.raises(q.QsymError, match=message):
        read(SHOP.replace(old, new))


def test_values_are_put_in_while_reading(tmp_path):
    path = tmp_path / "pair.toml"
    station = '[[station]]\nname = "{}"\nservice_time = "{}"\nspeed = "n"\n'.format
    path.write_text('format = 1\npopulation = "N"\n' + station("x", "1/mu") + station("y", "1"))
    network = read_network(path, {"mu": sympy.S.Half, "N": sympy.S(3)})
    assert (network.bottleneck(), network.throughput().expr) == ("x", 1)
