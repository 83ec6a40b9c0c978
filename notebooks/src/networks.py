# %% [markdown]
# # Queueing networks
#
# A request goes to a CPU, then with probability $p$ to a disk and back. How long does it take?

# %%
import qsym as q

lam, a, b, p = q.symbols("lambda a b p")
N = q.symbols("N", integer=True)
pair = [q.Station("cpu", a), q.Station("disk", b)]
server = q.Network(pair, arrival_rate=lam, routing={"cpu": {"disk": p}, "disk": "cpu"})
server.mean_sojourn()

# %% [markdown]
# Why?

# %%
server.mean_sojourn().steps

# %% [markdown]
# Now close the loop, with $N$ jobs that never leave. What is the throughput, for any $N$?

# %%
q.Network(pair, population=N).throughput().steps

# %% [markdown]
# That is 0/0 for equal demands. What is it then?

# %%
q.Network(pair, population=N).throughput().subs(b=a)

# %% [markdown]
# ## A shop with 20 users
#
# Users think for 5 seconds, then bounce between two web servers and a database.

# %%
stations = [
    q.Station("users", 5, servers=q.oo),
    q.Station("web", 0.08, servers=2),
    q.Station("database", 0.05),
]
routing = {"users": "web", "web": {"database": 0.75, "users": 0.25}, "database": "web"}
shop = q.Network(stations, population=20, routing=routing)
q.plot(shop);

# %%
shop.summary()

# %% [markdown]
# How does the throughput grow with the users, and how well do the asymptotic bounds predict it?

# %%
growing = shop.with_population(N)
lower, upper = growing.throughput_bounds()
q.plot({"exact": growing.throughput(), "upper": upper, "lower": lower}, N, 1, 80);

# %% [markdown]
# Which station stops it, and how many users can we take with a response within 2 seconds?

# %%
shop.bottleneck()

# %%
growing.mean_response_time().largest(N, at_most=2)

# %% [markdown]
# How often are more than four requests at the database?

# %%
shop.number("database").sf(4)

# %% [markdown]
# To the users, the whole site is one server whose rate depends on its load. What is the error?

# %%
site = shop.flow_equivalent(keep="users", name="site")
(site.throughput() - shop.throughput()).expr

# %% [markdown]
# ## The iterations of mean-value analysis

# %%
central = q.Network(map(q.Station, "ABCD", [0.02, 0.2, 0.4, 0.6], [1, 0.4, 0.2, 0.1]), population=6)
central.mean_sojourn("B").steps

# %% [markdown]
# How close does Schweitzer's approximation come?

# %%
central.mean_sojourn("B", method="schweitzer")

# %% [markdown]
# ## With no model at all
#
# 25 users think for 18 s. A request makes 20 visits of 25 ms to a disk that is 30% busy. What is
# the response time?

# %%
disk = {"visits": 20, "service_time": 0.025, "utilization": 0.3}
q.OperationalLaws(population=25, think_time=18, **disk).solve("mean_response_time").steps
