"""Formulas turned round: sensitivities, targets, optima, and light and heavy traffic."""

import qsym as q

TITLE = "Design questions"


def results():
    lam, mu, a, b, w = q.symbols("lambda mu a b w")
    single, several = q.kendall("M/M/1"), q.kendall("M/M/c")
    yield "How the sojourn in M/M/1 responds to the load", single.mean_sojourn().elasticity(lam)
    yield "The slowest server that meets a target", single.mean_wait().smallest(mu, at_most=w)
    yield (
        "The largest rate with a 99th percentile under 2",
        single.sojourn().quantile(0.99).largest(lam, at_most=2),
    )
    yield (
        "The fewest servers for a service level",
        several.wait().cdf(0.25).subs(lam=8, mu=1).smallest("c", at_least=0.8),
    )
    yield "The cheapest service rate", (a * mu + b * single.mean_number()).minimize(mu)
    yield "M/M/2 in light traffic", q.kendall("M/M/2").mean_wait().light_traffic(lam)
    yield "M/G/1 in heavy traffic", q.kendall("M/G/1").mean_wait().heavy_traffic(lam, 2)


if __name__ == "__main__":
    for title, result in results():
        print(title, getattr(result, "steps", ""), result, sep="\n", end="\n\n")
