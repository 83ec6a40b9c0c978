# %% [markdown]
# # Who should be served next?
#
# One server, Poisson arrivals, and jobs of very different sizes.

# %%
import qsym as q

lam, u = q.symbols("lambda u")

# %% [markdown]
# How long does a job wait if all are served in their order of arrival?

# %%
q.Queue(q.Exponential(lam), q.General("S")).mean_wait().steps

# %% [markdown]
# The second moment is in it, so a few large jobs hold up everyone. What if the server always takes
# the job that has had the least service so far?

# %%
q.Queue(q.Exponential(lam), q.General("S"), discipline="FB").mean_sojourn(size=u).steps

# %% [markdown]
# Let nine jobs in ten be short, and the load be 0.76. How does the response grow with the size?

# %%
sizes = q.HyperExponential([0.9, 0.1], [2, 0.2])
names = ["FCFS", "PS", "FB", "SPT", "SRPT"]
queues = {name: q.Queue(q.Exponential(0.8), sizes, discipline=name) for name in names}

# %%
q.plot({name: queue.mean_sojourn(size=u) for name, queue in queues.items()}, u, 0, 12)

# %% [markdown]
# Which is best on average?

# %%
{name: round(float(queue.mean_sojourn()), 2) for name, queue in queues.items()}

# %% [markdown]
# Do the largest jobs pay for that? Their slowdown under SRPT is that of processor sharing.

# %%
q.kendall("M/G/1/SRPT").mean_slowdown(size=q.oo)

# %% [markdown]
# If only the class of a job is known, priorities do part of the work. How long does class $i$ of
# $p$ wait?

# %%
p, i = q.symbols("p i", integer=True)
q.PriorityQueue(p).mean_wait(i).steps

# %% [markdown]
# And for the two kinds of job above, which should go first?

# %%
shop = q.PriorityQueue({"long": (0.08, q.Exponential(0.2)), "short": (0.72, q.Exponential(2))})
shop.optimal_order([1, 1]).queue.summary()
