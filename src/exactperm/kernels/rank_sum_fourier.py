"""Lower tails of many rank sums, bounded by tilted Fourier inversion in plain doubles.

The method is that of docs/algorithms/fourier.md; docs/algorithms/columns.md has what differs.
Questions and answers are those of `rank_sum_counts`. Angles and frequencies are in whole turns.
"""

import math

import numpy as np

from exactperm.arrays import Floats, Ints
from exactperm.kernels.jit import kernel
from exactperm.kernels.rank_sum_counts import ROUNDING, load

_TAU = 2 * math.pi
# Taylor's coefficients of sin(πy)/y and cos(πy) in y²; the rest is under 2⁻⁵⁵.
_SINE = tuple((-1) ** k * math.pi ** (2 * k + 1) / math.factorial(2 * k + 1) for k in range(11))
_COSINE = tuple((-1) ** k * math.pi ** (2 * k) / math.factorial(2 * k) for k in range(11))
_LANES, _GAPS, _FRESH = 128, 48, 32
# Places in `_sweep`'s work: u, v, its outcome, z and a power's base, each with its imaginary part
# `_IM` further on. Fixed places let the compiler make vector code without checks.
_IM = _LANES + 8
_U, _V, _OUT, _Z, _BASE = 0, _IM, 2 * _IM, 4 * _IM, 6 * _IM
_BINS, _ENVELOPE_STEPS, _TRIES = 24, 96, 4
# The rows of a tilted urn: scores, counts, chances of being taken and of being left, and weights.
_SCORE, _COUNT, _TAKEN, _LEFT, _WEIGHT = range(5)


@kernel
def _tilt(urn: Floats, kept: int, picks: int, centre: float, least: float, odds: Floats) -> float:
    """Newton's method, from and to `odds`: the log-odds at the score `centre`, and the rate.

    The urn's chances then give a mean size near `picks`, and a mean score near `centre` unless the
    rate is held at `least`. Returns ln Π(1 + odds) − picks × the log-odds, which it minimises.
    """
    best, level_step, rate_step = math.inf, 0.0, 0.0
    for turn in range(60):
        value, product = -float(odds[0]) * picks, 1.0
        size = moment = weight = first = second = 0.0
        for level in range(kept):
            x, count = urn[_SCORE, level] - centre, urn[_COUNT, level]
            log_odds = odds[0] - odds[1] * x
            small = math.exp(-abs(log_odds))
            large = 1 / (1 + small)
            taken, left = (large, small * large) if log_odds > 0 else (small * large, large)
            if count > 2 or product > 1e200:
                value, product = value + math.log(product * (1 + small)), 1.0
                value += (count - 1) * math.log1p(small)
            else:
                product *= (1 + small) * (1 + small) if count == 2 else 1 + small
            value += count * max(log_odds, 0.0)
            w = count * taken * left
            urn[_TAKEN, level], urn[_LEFT, level], urn[_WEIGHT, level] = taken, left, w
            size, moment = size + count * taken, moment + count * taken * x
            weight, first, second = weight + w, first + w * x, second + w * x * x
        value += math.log(product)
        if turn == 59:
            break
        if not value <= best:
            level_step, rate_step = level_step / 2, rate_step / 2
            odds[0], odds[1] = odds[0] - level_step, odds[1] - rate_step
            continue
        best, mean = value, first / weight
        pull = moment + mean * (picks - size)
        rate_step = min(max(pull / (second - first * mean), least - odds[1]), 2 * odds[1])
        level_step = (picks - size) / weight + mean * rate_step
        if not (picks - size) ** 2 / weight + pull * rate_step > 0.05:
            break
        odds[0], odds[1] = odds[0] + level_step, odds[1] + rate_step
    return value


@kernel
def _sweep(
    urn: Floats, kept: int, points: Floats, count: int, work: Floats, steps: Floats, is_sum: bool
) -> None:
    """Rows 2 and 3 of `points` become a complex function of the (u, v) in rows 0 and 1.

    With z = exp(2πi(u + v × score)), it is Σ weight × z, or else Π (left + taken × z)^count. Each z
    is within 2,000 roundings and the error of its angle: it comes from a polynomial, or for at most
    `_FRESH` levels from the one before. The cost is levels × points.
    """
    for start in range(0, count, _LANES):
        used = min(count - start, _LANES)
        lanes, known = (used + 15) // 16 * 16, 0
        for at in range(lanes):
            work[_U + at] = points[0, start + at] if at < used else 0.0
            work[_V + at] = points[1, start + at] if at < used else 0.0
            work[_OUT + at], work[_OUT + _IM + at] = 0.0 if is_sum else 1.0, 0.0
        for level in range(kept):
            score = urn[_SCORE, level]
            gap = int(score - urn[_SCORE, level - 1]) if level % _FRESH and kept > _FRESH else 0
            gap = gap if gap < _GAPS else 0
            if not gap or not known >> gap & 1:
                known |= 1 << gap
                offset, score = (0.0, float(gap)) if gap else (1.0, score)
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
                    work[_BASE + at] = (cosine - sine) * (cosine + sine)
                    work[_BASE + _IM + at] = 2 * sine * cosine
                for at in range(lanes):
                    steps[gap, at] = work[_BASE + at]
                    steps[gap, _IM + at] = work[_BASE + _IM + at]
                for at in range(0 if gap else lanes):
                    work[_Z + at], work[_Z + _IM + at] = 1.0, 0.0
            taken, left, power = urn[_TAKEN, level], urn[_LEFT, level], int(urn[_COUNT, level])
            if is_sum:
                weight = urn[_WEIGHT, level]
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
            power -= 1
            for at in range(lanes if power else 0):
                work[_BASE + at] = left + taken * work[_Z + at]
                work[_BASE + _IM + at] = taken * work[_Z + _IM + at]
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
            points[2, start + at], points[3, start + at] = work[_OUT + at], work[_OUT + _IM + at]


@kernel
def _binned(
    urn: Floats, kept: int, width: int, size: int, roots: Floats, reversal: Ints, points: Floats
) -> None:
    """As `_sweep`'s sum at v = i/(size × width), by Cooley and Tukey's FFT: size × log(size).

    Each weight is shared between the two nearest multiples of `width`.
    """
    spare = 0
    while size << spare < len(reversal):
        spare += 1
    for at in range(size):
        points[2, at] = points[3, at] = 0.0
    for level in range(kept):
        place = urn[_SCORE, level] / width
        at, weight = int(place), urn[_WEIGHT, level]
        points[2, reversal[at & (size - 1)] >> spare] += weight * (at + 1 - place)
        points[2, reversal[(at + 1) & (size - 1)] >> spare] += weight * (place - at)
    for at in range(0, size, 4):
        a, b = points[2, at] + points[2, at + 1], points[2, at] - points[2, at + 1]
        c, d = points[2, at + 2] + points[2, at + 3], points[2, at + 2] - points[2, at + 3]
        points[2, at], points[2, at + 1], points[2, at + 2], points[2, at + 3] = a + c, b, a - c, b
        points[3, at + 1], points[3, at + 3] = d, -d
    half = 4
    while half < size:
        for start in range(0, size, 2 * half):
            for k in range(half):
                low, high = np.uint64(start + k), np.uint64(start + half + k)
                c, d = roots[0, np.uint64(half + k)], roots[1, np.uint64(half + k)]
                a, b = points[2, high], points[3, high]
                a, b = a * c - b * d, a * d + b * c
                c, d = points[2, low], points[3, low]
                points[2, low], points[3, low] = c + a, d + b
                points[2, high], points[3, high] = c - a, d - b
        half *= 2


@kernel
def _dismiss(
    points: Floats, count: int, picks: int, weight: float, squares: float, room: float
) -> tuple[float, float]:
    """Give up the points that matter least, within `room` in all. Returns their cost and a limit.

    Row 4 has a bound on |S| at each point, and row 5 its coefficient, which is multiplied here by
    the envelope. Those whose product is above the limit are still to be evaluated.
    """
    envelope, step = np.zeros(_ENVELOPE_STEPS), min(weight / 64, 0.5)
    for at in range(count):
        place = int(min(max(weight - points[4, at], 0.0) / step, _ENVELOPE_STEPS - 1))
        if not envelope[place]:
            s = max(weight - place * step, 0.0) + 1e-6 * weight
            r = 2 * picks / (s + math.sqrt(s * s + 4 * squares * picks))
            log = (r * r - 1) * squares / 2 + r * s - weight - picks * math.log(r)
            bessel = math.sqrt(min(1.0, math.pi / (8 * r * s)))
            envelope[place] = min(math.exp(max(log + 1e-8 * picks, -200.0)) * bessel, 1.0)
        points[5, at] *= envelope[place]
    limit = room / 2
    while True:
        cost = 0.0
        for at in range(count):
            cost += points[5, at] if points[5, at] <= limit else 0.0
        if not cost > room:
            return cost, limit
        limit *= min(0.5, room / cost)


@kernel
def _bernstein(variance: float, jump: float, log_odds: float) -> float:
    """What a sum of independent terms, each within `jump`, passes with a chance of e^−log_odds."""
    third = jump * log_odds / 3
    return 1.000001 * (third + math.sqrt(third * third + 2 * variance * log_odds))


@kernel
def invert(
    levels: Ints,
    questions: Ints,
    budgets: Floats,
    allowed: Floats,
    longest: int,
    roots: Floats,
    reversal: Ints,
    answers: Floats,
) -> None:
    """Bound each tail to within `allowed[:, 0]` of itself plus `allowed[:, 1]`.

    The cut must be in range and at most the mean. The cost is levels × about a hundred points where
    the sum is near normal, and grows with the number of peaks in its transform. `roots` and
    `reversal` are the FFT's tables; their length limits the points that are in hand at once.
    """
    whole, urn = np.empty((2, longest), np.int64), np.empty((5, longest))
    bins, odds, capacity = np.empty((5, _BINS + 3)), np.empty(2), len(reversal)
    work, steps, points = (
        np.empty(8 * _IM),
        np.empty((_GAPS, 2 * _IM)),
        np.empty((6, capacity + 24)),
    )
    waves, peaks = np.empty(capacity, np.int64), np.empty(capacity)
    as_sum = capacity > 0  # Numba would compile `_sweep` again for each constant.
    for row in range(len(questions)):
        kept, size, origin, step = load(levels, questions, row, whole)
        picks = questions[row, 4]
        cut, spare = divmod(questions[row, 5] - picks * origin, step)
        total = second = 0.0
        least, wanted, binned, held, held_sum = 0, picks, 0, 0.0, 0.0
        for level in range(kept):
            score, count = float(whole[0, level]), float(whole[1, level])
            urn[_SCORE, level], urn[_COUNT, level] = score, count
            total, second = total + count * score, second + count * score * score
            least += min(wanted, whole[1, level]) * whole[0, level]
            wanted -= min(wanted, whole[1, level])
            held, held_sum = held + count, held_sum + count * score
            if level == 0 or level >= kept - 2 or level * _BINS >= binned * kept:
                bins[_SCORE, binned], bins[_COUNT, binned] = held_sum / held, held
                binned, held, held_sum = binned + 1, 0.0, 0.0
        if kept < 2 or not picks or cut < least:
            continue

        # The tilt. Coarse bins bring it near, so that the levels themselves need one pass.
        mean, span, centre = total / size, urn[_SCORE, kept - 1], (cut + 0.5) / picks
        variance = (second / size - mean * mean) * picks * (size - picks) / (size - 1)
        slowest = min(1 / math.sqrt(variance), 1.0)
        odds[1] = max(slowest, min(picks * (mean - centre) / variance, 4 / span))
        odds[0] = math.log(picks / (size - picks)) + odds[1] * (mean - centre)
        if kept > 2 * _BINS and cut - least > picks * span / (2 * _BINS):
            _tilt(bins, binned, picks, centre, slowest, odds)
        log_scale = _tilt(urn, kept, picks, centre, slowest, odds)
        rate, log_all = odds[1], math.lgamma(size + 1)
        reach = abs(odds[0]) + rate * span
        drift_of_scale = (kept + 16) * (abs(log_scale) + picks * abs(odds[0])) + 64 * log_all
        drift_of_scale = 2 * ROUNDING * (drift_of_scale + 8 * picks * reach + 8 * size)
        log_scale -= rate / 2 + log_all - math.lgamma(picks + 1) - math.lgamma(size - picks + 1)

        # Its moments, and those without the heaviest level, whose turning the mesh need not follow.
        weight = moment = expected = squares = 0.0
        heaviest = 0
        for level in range(kept):
            w, taken = urn[_WEIGHT, level], urn[_TAKEN, level] * urn[_COUNT, level]
            weight, moment = weight + w, moment + w * urn[_SCORE, level]
            expected, squares = expected + taken, squares + taken * urn[_TAKEN, level]
            heaviest = level if w > urn[_WEIGHT, heaviest] else heaviest
        aside = urn[_WEIGHT, heaviest] if urn[_WEIGHT, heaviest] > 0.3 * weight else 0.0
        if not (weight - aside > 1e-3 and 0 < rate < 30 and drift_of_scale < 1e-2):
            continue
        mean, others = moment / weight, (moment - aside * urn[_SCORE, heaviest]) / (weight - aside)
        drift, variance, curvature = picks * mean - cut, 0.0, 0.0
        for level in range(kept):
            w, score = urn[_WEIGHT, level], urn[_SCORE, level]
            drift += urn[_TAKEN, level] * urn[_COUNT, level] * (score - mean)
            variance += w * (score - mean) ** 2
            curvature += 0.0 if aside and level == heaviest else w * (score - others) ** 2
        deviation, jump = math.sqrt(variance), max(mean, span - mean)
        density = math.exp(-min(drift * drift / variance, 20.0) / 2) / math.sqrt(_TAU * weight + 1)
        density /= math.sqrt(_TAU)
        z = max(rate * deviation + drift / deviation, 0.0)
        guess = density * 2 / (z + math.sqrt(z * z + 2.55))
        absolute = allowed[row, 1] * math.exp(min(-log_scale, 600.0))
        spent, sharpness = 0.0, 1.0
        for _ in range(_TRIES):
            room = min(allowed[row, 0] * guess + absolute, 0.1)

            # The period, which is odd, and the number of waves.
            log_odds, blur = math.log(40 / room), 1 + 1e-8 * picks * span
            far = _bernstein(variance, jump, log_odds) + blur
            down = min(far + max(-drift, 0.0), cut - least + 1.0)
            up = min(far + max(drift, 0.0) + log_odds / rate, (log_odds - log_scale) / rate)
            period = int(min(max(down, up, 3 / rate, 4.0), 1e15) + 2) | 1
            top = sharpness * period * (density / deviation + rate * guess) / room
            is_smoothed = top < period / 4
            highest = int(top) + 8 if is_smoothed and top + 8 < period / 2 else period // 2
            lean, flat = 1 / (1 + math.exp(-rate)), 0.0
            if is_smoothed:  # The coefficients of ±l together are at most lean / l + flat.
                lean, flat = math.exp(rate / 2) / math.pi, 2 * math.exp(rate / 2) / (highest + 1)
            error, share = 3.3 * room / 40, room * (0.13 if is_smoothed else 0.38)

            # Dismiss whole cells of waves, by S on a mesh.
            slack = min(0.1, 0.3 * 1e-5 ** (1 / picks)) / sharpness
            mesh = math.sqrt(8 * slack * (weight - aside) / max(curvature, 1e-9)) / _TAU
            mesh, last = min(max(mesh, 2 / period), 1 / 16), highest / period
            width, length = max(int(math.sqrt(8 * slack) / (_TAU * last)), 1), 16
            while length * width * mesh < 1 and length < capacity:
                length *= 2
            is_direct = kept * last / mesh < 4 * length and last / mesh < capacity
            if not is_direct:
                mesh = 1 / (length * width)
            cells = int(last / mesh * (1 + 1e-12)) + 1
            spent += 10 * cells + (3 * kept * cells if is_direct else 10 * length)
            if spent > budgets[row]:
                break
            urn[_WEIGHT, heaviest] -= aside
            if is_direct:
                for at in range(cells + 1):
                    points[0, at], points[1, at] = 0.0, at * mesh
                _sweep(urn, kept, points, cells + 1, work, steps, as_sum)
            else:
                _binned(urn, kept, width, length, roots, reversal, points)
            urn[_WEIGHT, heaviest] += aside
            sag = aside + (_TAU * mesh) ** 2 * curvature / 8
            arc = 0.0 if is_direct or width == 1 else (weight - aside) * (_TAU / length) ** 2 / 8
            stride, before = mesh * period, weight
            for at in range(cells):
                after = math.sqrt(points[2, at + 1] ** 2 + points[3, at + 1] ** 2)
                points[4, at], before = max(before, after) + sag + arc * (at + 1) ** 2, after
                start, stop = int(at * stride) + 1, min(int((at + 1) * stride), highest)
                points[5, at] = max(stop - start + 1, 0) * (lean / start + flat)
            cost, limit = _dismiss(points, cells, picks, weight, squares, share)
            error, count = error + cost, 0
            for at in range(cells):
                if points[5, at] > limit:
                    start, stop = int(at * stride) + 1, min(int((at + 1) * stride), highest)
                    for wave in range(start, min(stop + 1, start + capacity - count)):
                        waves[count + wave - start] = wave
                    count += stop + 1 - start
            spent += count * (kept * (0.6 if kept > _FRESH else 3.0) + 10)
            if count >= capacity or spent > budgets[row]:
                break

            # Dismiss single waves, by S itself. Wave 0 is always evaluated.
            for at in range(count):
                points[0, at], points[1, at] = 0.0, waves[at] / period
            _sweep(urn, kept, points, count, work, steps, as_sum)
            for at in range(count):
                points[4, at] = math.sqrt(points[2, at] ** 2 + points[3, at] ** 2)
                points[5, at] = lean / waves[at] + flat
            cost, limit = _dismiss(points, count, picks, weight, squares, 2 * share - cost)
            error, left = error + cost, 0
            heft = math.exp(rate / 2) / (period * rate) + flat + 1 / period
            for at in range(count):
                if points[5, at] > limit:
                    heft += lean / waves[at] + flat
                    waves[left] = waves[at]
                    peaks[left] = -math.atan2(points[3, at], points[2, at]) / _TAU
                    left += 1
            waves[left], peaks[left], left = 0, 0.0, left + 1

            # The grid of angles that picks out the size, and those of them near the peak.
            log_odds = max(math.log(50 * heft / room), 1.0)
            grid = int(abs(expected - picks) + _bernstein(weight, 1.0, log_odds) + 1e-8 * size) + 2
            grid = angles = min(grid, size - picks + 1)
            if log_odds < 0.99 * weight:
                near = math.acos(1 - log_odds / weight - 1e-6) / _TAU
                angles = min(2 * int(near * grid) + 1, grid)
            error += 3 * heft * math.exp(-log_odds)
            spent += left * (angles * (kept * (0.7 if kept > _FRESH else 6.0) + 20) + 100)
            if spent > budgets[row] or angles > capacity:
                break

            inclusive = strict = smoothing = strict_smoothing = 0.0
            batch = max(4 * _LANES // angles, 1)
            for first in range(0, left, batch):
                count = min(batch, left - first)
                for at in range(count * angles):
                    place, angle = divmod(at, angles)
                    points[0, at] = peaks[first + place] + (angle - angles // 2) / grid
                    points[1, at] = waves[first + place] / period
                _sweep(urn, kept, points, count * angles, work, steps, not as_sum)
                back = complex(math.cos(_TAU * picks / grid), -math.sin(_TAU * picks / grid))
                for place in range(count):
                    wave, start, value = waves[first + place], place * angles, 0j
                    for at in range(start + angles - 1, start - 1, -1):
                        value = value * back + complex(points[2, at], points[3, at])
                    turn = points[0, start] * picks + points[1, start] * cut
                    turn, v = _TAU * (turn - np.rint(turn)), _TAU * points[1, start]
                    value *= complex(math.cos(turn), -math.sin(turn)) * ((2 if wave else 1) / grid)
                    half = complex(math.cos(v / 2), math.sin(v / 2)) * math.exp(-rate / 2)
                    if is_smoothed:
                        s, pole = wave / (highest + 1), complex(rate, v) * (1 / (rate**2 + v * v))
                        damping = math.pi * s * (1 - s) / math.tan(math.pi * s) + s if wave else 1.0
                        value *= half.conjugate() * math.exp(rate)
                        term = value * pole * (damping / period)
                        edge = value * (1 + rate * pole) * ((1 - s) / (2 * highest + 2))
                        smoothing += edge.real
                        strict_smoothing += (edge * half * half).real
                    else:
                        pole = (1 - half * half).conjugate()
                        term = value * pole * (1 / (period * (pole.real**2 + pole.imag**2)))
                    inclusive, strict = inclusive + term.real, strict + (term * half * half).real
                    error += ROUNDING * 32 / rate * (abs(term.real) + abs(term.imag))
            roundings = 16.0 * size + (expected + picks) * 1000 + 32 * angles * picks + 4 * left
            roundings = heft * (roundings + 256) + left * (lean / period + flat) * (
                32 * (expected + picks) * span
            )
            error += 2 * ROUNDING * roundings + max(smoothing, strict_smoothing)
            error = 1.0001 * error + 2 * drift_of_scale * (abs(inclusive) + error)
            if error <= allowed[row, 0] * inclusive + absolute:
                answers[row, 0], answers[row, 1] = log_scale, inclusive
                answers[row, 2], answers[row, 3] = inclusive if spare else strict, error
                break
            if max(smoothing, strict_smoothing) > 0.6 * room:
                sharpness *= min(2.5 * max(smoothing, strict_smoothing) / room, 16.0)
            guess = min(guess, max(0.9 * inclusive, 0.01 * guess))
