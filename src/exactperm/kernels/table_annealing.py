"""A population of tables with given margins, annealed from the null law to a tilted one."""

import math

import numpy as np

from exactperm.arrays import Array, Floats, Ints
from exactperm.kernels.jit import kernel
from exactperm.kernels.particles import _resample, _uniform
from exactperm.kernels.sampling import _GOLDEN, _mixed

_u = np.uint64
# The reach of a step, over the root of a count, and the share of the steps that are reflections.
_STRIDE, _REFLECTED = 1.5, 0.1


@kernel
def _length(key: int, unit: float, is_radial: bool, edge: float, most: float) -> float:
    beyond = (math.sqrt(1 + max(key * unit, 0.0)) if is_radial else key * unit) - edge
    return beyond if beyond <= 0 else beyond * most / (beyond + most)


@kernel
def _part(word: np.uint64, quarter: int, bound: int) -> np.uint64:
    """A number below `bound`, from 16 of the word's bits."""
    return (((word >> _u(16 * quarter)) & _u(0xFFFF)) * _u(bound)) >> _u(16)


@kernel
def _reach(rising: int, falling: int, stride: float) -> int:
    """The least count of a rectangle sets its variance."""
    return 1 + int(min(stride * math.sqrt(min(rising, falling) + 0.5), (rising + falling) / 2))


@kernel
def anneal_tables(
    tables: Ints,
    path: Floats,
    steps: int,
    terms: Ints,
    starts: Ints,
    origin: int,
    unit: float,
    is_radial: bool,
    edge: float,
    most: float,
    log_factorials: Floats,
    seed: int,
    work: Floats,
    parents: Array,
    drawn: Ints,
    log_weights: Floats,
) -> None:
    """Take the null `tables[0]` through the laws P^β exp(ρ L), for each (β, ρ) of the `path`.

    P is a table's null chance. Its length is x = unit × (Σ terms[starts + count] − origin), or
    √(1 + x) if it `is_radial`, and L is that less `edge`, bent so as not to pass `most`. The path
    ends at β = 1. At each law the tables are weighted, perhaps resampled, and given so many
    `steps`. They then walk on under the last, and take turns to fill `drawn`.

    A step adds ±δ to the corners of a rectangle, under Metropolis and Hastings's rule. δ is uniform
    up to its reach, or else reflects the rectangle in its range, which leads from one corner of the
    set of tables to another. `work` has two rows, and must hold 0s. Cost: O(1) a step.
    """
    count, rows, columns = tables.shape[1:]
    stream, side, done, level, beta, rho = _mixed(_u(seed)), 0, 0, 0, 1.0, 0.0
    while done < len(drawn):
        at = min(level, len(path) - 1)
        cooling, beta = path[at, 0] - beta, path[at, 0]
        leaning, rho = path[at, 1] - rho, path[at, 1]
        stride = _STRIDE / math.sqrt(beta)
        for own in range(_u(count)):
            key, surprise = -origin, 0.0
            for row in range(rows):
                for column in range(columns):
                    cell = tables[side, own, row, column]
                    key += terms[_u(starts[row, column] + cell)]
                    surprise += log_factorials[_u(cell)]
            length = _length(key, unit, is_radial, edge, most)
            work[0, own] += leaning * length - cooling * surprise
            for _ in range(steps):
                stream += _u(3) * _GOLDEN
                word = _mixed(stream)
                i, j = _part(word, 0, rows), _part(word, 1, columns)
                k, m = _part(word, 2, rows - 1), _part(word, 3, columns - 1)
                k, m = k + _u(k >= i), m + _u(m >= j)
                # The choices are not quite uniform, so a fair bit makes them symmetric.
                j, m = (m, j) if _mixed(stream - _GOLDEN) & _u(1) else (j, m)
                b, c = tables[side, own, i, m], tables[side, own, k, j]
                if not min(b, c):
                    continue
                a, d = tables[side, own, i, j], tables[side, own, k, m]
                rising, falling = min(a, d), min(b, c)
                share, delta, odds = _uniform(stream - _GOLDEN), falling - rising, 1.0
                if share >= _REFLECTED:
                    reach = _reach(rising, falling, stride)
                    delta = 1 + int(reach * (share - _REFLECTED) * (1 / (1 - _REFLECTED)))
                    if delta > falling:
                        continue
                    back = _reach(rising + delta, falling - delta, stride)
                    odds = reach / back if delta <= back else 0.0
                if delta <= 0 or not odds:
                    continue
                new = key + terms[_u(starts[i, j] + a + delta)] - terms[_u(starts[i, j] + a)]
                new += terms[_u(starts[i, m] + b - delta)] - terms[_u(starts[i, m] + b)]
                new += terms[_u(starts[k, j] + c - delta)] - terms[_u(starts[k, j] + c)]
                new += terms[_u(starts[k, m] + d + delta)] - terms[_u(starts[k, m] + d)]
                gain = log_factorials[_u(a)] - log_factorials[_u(a + delta)]
                gain += log_factorials[_u(b)] - log_factorials[_u(b - delta)]
                gain += log_factorials[_u(c)] - log_factorials[_u(c - delta)]
                gain += log_factorials[_u(d)] - log_factorials[_u(d + delta)]
                longer = _length(new, unit, is_radial, edge, most)
                gain = beta * gain + rho * (longer - length)
                chance = _uniform(stream - _u(2) * _GOLDEN) / odds
                if chance < 1 + gain or (gain > -20 and chance < math.exp(gain)):
                    key, length = new, longer
                    tables[side, own, i, j], tables[side, own, i, m] = a + delta, b - delta
                    tables[side, own, k, j], tables[side, own, k, m] = c - delta, d + delta
            if level >= len(path) and done < len(drawn):
                for row in range(rows):
                    for column in range(columns):
                        drawn[done, row, column] = tables[side, own, row, column]
                log_weights[done], done = work[0, own] - rho * length, done + 1
            work[1, own] = 0.0
        stream, level = stream + _GOLDEN, level + 1
        if level <= len(path) and _resample(work[0], work[1], stream, parents):
            for own in range(count):
                for row in range(rows):
                    for column in range(columns):
                        tables[1 - side, own, row, column] = tables[side, parents[own], row, column]
            side = 1 - side
