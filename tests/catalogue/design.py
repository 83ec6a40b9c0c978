import qsym as q

lam, mu, w, a, b = q.symbols("lambda mu w a b")
c = q.symbols("c", integer=True)
k = q.kendall

RESULTS = {
    "derivative": lambda: k("M/M/1").mean_wait().derivative(lam, 2),
    "elasticity": lambda: k("M/D/1").mean_sojourn().elasticity(mu),
    "largest load": lambda: k("M/M/1").mean_sojourn().largest(lam, at_most=w),
    "required speed": lambda: k("M/M/1").mean_wait().solve(mu, w),
    "fewest servers": lambda: k("M/M/c").prob_wait().subs(lam=8, mu=1).smallest(c, at_most=0.2),
    "fewest servers, any load": lambda: (
        k("M/M/c/c").prob_block().subs(mu=1).smallest(c, at_most=0.01)
    ),
    "cheapest speed": lambda: (a * mu + b * k("M/M/1").mean_number()).minimize(mu),
    "light traffic": lambda: k("M/D/1").mean_sojourn().light_traffic(lam),
    "limit of a large capacity": lambda: k("M/M/1/K").mean_number().limit("K", q.oo),
    "limit of many phases": lambda: (
        q.Queue(q.Exponential(lam), q.Erlang(c, c * mu)).mean_wait().limit(c, q.oo)
    ),
    "heavy traffic": lambda: k("M/G/1").mean_wait().heavy_traffic(lam, 2),
}
