# %% [markdown]
# # Bounds and approximations
#
# How long is the wait at most, if only the means and variances are known?

# %%
import qsym as q

lam, t = q.symbols("lambda t")
q.kendall("G/G/1").mean_wait_bound("kingman").steps

# %% [markdown]
# How good are the bounds? E₂/E₂/1 has an exact answer to compare them with.

# %%
queue = q.Queue(q.Erlang(2, 2 * lam), q.Erlang(2, 2))
bounds = {method: queue.mean_wait_bound(method) for method in ("kingman", "increment", "jensen")}
q.plot({"exact": queue.mean_wait(), **bounds}, lam, 0.1, 0.9)
# %% [markdown]
# Kingman's bound is poor at a low load. How far off is it, as a factor, at 99%?

# %%
float((bounds["kingman"] / queue.mean_wait()).subs(lam, 0.99))

# %% [markdown]
# Uniform gaps and gamma services have no exact answer. What does a fitted phase-type queue give?

# %%
q.Queue(q.Uniform(1, 3), q.Gamma(2.5, 2)).mean_wait_approximation("phase-type")

# %% [markdown]
# An outage has left 20 jobs waiting at a server with a load of 80%. How does the backlog clear?

# %%
server = q.Queue(q.Exponential(0.8), q.Deterministic(1))
fluid, diffusion = server.fluid().number(t, start=20), server.diffusion().number(t, start=20)
q.plot({"fluid": fluid, "diffusion": diffusion.mean()}, t, 1, 250)
