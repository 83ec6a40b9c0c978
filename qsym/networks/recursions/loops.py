"""The recursions themselves, on any kind of number. `jitted` compiles these same functions.

Populations are the points of a `Lattice`, numbered so that one job fewer of class r lies
``strides[r]`` places back. Convolution and mean-value analysis never subtract, so they lose no
digits. Convolution computes only through `product` and `plus_product`, which for doubles are
replaced by versions with an unlimited exponent.
"""

from typing import Any

Array = Any


def product(a: Any, b: Any) -> Any:
    return a * b


def plus_product(total: Any, a: Any, b: Any) -> Any:
    return total + a * b


def delay_constants(
    table: Array, think: Array, reciprocals: Array, sizes: Array, strides: Array
) -> None:
    """Fill in G(n) = Π Z_r^n_r / n_r!, the constants of the delay stations alone, from G(0)."""
    for n in range(1, len(table)):
        for r in range(len(sizes)):
            jobs = n // strides[r] % sizes[r]
            if jobs:
                table[n] = product(table[n - strides[r]], product(think[r], reciprocals[jobs - 1]))
                break


def join(table: Array, demands: Array, slowness: Array, present: Array, strides: Array) -> Array:
    """The constants G(n) with one more station, whose rate with j jobs is 1/slowness[j − 1].

    Let L take away one job, of class r with the weight demands[r]. Convolution with the station
    is 1 + s₁L(1 + s₂L(1 + …)), in which the last slowness repeats for ever: a geometric series,
    which is summed by running upwards in n.
    """
    result, weights = table.copy(), demands.copy()
    last = len(slowness) - 1
    for j in range(last, -1, -1):
        for r in range(len(demands)):
            weights[r] = product(slowness[j], demands[r])
        end = len(table) - j
        for step in range(1, end):
            n = step if j == last else end - step
            total = table[n]
            for r in range(len(demands)):
                if present[n, r]:
                    total = plus_product(total, weights[r], result[n - strides[r]])
            result[n] = total
    return result


def convolve(
    table: Array, demands: Array, slowness: Array, ends: Array, present: Array, strides: Array
) -> Array:
    """`join` stations in turn; the slowness of station i runs from ends[i] to ends[i + 1]."""
    for i in range(len(demands)):
        table = join(table, demands[i], slowness[ends[i] : ends[i + 1]], present, strides)
    return table


def shift(
    table: Array, zero: Any, demands: Array, slowness: Array, present: Array, strides: Array
) -> None:
    """Apply s₁L·s₂L·…, with L as in `join`: the weight of so many more jobs at a station."""
    for slow in slowness:
        for n in range(len(table) - 1, -1, -1):
            total = zero
            for r in range(len(demands)):
                if present[n, r]:
                    total = plus_product(total, product(slow, demands[r]), table[n - strides[r]])
            table[n] = total


def marginal(weights: Array, alone: Array, rest: Array, levels: Array) -> None:
    """Add up F(n)·G(N − n) by the number of jobs in n, for a station `alone` and the `rest`."""
    for n in range(len(alone)):
        weights[levels[n]] = plus_product(weights[levels[n]], alone[n], rest[len(rest) - 1 - n])


def mean_values(
    demands: Array,
    think: Array,
    sizes: Array,
    strides: Array,
    order: Array,
    wanted: Array,
    lengths: Array,
    throughputs: Array,
    found: Array,
) -> None:
    """Mean-value analysis of single servers, with demands[r, i], for the `wanted` populations.

    It fills in throughputs[w, r], and found[w, r, i]: the jobs that one of class r finds at
    station i. The last r is a job from outside. `lengths` is a ring of zeros that holds the
    queue lengths of only the populations that are still needed.
    """
    classes, stations = demands.shape
    jobs = [0] * classes
    w = slot = 0
    for n in range(wanted[-1] + 1):
        record = n == wanted[w]
        for i in range(stations):
            lengths[slot, i] = think[0] * 0
        for r in range(classes):
            if jobs[r]:
                before = slot - strides[r] + (len(lengths) if slot < strides[r] else 0)
                cycle = think[r]
                for i in range(stations):
                    cycle = cycle + demands[r, i] * (1 + lengths[before, i])
                rate = jobs[r] / cycle
                for i in range(stations):
                    lengths[slot, i] += rate * demands[r, i] * (1 + lengths[before, i])
                if record:
                    throughputs[w, r] = rate
                    for i in range(stations):
                        found[w, r, i] = lengths[before, i]
        if record:
            for r in range(classes + 1):
                if r == classes or not jobs[r]:
                    for i in range(stations):
                        found[w, r, i] = lengths[slot, i]
            w += 1
        slot = slot + 1 if slot + 1 < len(lengths) else 0
        for k in range(classes):
            jobs[order[k]] += 1
            if jobs[order[k]] < sizes[order[k]]:
                break
            jobs[order[k]] = 0


def fixed_point(
    demands: Array,
    think: Array,
    jobs: Array,
    shift: Array,
    lengths: Array,
    throughputs: Array,
    found: Array,
    tolerance: Any,
    rounds: int,
) -> int:
    """Schweitzer's iteration from the guess lengths[r, i]; the number of rounds that are left.

    A job finds the queues less its own share of them, plus shift[r, i], which is Linearizer's
    correction. The results are as for `mean_values`. No round is left if it did not converge.
    """
    classes, stations = demands.shape
    for done in range(rounds):
        for i in range(stations):
            found[classes, i] = lengths[0, i]
        for r in range(1, classes):
            for i in range(stations):
                found[classes, i] += lengths[r, i]
        moving = 0
        for r in range(classes):
            count = int(jobs[r])
            share = (think[r] * 0 + 1) / max(count, 1)
            cycle = think[r]
            for i in range(stations):
                new = found[classes, i] - lengths[r, i] * share + shift[r, i]
                moving += abs(new - found[r, i]) > tolerance * (1 + found[classes, i])
                found[r, i] = new
                cycle = cycle + demands[r, i] * (1 + new)
            rate = count / cycle
            for i in range(stations):
                lengths[r, i] = rate * demands[r, i] * (1 + found[r, i])
            throughputs[r] = rate
        if done > 1 and not moving:
            return rounds - done
    return 0
