import qsym as q

lam, mu, s, t, z, u = q.symbols("lambda mu s t z u")
p, i, n = q.symbols("p i n", integer=True)


def general(discipline="FCFS", **extras):
    return q.Queue(q.Exponential(lam), q.General("S"), discipline=discipline, **extras)


def plain(discipline="FCFS", **extras):
    return q.Queue(q.Exponential(lam), q.Exponential(mu), discipline=discipline, **extras)


def classes(preemptive=False, **options):
    return q.PriorityQueue(
        [(lam, q.Exponential(2)), (mu, q.Deterministic(1))], preemptive, **options
    )


RESULTS = {
    "mean wait": lambda: q.kendall("M/E2/1").mean_wait(),
    "second moment of the number": lambda: general().number().moment(2),
    "sojourn transform": lambda: q.kendall("M/D/1").sojourn().lst(s),
    "M/D/1 wait": lambda: q.kendall("M/D/1").wait().cdf(t),
    "M/D/1 number": lambda: q.kendall("M/D/1").number().pmf(n),
    "busy period transform": lambda: q.kendall("M/E2/1").busy_period().lst(s),
    "busy period of M/D/1": lambda: q.kendall("M/D/1").busy_period().lst(s),
    "busy period moment": lambda: general().busy_period().moment(2),
    "busy period density": lambda: plain().busy_period().pdf(t),
    "Borel's law": lambda: q.kendall("M/D/1").busy_period().cdf(t),
    "batches": lambda: q.kendall("M^2/M/1").mean_wait(),
    "batches, number": lambda: q.kendall("M^2/M/1").number().pgf(z),
    "vacations": lambda: plain(vacation=q.Deterministic(1)).mean_wait(),
    "setup": lambda: plain(setup=q.Exponential(1)).prob_empty(),
    "bulk service": lambda: q.kendall("M/M^3/1").mean_wait(),
    "bulk service, number": lambda: q.kendall("M/M^2/1").number().pgf(z),
    "bulk service, sojourn": lambda: q.kendall("M/M^2/1").sojourn().lst(s),
    "finite room": lambda: q.kendall("M/D/1/K").mean_wait(),
    "infinitely many servers": lambda: q.kendall("M/D/inf").number().pgf(z),
    "own recursion": lambda: q.EmbeddedChain(q.Poisson(lam), q.Poisson(mu)).mean_number(),
    "FCFS by size": lambda: plain().mean_sojourn(size=u),
    "LCFS wait": lambda: plain("LCFS").wait().lst(s),
    "LCFS-PR": lambda: plain("LCFS-PR").mean_sojourn(),
    "PS": lambda: plain("PS").mean_slowdown(size=u),
    "FB attained service": lambda: plain("FB").attained_service_density(u),
    "FB limit": lambda: plain("FB").mean_slowdown(size=q.oo),
    "SPT": lambda: plain("SPT").mean_sojourn(size=u),
    "SRPT": lambda: plain("SRPT").mean_sojourn(size=u),
    "SRPT attained service": lambda: plain("SRPT").attained_service_density(u),
    "SRPT with ties": lambda: q.kendall("M/D/1/SRPT").mean_sojourn(),
    "conservation law": lambda: classes().conservation_law(),
    "Cobham": lambda: classes().mean_wait(1),
    "Cobham by induction": lambda: q.PriorityQueue(p).mean_wait(i),
    "preemptive": lambda: classes(True).mean_sojourn(1),
    "priority wait transform": lambda: classes().wait(1).lst(s),
    "exchange": lambda: classes().optimal_order([1, 1]).exchange,
}
