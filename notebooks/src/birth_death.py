# %% [markdown]
# # Birth–death processes
#
# A queue with exponential times moves up and down by one customer. One method solves them all.
# How long does a customer of M/M/c wait, and why?

# %%
import qsym as q

lam, mu, theta, t = q.symbols("lambda mu theta t")
c, n = q.symbols("c n", integer=True)

queue = q.kendall("M/M/c")
queue.mean_wait().steps

# %% [markdown]
# Does each step follow from those before it?

# %%
queue.mean_wait().verify()

# %% [markdown]
# What is the whole law of the wait?

# %%
queue.wait().sf(t)

# %% [markdown]
# At the same load on each server, how much does pooling help?

# %%
waits = {f"{k} servers": queue.prob_wait().subs(c=k, mu=1 / k) for k in (1, 5, 50)}
q.plot(waits, lam, 0.01, 0.99);

# %% [markdown]
# The closed form for a finite room is 0/0 when $\lambda = \mu$. What is its value there?

# %%
q.kendall("M/M/1/K").mean_number().subs(lam=mu)

# %% [markdown]
# The rates can be anything. What if a long queue discourages arrivals?

# %%
q.BirthDeath(lambda n: lam / (n + 1), mu).number().pmf(n)

# %% [markdown]
# And if it attracts them?

# %%
q.BirthDeath(lambda n: lam + n * theta, lambda n: n * mu).number().pmf(n)

# %% [markdown]
# A call centre gets 100 calls in the time that one call lasts, and callers hang up after twice that
# time. How does it do with only 100 agents?

# %%
q.Queue(q.Exponential(100), q.Exponential(1), 100, patience=q.Exponential(0.5)).summary()
