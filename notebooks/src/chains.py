# %% [markdown]
# # Markov chains
#
# A link loses a packet with probability 0.1 after a success, and 0.8 after a loss.

# %%
import sympy

import qsym as q

lam, mu, t = q.symbols("lambda mu t")
k = q.symbols("k", integer=True)

link = q.DTMC([[0.8, 0.2], [0.1, 0.9]], states=["lost", "sent"])
q.plot(link);

# %% [markdown]
# How likely is a success $k$ packets after one?

# %%
link.transient(k, "sent")["sent"].steps

# %% [markdown]
# And in the long run?

# %%
link.stationary()

# %% [markdown]
# ## Paging
#
# A memory holds 2 of 3 pages, and drops the one used least recently. Page $i$ is asked for with
# probability $\beta_i$. We give the rule, and qsym finds the states.

# %%
beta = q.symbols("beta1 beta2 beta3")


def request(cache):
    for page, chance in enumerate(beta, 1):
        yield (page, *(other for other in cache if other != page))[:2], chance


lru = q.DTMC.explore((1, 2), request, conditions=sympy.Eq(sum(beta), 1))
lru.stationary()

# %% [markdown]
# How often is a page missing?

# %%
lru.long_run_reward(lambda cache: 1 - sum(beta[page - 1] for page in cache))

# %% [markdown]
# ## Two disks
#
# Each disk of a mirrored pair fails at the rate $\lambda$, and a failed one is replaced at the rate
# $\mu$. How long until both are down?

# %%
disks = q.CTMC({(2, 1): 2 * lam, (1, 2): mu, (1, 0): lam})
disks.mean_absorption_time(2).steps

# %% [markdown]
# How much does a faster repair help the data to survive?

# %%
alive = disks.hitting_time(2, 0).sf(t)
curves = {f"μ = {rate}": alive.subs({lam: 1, mu: rate}) for rate in (1, 10, 100)}
q.plot(curves, t, 0, 30);

# %% [markdown]
# ## A queue that builds its own chain
#
# Two servers with Erlang service times, and room for five. What share is turned away?

# %%
q.kendall("M/E2/2/5").prob_block().subs({lam: 3, mu: 2})
