"""Transforms, moments and inversion, on the laws that queues are made of."""

import qsym as q

TITLE = "Distributions and transforms"

lam, mu, a, b, p, s, t, u, z = q.symbols("lambda mu a b p s t u z")
k, n = q.symbols("k n", integer=True)


def results():
    yield q.Exponential(mu).lst(s)
    yield q.Erlang(k, mu).moment(2)
    yield q.Poisson(a).moment(2)
    yield q.Coxian([p], [a, b]).lst(s)
    yield (q.Exponential(a) + q.Exponential(b)).sf(t)
    yield q.Distribution.from_lst(6 / ((s + 1) * (s**2 + 4 * s + 6))).pdf(t)
    yield q.General("S").residual().mean()
    yield q.General("S").poisson_arrivals(lam).pgf(z)
    yield q.Gamma(a, mu).poisson_arrivals(lam).pmf(n)
    yield q.Exponential(mu).truncated(u).mean()
    yield q.Distribution.from_pdf(a * b**a / t ** (a + 1), t, low=b).mean()


if __name__ == "__main__":
    for result in results():
        print(result.steps, result, sep="\n\n", end="\n\n\n")
