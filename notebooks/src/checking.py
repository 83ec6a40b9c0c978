# %% [markdown]
# # Finding misprints
#
# The formulas below are as printed in *Warteschlangentheorie* by K. Berger, P. Christodoulides and
# K. Grill (TU Wien, 1999), read from a scan. Are they right?

# %%
import qsym as q

t = q.symbols("t")
mm1, mg1 = q.kendall("M/M/1"), q.kendall("M/G/1")

# %% [markdown]
# Start with the distribution function of the wait in M/M/1.

# %%
q.check(r"F(x) = 1 - \rho e^{-(\mu - \lambda)x}", mm1.wait().cdf(t))

# %% [markdown]
# And the density of the sojourn time?

# %%
density = r"f_z(u) = (1 - \rho) e^{-\mu(1-\rho)u}"
q.check(density, mm1.sojourn().pdf(t))

# %% [markdown]
# Could we have found that without knowing the answer?

# %%
q.check(density, must_be="pdf")

# %% [markdown]
# The Pollaczek–Khinchine formula is printed in the book's own letters. What does the checker make
# of a name that it does not know?

# %%
mean_wait = r"\mathbb{E}(W) = \frac{\lambda \mathbb{E}x^2}{2(1-\rho)}"
q.check(mean_wait, mg1.mean_wait())

# %%
q.check(mean_wait, mg1.mean_wait(), notation={"x": "S"})

# %% [markdown]
# Kingman's bound is an inequality, for every law of the service time. Does it hold as printed?

# %%
book = {"w": "W", "x": "S", "t": "A", "E[u]": "E[S] - E[A]"}
bound = r"\leq \frac{\mathbf{Var}(x) + \mathbf{Var}(t)}{-2\mathbb{E}(u)}"
q.check(r"\mathbb{E}(w^2)" + bound, mg1, notation=book)

# %% [markdown]
# The square on the left is a misprint. Without it:

# %%
q.check(r"\mathbb{E}(w)" + bound, mg1, notation=book)

# %% [markdown]
# A set of lecture slides calls $1/(\mu - \lambda)$ the mean number $N$. What is it really?

# %%
q.check(r"N = \frac{1}{\mu - \lambda}", mm1.mean_number())

# %% [markdown]
# Last, some algebra of our own. Where does it go wrong?

# %%
q.check_steps(r"""\begin{aligned}
    L &= \sum_{n=0}^\infty n (1-\rho) \rho^n \\
      &= (1-\rho) \rho \frac{d}{d\rho} \frac{1}{1-\rho} \\
      &= \frac{\rho}{(1-\rho)^2}
\end{aligned}""")
