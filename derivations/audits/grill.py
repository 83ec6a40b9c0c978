"""Berger, Christodoulides and Grill: M/G/1, G/M/1, G/G/1, bounds, time sharing and priorities.

The text calls the service time x and its law B, the time between arrivals t, the wait w and the
sojourn time z.
"""

from functools import cache

import qsym as q
from qsym.algebra.series import taylor

from . import OWN_DEFINITIONS, against, right_side

lam, mu, a, b, s, t, u, x, y, z = q.symbols("lambda mu a b s t u x y z")
n = q.symbols("n", integer=True)
mm1, mg1, gm1, gg1 = map(q.kendall, ("M/M/1", "M/G/1", "G/M/1", "G/G/1"))

NAMES = {"x": "S", "B": "S", "t": "A", "w": "W", "z": "T", "Z": "T", "P^*(z)": "G_N(z)"}
INCREMENT = NAMES | {"E[u]": "E[S] - E[A]", "E[u^2]": "E[S^2] - 2 E[S] E[A] + E[A^2]"}
IDLE_TIME = INCREMENT | {"E[y]": "(1 - P_wait)/lambda", "E[y^2]": "2(1 - P_wait)/lambda^2"}
"""With Poisson arrivals, an idle time that is not 0 is exponential."""
EXPONENTIAL_INCREMENT = INCREMENT | {
    "C(u)": r"\begin{cases} \mu e^{\lambda u}/(\lambda+\mu) & u < 0 \\"
    r"1 - \lambda e^{-\mu u}/(\lambda+\mu) & \text{otherwise} \end{cases}",
    "c(u)": r"\frac{d}{du} C(u)",
    "E[(u)_+]": r"\int_0^\infty (1 - C(v)) dv",
    "g(y)": r"y + E[u] + \frac{\mu}{\lambda(\lambda+\mu)} e^{-\lambda y}",
    r"\Phi(t)": r"\int_0^\infty e^{-tv} F_W(v) dv",
    r"\Phi^-(t)": r"\frac{\lambda\mu}{\lambda+\mu} \Phi(\lambda) \int_0^\infty e^{(t-\lambda)v} dv",
    "W(x)": r"\begin{cases} F_W(x) & x \ge 0 \\ 0 & \text{otherwise} \end{cases}",
    "Y(x)": "0",
}
"""The law of a service less a gap in M/M/1, and what the text builds from it; Y is for x ≥ 0."""


def equation(model, notation=NAMES, **options):
    return lambda printed: q.check(printed, model, notation=notation, **options)


def formula(result, notation=NAMES, **options):
    return against(result, notation=notation, **options)


def value(result, notation=NAMES):
    """For a right side whose left side names it in words of the text's own."""
    return lambda printed: q.check(right_side(printed), result(), notation=notation)


def hyperexponential(printed):
    weights, rates = [a, b, 1 - a - b], q.symbols("lambda_1 lambda_2 lambda_3")
    notation = {"n": 3, "p_i": dict(enumerate(weights, 1)), r"\lambda_i": dict(enumerate(rates, 1))}
    return q.check(printed, q.HyperExponential(weights, rates).pdf(x), notation=notation)


def sample_path(printed):
    """Customer n + 1 waits until customer n leaves."""
    notation = {"w_{n+1}": "max(T_n + w_n + x_n - T_{n+1}, 0)", "t_{n+1}": "T_{n+1} - T_n"}
    waits = "T_n + w_n + x_n > T_{n+1}" if "max" not in printed else ()
    return q.check(printed, notation=notation, given=waits)


def lindley_step(printed):
    return q.check(printed, notation={"w_n": "max(w + u, 0)", "w_{n-1}": "w", "u_{n-1}": "u"})


def forward_equation(printed):
    chain = q.CTMC({(i, i + 1): 1 for i in range(3)} | {(i + 1, i): 2 for i in range(3)})
    notation = {r"\lambda": 1, r"\mu": 2, "p_n(t)": lambda n, t: chain.transient(t, 0)[n]}
    return q.check(printed, chain, notation=notation, given="1 <= n <= 2")


def one_less(printed):
    mean = r"p_0 + \sum_{n \ge 1} p_n z^{n-1}"
    notation = {r"\hat{P}(z)": "G_N(z)"}
    return q.check(f"{mean} = {right_side(printed)}", mm1, notation=notation, given="z < 1")


def arrival_chain(printed):
    queue = q.Queue(q.Erlang(2, 1), q.Exponential(1))
    notation = {
        "p_k": queue.number_at_arrivals().pmf,
        "q_k": queue.arrivals.poisson_arrivals(1).pmf,
    }
    return q.check(printed, queue, notation=notation, given="k >= 1")


@cache
def factors():
    found = q.WienerHopf(mm1.arrivals, mm1.service)
    names = {r"\Psi^+(t)": found.plus(t), r"\Psi^-(t)": found.minus(t), "K": found.constant()}
    return NAMES | names | {r"\Phi^+(t)": "W^*(t)/t"}


def factorised(printed):
    return q.check(printed, mm1, notation=factors())


def far_out(printed):
    printed = printed.replace(r"g(y) \rightarrow", r"\lim_{y \to \infty} g(y) =")
    return q.check(printed, mm1, notation=EXPONENTIAL_INCREMENT)


def fixed_point(printed):
    queue = q.Queue(q.Exponential(1), q.Exponential(2))
    return q.check(printed, queue, notation=NAMES | {"g(y_0)": queue.mean_wait_bound("jensen")})


gap, service = q.Discrete({1: a, 2: 1 - a}), q.Discrete({1: b, 2: 1 - b})
lattice = q.Queue(gap, service)


def increment(printed):
    notation = {"P(u_n = k)": lambda k: sum(service.pmf(i + k) * gap.pmf(i) for i in (1, 2))}
    return q.check(printed, lattice, notation=notation)


def lattice_wait(printed):
    given = "k >= 1" if "k-1" in printed else ()
    return q.check(printed, lattice, notation={"p_k": lattice.wait().pmf}, given=given)


def kernel(printed):
    exact = gg1.arrivals.lst(-s) * gg1.service.lst(s) - 1
    expansion = q.Formula(sum(c * s**k for k, c in enumerate(taylor(exact.expr, s, 0, 2))))
    notation = {"t": gg1.arrivals, "x": gg1.service, r"\rho": lam / mu}
    return q.check(right_side(printed), expansion, notation=notation)


@cache
def heavy_traffic():
    mean = gg1.mean_wait_approximation("heavy-traffic")
    return {"t": gg1.arrivals, "x": gg1.service, r"\rho": lam / mu, "s_0": -1 / mean}


def heavy(result):
    return lambda printed: q.check(right_side(printed), result(), notation=heavy_traffic())


def renewal_count(printed):
    """The arrivals alone are the diffusion of a queue whose service does not vary."""
    rate = q.Queue(gg1.arrivals, q.Deterministic(1 / mu)).diffusion().variance_rate()
    count = q.Normal(lam * u, (rate * u) ** 0.5)
    notation = {"t": gg1.arrivals, r"\Phi(x)": q.Normal(0, 1).cdf}
    return q.check(right_side(printed), count.sf(lam * u + y * u**0.5), notation=notation)


@cache
def diffusion(reflected):
    """The names for M/M/1. Without the boundary, the number is normal."""
    model = mm1.diffusion()
    free = q.Normal(model.drift() * u, (model.variance_rate() * u) ** 0.5)
    transform, time = free.lst(z) / z, u
    return {
        r"\sigma^2": model.variance_rate(),
        r"\Phi(x)": q.Normal(0, 1).cdf,
        "F(x, u)": (model.number(u) if reflected else free).cdf(x),
        "F(x)": model.number().cdf(x),
        "G(z, u)": lambda z, u: transform.subs({"z": z}).expr.subs(time, u),
    }


def diffusing(reflected):
    return lambda printed: q.check(printed, mm1, notation=diffusion(reflected))


def under(discipline, law=mg1.service):
    return q.Queue(mg1.arrivals, law, discipline=discipline)


def proportional(printed):
    return min((q.check(printed, under(d).mean_sojourn(u)) for d in ("PS", "LCFS-PR")), key=bool)


def round_robin(printed):
    queue = under("PS")
    notation = {
        "T(u)": queue.mean_sojourn(u),
        r"E(N \mid N \neq 0)": queue.mean_number() / queue.utilization(),
        "n(u)": queue.attained_service_density(u),
        "B(u)": "F_S(u)",
    }
    return q.check(printed, queue, notation=notation)


def least_attained(printed):
    queue = under("FB", q.Erlang(2, 2 * mu))
    cut = queue.service.truncated(u)
    notation = {
        "T(u)": queue.mean_sojourn(u),
        "W_u": under("FCFS", cut).mean_wait(),
        r"\rho_u": lam * cut.mean(),
        r"E((x \wedge u)^2)": cut.moment(2),
    }
    return q.check(printed, queue, notation=notation)


@cache
def priorities():
    """Three classes. The text serves the last one first, and qsym the first."""
    rates, means = q.symbols("l1 l2 l3"), q.symbols("m1 m2 m3")
    laws = [q.General(f"S{i}", mean=mean) for i, mean in enumerate(means, 1)]
    queue = q.PriorityQueue(list(zip(rates, laws, strict=True))[::-1])
    pooled = q.Queue(q.Exponential(sum(rates)), q.Mixture([r / sum(rates) for r in rates], laws))
    return queue, {
        "p": 3,
        "x": pooled.service,
        r"\lambda": sum(rates),
        r"\rho": pooled.utilization(),
        "E[U]": pooled.mean_wait(),
        "W_0": queue.residual_work(),
        "W_i": lambda i: queue.mean_wait(3 - i),
        r"\rho_i": lambda i: queue.utilization(3 - i),
        r"\sigma_i": lambda i: sum(queue.utilization(k) for k in range(4 - i)),
    }


def by_class(*given):
    return lambda printed: q.check(printed, priorities()[0], notation=priorities()[1], given=given)


count = q.Binomial(4, a)
PGF = {"P^*(z)": "G_X(z)", "P^{*n}(z)": lambda n, z: count.pgf(s).expr.diff(s, n).subs(s, z)}

CHECKS = {
    "the named law": {
        1: against(lambda: q.Exponential(lam).pdf(x)),
        2: against(lambda: q.Erlang(n, lam).pdf(x)),
        3: hyperexponential,
        4: equation(q.Exponential(lam), {"T": "X"}),
        13: against(lambda: q.Erlang(n + 1, mu).pdf(u)),
        (86, 87): equation(count, PGF, given="n <= 4"),
        88: equation(q.Erlang(2, mu), {r"\hat{F}": "X^*"}),
    },
    OWN_DEFINITIONS: {
        (5, 6): sample_path,
        7: lindley_step,
        48: equation(mm1, EXPONENTIAL_INCREMENT, given=["y > 0", "u > 0"]),
        50: far_out,
        (52, 53, 54): increment,
    },
    "the transient law of M/M/1/3": {(10, 11): forward_equation},
    "M/M/1": {
        12: formula(lambda: mm1.number().pmf(n)),
        14: against(lambda: mm1.sojourn().pdf(t)),
        15: value(lambda: 1 / mm1.mean_sojourn(), {r"\rho": lam / mu}),
        16: equation(mm1),
        18: one_less,
        (32, 47): equation(mm1, EXPONENTIAL_INCREMENT),
        33: equation(mm1, EXPONENTIAL_INCREMENT, given="x > 0"),
        34: equation(mm1, EXPONENTIAL_INCREMENT, given="t < lambda"),
        (36, 37, 38, 39, 42): factorised,
        (40, 41): value(lambda: mm1.wait().lst(t) / t, {}),
        43: formula(lambda: mm1.wait().cdf(x)),
        51: fixed_point,
    },
    "M/G/1": {
        (9, 20, 21, 22, 23, 24, 25, 26, 27): equation(mg1),
        19: value(lambda: mg1.service.poisson_arrivals(lam).pgf(z), {"B": mg1.service}),
        (44, 45, 46): equation(mg1, IDLE_TIME),
        73: formula(lambda: mg1.mean_sojourn(u)),
        79: formula(lambda: mg1.service.residual().pdf(u), {"x": "S", "B(u)": "F_S(u)"}),
    },
    "E2/M/1": {28: arrival_chain},
    "G/M/1": {
        29: formula(lambda: gm1.number_at_arrivals().pmf(n), {r"\sigma": "P_wait"}),
        30: equation(gm1, {r"\sigma": "P_wait"}),
        31: formula(lambda: gm1.decay_rate(), {r"\sigma": "P_wait"}),
    },
    "the queue with times of 1 or 2": {(55, 56, 57, 58): lattice_wait},
    "G/G/1 in heavy traffic": {
        59: kernel,
        60: heavy(lambda: heavy_traffic()["s_0"]),
        61: heavy(lambda: gg1.wait_approximation().lst(s) / s),
        62: heavy(lambda: gg1.wait_approximation().cdf(y)),
        63: heavy(lambda: gg1.mean_wait_approximation("heavy-traffic")),
    },
    "the diffusion model": {
        64: renewal_count,
        65: value(lambda: gg1.diffusion().variance_rate(), {"t": gg1.arrivals, "x": gg1.service}),
        (66, 71, 72): diffusing(reflected=True),
        (67, 68, 69, 70): diffusing(reflected=False),
    },
    "M/G/1 with time sharing": {74: proportional, (75, 76): round_robin},
    "M/E2/1 with least attained service first": {(77, 78): least_attained},
    "three priority classes": {
        (80, 81, 82): by_class(),
        (83, 85): by_class("1 <= i <= 3"),
        84: by_class("1 <= i <= 3", "1 <= j <= 3"),
    },
}
UNCHECKED = {
    8: "A list with dots, which the grammar does not read.",
    17: "An index against the wording of a definition; it has no bearing on any result.",
    35: "A condition in words on this ratio, not a formula with a value.",
    49: "A wrong letter: G is defined nowhere.",
}
