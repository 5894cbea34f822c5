"""The loops of Fourier inversion for many rank sums, which `engines/rank_sums/` plans.

`urns` has the levels of all the questions end to end, and each question has a record of `TILT`.
Angles and frequencies are in whole turns. The proofs are in docs/algorithms/columns.md.
"""

import math
from typing import Any

import numpy as np

from exactperm.arrays import Array, Floats, Ints
from exactperm.kernels.jit import kernel
from exactperm.kernels.rank_sum_counts import load

# The rows of `urns`: scores, counts, and the chances of being taken and of being left.
SCORE, COUNT, TAKEN, LEFT = range(4)
TILT = np.dtype(
    [
        *((name, np.int64) for name in ("start", "stop", "picks", "heaviest")),
        # From `gather`: the cut; whether it was rounded down; the least sum; and Σ1, Σa and Σa².
        *((name, np.float64) for name in ("cut", "spare", "least", "size", "total", "powers")),
        # For `tilt`: the mean score wanted, the least rate, the log-odds at `centre`, and the rate.
        *((name, np.float64) for name in ("centre", "slowest", "odds", "rate")),
        # From `tilt`, with x = a − centre: its minimum; Σp, Σpx and Σp²; and Σw, Σwx and Σwx².
        *((name, np.float64) for name in ("value", "expected", "moment", "squares")),
        *((name, np.float64) for name in ("weight", "first", "second")),
    ]
)
SEARCH = np.dtype(
    [
        # The level left out of the mesh or −1, a bin's width, the cells, and the last wave.
        *((name, np.int64) for name in ("aside", "width", "cells", "highest")),
        # Where the open waves are listed, how many fit there, and how many there are.
        *((name, np.int64) for name in ("slot", "most", "count")),
        # Waves in a cell. |S| in cell j is within sag + arc·(j + 1)² of the greater at its ends.
        *((name, np.float64) for name in ("stride", "sag", "arc")),
        # The coefficients of ±l are at most lean/l + flat. `room` is the error left to spend.
        *((name, np.float64) for name in ("lean", "flat", "room")),
    ]
)

# Taylor's coefficients of sin(πy)/y and cos(πy) in y²; the rest is under 2⁻⁵⁵.
_SINE = tuple((-1) ** k * math.pi ** (2 * k + 1) / math.factorial(2 * k + 1) for k in range(11))
_COSINE = tuple((-1) ** k * math.pi ** (2 * k) / math.factorial(2 * k) for k in range(11))
_LANES, MANY_LEVELS = 128, 32
_GAPS, _FRESH = 48, 64
# Places in `sweep`'s work: u, v, its outcome, z and a power's base, each with its imaginary part
# `_IM` further on. Fixed places let the compiler make vector code.
_IM = _LANES + 8
_U, _V, _OUT, _Z, _BASE = 0, _IM, 2 * _IM, 4 * _IM, 6 * _IM
BINS, DEPTHS = 12, 96


@kernel
def gather(
    levels: Ints, questions: Ints, whole: Ints, urns: Floats, tilts: Array, bins: Ints
) -> None:
    """Load each urn from its `start`, and a coarse one of `BINS` + 3 levels at most from `bins`.

    `bins` moves on to the coarse urn's end. `whole` is scratch.
    """
    for row in range(len(questions)):
        kept, size, origin, step = load(levels, questions, row, whole)
        own, binned = tilts[row], 0
        wanted, least, total, powers, held, held_sum = own.picks, 0, 0.0, 0.0, 0, 0.0
        for level in range(kept):
            score, count = whole[0, level], whole[1, level]
            urns[SCORE, own.start + level], urns[COUNT, own.start + level] = score, count
            held, held_sum = held + count, held_sum + count * score
            powers += 1.0 * count * score * score
            if wanted > 0:
                least += (count if count < wanted else wanted) * score
                wanted -= count
            if level == 0 or level >= kept - 2 or level * BINS >= binned * kept:
                urns[SCORE, bins[row]], urns[COUNT, bins[row]] = held_sum / held, held
                bins[row] += 1
                total, binned, held, held_sum = total + held_sum, binned + 1, 0, 0.0
        cut = questions[row, 5] - own.picks * origin
        own.cut, own.spare, own.least = cut // step, cut % step, least
        own.size, own.total, own.powers = size, total, powers


@kernel
def tilt(urns: Floats, tilts: Array) -> None:
    """Newton's method, from and to each `odds` and `rate`.

    The urn's chances then give a mean size near `picks`, and a mean score near `centre` unless the
    rate is held at `slowest`. It minimises ln Π(1 + odds) − picks × the log-odds.
    """
    for row in range(len(tilts)):
        own, best, odds_step, rate_step = tilts[row], math.inf, 0.0, 0.0
        odds, rate = own.odds, own.rate
        for _ in range(60):
            own.odds, own.rate = odds + odds_step, rate + rate_step
            value, product = -own.odds * own.picks, 1.0
            expected = moment = squares = weight = first = second = greatest = 0.0
            for level in range(own.start, own.stop):
                x, count = urns[SCORE, level] - own.centre, urns[COUNT, level]
                log_odds = own.odds - own.rate * x
                small = math.exp(-abs(log_odds))
                left = 1 / (1 + small)
                taken = small * left
                if log_odds > 0:
                    taken, left, value = left, taken, value + count * log_odds
                if product > 1e200:
                    value, product = value + math.log(product), 1.0
                if count > 2:
                    value += count * math.log1p(small)
                else:
                    product *= (1 + small) * (1 + small) if count == 2 else 1 + small
                urns[TAKEN, level], urns[LEFT, level] = taken, left
                p, w = count * taken, count * taken * left
                expected, moment, squares = expected + p, moment + p * x, squares + p * taken
                weight, first, second = weight + w, first + w * x, second + w * x * x
                if w > greatest:
                    greatest, own.heaviest = w, level
            own.value = value + math.log(product)
            own.expected, own.moment, own.squares = expected, moment, squares
            own.weight, own.first, own.second = weight, first, second
            if not own.value <= best:
                odds_step, rate_step = odds_step / 2, rate_step / 2
                continue
            odds, rate = own.odds, own.rate
            best, mean, lack = own.value, first / weight, own.picks - expected
            pull = moment + mean * lack
            rate_step = pull / (second - first * mean)
            rate_step = min(max(rate_step, own.slowest - rate), 2 * rate)
            odds_step = lack / weight + mean * rate_step
            if not lack * lack / weight + pull * rate_step > 0.05:
                break


@kernel
def share(urns: Floats, tilts: Array, searches: Array, rows: Ints, bins: Array) -> None:
    """Share each weight between the two nearest multiples of `width`, wrapped round a row of bins.

    The row's transform, divided by its length, is then S at the ends of the cells, but for `arc`.
    """
    last = bins.shape[1] - 1
    for place in range(len(rows)):
        own, search = tilts[rows[place]], searches[rows[place]]
        for level in range(own.start, own.stop):
            if level != search.aside:
                weight = urns[COUNT, level] * urns[TAKEN, level] * urns[LEFT, level] * (last + 1)
                position = urns[SCORE, level] / search.width
                at = int(position)
                bins[place, at & last] += weight * (at + 1 - position)
                bins[place, (at + 1) & last] += weight * (position - at)


@kernel
def _envelope(own: Any, height: float) -> float:
    """The most that |ψ| can be where |S| is at most `height`."""
    s = height + 1e-6 * own.weight
    r = 2 * own.picks / (s + math.sqrt(s * s + 4 * own.squares * own.picks))
    log = (r * r - 1) * own.squares / 2 + r * s - own.weight - own.picks * math.log(r)
    bessel = math.sqrt(min(1.0, math.pi / (8 * r * s)))
    return min(math.exp(max(log + 1e-8 * own.picks, -200.0)) * bessel, 1.0)


@kernel
def _dismiss(
    own: Any, points: Floats, start: int, stop: int, room: float, envelope: Floats
) -> float:
    """Give up the points that matter least, within `room` in all, and return their cost.

    Row 0 has a bound on |S| at each point, and row 1 its coefficient, which is left positive only
    if the point is still open. `envelope` is scratch.
    """
    step = min(own.weight / 64, 0.5)
    for depth in range(DEPTHS):
        envelope[depth] = 0.0
    for at in range(start, stop):
        depth = int(min(max(own.weight - points[0, at], 0.0) / step, DEPTHS - 1.0))
        if not envelope[depth]:
            envelope[depth] = _envelope(own, max(own.weight - depth * step, 0.0))
        points[1, at] *= envelope[depth]
    limit, cost = room, math.inf
    while cost > room:
        limit *= 0.5 if cost == math.inf else min(0.5, room / cost)
        cost = 0.0
        for at in range(start, stop):
            cost += points[1, at] if points[1, at] <= limit else 0.0
    for at in range(start, stop):
        points[1, at] -= limit
    return cost


@kernel
def search_cells(
    spectra: Array,
    tilts: Array,
    searches: Array,
    rows: Ints,
    points: Floats,
    envelope: Floats,
    waves: Ints,
    used: int,
) -> int:
    """List wave 0 and those of the cells that half of `room` does not dismiss, `most` at most.

    They follow the `used` places of `waves`, whose new number is returned.

    `spectra` has real and imaginary parts in turn. Most cells lie under one height, which a single
    charge pays for, so the cost is about a comparison a cell. `points` and `envelope` are scratch.
    """
    for place in range(len(rows)):
        own, search = tilts[rows[place]], searches[rows[place]]
        heft = search.lean * (1 + math.log(search.highest)) + search.flat * search.highest
        height, step, charge = 0.0, own.weight, 0.0
        for _ in range(7):
            step /= 2
            cost = heft * _envelope(own, height + step)
            if cost < search.room / 8:
                height, charge = height + step, cost
        tall, sag, arc = 0, search.sag, search.arc
        before = 1.0 * spectra[place, 0] * spectra[place, 0]
        for cell in range(search.cells):
            at = np.uint64(2 * cell + 2)
            a, b = np.float64(spectra[place, at]), np.float64(spectra[place, at + np.uint64(1)])
            square, before = max(before, a * a + b * b), a * a + b * b
            doubt = sag + arc * (cell + 1) * (cell + 1) if arc else sag
            if doubt >= height or square >= (height - doubt) * (height - doubt):
                first = int(cell * search.stride) + 1
                last = min(int((cell + 1) * search.stride), search.highest)
                points[0, tall] = math.sqrt(square) + doubt
                points[1, tall] = max(last + 1 - first, 0) * (search.lean / first + search.flat)
                points[2, tall], points[3, tall] = first, last
                tall += 1
        charge += _dismiss(own, points, 0, tall, search.room / 2 - charge, envelope)
        search.room -= charge
        search.slot, waves[used], count = used, 0, 1
        for cell in range(tall):
            if points[1, cell] > 0:
                wave = int(points[2, cell])
                while wave <= points[3, cell] and count < search.most:
                    waves[used + count] = wave
                    wave, count = wave + 1, count + 1
        search.count, used = count, used + count
    return used


@kernel
def search_waves(tilts: Array, ends: Ints, points: Floats, rooms: Floats, envelope: Floats) -> None:
    """`_dismiss` for each question's `points`, between its `ends`. `rooms` lose the cost."""
    for row in range(len(tilts)):
        rooms[row] -= _dismiss(tilts[row], points, ends[row], ends[row + 1], rooms[row], envelope)


def sweep_scratch() -> tuple[Floats, Floats, Ints]:
    """`sweep`'s work, steps and owners. Vectors that straddle lines of the cache are far slower."""
    space = np.zeros((8 + 2 * _GAPS) * _IM + 8)
    space = space[-space.ctypes.data % 64 // 8 :][: len(space) - 8]
    return space[: 8 * _IM], space[8 * _IM :].reshape(_GAPS, -1), np.empty(_LANES, np.int64)


@kernel
def sweep(
    urns: Floats,
    tilts: Array,
    ends: Ints,
    waves: Floats,
    is_sum: bool,
    work: Floats,
    steps: Floats,
    owners: Ints,
    values: Floats,
) -> None:
    """Add to each wave's complex value the sum of a function over its angles u.

    The rows of `waves` are v, the first u, their spacing and their number. With
    z = exp(2πi(u + v × score)), the function is Σ weight × z, or else
    Π (left + taken × z)^count × exp(−2πi(u × picks + v × cut)). Each z is within 4,000 roundings
    and the error of its angle: it comes from a polynomial, or for at most `_FRESH` levels from the
    one before. The cost is levels × angles. The rest is `sweep_scratch`.
    """
    for row in range(len(tilts)):
        own, wave, angle = tilts[row], ends[row], 0
        fresh = _FRESH - 1 if own.stop - own.start > MANY_LEVELS else 0
        while wave < ends[row + 1]:
            used = known = 0
            while used < _LANES and wave < ends[row + 1]:
                work[_U + used] = waves[1, wave] + angle * waves[2, wave]
                work[_V + used], owners[used] = waves[0, wave], wave
                used, angle = used + 1, angle + 1
                if angle >= waves[3, wave]:
                    wave, angle = wave + 1, 0
            lanes = (used + 7) & (2 * _LANES - 8)
            # The turn by picks and cut comes first, as a level of its own.
            offset, score, gap = -1.0 * own.picks, -own.cut, 0
            for level in range(own.start - 1, own.stop):
                if level >= own.start:
                    offset, score, gap = 1.0, urns[SCORE, level], 0
                    if (level - own.start) & fresh and score - urns[SCORE, level - 1] < _GAPS:
                        offset, score = 0.0, score - urns[SCORE, level - 1]
                        gap = int(score)
                if not gap or not known >> gap & 1:
                    known |= 1 << gap
                    for at in range(lanes):
                        y = offset * work[_U + at] + score * work[_V + at]
                        y -= np.rint(y)
                        square = y * y
                        fourth = square * square  # Two terms a step halve the chain of waits.
                        sine, cosine = _SINE[10], _COSINE[10]
                        for k in range(8, -1, -2):
                            sine = sine * fourth + (_SINE[k + 1] * square + _SINE[k])
                            cosine = cosine * fourth + (_COSINE[k + 1] * square + _COSINE[k])
                        sine *= y
                        steps[gap, at] = (cosine - sine) * (cosine + sine)
                        steps[gap, _IM + at] = 2 * sine * cosine
                    if level < own.start:
                        for at in range(lanes):
                            work[_OUT + at] = 0.0 if is_sum else steps[0, at]
                            work[_OUT + _IM + at] = 0.0 if is_sum else steps[0, _IM + at]
                        continue
                    for at in range(0 if gap else lanes):
                        work[_Z + at], work[_Z + _IM + at] = 1.0, 0.0
                taken, left, count = urns[TAKEN, level], urns[LEFT, level], urns[COUNT, level]
                if is_sum:
                    weight = count * taken * left
                    for at in range(lanes):
                        a, b = work[_Z + at], work[_Z + _IM + at]
                        c, d = steps[gap, at], steps[gap, _IM + at]
                        a, b = a * c - b * d, a * d + b * c
                        work[_Z + at], work[_Z + _IM + at] = a, b
                        work[_OUT + at] += weight * a
                        work[_OUT + _IM + at] += weight * b
                    continue
                for at in range(lanes):
                    a, b = work[_Z + at], work[_Z + _IM + at]
                    c, d = steps[gap, at], steps[gap, _IM + at]
                    a, b = a * c - b * d, a * d + b * c
                    work[_Z + at], work[_Z + _IM + at] = a, b
                    a, b = left + taken * a, taken * b
                    c, d = work[_OUT + at], work[_OUT + _IM + at]
                    work[_OUT + at], work[_OUT + _IM + at] = a * c - b * d, a * d + b * c
                if count == 1:
                    continue
                for at in range(lanes):
                    work[_BASE + at] = left + taken * work[_Z + at]
                    work[_BASE + _IM + at] = taken * work[_Z + _IM + at]
                power = int(count) - 1
                while power:
                    for at in range(lanes if power & 1 else 0):
                        a, b = work[_BASE + at], work[_BASE + _IM + at]
                        c, d = work[_OUT + at], work[_OUT + _IM + at]
                        work[_OUT + at], work[_OUT + _IM + at] = a * c - b * d, a * d + b * c
                    power >>= 1
                    for at in range(lanes if power else 0):
                        a, b = work[_BASE + at], work[_BASE + _IM + at]
                        work[_BASE + at], work[_BASE + _IM + at] = a * a - b * b, 2 * a * b
            for at in range(used):
                values[0, owners[at]] += work[_OUT + at]
                values[1, owners[at]] += work[_OUT + _IM + at]
