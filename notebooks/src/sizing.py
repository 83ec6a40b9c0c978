# %% [markdown]
# # Sizing a call centre and a web service
#
# A queueing formula says how good the service is, given the capacity. A planner wants the reverse:
# the capacity, given the service. A formula can be turned round.

# %%
import numpy as np

import qsym as q

lam, mu, t = q.symbols("lambda mu t")
c, K = q.symbols("c K", integer=True)

# %% [markdown]
# ## The call centre
#
# Calls arrive at the rate λ a minute, and each keeps one of c agents busy for 4 minutes on average.
# What share of the callers wait no longer than t?

# %%
centre = q.kendall("M/M/c")
centre.wait().cdf(t)

# %% [markdown]
# The promise is to answer 80 % within 20 seconds. How many agents does that take at 25 calls a
# minute?

# %%
level = centre.wait().cdf(t).subs(t="1/3", mu=0.25)
level.subs(lam=25).smallest(c, at_least=0.8).steps

# %% [markdown]
# The load changes through the day. Leave λ open and compile the answer, for a whole roster in one
# call.

# %%
agents = level.smallest(c, at_least=0.8).compile(lam)
calls = np.array([2, 5, 12, 25, 40, 30, 15, 4])
agents(calls)

# %% [markdown]
# Large centres are cheaper: the same promise lets each agent be busy for more of the time.

# %%
(4 * calls / agents(calls)).round(2)

# %% [markdown]
# With 110 agents on duty, how many calls a minute can come before the promise breaks?

# %%
float(level.largest(lam, at_least=0.8).subs(c=110))

# %% [markdown]
# Suppose instead that an agent costs 30 an hour, and a waiting caller 60 an hour in goodwill. Which
# number is cheapest?

# %%
cost = (30 * c + 60 * centre.mean_queue_length()).subs(lam=25, mu=0.25)
cost.minimize(c).steps

# %% [markdown]
# ## The web service
#
# One worker handles μ requests a second. The objective is a 99th percentile of the response time
# under 2 seconds. How much traffic can the worker take?

# %%
worker = q.kendall("M/M/1")
worker.sojourn().quantile(0.99).largest(lam, at_most=2).steps

# %% [markdown]
# The objective costs a fixed 2.3 requests a second of headroom, however fast the worker is.
#
# If traffic grows by 1 %, by how many per cent does the mean response time grow?

# %%
worker.mean_sojourn().elasticity(lam)

# %% [markdown]
# At 90 % load, by 9 %. Near saturation, for any law of the service time:

# %%
q.kendall("M/G/1").mean_sojourn().heavy_traffic(lam)

# %% [markdown]
# Now a pool of workers shares one queue, each with μ = 5. How many meet the objective at 200
# requests a second?

# %%
percentile = q.kendall("M/M/c").sojourn().quantile(0.99).subs(mu=5)
percentile.subs(lam=200).smallest(c, at_most=2)

# %%
q.plot({f"{n} workers": percentile.subs(c=n) for n in (41, 42, 44)}, lam, 150, 203);

# %% [markdown]
# Could more workers bring the percentile under half a second? No: the service time alone is longer
# than that once in twelve requests.

# %%
try:
    percentile.subs(lam=200).smallest(c, at_most=0.5)
except q.ModelError as error:
    print(error)

# %% [markdown]
# A pool of 42 should turn requests away rather than queue without end. How many places, those in
# service included, keep the loss under one in a million?

# %%
q.kendall("M/M/c/K").prob_block().subs(lam=200, mu=5, c=42).smallest(K, at_most=1e-6)

# %% [markdown]
# The autoscaler is written in C, and wants the mean wait as a function of its own.

# %%
print(centre.mean_wait().compile(lam, mu, c).source("c", name="mean_wait"))
