"""Sequential Monte Carlo: particles that are dealt one stratum after another, and resampled."""

import math

import numpy as np

from exactperm.arrays import Array, Floats, Ints
from exactperm.kernels.jit import kernel
from exactperm.kernels.sampling import _GOLDEN, _below, _mixed

_u = np.uint64
# No place's odds are below about 10⁻¹³ of those of the one above.
_MOST_COST = 64.0
# The rows of the table that is worked in. The one before the sets' holds 1s, for the empty set.
_SLOPES, _FALLS, _RATIOS, _SETS = 0, 1, 2, 4


@kernel
def _uniform(state: np.uint64) -> float:
    return float(np.int64(_mixed(state) >> _u(11))) * 2.0**-53


@kernel
def _resample(logs: Floats, promises: Floats, state: np.uint64, parents: Array) -> bool:
    """Choose `parents` by weight × promise, both given as logs, if those products are uneven.

    The choice is systematic. A child's weight is its parent's over the number of children that
    was due, so that no mean changes. `promises` is spoilt.
    """
    count, top, total, squares = len(logs), -math.inf, 0.0, 0.0
    for at in range(count):
        top = max(top, logs[at] + promises[at])
        parents[at] = at
    for at in range(count):
        promises[at] = math.exp(logs[at] + promises[at] - top)
        total, squares = total + promises[at], squares + promises[at] ** 2
    if total * total >= 0.7 * count * squares:
        return False
    child, reached = 0, _uniform(state)
    for at in range(count):
        due = promises[at] * count / total
        reached += due
        if child + 1 <= reached:
            promises[at] = logs[at] - math.log(due)
        while child + 1 <= reached and child < count:
            parents[child], child = at, child + 1
    for at in range(count):
        # Rounding may leave the last child without a parent.
        parents[at] = parents[min(at, child - 1)]
        logs[at] = promises[parents[at]] if at < child else -math.inf
    return True


@kernel
def _correlation(coupling: float) -> float:
    """That of normal x and y under the tilt exp(x y), for var x × var y = `coupling`."""
    return 2 * math.sqrt(coupling) / (1 + math.sqrt(1 + 4 * coupling))


@kernel
def _falls(scores: Floats, item: int, rest: int, stop: int, later: Floats, work: Floats) -> None:
    """Each free place's odds of a score from `item` up to `rest`, over those of the place above.

    If such a score goes one place down, then a later one comes up instead. That one's mean is
    taken as under a normal law if the tilt is slight, and as in the sorted order if it is strong.
    """
    free, mean, variance, widest = stop - item, 0.0, 0.0, 0.0
    for at in range(_u(1), _u(free)):
        drop = work[_SLOPES, at] - work[_SLOPES, 0]
        mean, variance = mean + drop, variance + drop * drop
        widest = max(widest, work[_SLOPES, at - _u(1)] - work[_SLOPES, at])
    mean /= free
    rho = 1.0
    if later[rest, 1] > 0:
        rho = _correlation(max(variance / free - mean * mean, widest * widest / 4) * later[rest, 1])
    lean, middle = later[rest, 1] * (1 - rho * rho) ** 2, work[_SLOPES, 0] + mean
    own, usual, highest, lowest = scores[item], later[rest, 0], scores[rest], scores[stop - 1]
    for at in range(1, free):
        above, below = work[_SLOPES, _u(at - 1)], work[_SLOPES, _u(at)]
        other = usual + rho**3 * (scores[_u(max(item + at, rest))] - usual)
        other += lean * ((above + below) / 2 - middle)
        # Near enough to the exponential, and quicker.
        root = min((above - below) * (own - min(max(other, lowest), highest)), _MOST_COST) / 8
        work[_FALLS, _u(at)] = 1 / (1 + root * (1 + root / 2)) ** 8


@kernel
def _deal_ties(
    item: int,
    rest: int,
    stop: int,
    state: np.uint64,
    slots: Array,
    work: Floats,
    chosen: Array,
    particle: int,
) -> float:
    """Give equal scores a set of the free `slots`, by the product of its odds. Returns the weight.

    `work[_SETS + j, at]` adds up the products for the sets of j + 1 slots from `at` on, over the
    greatest of them.
    """
    free, wanted, weight, kept = stop - item, rest - item, 1.0, 0
    for at in range(_u(free)):
        work[_RATIOS, at] = 1.0
    for j in range(wanted):
        sets, total = _u(_SETS + j), 1.0
        work[sets, _u(free - j - 1)] = total
        for at in range(free - j - 2, -1, -1):
            work[_RATIOS, _u(at)] *= work[_FALLS, _u(at + j + 1)]
            total = work[sets - _u(1), _u(at + 1)] + work[_RATIOS, _u(at)] * total
            work[sets, _u(at)] = total
    for at in range(free):
        if wanted:
            state += _GOLDEN
            total = work[_u(_SETS + wanted - 1), _u(at)]
            taking = work[_u(_SETS + wanted - 2), _u(at + 1)]
            if _uniform(state) * total < taking:
                weight *= total * wanted / (taking * (free - at + kept))
                chosen[particle, _u(rest - wanted)], wanted = slots[_u(at)], wanted - 1
                continue
            weight *= total / (total - taking)
        slots[_u(kept)], work[_SLOPES, _u(kept)] = slots[_u(at)], work[_SLOPES, _u(at)]
        kept += 1
    return weight


@kernel
def deal_strata(
    scores: Floats,
    later: Floats,
    groups: Ints,
    ends: Ints,
    signs: Floats,
    spreads: Floats,
    slopes: Floats,
    metric: Floats,
    half: float,
    seed: int,
    totals: Floats,
    slots: Array,
    work: Floats,
    chosen: Array,
    parents: Array,
    logs: Floats,
    promises: Floats,
) -> None:
    """Write each particle's slot for each item to `chosen`, and its weight to `logs`.

    Between two `ends` a stratum has its slots' `groups`, and its centred scores times its sign,
    which descend. `later` has the mean and the variance of those from each on.

    With T the groups' totals so far, a particle's promise is exp(slopes · T) if `half` is 0. Else
    it is about the mean of exp(u · S) over the unit vectors u in 2 × half dimensions, where
    |S|² = T′ metric T; `spreads` has each stratum's sum of squares and its own mean of |S|². A
    stratum is tilted by the gradient of the log of the promise. If one row of `slopes` serves all
    the particles, their `parents[stratum]` are resampled after it; else those are left as they are.

    `totals` has T and metric T, twice over. It and `logs` must hold 0s, and `work` 1s.
    Cost: O(its stratum's size) an item. Limit: 256 items a stratum.
    """
    stream, count, width, side = _mixed(_u(seed)), len(logs), len(metric), _u(0)
    for stratum in range(len(ends) - 1):
        start, stop = ends[stratum], ends[stratum + 1]
        for particle in range(_u(count)):
            pull, size, own = 1.0, stop - start, _u(particle % len(slopes))
            if half:
                mean, variance, square = 0.0, 0.0, spreads[stratum, 1]
                for group in range(_u(width)):
                    gradient = totals[side, particle, 1, group]
                    mean, variance = mean + gradient, variance + gradient * gradient
                    square += totals[side, particle, 0, group] * gradient
                # The gradient is taken where |S| is likely to be after this stratum.
                reach = max(variance - mean * mean / width, 0.0) * size / width
                reach *= spreads[stratum, 0]
                pull = 1 / (half + math.sqrt(half * half + max(square, 0.0)))
                square += 2 * math.sqrt(reach) * _correlation(reach * (pull / size) ** 2)
                pull = 1 / (half + math.sqrt(half * half + max(square, 0.0)))
            for slot in range(_u(size)):
                taker = _u(groups[_u(start) + slot])
                slope = slopes[own, taker] + totals[side, particle, 1, taker]
                work[_FALLS, slot] = signs[stratum] * pull * slope
            for slot in range(_u(size)):
                slope, rank = work[_FALLS, slot], 0
                for other in range(_u(size)):
                    rival = work[_FALLS, other]
                    rank += (rival > slope) | ((rival == slope) & (other < slot))
                slots[_u(rank)], work[_SLOPES, _u(rank)] = slot, slope
            item, weight = start, 1.0
            while scores[item] != scores[stop - 1]:
                rest = item + 1
                while scores[rest] == scores[item]:
                    rest += 1
                _falls(scores, item, rest, stop, later, work)
                weight *= _deal_ties(item, rest, stop, stream, slots, work, chosen, particle)
                item, stream = rest, stream + _u(size) * _GOLDEN
                if not 1e-100 < weight < 1e100:
                    logs[particle], weight = logs[particle] + math.log(weight), 1.0
            for at in range(item, stop):
                chosen[particle, _u(at)] = slots[_u(at - item)]
            logs[particle] += math.log(weight)
            for at in range(_u(start), _u(stop)):
                taker = _u(groups[_u(start + chosen[particle, at])])
                score = signs[stratum] * scores[at]
                totals[side, particle, 0, taker] += score
                for group in range(_u(width if half else 0)):
                    totals[side, particle, 1, group] += metric[taker, group] * score
            promise, square = 0.0, 0.0
            for group in range(_u(width)):
                promise += slopes[own, group] * totals[side, particle, 0, group]
                square += totals[side, particle, 0, group] * totals[side, particle, 1, group]
            if half:
                root = math.sqrt(half * half + max(square, 0.0))
                promise = root - half * math.log(half + root)
            promises[particle] = promise
        stream += _GOLDEN
        may_resample = len(slopes) == 1 and stratum + 2 < len(ends)
        if may_resample and _resample(logs, promises, stream, parents[stratum]):
            for particle in range(count):
                parent = parents[stratum, particle]
                for group in range(width):
                    totals[_u(1) - side, particle, 0, group] = totals[side, parent, 0, group]
                    totals[_u(1) - side, particle, 1, group] = totals[side, parent, 1, group]
            side = _u(1) - side


@kernel
def trace_back(
    chosen: Array,
    parents: Array,
    kept: Ints,
    scores: Floats,
    ends: Ints,
    items: Ints,
    places: Ints,
    seed: int,
    orders: Ints,
) -> None:
    """Give the `items` to the `places`, as the ancestors of the particles that are `kept` chose.

    Those of equal `scores` are shuffled, as they may differ by less than floats can show.
    """
    stream = _mixed(_u(seed))
    for row in range(len(kept)):
        ancestor = kept[row]
        for stratum in range(len(ends) - 2, -1, -1):
            start = first = ends[stratum]
            for at in range(start, ends[stratum + 1]):
                first, stream = first if scores[at] == scores[first] else at, stream + _GOLDEN
                rival = _u(first + _below(stream, at - first + 1))
                own = _u(places[_u(start + chosen[ancestor, _u(at)])])
                other = _u(places[_u(start + chosen[ancestor, rival])])
                orders[row, own] = orders[row, other]
                orders[row, other] = items[_u(at)]
            ancestor = parents[stratum - 1, ancestor] if stratum else 0
