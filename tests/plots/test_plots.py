import io
import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest

import qsym as q
from tests.tex import article, compile_document, needs_tex

lam, mu = q.symbols("lambda mu")
WEATHER = q.DTMC([[0.7, 0.3], [0.4, 0.6]], states=["sun_1 & 50%", r"$\input{x} <script>"])
SHOP = q.Network(
    [q.Station("cpu", 0.02), q.Station("disk #1", 1 / mu, servers=2)],
    arrival_rate=lam,
    routing={"cpu": {"disk #1": 0.8}, "disk #1": {"cpu": 1}},
    entry={"cpu": 1},
)
TERMINALS = q.Network([q.Station("users", 4, servers=q.oo), q.Station("cpu", 0.1, 5)], population=9)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def drawn(*arguments):
    ax = q.plot(*arguments)
    ax.figure.savefig(io.BytesIO(), dpi=20)
    return ax


def test_curves_leave_out_the_unstable_region():
    waits = {name: q.kendall(name).mean_wait().subs(mu=1) for name in ("M/M/1", "M/D/1")}
    ax = drawn(waits, "lambda", 0, 2)
    x, y = ax.lines[0].get_data()
    stable = (x > 0) & (x < 1)
    assert np.isnan(y[~stable]).all()
    assert y[stable] == pytest.approx(x[stable] / (1 - x[stable]))
    assert [text.get_text() for text in ax.get_legend().texts] == list(waits)
    assert (ax.get_xlabel(), ax.get_ylabel()) == (r"$\lambda$", r"$\mathrm{E}[W]$")


def test_numbers_are_drawn_as_bars():
    assert [bar.get_height() for bar in drawn(WEATHER.stationary()).patches] == pytest.approx(
        [4 / 7, 3 / 7]
    )


@pytest.mark.parametrize("span", [3, (3, 1), (0, q.oo), (0, mu)])
def test_a_bad_range_for_a_slider_is_named(span):
    with pytest.raises(q.ModelError, match="two increasing numbers"):
        q.sliders(q.Formula(lam), lam=span)


def test_a_forgotten_symbol_is_named():
    with pytest.raises(q.ModelError, match="needs values for mu"):
        q.plot(q.kendall("M/M/1").mean_wait(), lam, 0, 1)


def test_the_atom_of_a_wait_is_marked():
    ax = drawn(q.Queue(q.Exponential(2), q.Exponential(3)).wait())
    dots = [line.get_xydata()[0] for line in ax.lines if line.get_marker() == "o"]
    assert np.array(dots) == pytest.approx(np.array([[0, 0], [0, 1 / 3]]))


def test_a_distribution_takes_its_range_with_or_without_a_symbol():
    for ax in drawn(q.Exponential(1), 1, 3), drawn(q.Exponential(1), "t", 1, 3):
        assert list(ax.lines[0].get_xdata()[[0, -1]]) == [1, 3]
    with pytest.raises(q.ModelError, match="finite and increasing"):
        drawn(q.Exponential(1), 3, 1)


def test_a_range_needs_numbers_and_for_a_count_a_whole_one():
    c = q.symbols("c", integer=True)
    with pytest.raises(q.ModelError, match="needs values for mu"):
        drawn(c, c, 0, mu)
    with pytest.raises(q.ModelError, match="there is none"):
        drawn(c, c, 1.2, 1.8)


def test_a_distribution_with_infinitely_many_atoms_is_drawn_as_steps():
    heights = drawn(q.Poisson(2) + 0.5, 0, 1).lines[0].get_ydata()
    assert heights[[0, -1]] == pytest.approx([0, np.exp(-2)])


def test_a_count_shows_its_probabilities():
    assert drawn(q.Binomial(2, 0.5)).lines[0].get_ydata()[:3] == pytest.approx([0.25, 0.5, 0.25])


@pytest.mark.parametrize(("model", "arrows"), [(WEATHER, 4), (SHOP, 4), (TERMINALS, 2)])
def test_diagrams_have_every_arrow(model, arrows):
    assert (
        sum(type(patch).__name__ == "FancyArrowPatch" for patch in drawn(model).patches) == arrows
    )
    assert q.to_tikz(model).count(r"\draw") == arrows


@needs_tex
def test_tikz_compiles_and_labels_stay_text(tmp_path):
    pictures = "\n\n".join(map(q.to_tikz, (WEATHER, SHOP, TERMINALS)))
    assert r"\input" not in pictures
    assert compile_document(article(pictures, "amsmath,tikz"), tmp_path) == []


def test_roots_are_sorted_by_half_plane():
    ax = drawn(q.Queue(q.Erlang(3, 2), q.Erlang(3, 3)).factorization())
    zeros = {line.get_label(): line.get_xdata() for line in ax.lines}
    assert max(zeros["zeros, left"]) <= 0 < min(zeros["zeros, right"])


def test_throughput_with_its_bounds():
    network = TERMINALS.with_population(q.symbols("N", integer=True))
    ax = drawn([network.throughput(), *network.throughput_bounds()], "N", 1, 20)
    exact, lower, upper = (line.get_ydata() for line in ax.lines)
    assert np.all(lower <= exact + 1e-12) and np.all(exact <= upper + 1e-12)


def test_sliders_follow_the_formula_and_its_conditions():
    arrivals, service, readout = q.sliders(
        q.kendall("M/M/1").mean_number(), lam=(0, 5), mu=(1, 5)
    ).children
    arrivals.value, service.value = 3, 4
    assert readout.value == "E[N] = 3"
    arrivals.value = 5
    assert "λ < μ" in readout.value


def test_a_missing_extra_gives_the_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(q.QsymError, match=r"pip install .*\[notebook\]"):
        q.plot(WEATHER)
