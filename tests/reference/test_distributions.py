"""The reference distributions, against SciPy, textbook values, their own samples, and qsym."""

import math

import numpy as np
import pytest
import sympy
from scipy import sparse, stats
from sympy import Lambda, exp, log, sqrt

import qsym
from qsym.reference import distributions as r
from qsym.reference.value import NoReference
from tests.reference.both import assert_agree

x = sympy.Symbol("x", positive=True)
PARETO = r.Distribution.from_pdf(Lambda(x, 3 / x**4), None, 1, math.inf)


def assert_is(value, expected, within=1e-5):
    """The error covers the truth, and is small."""
    assert not value.simulated
    assert value.number == expected or abs(value.number - expected) <= value.error
    assert value.error <= within * abs(expected) + 1e-9


def from_pdf(density, *ends):
    return r.Distribution.from_pdf(Lambda(x, density), None, *ends)


def from_lst(transform):
    return r.Distribution.from_lst(Lambda(x, transform))


TIMES = {
    "exponential": (lambda: r.Exponential(2), stats.expon(scale=0.5)),
    "gamma": (lambda: r.Gamma(0.25, 3), stats.gamma(0.25, scale=1 / 3)),
    "uniform": (lambda: r.Uniform(1, 3), stats.uniform(1, 2)),
    "normal": (lambda: r.Normal(1, 2), stats.norm(1, 2)),
    "coxian": (lambda: r.Coxian([1, 1], [2, 2, 2]), stats.gamma(3, scale=0.5)),
    "many phases": (lambda: r.Erlang(150, 9) + r.Erlang(150, 9), stats.gamma(300, scale=1 / 9)),
    "sum": (lambda: r.Gamma(0.5, 1) + r.Gamma(0.25, 1), stats.gamma(0.75)),
    "shifted sum": (lambda: r.Uniform(0, 1) + r.Uniform(0, 1) + 2, stats.triang(0.5, 2, 2)),
    "minimum": (lambda: r.Minimum(r.Uniform(0, 1), r.Uniform(0, 1)), stats.beta(1, 2)),
    "residual": (lambda: r.Deterministic(2).residual().residual() / 2, stats.beta(1, 2)),
    "conditional": (lambda: r.Exponential(1).truncated(2, True), stats.truncexpon(2)),
    "pareto": (lambda: from_pdf(5 / x**6, 1), stats.pareto(5)),
    "weibull": (lambda: from_pdf(exp(-sqrt(x)) / 2 / sqrt(x)), stats.weibull_min(0.5)),
    "lognormal": (
        lambda: from_pdf(exp(-(log(x) ** 2) / 2) / x / sqrt(2 * sympy.pi)),
        stats.lognorm(1),
    ),
    "kink": (lambda: from_pdf(1 - abs(x - 1), 0, 2), stats.triang(0.5, 0, 2)),
    "repeated pole": (lambda: from_lst(8 / (2 + x) ** 3), stats.gamma(3, scale=0.5)),
}


@pytest.mark.parametrize("name", TIMES)
def test_times_agree_with_scipy(name):
    build, peer = TIMES[name]
    time, t = build(), peer.ppf(0.7)
    assert_is(time.mean(), peer.mean())
    assert_is(time.variance(), peer.var(), within=1e-4)
    assert_is(time.cdf(t), 0.7)
    assert_is(time.sf(t), 0.3)
    assert_is(time.pdf(t), peer.pdf(t))
    assert_is(time.pmf(t), 0)
    assert_is(time.quantile(0.7), t)
    assert stats.kstest(time.sample(np.random.default_rng(0), 10_000), peer.cdf).pvalue > 1e-3


COUNTS = {
    "binomial": (lambda: r.Binomial(3, 0.3) + r.Bernoulli(0.3), stats.binom(4, 0.3)),
    "poisson": (lambda: r.Poisson(2.5), stats.poisson(2.5)),
    "minimum": (lambda: r.Minimum([r.Geometric(0.2), r.Geometric(0.5)]), stats.geom(0.6)),
    "failures": (lambda: r.Geometric(0.4, start=0), stats.nbinom(1, 0.4)),
    "arrivals": (lambda: r.Gamma(2.5, 3).poisson_arrivals(2), stats.nbinom(2.5, 0.6)),
    "steps": (lambda: r.DiscretePhaseType([1, 0], [[0.6, 0.4], [0, 0.6]]), stats.nbinom(2, 0.4, 2)),
    "pgf": (lambda: r.Distribution.from_pgf(Lambda(x, exp(2 * x - 2))), stats.poisson(2)),
}


@pytest.mark.parametrize("name", COUNTS)
def test_counts_agree_with_scipy(name):
    build, peer = COUNTS[name]
    count, n = build(), np.arange(200)
    assert_is(count.moment(3), peer.moment(3))
    assert_is(count.pmf(2), peer.pmf(2))
    assert_is(count.cdf(2), peer.cdf(2))
    assert_is(count.sf(2.5), peer.sf(2))
    assert_is(count.pgf(0.5), peer.pmf(n) @ 0.5**n)
    assert_is(count.lst(1), peer.pmf(n) @ np.exp(-n))
    assert_is(count.quantile(0.9), peer.ppf(0.9))
    listed = count.probabilities()
    assert listed == pytest.approx(peer.pmf(np.arange(len(listed))), abs=1e-12)
    assert listed.sum() == pytest.approx(1, abs=1e-10)
    draws = count.sample(np.random.default_rng(0), 10_000)
    assert abs(draws.mean() - peer.mean()) < 4 * peer.std() / 100


@pytest.mark.parametrize("unit", [1e-9, 1, 1e6])
@pytest.mark.parametrize(
    "build",
    [
        lambda q, u: (q.Erlang(2, 3 / u) + q.Uniform(0, u)).residual(),
        lambda q, u: q.Mixture([0.25, 0.75], [q.Deterministic(u), q.Exponential(1 / u)]),
        lambda q, u: q.HyperExponential([0.5, 0.5], [1 / u, 4 / u]).truncated(u),
    ],
)
def test_qsym_agrees_in_any_unit_of_time(build, unit):
    assert_agree(
        lambda q: build(q, unit),
        lambda time: time.moment(2),
        lambda time: time.cdf(unit),
        lambda time: time.sf(unit / 2),
        lambda time: time.lst(2 / unit),
    )


def test_every_public_distribution_has_a_counterpart():
    public = {name: getattr(qsym, name) for name in qsym.__all__}
    names = {
        n for n, c in public.items() if isinstance(c, type) and issubclass(c, qsym.Distribution)
    }
    assert names - set(r.__all__) == {"General"}


def test_phases_of_composed_distributions():
    a, b = r.PhaseType([0.5, 0.25], [[-2, 1], [1, -3]]), r.Erlang(2, 4)
    for time in (r.Minimum(a, 3 * b), r.Mixture([0.5, 0.5], [b, r.Deterministic(0)])):
        assert_is(r.PhaseType(*time.phases()).sf(0.4), time.sf(0.4).number)
    assert_is((a + b).lst(1), a.lst(1).number * b.lst(1).number)
    assert_is((a + a).pmf(0), 1 / 16)
    assert b.residual().phases()[0] == pytest.approx([0.5, 0.5])
    assert r.Gamma(2.5, 1).phases() is None
    assert (b + 1).phases() is None


def test_a_long_sparse_chain():
    """The wait of M/M/1 is a geometric number of services."""
    n, load = 20_000, 0.9
    services = sparse.eye_array(n, k=-1) - sparse.eye_array(n)
    wait = r.PhaseType((1 - load) * load ** np.arange(1.0, n + 1), services)
    assert_is(wait.pmf(0), 1 - load)
    assert_is(wait.mean(), load / (1 - load))
    assert_is(wait.sf(10), load * math.exp(-1))


def test_a_chain_that_may_never_leave():
    time = r.PhaseType([1, 0], [[-4, 1], [0, 0]])
    steps = r.DiscretePhaseType([1, 0], [[0.6, 0.1], [0, 1]])
    for passage in (time, steps):
        assert_is(passage.cdf(math.inf), 0.75)
        assert_is(passage.sf(1000), 0.25)
        assert passage.mean().number == math.inf
        draws = passage.sample(np.random.default_rng(0), 10_000)
        assert np.isinf(draws).mean() == pytest.approx(0.25, abs=0.02)


def test_a_tail_that_was_cut_off_is_allowed_for():
    cut = r.Discrete({n: 0.5**n for n in range(1, 25)}).found_by("a chain", 0.5**24)
    whole = r.Geometric(0.5)
    for ask in (lambda d: d.moment(4), lambda d: d.sf(30), lambda d: (d + 1).residual().mean()):
        assert ask(cut).method == "a chain"
        assert 0 < abs(ask(cut).number - ask(whole).number) < ask(cut).error


def test_heavy_tails():
    assert [PARETO.has_moment(k) for k in (2, 2.9, 3)] == [True, True, False]
    assert (PARETO + r.Exponential(1)).moment(3).number == math.inf
    assert PARETO.residual().moment(2).number == math.inf
    assert_is(r.Minimum(PARETO, PARETO).moment(3), 2)
    assert_is(PARETO.poisson_arrivals(2).moment(2), 15)
    assert from_lst(exp(-sqrt(x))).mean().number == math.inf


@pytest.mark.parametrize("t", [1e6, 1e15, 1e30, 1e100, math.inf])
def test_no_probability_is_skipped_on_the_way_to_a_distant_point(t):
    assert_is(PARETO.cdf(t), 1)
    assert_is((r.Exponential(1) + PARETO).cdf(t), 1)


@pytest.mark.parametrize("shape", [0.35, 0.4, 0.42, 0.45, 0.5, 0.7])
def test_the_error_covers_a_pole_that_rounding_blurs(shape):
    mean = (r.Gamma(shape, 2) + 1).truncated(2).mean()
    expected = 1 + shape / 2 * stats.gamma.cdf(2, shape + 1) + stats.gamma.sf(2, shape)
    assert abs(mean.number - expected) <= mean.error * (1 + mean.simulated) < 0.01


def test_transforms():
    ripple = from_lst(6 / ((x + 1) * (x**2 + 4 * x + 6)))
    assert_is(ripple.sf(1), 2 / math.e - math.cos(2**0.5) / math.e**2)
    assert_is(from_lst(0.25 + 0.75 / (1 + x)).pmf(0), 0.25)
    assert_is(from_lst(1 / sqrt(1 + x)).sf(1), stats.gamma(0.5).sf(1))
    assert_is(r.Erlang(2, 1).lst(-3), 0.25)
    uniform = from_lst((1 - exp(-x)) / x)
    assert_is(uniform.moment(3), 0.25)
    assert stats.kstest(uniform.sample(np.random.default_rng(0), 10_000), "uniform").pvalue > 1e-3


@pytest.mark.parametrize(
    "moments", [[3], [1, 1.3], [1e-9, 5e-18], [1, 2, 6], [1, 5, 60, 2000], [2, 4, 8]]
)
def test_given_moments_are_matched(moments):
    time = r.Distribution.from_moments(moments)
    assert [time.moment(k + 1).number for k in range(len(moments))] == pytest.approx(
        moments, rel=1e-10, abs=0
    )


def test_a_fit_has_the_moments_of_the_original():
    assert_is(r.Uniform(0, 1).fit_phase_type().variance(), 1 / 12)
    assert_is(r.Uniform(0, 1).fit_phase_type(2).scv(), 0.5, within=1e-2)
    assert_is(r.Exponential(2).fit_lattice(0.1).mean(), 0.5)


def test_rounding_and_ties_accuse_nobody():
    assert_is((r.Deterministic(0.1) + 0.2).cdf(0.3), 1)
    assert_is((r.Deterministic(0.1) + 0.2).pmf(0.3), 1)
    steep = (r.Gamma(0.25, 1) + 0.3).cdf(0.1 + 0.2)
    assert steep.number <= steep.error
    median = r.Discrete({1: 0.5, 3: 0.5}).quantile(0.5)
    assert abs(median.number - 1) <= median.error


def test_deep_nesting_is_sampled():
    time = sum((r.Uniform(0, 1) for _ in range(7)), r.Uniform(0, 1))
    half = time.cdf(4)
    assert half.simulated
    assert abs(half.number - 0.5) < 2 * half.error < 0.01
    assert half == time.cdf(4)


@pytest.mark.parametrize(
    "ask",
    [
        lambda: r.Uniform(0, 1).pdf(1),
        lambda: (r.Gamma(0.5, 1) + r.Gamma(0.5, 1)).pdf(0),
        lambda: r.Gamma(0.5, 1).lst(-2),
        lambda: r.Geometric(0.5).pgf(3),
        lambda: r.Exponential(1).quantile(1),
        lambda: r.Uniform(0, 1).fit_phase_type().moment(3),
        lambda: r.Distribution.from_moments([1, 0.5]),
        lambda: from_lst(exp(-x)).cdf(1),
    ],
)
def test_what_is_doubtful_is_refused(ask):
    with pytest.raises(NoReference):
        ask()
