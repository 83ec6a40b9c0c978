"""Combined and user-given distributions, against seeded samples and closed forms."""

import math
import pickle

import numpy as np
import pytest
import sympy
from scipy import special, stats

import qsym as q
from qsym import distributions
from qsym.algebra.integrals import integrate
from qsym.formula import formula_of

a, b, lam, mu, s, t, u, z = q.symbols("a b lambda mu s t u z")
n = q.symbols("n", integer=True)
SIZE = 100_000
from_pdf, from_lst = q.Distribution.from_pdf, q.Distribution.from_lst
E, U = q.Exponential, q.Uniform
CYCLE = q.PhaseType([1, 0, 0], [[-2, 1, 0], [0, -2, 1], [0.5, 0, -1]])


def exp(rng, rate=1):
    return rng.exponential(1 / rate, SIZE)


def uniform(rng, low, high):
    return rng.uniform(low, high, SIZE)


def gamma(rng, shape):
    return rng.gamma(shape, 1, SIZE)


def below(sample, end):
    return sample[sample <= end]


SAMPLED = {
    "sum": (lambda: E(1) + U(0, 2) + 0.5, lambda r: exp(r) + uniform(r, 0, 2) + 0.5),
    "sum, not rational": (lambda: q.Gamma(1.5, 1) + E(2), lambda r: gamma(r, 1.5) + exp(r, 2)),
    "sum with atoms": (
        lambda: q.Gamma(0.5, 1) + q.Bernoulli(0.5),
        lambda r: gamma(r, 0.5) + r.integers(0, 2, SIZE),
    ),
    "sum of counts": (
        lambda: q.Poisson(1) + q.Geometric(0.5),
        lambda r: r.poisson(1, SIZE) + r.geometric(0.5, SIZE),
    ),
    "count plus time": (lambda: q.Poisson(1) + E(1), lambda r: r.poisson(1, SIZE) + exp(r)),
    "multiple": (lambda: U(1, 2) * 3 / 2, lambda r: uniform(r, 1.5, 3)),
    "half a count": (lambda: q.Poisson(3) / 2, lambda r: r.poisson(3, SIZE) / 2),
    "mixture": (
        lambda: q.Mixture([0.3, 0.7], [q.Deterministic(1), E(1)]),
        lambda r: np.where(r.random(SIZE) < 0.3, 1, exp(r)),
    ),
    "mixture with a normal distribution": (
        lambda: q.Mixture([0.5, 0.5], [q.Normal(0, 1), E(1)]),
        lambda r: np.where(r.random(SIZE) < 0.5, r.normal(0, 1, SIZE), exp(r)),
    ),
    "minimum": (
        lambda: q.Minimum(q.Erlang(2, 1), U(0.5, 3)),
        lambda r: np.minimum(gamma(r, 2), uniform(r, 0.5, 3)),
    ),
    "minimum with ties": (
        lambda: q.Minimum(q.Discrete({1: 0.5, 2.5: 0.5}), q.Discrete({1: 0.5, 2: 0.5})),
        lambda r: np.minimum(r.choice([1, 2.5], SIZE), r.choice([1, 2], SIZE)),
    ),
    "minimum of counts": (
        lambda: q.Minimum(q.Geometric(0.2), q.Poisson(2)),
        lambda r: np.minimum(r.geometric(0.2, SIZE), r.poisson(2, SIZE)),
    ),
    "capped": (lambda: q.Gamma(2.5, 1).truncated(2), lambda r: np.minimum(gamma(r, 2.5), 2)),
    "capped count": (
        lambda: q.Poisson(2).truncated(2),
        lambda r: np.minimum(r.poisson(2, SIZE), 2),
    ),
    "conditional": (lambda: E(1).truncated(2, conditional=True), lambda r: below(exp(r), 2)),
    "conditional count": (
        lambda: q.Poisson(2).truncated(3, conditional=True),
        lambda r: below(r.poisson(2, SIZE), 3),
    ),
    "residual": (lambda: q.Gamma(2.5, 1).residual(), lambda r: gamma(r, 3.5) * r.random(SIZE)),
    "residual of a count": (
        lambda: q.Poisson(2).residual(),
        lambda r: (r.poisson(2, SIZE) + 1) * r.random(SIZE),
    ),
    "arrivals": (lambda: U(0, 2).poisson_arrivals(2), lambda r: r.poisson(uniform(r, 0, 4))),
    "Weibull": (lambda: from_pdf(2 * t * sympy.exp(-(t**2))), lambda r: r.weibull(2, SIZE)),
}


@pytest.mark.parametrize(("build", "draw"), SAMPLED.values(), ids=list(SAMPLED))
def test_against_a_sample(build, draw):
    dist, sample = build(), draw(np.random.default_rng(1))

    def agrees(formula, values):
        assert float(formula) == pytest.approx(values.mean(), abs=5 * stats.sem(values) + 1e-12)

    agrees(dist.mean(), sample)
    agrees(dist.moment(2), sample**2)
    agrees(dist.lst(0.5), np.exp(-sample / 2))
    for x in (1, 1.7):
        agrees(dist.cdf(x), 1.0 * (sample <= x))
        agrees(dist.sf(x), 1.0 * (sample > x))
    if (sample == 1).any():
        agrees(dist.pmf(1), 1.0 * (sample == 1))
    if not dist._is_discrete:
        slope = (float(dist.cdf(1.7001)) - float(dist.cdf(1.6999))) / 0.0002
        assert float(dist.pdf(1.7)) == pytest.approx(slope, rel=1e-6)
    assert float(dist.quantile(0.6)) == pytest.approx(np.quantile(sample, 0.6), rel=0.02)


def test_identities_between_distributions():
    assert (E(mu) + E(mu)).sf(t) == q.Erlang(2, mu).sf(t)
    assert sum([E(mu)] * 3).lst(s) == q.Erlang(3, mu).lst(s)
    assert q.Minimum(E(a), E(b)).lst(s) == E(a + b).lst(s)
    assert E(mu).residual().cdf(t) == E(mu).cdf(t)
    assert q.Deterministic(a).residual().cdf(t) == U(0, a).cdf(t)
    assert (q.Poisson(a) + q.Poisson(b)).sf(n) == q.Poisson(a + b).sf(n)
    assert q.Minimum(q.Geometric(0.5), q.Geometric(0.5)).pgf(z) == q.Geometric(0.75).pgf(z)
    assert E(mu).poisson_arrivals(lam).pmf(n) == q.Geometric(mu / (lam + mu), start=0).pmf(n)
    assert E(mu).truncated(u).mean() == (1 - sympy.exp(-mu * u)) / mu
    assert q.Normal(1, 3) + q.Normal(2, 4) + 1 == q.Normal(4, 5)
    assert q.Deterministic(1) + q.Deterministic(2) == q.Deterministic(3)


def test_a_multiple_of_a_count_keeps_its_first_cases():
    dist = q.Distribution.from_pgf(z**2 / (2 - z)) / 2
    assert [float(dist.sf(t).subs(t, x)) for x in (0.2, 0.7, 1.2)] == [1, 1, 0.5]


def test_counts_combine_with_listed_ones():
    k = q.symbols("k", integer=True)
    assert (
        q.Mixture([0.5, 0.5], [q.Geometric(0.5), q.Deterministic(1)]).pmf(1).expr == sympy.S(3) / 4
    )
    assert float(q.Poisson(a).truncated(k).mean().subs(a=2, k=2)) == pytest.approx(
        2 - 4 / math.e**2
    )


def test_a_distribution_of_many_observed_values():
    data = np.arange(1, 401) / 8
    dist = q.Discrete(dict.fromkeys(data, 1 / 400))
    assert dist.cdf(t).compile()([0.1, 25, 25.01, 99]).tolist() == [0, 0.5, 0.5, 1]
    assert [float(x) for x in (dist.sf(25), dist.pmf(25), dist.pmf(25.01))] == [0.5, 1 / 400, 0]
    assert [float(dist.quantile(x)) for x in (0, 0.5, 0.501, 1)] == [0.125, 25, 25.125, 50]
    assert float(dist.truncated(10).mean()) == pytest.approx(np.minimum(data, 10).mean())
    assert float(dist.residual().sf(10)) == pytest.approx(
        np.maximum(data - 10, 0).sum() / data.sum()
    )


def test_arrivals_during_a_gamma_time_are_negative_binomial():
    counts = q.Gamma(2.5, 2).poisson_arrivals(3).pmf(n).compile()(np.arange(0, 900, 100))
    assert counts == pytest.approx(stats.nbinom(2.5, 0.4).pmf(np.arange(0, 900, 100)), rel=1e-9)


def test_operations_on_a_general_distribution_stay_symbolic():
    dist, moments = q.General("S"), {"E[S]": 2, "E[S^2]": 12}
    assert float(dist.residual().mean().subs(moments)) == 3
    assert float(dist.poisson_arrivals(1).variance().subs(moments)) == 10
    assert float((dist + dist).variance().subs(moments)) == 16
    assert dist.truncated(u).mean().verify()


@pytest.mark.parametrize(
    "dist",
    [
        CYCLE + E(1),
        q.Minimum(CYCLE, CYCLE),
        2 * CYCLE,
        CYCLE.residual(),
        q.Mixture([0.5, 0.5], [CYCLE, E(1)]),
    ],
    ids=lambda dist: type(dist).__name__,
)
def test_phase_type_forms_give_the_same_distribution(dist):
    from scipy.linalg import expm

    initial, generator = (np.array(part, dtype=float) for part in distributions.phase_type(dist))
    assert float(dist.sf(2)) == pytest.approx((initial @ expm(2 * generator)).sum(), rel=1e-12)
    assert float(dist.mean()) == pytest.approx(
        np.linalg.solve(-generator.T, initial).sum(), rel=1e-12
    )


def test_moments_of_a_pareto_distribution_become_infinite():
    dist = from_pdf(lambda t: 2 / t**3, low=1)
    assert [dist.moment(k).expr for k in (1, 1.5, 2, 3)] == [2, 4, q.oo, q.oo]
    derived = (
        dist,
        dist + E(1),
        2 * dist,
        dist.poisson_arrivals(1),
        q.Mixture([0.5, 0.5], [dist, E(1)]),
    )
    assert {x.variance().expr for x in derived} == {dist.residual().mean().expr} == {q.oo}
    assert float(dist.truncated(10).moment(2)) == pytest.approx(1 + 2 * math.log(10))
    assert float((dist + 1).sf(5)) == 1 / 16


def test_the_transform_of_a_pareto_distribution():
    transform = from_pdf(3 / t**4, low=1).lst(s)
    grid = np.array([1e-3, 0.2, 1, 30])
    assert transform.compile()(grid) == pytest.approx(3 * special.expn(4, grid), rel=1e-10)
    assert transform.subs(s, 0).expr == 1


def test_a_symbolic_tail_index_gives_cases():
    dist = from_pdf(a * b**a / t ** (a + 1), t, low=b)
    assert dist.mean().compile(a, b)([0.5, 1, 3], 2).tolist() == [math.inf, math.inf, 3]
    assert float(dist.variance().subs(a=3, b=2)) == 3
    assert float(dist.variance().subs(a=1.5, b=2)) == math.inf
    assert dist.variance().subs(a=1.5).expr is q.oo


def test_a_density_with_no_closed_integrals_has_values():
    dist = from_pdf(lambda x: sympy.exp(-(sympy.log(x) ** 2) / 2) / (x * sympy.sqrt(2 * sympy.pi)))
    assert float(dist.mean()) == pytest.approx(math.exp(0.5), rel=1e-13)
    assert float(dist.sf(2)) == pytest.approx(stats.lognorm(1).sf(2), rel=1e-13)


def test_a_typed_transform_keeps_its_atoms():
    dist = from_lst(lambda s: (1 + sympy.exp(-2 * s) / (1 + s)) / 2)
    assert (dist.pmf(0).expr, dist.mean().expr) == (sympy.S.Half, sympy.Rational(3, 2))
    assert dist.sf(3).expr == sympy.exp(-1) / 2
    assert from_lst(sympy.exp(-2 * s)).cdf(t) == q.Deterministic(2).cdf(t)


def test_a_transform_with_a_branch_point():
    dist = from_lst(sympy.exp(-sympy.sqrt(s)))
    assert dist.mean().expr is q.oo
    assert float(dist.cdf(1)) == pytest.approx(math.erfc(0.5), rel=1e-14)


def test_a_typed_generating_function():
    dist = q.Distribution.from_pgf(lambda z: z / (2 - z))
    assert dist.pmf(5) == q.Geometric(0.5).pmf(5) and dist.variance().expr == 2


def test_moments_alone_serve_as_far_as_they_go():
    dist = q.Distribution.from_moments([1, 3])
    assert q.Queue(E(0.5), dist).mean_wait().expr == sympy.Rational(3, 2)
    for more in (
        lambda: dist.moment(3),
        lambda: dist.cdf(1),
        q.Queue(E(0.5), dist).wait().variance,
    ):
        with pytest.raises(q.NoClosedForm):
            more()


def test_a_model_hands_over_one_form_and_gets_the_rest():
    wait = distributions.Derived("W", "the wait", lst=lambda s: formula_of((1 + s / 3) / (1 + s)))
    for dist in (wait, pickle.loads(pickle.dumps(wait))):
        assert dist.cdf(0).expr == dist.pmf(0).expr == sympy.Rational(1, 3)
        assert dist.pdf(t).expr == 2 * sympy.exp(-t) / 3
        assert (dist.quantile(0.3).expr, dist.quantile(sympy.S(2) / 3).expr) == (0, sympy.log(2))


@pytest.mark.parametrize(
    "dist", [U(1, 2), q.Gamma(0.3, 1), q.Gamma(1.5, 1), E(2), q.Geometric(0.9)], ids=repr
)
def test_fits_keep_the_moments(dist):
    phases, lattice = dist.fit_phase_type(), dist.fit_lattice(0.25)
    assert (phases.mean(), phases.variance()) == (dist.mean(), dist.variance())
    assert len(distributions.phase_type(phases).initial) <= max(2, math.ceil(1 / float(dist.scv())))
    assert float(lattice.mean()) == pytest.approx(float(dist.mean()), rel=1e-14)
    assert float(lattice.variance()) == pytest.approx(float(dist.variance()), abs=0.25**2 / 4)
    assert all((4 * value).is_Integer for value in distributions.finite_values(lattice))


def test_a_symbolic_fit_states_its_condition():
    fit = q.Gamma(a, b).fit_phase_type()
    assert fit.variance() == a / b**2
    with pytest.raises(q.ModelError, match="2 phases"):
        fit.mean().subs(a=3)
    assert q.Deterministic(1).fit_phase_type(8) == q.Erlang(8, 8)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: from_pdf(sympy.exp(-2 * t)), "must be 1, not 0.5"),
        (lambda: from_pdf(1 / t, low=1), "must be 1, not ∞"),
        (lambda: from_pdf(lambda t: 4 * t - 1, high=1), "negative at"),
        (lambda: from_pdf(lambda t: math.exp(-t)), "sympy.exp"),
        (lambda: from_pdf(a * sympy.exp(-a * b)), "which symbol"),
        (lambda: from_pdf("exp(-t)"), "number or an expression"),
        (lambda: from_lst(2 / (1 + s)), "must be 1, not 2"),
        (lambda: from_lst(1 / (1 - s)), "positive, decreasing and convex"),
        (lambda: from_lst(2 / (s**2 + 2 * s + 2)), "inverse is negative"),
        (lambda: q.Distribution.from_pgf(2 * z - z**2), "probability of 1"),
        (lambda: q.Distribution.from_moments([2, 1]), "not variances"),
        (lambda: q.Mixture([0.5, 0.5], [E(1), 2]), "must be a distribution"),
        (lambda: q.Minimum(), "not be empty"),
        (lambda: -1 * E(1), "factor must be positive"),
        (lambda: E(1) * E(1), "only by a number or a symbol"),
        (lambda: E(1).truncated(0), "must be positive"),
        (lambda: U(2, 3).truncated(1, conditional=True), "never at most 1"),
        (lambda: q.Normal(0, 1).residual(), "never negative|no residual"),
        (lambda: from_pdf(t**-2, low=1).residual(), "no residual life"),
        (lambda: q.Deterministic(1).fit_phase_type(), "Give a number of phases"),
        (lambda: E(mu).fit_lattice(1), "a step without symbols"),
    ],
)
def test_bad_input_names_its_cause(build, message):
    with pytest.raises(q.ModelError, match=message):
        build()


def test_a_sum_with_two_counts_conditions_on_both():
    dist = U(0, 2) + q.Geometric(0.5, start=0) + q.Poisson(2)
    counts = np.convolve(0.5 ** np.arange(1, 4), stats.poisson.pmf(range(3), 2))[:3]
    assert float(dist.cdf(2.2)) == pytest.approx(counts @ [1, 0.6, 0.1])
    with pytest.raises(q.NoClosedForm, match="by cases"):
        dist.moment(0.5)


def test_a_multiple_of_a_count_is_not_taken_for_a_distribution_with_a_density():
    half = q.Poisson(2) / 2
    assert half.truncated(1.2, conditional=True).mean() == 0.6
    with pytest.raises(q.NoClosedForm, match="infinitely many atoms"):
        distributions.atoms(half)
    with pytest.raises(q.ModelError, match="discrete"):
        (half + 1).truncated(2, conditional=True).pdf(1.3)
    mixed = q.Mixture([0.5, 0.5], [half, E(1)])
    assert float(mixed.pmf(0)) == pytest.approx(math.exp(-2) / 2)


@pytest.mark.parametrize(
    ("dist", "least", "greatest"),
    [
        (q.Geometric(0.8) + 1.5, 2.5, q.oo),
        (1.5 * q.Geometric(0.5), 1.5, q.oo),
        (q.Binomial(3, 0.5) / 2 + U(1, 2), 1, 3.5),
        (q.Mixture([0.5, 0.5], [q.Geometric(0.5), U(2, 3)]), 1, q.oo),
        (q.Binomial(3, 0.5).residual(), 0, 3),
    ],
)
def test_the_ends_of_a_range_with_a_count_in_it(dist, least, greatest):
    assert (dist.quantile(0), dist.quantile(1)) == (least, greatest)


@pytest.mark.parametrize("shape", [0.5, 2.5])
def test_a_shifted_gamma_is_integrated_from_its_branch_point(shape):
    peer = stats.gamma(shape, loc=1, scale=0.5)
    below = peer.expect(lambda x: x, ub=2)
    least = below + 2 * peer.sf(2)
    shifted = q.Gamma(shape, 2) + 1
    assert float(shifted.truncated(2).mean()) == pytest.approx(least, rel=1e-7)
    assert float(shifted.truncated(2, True).mean()) == pytest.approx(below / peer.cdf(2), rel=1e-7)
    general = (q.Gamma(a, 2) + 1).truncated(2).mean()
    assert float(general.subs(a=shape)) == pytest.approx(least, rel=1e-7)


def test_a_density_with_a_branch_point_at_its_upper_end():
    area = float(sympy.Integral(sympy.sqrt(1 - t) * sympy.exp(-t), (t, 0, 1)).evalf())
    found = integrate(sympy.sqrt(1 - t) * sympy.exp(-t), t, 0, 1)
    assert float(q.Formula(found)) == pytest.approx(area)
