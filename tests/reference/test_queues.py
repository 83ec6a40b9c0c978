"""The reference solutions of queues, against qsym's own results and the textbooks'."""

import math

import pytest
import sympy

import qsym as q
from qsym.reference import NoReference, counterpart
from qsym.reference.distributions.base import NOISE
from qsym.reference.queues.chain import QueueChain
from qsym.reference.queues.model import Model
from qsym.reference.simulation.queues import SimulatedQueue


class Call:
    """A call of a public name, which can be made on qsym or on its reference."""

    def __init__(self, name, *arguments, **keywords):
        self.name, self.arguments, self.keywords = name, arguments, keywords

    def __repr__(self):
        keywords = (f"{key}={value!r}" for key, value in self.keywords.items())
        return f"{self.name}({', '.join([*map(repr, self.arguments), *keywords])})"


def calls(*names):
    return [lambda *args, name=name, **keywords: Call(name, *args, **keywords) for name in names]


M, E, H, D = calls("Exponential", "Erlang", "HyperExponential", "Deterministic")
Uniform, Discrete, Geometric, Poisson = calls("Uniform", "Discrete", "Geometric", "Poisson")
Queue, Priorities, Embedded = calls("Queue", "PriorityQueue", "EmbeddedChain")


def made(thing, find):
    if isinstance(thing, list | tuple):
        return type(thing)(made(part, find) for part in thing)
    if not isinstance(thing, Call):
        return thing
    keywords = {key: made(value, find) for key, value in thing.keywords.items()}
    return find(thing.name)(*made(thing.arguments, find), **keywords)


def reference(call):
    return made(call, counterpart)


def derived(call):
    return made(call, lambda name: getattr(q, name))


def measured(model, measure):
    """A measure such as "wait:1.moment:2", which stands for model.wait(1).moment(2)."""
    for call in measure.split("."):
        name, *arguments = call.split(":")
        model = getattr(model, name)(*(int(x) if x.isdigit() else x for x in arguments))
    return model


def assert_close(value, truth, within=1e-5):
    """The truth lies within the error, and the error is small enough to mean something."""
    assert not value.simulated
    assert abs(value.number - truth) <= value.error + 1e-8 * abs(truth)
    assert value.error <= within * abs(truth) or truth == value.number == 0


MEANS = "mean_number mean_wait prob_wait prob_empty throughput"
TIMES = "wait.moment:2 sojourn.lst:1"
BATCH = Discrete({0: 0.2, 1: 0.3, 3: 0.5})


@pytest.mark.parametrize(
    ("model", "measures"),
    [
        (Queue(M(0.7), M(1)), "mean_queue_length wait.sf:3 busy_period.moment:2 mean_slowdown:2"),
        (Queue(M(0.3), M(1), 2, 4, 7), f"{MEANS} prob_block number_at_arrivals.pmf:4"),
        (Queue(M(1), M(1), 2), "utilization composite_service.mean birth_death.mean_sojourn"),
        (Queue(M(4), M(1), 3, patience=M(0.5)), f"{MEANS} prob_abandon wait.sf:1 sojourn.mean"),
        (Queue(M(3), M(1), math.inf), "number.pmf:2 utilization wait.mean busy_period.mean"),
        (Queue(E(2, 1), E(2, 2), 2, 3, 4), f"{MEANS} {TIMES} prob_block busy_period.mean"),
        (Queue(E(2, 1.25), H([0.25, 0.75], [0.5, 2])), "mean_wait idle_period.mean"),
        (Queue(M(0.2), E(2, 3), batch=BATCH, vacation=M(1), setup=M(2)), "mean_number wait.lst:1"),
        (Queue(M(1.5), M(1), bulk=3), f"mean_queue_length prob_wait utilization {TIMES}"),
        (Queue(M(0.5), E(2, 2), discipline="LCFS"), "wait.moment:2"),
        (Queue(M(0.5), E(2, 2), discipline="LCFS-PR"), "mean_number wait.moment:2"),
        (Queue(M(0.5), H([0.3, 0.7], [0.5, 2]), 2, 4, 5, "PS"), "mean_wait number.pmf:3"),
        (Queue(M(0.7), D(1)), f"{MEANS} number.pmf:5 mean_sojourn:2"),
        (Queue(M(1.2), D(1), capacity=5), "prob_block throughput"),
        (Queue(M(0.2), Uniform(0, 1), batch=D(2), vacation=D(2), setup=D(1)), "mean_wait"),
        (Queue(D(1.5), M(1)), f"{MEANS} wait.sf:2 number_at_arrivals.pmf:1"),
        (
            Queue(Discrete({0: 0.3, 3: 0.7}), Discrete({0: 0.2, 2: 0.8})),
            f"{MEANS} {TIMES} idle_period.mean number.pmf:2 number_at_arrivals.pmf:1",
        ),
        (
            Priorities([(0.1, M(1)), (0.2, E(2, 2)), (0.1, M(2))], names=["a", "b", "c"]),
            "mean_sojourn wait:b.moment:2 residual_work conservation_law mean_sojourn:1:3",
        ),
        (
            Priorities([(0.1, M(1)), (0.2, E(2, 2))], preemptive=True),
            "mean_number:1 mean_queue_length wait:1.pmf:0 wait:1.moment:2 sojourn:1.lst:1",
        ),
        (Priorities([(0.3, M(1)), (6, M(2))]), "mean_wait:0 utilization:1 residual_work"),
        (Embedded(Poisson(0.6)), "mean_number prob_empty number.pmf:3"),
        (Call("WienerHopf", E(2, 1), M(1)), "constant"),
    ],
    ids=lambda x: repr(x) if isinstance(x, Call) else "",
)
def test_agrees_with_the_derived_results(model, measures):
    solution, model = reference(model), derived(model)
    for measure in measures.split():
        assert_close(measured(solution, measure), float(measured(model, measure)))


@pytest.mark.parametrize(
    ("model", "measure", "truth"),
    [
        (Queue(M(0.5), M(2)), "decay_rate", 1.5),
        (Queue(D(2), M(1)), "decay_rate", 1 - 0.20318786997998),
        (Queue(Geometric(0.3), Geometric(0.5)), "decay_rate", math.log(0.7 / 0.5)),
        (Queue(M(0.5), D(1)), "mean_wait_bound:kingman", 0.5),
        (Queue(D(0.3), D(0.1)), "idle_period.mean", 0.2),
    ],
    ids=repr,
)
def test_known_values(model, measure, truth):
    assert_close(measured(reference(model), measure), truth, within=2e-3)


def test_a_generating_function_stands_for_a_count():
    """A server who waits for three customers holds one more on average (Yadin and Naor)."""
    z = sympy.Symbol("z")
    chain = Embedded(Poisson(0.5), sympy.Lambda(z, z**2 * sympy.exp((z - 1) / 2)))
    assert_close(reference(chain).mean_number(), 0.75 + 1)


@pytest.mark.parametrize(("servers", "load"), [(3, 2), (0.5, 1e-6), (2.5, 2), (100_000, 95_000)])
@pytest.mark.parametrize("formula", ["erlang_b", "erlang_c"])
def test_erlang_formulas_for_any_number_of_servers(formula, servers, load):
    call = Call(formula, servers, load)
    assert_close(reference(call), float(derived(call)))


@pytest.mark.parametrize("unit", [1e-6, 1, 1e9])
@pytest.mark.parametrize("load", [1e-12, 0.9, 1 - 1e-9])
def test_any_load_in_any_unit_of_time(load, unit):
    queue = reference(Queue(M(load * unit), E(3, 3 * unit)))
    assert_close(queue.mean_wait(), 2 / 3 * load / (1 - load) / unit, within=1e-3)
    assert_close(queue.prob_empty(), 1 - load, within=1e-3)


def test_small_probabilities_keep_their_digits():
    assert_close(reference(Queue(M(0.01), M(1), capacity=50)).prob_block(), 0.99e-100)
    assert_close(reference(Queue(M(1e-6), M(1e9), 2)).prob_wait(), 0.5e-30)


def test_a_probability_beyond_the_cut_is_within_the_error():
    beyond = reference(Queue(M(0.5), M(1))).number().pmf(200)
    assert abs(beyond.number - 0.5**201) <= beyond.error < NOISE + 1e-15


def test_a_rare_flood_is_not_cut_off():
    """The long services are too rare to show in a probability, but they lengthen the mean queue."""
    service = H([1e-24, 1], [1e-12, 1])
    with pytest.raises(NoReference):
        QueueChain(Model(reference(D(2)), reference(service))).mean_queue_length()


@pytest.mark.parametrize(
    "model",
    [
        Queue(M(1), M(1)),
        Queue(M(1.000001), E(2, 2)),
        Queue(D(2), Discrete({1: 0.5, 3: 0.5})),
        Embedded(Poisson(1.1)),
        Priorities([(0.5, M(1)), (0.6, M(1))]),
    ],
    ids=repr,
)
def test_an_unstable_model_has_no_reference(model):
    with pytest.raises(NoReference):
        reference(model).mean_number()


@pytest.mark.parametrize(
    ("model", "measure"),
    [
        (Queue(M(0.5), D(1)), "wait.sf:1"),
        (Priorities([(0.2, D(1)), (0.3, D(1))], names=["a", "b"]), "mean_wait:b"),
    ],
    ids=repr,
)
def test_the_simulator_answers_where_no_chain_does(model, measure):
    value = measured(reference(model), measure)
    assert value.simulated
    assert abs(value.number - float(measured(derived(model), measure))) < 3 * value.error


@pytest.mark.parametrize(
    "model",
    [
        Queue(M(0.7), E(2, 2), 2, 5, batch=BATCH, patience=M(0.5)),
        Queue(E(2, 1), E(2, 2), 1, 6, vacation=E(2, 1), setup=M(1), patience=M(0.4)),
        Queue(M(1), M(1), bulk=2, patience=M(0.3)),
        Queue(M(0.3), D(1), 1, 3, 5, vacation=Uniform(0, 2)),
    ],
    ids=repr,
)
def test_the_chain_and_the_simulator_mean_the_same_where_there_is_no_formula(model):
    simulation = SimulatedQueue(
        *made(model.arguments, counterpart),
        **{key: made(value, counterpart) for key, value in model.keywords.items()},
        customers=200_000,
    )
    chain = reference(model)
    for measure in [*MEANS.split(), "prob_block", "prob_abandon", "utilization"]:
        exact, estimate = measured(chain, measure), measured(simulation, measure)
        assert not exact.simulated
        assert abs(exact.number - estimate.number) <= 2 * estimate.error + exact.error
