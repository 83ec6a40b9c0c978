"""What was released keeps working. The saved files in tests/data/released are never edited."""

import json
from fractions import Fraction

import pytest

import qsym as q
from qsym.cli import main
from tests.surface import RECORD, surface

SAVED = RECORD.parent
lam, mu = q.symbols("lambda mu")


def still_takes(then, now):
    """Whether each call that worked still does: only optional arguments were added, at the end."""
    if then is None or now is None:
        return then == now
    added = now[len(then) :]
    return now[: len(then)] == then and all("=" in x or x[0] == "*" and " " not in x for x in added)


def test_every_released_name_takes_the_same_arguments():
    released, today = json.loads(RECORD.read_text()), surface()
    assert released.keys() - today.keys() == set()
    assert [name for name in released if not still_takes(released[name], today[name])] == []


def test_saved_chains_open():
    weather = q.load(SAVED / "weather.csv")
    assert isinstance(weather, q.DTMC) and weather.states == ("sun", "rain")
    assert weather.stationary()["sun"].subs(p=0.5, r=0.5).expr == Fraction(2, 3)
    repair = q.load(SAVED / "repair.csv")
    assert isinstance(repair, q.CTMC)
    assert repair.transitions == {("up", "down"): lam, ("down", "up"): Fraction(3, 2)}


NETWORKS = {
    "closed.toml": lambda: q.Network(
        [
            q.Station("users", 5, servers=q.oo),
            q.Station("web", 1 / mu, servers=2, discipline="FCFS"),
            q.Station("database", 0.05, speed=[1, 1.6, 1.9]),
        ],
        population=4,
        routing=[[0, 1, 0], [0.25, 0, 0.75], [0, 1, 0]],
    ),
    "mixed.toml": lambda: q.Network(
        [
            q.Station("cpu", {"web": 0.1, "batch": 2}),
            q.Station("disk", 0.05, visits={"web": 3, "batch": 10}),
        ],
        arrival_rate={"web": 2},
        population={"batch": 3},
    ),
    "open.toml": lambda: q.Network(
        [q.Station("cpu", 0.02), q.Station("disk", 0.1, servers=q.oo)],
        arrival_rate=lam,
        routing=[[0, 0.8], [1, 0]],
        entry=[1, 0],
    ),
}


@pytest.mark.parametrize("file", NETWORKS)
def test_saved_networks_open(file):
    saved, built = q.load(SAVED / file), NETWORKS[file]()
    for station in built.stations:
        assert saved.mean_number(station.name) == built.mean_number(station.name)


def test_saved_claims_get_their_verdicts(capsys):
    assert main(["check", str(SAVED / "claims.toml"), "--format", "json"]) == 1
    claims = json.loads(capsys.readouterr().out)["claims"]
    assert [claim["verdict"]["status"] for claim in claims] == [*["proved"] * 5, "refuted"]
