"""The response of a job of known size under each discipline, and the waits of priority classes."""

import qsym as q

TITLE = "Scheduling and priorities"

lam, s, u = q.symbols("lambda s u")
p, i = q.symbols("p i", integer=True)
classes = [(q.symbols(f"lambda_{j}"), q.General(f"S_{j}")) for j in range(3)]


def results():
    for discipline in ("LCFS-PR", "PS", "FB", "SPT", "SRPT"):
        yield (
            f"Response to a job of size u under {discipline}",
            q.Queue(q.Exponential(lam), q.General("S"), discipline=discipline).mean_sojourn(u),
        )
    yield "The conservation law", q.PriorityQueue(classes).conservation_law()
    yield "Cobham's formula", q.PriorityQueue(p).mean_wait(i)
    yield "Preemptive-resume priorities", q.PriorityQueue(p, preemptive=True).mean_sojourn(i)
    yield "The wait of the middle class of three", q.PriorityQueue(classes).wait(1).lst(s)
    yield (
        "The cμ rule",
        q.PriorityQueue([(0.3, q.Exponential(1))] * 2).optimal_order([1, 2]).exchange,
    )


if __name__ == "__main__":
    for title, result in results():
        print(title, getattr(result, "steps", ""), result, sep="\n", end="\n\n")
