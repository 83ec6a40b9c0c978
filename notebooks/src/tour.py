# %% [markdown]
# # qsym in ten minutes
#
# A model goes in, and a formula comes out: with the conditions under which it holds, a derivation
# that has been checked, and a fast function.

# %%
import qsym as q

lam, mu, t = q.symbols("lambda mu t")

# %% [markdown]
# What is there to know about a queue with $c$ servers?

# %%
queue = q.kendall("M/M/c")
queue.summary()

# %% [markdown]
# Where does the mean wait come from?

# %%
wait = queue.mean_wait()
wait.steps

# %% [markdown]
# Can those steps be trusted? Each is checked by another route than the one that found it.

# %%
wait.verify()

# %% [markdown]
# What is it for three servers? And what if they cannot keep up?

# %%
wait.subs(lam=2, mu=1, c=3)

# %%
try:
    wait.subs(lam=5, mu=1, c=3)
except q.UnstableError as error:
    print(error)

# %% [markdown]
# The methods are general. What happens if a long queue puts arrivals off, with rates of our own?

# %%
n = q.symbols("n", integer=True)
q.BirthDeath(lambda n: lam / (n + 1), lambda n: mu).number().pmf(n)

# %% [markdown]
# How much does irregular service cost?

# %%
q.kendall("M/G/1").mean_wait()

# %%
waits = {name: q.kendall(name).mean_wait().subs(mu=1) for name in ("M/M/1", "M/E2/1", "M/D/1")}
q.plot(waits, lam, 0, 1)
# %% [markdown]
# Means are not all. What is the chance of waiting longer than $t$?

# %%
q.kendall("M/M/1").wait().sf(t)

# %% [markdown]
# Is the formula in my lecture notes right?

# %%
q.check(r"(1-\rho) e^{-\mu(1-\rho)t}", q.kendall("M/M/1").sojourn().pdf(t))

# %% [markdown]
# How often is a machine up, if it fails at rate $\lambda$ and is repaired at rate $\mu$?

# %%
q.CTMC({("up", "down"): lam, ("down", "up"): mu}).transient(t, "up")["up"]

# %% [markdown]
# What do twenty users get out of a small computer?

# %%
stations = [
    q.Station("users", 4, servers=q.oo),
    q.Station("cpu", 0.02, 10),
    q.Station("disk", 0.03, 8),
]
q.Network(stations, population=20).summary()

# %% [markdown]
# How many agents answer 80% of the calls within a quarter of a mean call's length?

# %%
queue.wait().cdf(0.25).subs(lam=8, mu=1).smallest("c", at_least=0.8)

# %% [markdown]
# And at a size where the textbook formula overflows?

# %%
erlang_c = queue.prob_wait().compile(lam, mu, "c")
erlang_c([99_000, 99_500, 99_900], 1, 100_000)

# %% [markdown]
# How does it get onto a slide?

# %%
print(q.kendall("M/G/1").mean_wait().latex(notation={"E[S^2]": r"\overline{x^2}"}))

# %% [markdown]
# In a running notebook, `q.sliders(wait, lam=(0, 10))` gives a slider for each symbol. The other
# notebooks in this folder take one topic each.
