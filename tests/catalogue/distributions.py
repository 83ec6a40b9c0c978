import sympy

import qsym as q
from qsym.distributions.excess import excess

a, b, mu, p, s, t, u, z = q.symbols("a b mu p s t u z")
k, n = q.symbols("k n", integer=True)
E = q.Exponential

RESULTS = {
    "transform from a density": lambda: q.Uniform(a, b).lst(s),
    "transform of phases": lambda: q.Coxian([p], [a, b]).lst(s),
    "transform of a count": lambda: q.Poisson(a).lst(s),
    "normal transform": lambda: q.Normal(a, b).lst(s),
    "normal tail": lambda: q.Normal(a, b).sf(t),
    "normal quantile": lambda: q.Normal(a, b).quantile(p),
    "moment from a transform": lambda: q.Erlang(k, mu).moment(2),
    "moment from a pgf": lambda: q.Binomial(k, p).moment(2),
    "moment from a density": lambda: E(mu).moment(k),
    "scv": lambda: q.Gamma(a, b).scv(),
    "variance by cases": lambda: q.Distribution.from_pdf(a / t ** (a + 1), low=1).variance(),
    "gamma tail": lambda: q.Gamma(a, b).sf(t),
    "binomial tail": lambda: q.Binomial(k, p).sf(n),
    "tail by partial fractions": lambda: (E(a) + E(b)).cdf(t),
    "density with an atom": lambda: q.PhaseType([p], [[-mu]]).pdf(t),
    "tail with a delay": lambda: (E(mu) + q.Uniform(0, 1)).sf(t),
    "tail by numerical inversion": lambda: (q.Gamma(0.5, 1) + E(mu)).sf(t),
    "probabilities by poles": lambda: q.Erlang(2, mu).poisson_arrivals(a).pmf(n),
    "probabilities by a recurrence": lambda: q.Gamma(a, b).poisson_arrivals(1).pmf(n),
    "probabilities as coefficients": lambda: q.Uniform(0, a).poisson_arrivals(1).pmf(n),
    "tail of a count": lambda: E(mu).poisson_arrivals(a).sf(n),
    "tail by induction": lambda: q.Geometric(p).sf(n),
    "pgf by summation": lambda: q.Minimum(q.Geometric(p), q.Geometric(0.5)).pgf(z),
    "quantile with an atom": lambda: q.Mixture([0.5, 0.5], [q.Deterministic(0), E(mu)]).quantile(p),
    "quantile by search": lambda: q.Erlang(2, mu).quantile(p),
    "quantile of a count": lambda: q.Poisson(a).quantile(p),
    "multiple": lambda: (a * E(mu)).pdf(t),
    "truncation": lambda: E(mu).truncated(u).mean(),
    "conditional": lambda: E(mu).truncated(u, conditional=True).cdf(t),
    "residual life": lambda: q.General("S").residual().mean(),
    "excess of a count": lambda: excess(q.Geometric(p), 1),
    "moment with no series": lambda: q.Distribution.from_lst(sympy.exp(-sympy.sqrt(s))).mean(),
    "tail from a density": lambda: q.Distribution.from_pdf(2 * t * sympy.exp(-(t**2))).sf(t),
    "excess": lambda: excess(q.Erlang(2, mu), 2),
}
