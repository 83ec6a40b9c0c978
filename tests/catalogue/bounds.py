import qsym as q

n, t, x = q.symbols("n t x")
MM1, MD1 = q.kendall("M/M/1"), q.kendall("M/D/1")

RESULTS = {
    "moment identity": lambda: MM1.mean_wait_identity(),
    "Kingman": lambda: q.kendall("E2/U/1").mean_wait_bound("kingman"),
    "Kingman with several servers": lambda: q.kendall("E2/U/c").mean_wait_bound("kingman"),
    "increment": lambda: MM1.mean_wait_bound("increment"),
    "Jensen": lambda: MD1.mean_wait_bound("jensen"),
    "Jensen as a root": lambda: q.kendall("E2/D/1").mean_wait_bound("jensen"),
    "heavy traffic": lambda: MD1.mean_wait_approximation("heavy-traffic"),
    "heavy-traffic law": lambda: MM1.wait_approximation().cdf(t),
    "Allen-Cunneen": lambda: q.kendall("E2/D/2").mean_wait_approximation("allen-cunneen"),
    "phase-type fit": lambda: q.kendall("M/U/1").mean_wait_approximation("phase-type"),
    "empty system": lambda: q.kendall("U/U/1").prob_empty(),
    "fluid level": lambda: MM1.fluid().number(t, n),
    "draining time": lambda: MM1.fluid().draining_time(n),
    "variance rate": lambda: MM1.diffusion().variance_rate(),
    "stationary diffusion": lambda: MM1.diffusion().number().cdf(x),
    "transient diffusion": lambda: MD1.diffusion().number(t, n).cdf(x),
}
