import pytest
import sympy as sp

import qsym as q

lam, mu = q.symbols("lambda mu")
c, K, m = q.symbols("c K m", integer=True)
M_IN, M_OUT = q.Exponential(lam), q.Exponential(mu)


@pytest.mark.parametrize(
    ("spellings", "queue"),
    [
        (
            ["M/M/1", "m/m/1", "M|M|1", " M / M / 1 ", "$M/M/1$", "M/M/1/inf/inf/FIFO"],
            q.Queue(M_IN, M_OUT),
        ),
        (["M/E2/1", "M/E_2/1", "M/E_{2}/1", "M/E₂/1"], q.Queue(M_IN, q.Erlang(2, 2 * mu))),
        (["M/M/inf", "M/M/∞", r"M/M/\infty", "M/M/oo"], q.Queue(M_IN, M_OUT, q.oo)),
        (["GI/M/1", "G/M/1"], q.Queue(q.General("A", mean=1 / lam), M_OUT)),
        (["M/D/1"], q.Queue(M_IN, q.Deterministic(1 / mu))),
        (["M/M/c/K"], q.Queue(M_IN, M_OUT, c, K)),
        (["M/M/m/m"], q.Queue(M_IN, M_OUT, m, m)),
        (["M/M/2/5/10/RANDOM", "M/M/2/5/10/siro"], q.Queue(M_IN, M_OUT, 2, 5, 10, "RANDOM")),
        (["M/M/1/PS", "M/M/1-PS", "M/M/1/∞/∞/round robin"], q.Queue(M_IN, M_OUT, discipline="PS")),
        (["M/M/1/LCFS-PR", "M/M/1-LCFS-PR"], q.Queue(M_IN, M_OUT, discipline="LCFS-PR")),
        (["M/M^3/1", "M/M^{[3]}/1", "M/M³/1"], q.Queue(M_IN, M_OUT, bulk=3)),
        (["M^X/M/1", "M[X]/M/1"], q.Queue(M_IN, M_OUT, batch=q.General("X", discrete=True))),
    ],
)
def test_as_people_type_it(spellings, queue):
    assert [q.kendall(text)._model for text in spellings] == [queue._model] * len(spellings)


@pytest.mark.parametrize("law", ["M", "D", "U", "E3", "Ek", "H2", "H3", "G"])
def test_the_rates_are_the_reciprocals_of_the_means(law):
    queue = q.kendall(f"{law}/{law}/1")
    assert (
        sp.cancel(queue.arrivals.mean().expr * lam)
        == sp.cancel(queue.service.mean().expr * mu)
        == 1
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "1 slots"),
        ("M/M", "2 slots"),
        ("M/X/1", "'X' is none of the distributions"),
        ("M/M/-1", "'-1' is not a whole number"),
        ("M/M/1.5", "'1.5' is not a whole number"),
        ("M/M/0", "servers must be at least 1, not 0"),
        ("M/M/3/2", "3 ≤ 2"),
        ("M/E0/1", "phases"),
        ("M/H/1", "branches"),
        ("M/M/1/FCSF", "Did you mean 'FCFS'"),
        ("M/M/1/2/3/4/5", "slots"),
        ("M/M/" + "9" * 500, "at most 200"),
    ],
)
def test_malformed_text_is_explained(text, message):
    with pytest.raises(q.QsymError, match=message):
        q.kendall(text)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: q.Queue(2, M_OUT), "arrivals must be a distribution"),
        (lambda: q.Queue(M_IN, M_OUT, servers=2.5), "whole number, not 2.5"),
        (lambda: q.Queue(M_IN, M_OUT, servers=q.oo, capacity=3), "capacity"),
        (lambda: q.Queue(M_IN, M_OUT, servers=mu), "integer=True"),
        (lambda: q.Queue(M_IN, M_OUT, batch=M_IN), "whole numbers"),
    ],
)
def test_a_bad_queue_is_explained(build, message):
    with pytest.raises(q.ModelError, match=message):
        build()


def test_a_queue_shows_its_name():
    assert "M/E2/c/K/PS" in str(q.kendall("M/E2/c/K/PS"))


def test_the_summary_names_what_kendall_notation_leaves_out():
    queue = q.Queue(q.Exponential(1), q.Exponential(2), vacation=q.Exponential(1))
    assert "M/M/1 with vacation" in str(queue.summary())
