"""The events of a queue and what each does, as a discrete-event simulation compiled by Numba.

All random numbers are drawn beforehand, so a run can be branched and replayed. Simultaneous events
happen in this order: departures, arrivals, the servers' return, abandonments. After each event,
the discipline decides who is served.
"""

from math import inf
from typing import Any, NamedTuple

import numpy as np

from qsym.jit import jit

FCFS, LCFS, RANDOM, SPT, SRPT, FB, PS = range(7)
WAITING, STARTED, SERVED, ABANDONED, BLOCKED = range(5)
READY, ON_VACATION, SWITCHED_OFF, SETTING_UP = range(4)
NOBODY = -1

ROUNDING = 1e-12
"""Times that differ by less than this share of the clock are simultaneous: 0.1 + 0.2 is 0.3."""
_UPDATE_COST, _REQUEUE_COST, _EVENT_COST = 2, 10, 20  # Units of effort, each a few nanoseconds.
_FEW_SOURCES = 100


class Rules(NamedTuple):
    """The model's counts, which may be infinite, and the effort at which a run is cut short."""

    servers: float
    capacity: float
    population: float
    bulk: float
    order: int
    preemptive: bool
    max_effort: float


class Draws(NamedTuple):
    """The random input. The array of an option that is not used is empty."""

    interarrivals: np.ndarray
    batches: np.ndarray
    sizes: np.ndarray
    classes: np.ndarray
    patiences: np.ndarray
    vacations: np.ndarray
    setups: np.ndarray
    uniforms: np.ndarray


JOB = np.dtype(
    [
        *((name, "f8") for name in ("arrival", "size", "attained", "speed", "wait")),
        ("status", "i4"),
        ("found", "i4"),  # The number present before its batch came.
        ("arrival_step", "i4"),  # The steps of the path that its arrival and departure begin.
        ("departure_step", "i4"),
        ("partner", "i4"),  # The next member of its group in bulk service.
        ("last", "i4"),  # The last member of its batch, who counts those still present.
        ("present", "i4"),
    ],
    align=True,
)
STEP = np.dtype([("duration", "f8"), ("busy_time", "f8"), ("number", "f8")])
"""The path of the system has a step from each arrival or departure to the next."""
ENTRY = np.dtype([("key", "f8"), ("job", "i8")])
"""A binary heap is an array of these from index 1 on. Entry 0 holds their number, as its job."""
STATE = np.dtype(
    [
        *((name, "f8") for name in ("now", "return_time", "catch_up_time", "room", "effort")),
        *((name, "i8") for name in ("number", "mode", "group", "idle_sources", "step")),
        # How many draws of each kind have been used.
        *((name, "i8") for name in ("interarrivals", "batches", "arrived")),
        *((name, "i8") for name in ("vacations", "setups", "uniforms")),
    ]
)


_compiled = jit(nogil=True, error_model="numpy")
_inlined = jit(error_model="numpy", inline="always")


# The standard library's heapq makes a run three times slower under Numba.


@_inlined
def length(heap: Any) -> int:
    return heap[0].job


@_inlined
def is_before(key: float, job: int, entry: Any) -> bool:
    return key < entry.key or (key == entry.key and job < entry.job)


@_inlined
def push(heap: Any, key: float, job: int) -> None:
    k = heap[0].job = length(heap) + 1
    while k > 1 and is_before(key, job, heap[k // 2]):
        heap[k], k = heap[k // 2], k // 2
    heap[k].key, heap[k].job = key, job


@_inlined
def pop(heap: Any) -> int:
    """Remove the job with the least key. The first key of an empty heap is infinite."""
    first, n, k = heap[1].job, length(heap), 2
    key, job = heap[n].key, heap[n].job
    while k < n:
        if k + 1 < n and is_before(heap[k + 1].key, heap[k + 1].job, heap[k]):
            k += 1
        if is_before(key, job, heap[k]):
            break
        heap[k // 2], k = heap[k], 2 * k
    heap[k // 2].key, heap[k // 2].job = key, job
    heap[n].key, heap[0].job = inf, n - 1
    return first


@_compiled
def advance(
    rules: Rules, draws: Draws, state: Any, jobs: Any, path: Any, heaps: Any, stop: int, tagged: int
) -> bool:
    """Run until job `stop` is about to arrive or job `tagged` has left. False if cut short.

    The keys of the heaps are the times of the next arrivals, completions and abandonments, and the
    ranks of the waiting jobs.
    """
    arrivals, completions, deadlines, waiting = heaps
    interarrivals, batches, sizes, classes, patiences, vacations, setups, uniforms = draws
    s, order = state[0], rules.order

    def rank(j: int) -> float:
        """The job with the lowest rank is served first; of equal ones, the earliest."""
        if order == LCFS:
            return -float(j)
        if order == SPT or order == SRPT:  # noqa: SIM109 - a tuple compiles slowly
            return jobs[j].size - jobs[j].attained * (1 + ROUNDING)
        return jobs[j].attained if order == FB else float(classes[j])

    def arrive() -> None:
        pop(arrivals)
        if s.number == 0 and length(arrivals) < _FEW_SOURCES:  # A new clock keeps more digits.
            for k in range(1, length(arrivals) + 1):
                arrivals[k].key -= s.now
            s.return_time -= s.now
            s.now = 0.0
        found, last = s.number, s.arrived + batches[s.batches] - 1
        for j in range(s.arrived, last + 1):
            job = jobs[j]
            job.arrival, job.arrival_step, job.found, job.last = s.now, s.step, found, last
            job.size, job.attained, job.partner, job.status = sizes[j], 0.0, NOBODY, BLOCKED
            if s.number < rules.capacity:
                job.status = WAITING
                s.number += 1
                push(waiting, rank(j), j)
                if len(patiences):
                    push(deadlines, s.now + patiences[j], j)
        s.batches, s.arrived = s.batches + 1, last + 1
        if s.number > found:
            jobs[last].present = s.number - found
        if s.number == found or rules.population == inf:
            s.idle_sources += 1

    def leave(j: int, status: int) -> None:
        """The job leaves with its partners. A source is idle again once its batch has left."""
        if j == s.group:
            s.room = 0
        while j != NOBODY:
            job = jobs[j]
            wait = s.now - job.arrival - (job.size if status == SERVED else 0.0)
            job.wait = wait if wait > 4 * ROUNDING * s.now else 0.0
            job.status, job.departure_step = status, s.step
            s.number -= 1
            jobs[job.last].present -= 1
            if jobs[job.last].present == 0 and rules.population < inf:
                s.idle_sources += 1
            j = job.partner

    def rest_or_return() -> None:
        """The servers of an empty system take vacations, and set up once someone waits."""
        if s.number == 0 and s.mode == READY and len(vacations) + len(setups):
            s.mode = SWITCHED_OFF
        if s.mode == SWITCHED_OFF and s.number == 0 and len(vacations):
            s.mode, s.return_time = ON_VACATION, s.now + vacations[s.vacations]
            s.vacations += 1
        elif s.mode == SWITCHED_OFF and s.number and len(setups):
            s.mode, s.return_time = SETTING_UP, s.now + setups[s.setups]
            s.setups += 1
        elif s.mode == SWITCHED_OFF and s.number:
            s.mode = READY

    def start_services() -> float:
        """Serve the waiting jobs in the order of their ranks. Returns the last rank served."""
        level = 0.0
        while s.mode == READY and length(waiting):
            lowest, j = waiting[1].key, waiting[1].job
            joins = s.room > 0 and jobs[j].status != STARTED
            free = length(completions) < rules.servers
            shares = order == PS or (order == FB and lowest <= level + 4 * ROUNDING * s.now)
            if not (joins or free or shares):
                break
            if order == RANDOM:
                k = 1 + int(uniforms[s.uniforms] * length(waiting))
                s.uniforms += 1
                waiting[1].job, waiting[k].job = waiting[k].job, j
            j = pop(waiting)
            job = jobs[j]
            if job.status == ABANDONED:
                continue
            if s.room > 0 and job.status == WAITING:  # It joins the group, and leaves with it.
                leader = jobs[s.group]
                job.size, job.partner = leader.size - leader.attained, leader.partner
                leader.partner = j
                s.room -= 1
            else:
                if job.status == WAITING:
                    s.group, s.room = j, rules.bulk - 1
                level, job.speed = lowest if free else level, 1.0
                push(completions, s.now + (job.size - job.attained), j)
            job.status = STARTED
        return level

    def share_servers(level: float) -> None:
        """Those of the last rank served share what the others, with a server each, leave over."""
        ahead, nearest, tied = 0, -inf, level - 4 * ROUNDING * s.now
        served = length(completions)
        for k in range(1, served + 1):
            attained = jobs[completions[k].job].attained
            if attained < tied:
                ahead, nearest = ahead + 1, max(nearest, attained)
        speed = min(1.0, (rules.servers - ahead) / (served - ahead))
        completions[0].job = 0  # The heap is rebuilt in place.
        for k in range(1, served + 1):
            j = completions[k].job
            job = jobs[j]
            job.speed = 1.0 if job.attained < tied else speed
            push(completions, s.now + (job.size - job.attained) / job.speed, j)
        if order == FB:  # The shares change when a job catches up with another.
            behind = waiting[1].key
            s.catch_up_time = s.now + min((level - nearest) / (1 - speed), (behind - level) / speed)

    while True:
        while s.idle_sources:
            push(arrivals, s.now + interarrivals[s.interarrivals], s.interarrivals)
            s.interarrivals, s.idle_sources = s.interarrivals + 1, s.idle_sources - 1
        out_of_vacations = 0 < s.vacations == len(vacations)
        if tagged != NOBODY and s.arrived > tagged and jobs[tagged].status >= SERVED:
            return True
        if s.batches == len(batches) or s.effort > rules.max_effort or out_of_vacations:
            return False
        if s.arrived + batches[s.batches] > stop:
            return True

        # Time passes until the next event.
        time = min(completions[1].key, arrivals[1].key, deadlines[1].key)
        time = min(time, s.return_time, s.catch_up_time)
        elapsed = time - s.now
        if elapsed > ROUNDING * s.now:
            s.now = time
            path[s.step].duration += elapsed
            path[s.step].busy_time += elapsed * min(length(completions), rules.servers)
            if rules.preemptive or rules.bulk > 1:
                s.effort += _UPDATE_COST * length(completions)
                for k in range(1, length(completions) + 1):
                    job = jobs[completions[k].job]
                    job.attained += elapsed * job.speed

        due, leaving, status = s.now * (1 + 2 * ROUNDING), NOBODY, SERVED
        if completions[1].key <= due:
            leaving = pop(completions)
        elif arrivals[1].key <= due:
            s.step += 1
            arrive()
        elif s.return_time <= due:
            s.mode, s.return_time = READY if s.mode == SETTING_UP else SWITCHED_OFF, inf
        elif deadlines[1].key <= due:
            leaving, status = pop(deadlines), ABANDONED
        if leaving != NOBODY and (status == SERVED or jobs[leaving].status == WAITING):
            s.step += 1
            leave(leaving, status)
        path[s.step].number = s.number
        if s.number == 0:
            waiting[0].job, waiting[1].key = 0, inf  # Those who abandoned were still listed.

        rest_or_return()
        s.catch_up_time = inf
        if order == FB or (rules.preemptive and order != PS and length(waiting)):
            while length(completions):  # All compete for the servers afresh.
                s.effort += _REQUEUE_COST
                j = pop(completions)
                push(waiting, rank(j), j)
        level = start_services()
        if order >= FB and length(completions):
            share_servers(level)


@_compiled
def branch_off(
    rules: Rules,
    draws: Draws,
    state: Any,
    jobs: Any,
    path: Any,
    heaps: Any,
    tags: np.ndarray,
    size: float,
    tagged: Any,
) -> None:
    """Run, and branch off before each job in `tags` arrives.

    In the branch, that job has the given `size`. When it has left, its record goes to `tagged`,
    and the run goes on as if there had been no branch.
    """
    s, oldest = state[0], 0
    copies = (heaps[0].copy(), heaps[1].copy(), heaps[2].copy(), heaps[3].copy())
    for k in range(len(tags)):
        j = tags[k]
        if not advance(rules, draws, state, jobs, path, heaps, j, np.int64(NOBODY)):
            return
        while oldest < s.arrived and jobs[oldest].status >= SERVED:
            oldest += 1
        present, own_size, branch = jobs[oldest : s.arrived].copy(), draws.sizes[j], state.copy()
        for h in range(len(heaps)):
            for i in range(length(heaps[h]) + 2):
                copies[h][i] = heaps[h][i]
        draws.sizes[j] = size
        if advance(rules, draws, branch, jobs, path, copies, len(jobs), j):
            tagged[k] = jobs[j]
        draws.sizes[j] = own_size
        for i in range(len(present)):
            jobs[oldest + i] = present[i]
        s.effort = branch[0].effort + len(present) + _EVENT_COST * (branch[0].step - s.step)
        s.effort += length(heaps[0]) + length(heaps[2]) + length(heaps[3])


def empty_system(rules: Rules, draws: Draws) -> tuple[Any, Any, Any, Any]:
    """The state, jobs, path and heaps that a run starts from."""
    count, sources = len(draws.sizes), 1 if rules.population == inf else int(rules.population)
    state = np.zeros(1, STATE)
    state["return_time"], state["catch_up_time"], state["idle_sources"] = inf, inf, sources
    lengths = sources, count, len(draws.patiences), count
    heaps = tuple(np.zeros(n + 2, ENTRY) for n in lengths)
    for heap in heaps:
        heap["key"][1] = inf
    return state, np.zeros(count, JOB), np.zeros(len(draws.batches) + count + 1, STEP), heaps
