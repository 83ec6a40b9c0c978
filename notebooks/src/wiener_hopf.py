# %% [markdown]
# # Beyond Poisson: the Wiener–Hopf factorisation
#
# When neither the gaps nor the services are exponential, textbooks stop at a recipe: find the zeros
# of a function, and sort them by half-plane. Here the recipe is carried out, in symbols.

# %%
import qsym as q

lam, mu, t, a, b = q.symbols("lambda mu t a b")
n = q.symbols("n", integer=True)

# %% [markdown]
# How long is the wait if gaps and services both have two phases?

# %%
queue = q.kendall("E2/E2/1")
queue.mean_wait()

# %% [markdown]
# Where does that come from, and is it right?

# %%
queue.mean_wait().steps

# %%
queue.mean_wait().verify().status

# %% [markdown]
# What is the whole distribution?

# %%
queue.wait().sf(t)

# %% [markdown]
# With more phases there are no radicals. What does the answer look like then?

# %%
q.kendall("E5/E4/1").mean_wait()

# %% [markdown]
# Where are those zeros? Those on the left make the wait, and those on the right the idle period.

# %%
large = q.Queue(q.Erlang(20, 16), q.Erlang(20, 20))
q.plot(large.factorization());

# %% [markdown]
# How many digits can be had, and what is the 99th percentile?

# %%
large.mean_wait().evalf(40), float(large.wait().quantile(0.99))

# %% [markdown]
# How close are the classical bounds to the exact curve?

# %%
curves = {method: queue.mean_wait_bound(method) for method in ("kingman", "increment", "jensen")}
curves["exact"] = queue.mean_wait()
q.plot({label: f.subs(mu=1) for label, f in curves.items()}, lam, 0.05, 0.9);

# %% [markdown]
# One rational side is enough. What if patients are booked at fixed intervals?

# %%
q.kendall("D/M/1").mean_wait()

# %% [markdown]
# And if every gap and every service takes one tick or two?

# %%
q.Queue(q.Discrete({1: a, 2: 1 - a}), q.Discrete({1: b, 2: 1 - b})).wait().pmf(n)
