"""Formulas turned round: sensitivities, targets, optima, and light and heavy traffic."""

import qsym as q

TITLE = "Design questions"


def results():
    lam, mu, a, b, w = q.symbols("lambda mu a b w")
    single, several = q.kendall("M/M/1"), q.kendall("M/M/c")
    yield single.mean_sojourn().elasticity(lam)
    yield single.mean_wait().smallest(mu, at_most=w)
    yield single.sojourn().quantile(0.99).largest(lam, at_most=2)
    yield several.wait().cdf(0.25).subs(lam=8, mu=1).smallest("c", at_least=0.8)
    yield (a * mu + b * single.mean_number()).minimize(mu)
    yield q.kendall("M/M/2").mean_wait().light_traffic(lam)
    yield q.kendall("M/G/1").mean_wait().heavy_traffic(lam, 2)


if __name__ == "__main__":
    for result in results():
        print(result.steps, result, sep="\n", end="\n\n")
