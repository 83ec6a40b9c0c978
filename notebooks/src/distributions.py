# %% [markdown]
# # Laws and their transforms
#
# A job passes two exponential stages. How is its time distributed?

# %%
import qsym as q

a, b, lam, s, t = q.symbols("a b lambda s t")
stages = q.Exponential(a) + q.Exponential(b)
stages.sf(t).steps

# %% [markdown]
# That is 0/0 when the rates are equal. What is it then?

# %%
stages.sf(t).subs(b, a)

# %% [markdown]
# You walk in at a random instant. How much of the current service remains, whatever its law?

# %%
q.General("S").residual().mean()

# %% [markdown]
# How many customers arrive during a gamma service?

# %%
q.Gamma(a, b).poisson_arrivals(lam).pmf(q.symbols("n", integer=True))

# %% [markdown]
# A Pareto law is not in the list, so give its density. When is its variance finite?

# %%
pareto = q.Distribution.from_pdf(a / t ** (a + 1), low=1)
pareto.variance()

# %% [markdown]
# A third of the requests hit a cache, and the rest time out after 2 seconds. What is their law?

# %%
request = q.Mixture([1 / 3, 2 / 3], [q.Deterministic(0), q.Erlang(2, 2).truncated(2)])
q.plot(request)
# %% [markdown]
# What is its median?

# %%
request.quantile(0.5)
