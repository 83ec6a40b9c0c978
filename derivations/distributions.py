"""Transforms, moments and inversion, on the distributions that queues are made of."""

import qsym as q

TITLE = "Distributions and transforms"

lam, mu, a, b, p, s, t, u, z = q.symbols("lambda mu a b p s t u z")
k, n = q.symbols("k n", integer=True)


def results():
    yield "The transform of the exponential distribution", q.Exponential(mu).lst(s)
    yield "The second moment of an Erlang distribution", q.Erlang(k, mu).moment(2)
    yield "The second moment of a Poisson distribution", q.Poisson(a).moment(2)
    yield "The transform of a Coxian distribution", q.Coxian([p], [a, b]).lst(s)
    yield "The sum of two exponential times", (q.Exponential(a) + q.Exponential(b)).sf(t)
    yield (
        "Inverting a transform with complex poles",
        q.Distribution.from_lst(6 / ((s + 1) * (s**2 + 4 * s + 6))).pdf(t),
    )
    yield "The mean residual life", q.General("S").residual().mean()
    yield "Poisson arrivals during any time", q.General("S").poisson_arrivals(lam).pgf(z)
    yield "Poisson arrivals during a gamma time", q.Gamma(a, mu).poisson_arrivals(lam).pmf(n)
    yield "A truncated exponential time", q.Exponential(mu).truncated(u).mean()
    yield (
        "The mean of a Pareto distribution",
        q.Distribution.from_pdf(a * b**a / t ** (a + 1), t, low=b).mean(),
    )


if __name__ == "__main__":
    for title, result in results():
        print(title, getattr(result, "steps", ""), result, sep="\n", end="\n\n")
