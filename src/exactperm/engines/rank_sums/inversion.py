"""Lower tails of many rank sums, bounded by tilted Fourier inversion in plain doubles.

The method is that of docs/algorithms/fourier.md; docs/algorithms/columns.md has what differs.
Every array has an entry for each question, or for each wave with its question as `owner`. Angles
and frequencies are in whole turns, and costs in nanoseconds of counted work.
"""

from typing import NamedTuple, TypeAlias

import numpy as np

from exactperm.arrays import Array, Bools, Floats, Ints, ragged_ranges
from exactperm.engines.rank_sums.pieces import pieces
from exactperm.engines.rank_sums.tilting import Tilted, tilted
from exactperm.kernels import rank_sum_fourier as kernels
from exactperm.kernels.rank_sum_counts import ROUNDING

_Complex: TypeAlias = tuple[Floats, Floats]
_TAU = 2 * np.pi
_TRIES = 4
# The most bins, waves and angles of one question, and of those that are in hand together.
_CAPACITY = 2**17
# Shares of the error allowed. Where the step is smoothed, that takes half and these the rest.
_FOR_ALIASES, _FOR_DISMISSAL, _FOR_SIZES, _FOR_ANGLES = 0.16, 0.45, 0.16, 0.13


def invert(levels: Ints, questions: Ints, budgets: Floats, allowed: Floats) -> Floats:
    """Bound each tail to within `allowed[:, 0]` of itself plus `allowed[:, 1]`.

    Questions, budgets and answers are as in `kernels/rank_sum_counts.py`. The cut must be at most
    the mean. The cost is levels × about sixty points where the sum is near normal, and grows with
    the number of peaks in its transform.
    """
    answers, budgets = np.full((len(questions), 4), np.nan), budgets.copy()
    with np.errstate(all="ignore"):
        urns, asked = tilted(levels, questions)
        density, guess = _guesses(asked)
        sharpness = np.ones(len(asked))
        for attempt in range(_TRIES + 1):
            relative, absolute = allowed[asked.row].T
            absolute = absolute * np.exp(np.minimum(-asked.log_scale, 600))
            room = np.fmin(relative * guess + absolute, 0.1)
            if attempt:
                plan = _Plan.of(asked, room, sharpness * (density + asked["rate"] * guess))
                found = _inverted(urns, asked, plan, sharpness, budgets)
            else:  # Chernoff's bound, times the most that the chance of one size can be.
                ceiling = np.sqrt(np.minimum(np.pi / (8 * asked["weight"]), 1))
                guess = np.minimum(guess, ceiling / 2)
                found = np.array([guess, guess, ceiling, 0 * guess])
            inclusive, strict, error, smoothing = found
            error = 1.0001 * (error + smoothing)
            error += 2 * asked.scale_error * (np.abs(inclusive) + error)
            is_good = error <= relative * inclusive + absolute
            strict = np.where(asked["spare"], inclusive, strict)
            answer = np.column_stack([asked.log_scale, inclusive, strict, error])
            answers[asked.row[is_good]] = answer[is_good]
            if not len(again := np.flatnonzero(~is_good & ~np.isnan(error))):
                break
            if attempt:
                is_blurred = smoothing > 0.6 * room
                sharpness *= np.where(is_blurred, np.minimum(2.5 * smoothing / room, 16), 1)
                guess = np.minimum(0.8 * guess, np.maximum(0.9 * inclusive, 0.01 * guess))
            asked = asked.at(again)
            density, guess, sharpness = density[again], guess[again], sharpness[again]
    return answers


def _guesses(asked: Tilted) -> tuple[Floats, Floats]:
    """The density at the cut, and the answer, by the normal law under the tilt."""
    deviation = np.sqrt(asked.variance)
    drift = asked.drift / deviation
    density = np.exp(-np.minimum(drift * drift, 20) / 2)
    density /= np.sqrt(_TAU * (_TAU * asked["weight"] + 1))
    z = np.maximum(asked["rate"] * deviation + drift, 0)
    return density / deviation, density * 2 / (z + np.sqrt(z * z + 2.55))


def _bernstein(variance: Floats, jump: Floats | float, log_odds: Floats) -> Floats:
    """What a sum of independent terms, each within `jump`, passes with a chance of e^−log_odds."""
    third = jump * log_odds / 3
    return np.asarray(1.000001 * (third + np.sqrt(third * third + 2 * variance * log_odds)))


def _period(asked: Tilted, log_odds: Floats) -> tuple[Ints, Floats]:
    """An odd period, and what its aliases add to the answer, to within 3.3·e^−log_odds."""
    rate, picks, cut, span = asked["rate"], asked["picks"], asked["cut"], asked.span
    blur = 1 + 1e-8 * (picks + asked["expected"]) * span
    far = _bernstein(asked.variance, asked.jump, log_odds) + blur
    least = np.minimum(far + np.maximum(-asked.drift, 0), cut - asked["least"] + 1)
    least = np.maximum(least, np.maximum(3 / rate, 4))
    # The later aliases are slight under the tilt; or else F is near enough to 1 at all of them.
    slight = far + np.maximum(asked.drift, 0) + log_odds / rate
    mean, wanted = asked["total"] / asked["size"], log_odds - asked.log_scale
    variance = picks * ((1 + 1e-9) * asked["powers"] / asked["size"] - mean * mean)
    known = _bernstein(variance, span - mean, np.maximum(wanted - rate * least, 0))
    known = np.minimum(known + picks * mean - cut + blur, wanted / rate)
    period = (np.maximum(least, np.minimum(slight, known)) + 2).astype(np.int64) | 1
    alias = np.exp(-asked.log_scale - rate * period) / -np.expm1(-rate * period)
    return period, np.where(known < slight, alias, 0)


class _Plan(NamedTuple):
    """The step as waves up to `highest`, of an odd `period`, and the error to be shared out.

    The coefficients of ±l together are at most `lean`/l + `flat`. `alias` is to be subtracted.
    """

    period: Ints
    highest: Ints
    is_smoothed: Bools
    lean: Floats
    flat: Floats
    alias: Floats
    room: Floats

    @classmethod
    def of(cls, asked: Tilted, room: Floats, steepness: Floats) -> "_Plan":
        """`steepness` guesses at the error of smoothing, for each unit of the waves' resolution."""
        rate, is_smoothed = asked["rate"], 4 * steepness < room
        shared = room / (1 + is_smoothed)
        period, alias = _period(asked, np.log(3.3 / (_FOR_ALIASES * shared)))
        top = np.minimum(period * steepness / room + 8, period // 2)
        highest = np.where(is_smoothed, top.astype(np.int64), period // 2)
        lift = np.exp(rate / 2)
        lean = np.where(is_smoothed, lift / np.pi, 1 / (1 + np.exp(-rate)))
        flat = is_smoothed * 2 * lift / (highest + 1)
        return cls(period, highest, is_smoothed, lean, flat, alias, shared)

    def at(self, places: Ints) -> "_Plan":
        return _Plan._make(array[places] for array in self)


class _Waves(NamedTuple):
    """Waves in the order of their questions, with bounds on their coefficients, and S at each."""

    owner: Ints
    number: Ints
    heft: Floats
    height: Floats
    angle: Floats


def _inverted(
    urns: Floats, asked: Tilted, plan: _Plan, sharpness: Floats, budgets: Floats
) -> Floats:
    """Rows of the two tails, their error but for smoothing, and that of smoothing; else NaN.

    The work is taken from `budgets`, which has an entry for each `row`.
    """
    found = np.full((4, len(asked)), np.nan)
    searches, listed = _search_cells(urns, asked, plan, sharpness, budgets)
    places = np.flatnonzero(searches["count"] < searches["most"])
    for piece in pieces(places, searches["count"][places], _CAPACITY):
        own, own_plan, search = asked.at(piece), plan.at(piece), searches.take(piece)
        owner, slots = ragged_ranges(search["slot"], search["slot"] + search["count"])
        unspent = search["room"].copy()
        waves = _search_waves(urns, own, own_plan, owner, listed[slots], unspent)
        values, error = _transform(urns, own, own_plan, waves, budgets)
        found[[0, 1, 3], piece[:, None]] = _sums(own, own_plan, waves, values).T
        found[2, piece] = error + (_FOR_ALIASES + _FOR_DISMISSAL) * own_plan.room - unspent
    found[:2] -= plan.alias
    found[2] += 2 * asked.scale_error * plan.alias
    return found


def _search_cells(
    urns: Floats, asked: Tilted, plan: _Plan, sharpness: Floats, budgets: Floats
) -> tuple[Array, Ints]:
    """Dismiss whole cells of waves, by S on a mesh. Gives the records, and the list of the rest."""
    others, last = asked["weight"] - asked.aside, plan.highest / plan.period
    slack = np.minimum(0.1, 0.3 * 1e-5 ** (1 / asked["picks"])) / sharpness
    mesh = np.sqrt(8 * slack * others / np.maximum(asked.curvature, 1e-9)) / _TAU
    mesh = np.minimum(np.maximum(mesh, 2 / plan.period), 1 / 16)
    width = np.maximum(np.floor(np.sqrt(8 * slack) / (_TAU * last)), 1)
    lengths = np.clip(np.exp2(np.ceil(-np.log2(width * mesh))), 16, _CAPACITY).astype(np.int64)
    mesh = 1 / (lengths * width)

    searches = np.zeros(len(asked), kernels.SEARCH)
    searches["aside"] = np.where(asked.aside, asked["heaviest"], -1)
    searches["width"], searches["highest"] = width, plan.highest
    searches["cells"] = np.minimum(last / mesh * (1 + 1e-12) + 1, lengths // 2)
    searches["stride"] = mesh * plan.period
    rounding = 2.0**-23 * (asked["stop"] - asked["start"] + 1000) * others  # In single floats.
    searches["sag"] = asked.aside + (_TAU * mesh) ** 2 * asked.curvature / 8 + rounding
    searches["arc"] = (width > 1) * others * (_TAU / lengths) ** 2 / 8
    searches["lean"], searches["flat"] = plan.lean, plan.flat
    searches["room"] = _FOR_DISMISSAL * plan.room

    price = _price(asked, 3.0, 0.5) + 80
    left = budgets[asked.row] - 5 * lengths - 4 * searches["cells"]
    most = np.clip(np.minimum(left / price, plan.highest + 2), 0, _CAPACITY).astype(np.int64)
    searches["most"], listed, used = most, np.empty(most.sum(), np.int64), 0
    space, envelope = np.empty(3 * _CAPACITY, np.float32), np.empty(kernels.DEPTHS)
    for length in np.unique(lengths[most > 0]).tolist():
        alike, points = np.flatnonzero((lengths == length) & (most > 0)), np.empty((4, length // 2))
        for start in range(0, len(alike), _CAPACITY // length):
            rows = alike[start : start + _CAPACITY // length]
            bins = space[: len(rows) * length].reshape(-1, length)
            spectra = space[bins.size :][: bins.size + 2 * len(rows)].reshape(len(rows), -1)
            bins.fill(0)
            kernels.share(urns, asked.records, searches, rows, bins)
            # Under the default norm, NumPy would work in doubles.
            np.fft.rfft(bins, norm="forward", out=spectra.view(np.complex64))
            used = kernels.search_cells(
                spectra, asked.records, searches, rows, points, envelope, listed, used
            )
    budgets[asked.row] = left - searches["count"] * price
    return searches, listed


def _price(asked: Tilted, among_few: float, among_many: float) -> Floats:
    """Of a point of `sweep`, from that of a level."""
    kept = asked["stop"] - asked["start"]
    return np.asarray(kept * np.where(kept > kernels.MANY_LEVELS, among_many, among_few))


def _swept(urns: Floats, asked: Tilted, ends: Ints, waves: Floats, is_sum: bool) -> Floats:
    values = np.zeros((2, waves.shape[1]))
    kernels.sweep(urns, asked.records, ends, waves, is_sum, *kernels.sweep_scratch(), values)
    return values


def _search_waves(
    urns: Floats, asked: Tilted, plan: _Plan, owner: Ints, numbers: Ints, rooms: Floats
) -> _Waves:
    """Dismiss single waves, by S itself, and take their cost from `rooms`."""
    ends, points = owner.searchsorted(np.arange(len(asked) + 1)), np.zeros((4, len(owner)))
    points[0] = numbers / plan.period[owner]
    real, imaginary = _swept(urns, asked, ends, points, is_sum=True)
    heights = np.sqrt(real * real + imaginary * imaginary)
    hefts = plan.lean[owner] / numbers + plan.flat[owner]
    hefts[ends[:-1]] = (np.exp(asked["rate"] / 2) / asked["rate"] + 1) / plan.period + plan.flat
    points[0], points[1] = heights, hefts
    kernels.search_waves(asked.records, ends, points, rooms, np.empty(kernels.DEPTHS))
    at = np.flatnonzero(points[1] > 0)
    angles = np.arctan2(imaginary[at], real[at]) / _TAU
    return _Waves(owner[at], numbers[at], hefts[at], heights[at], angles)


def _transform(
    urns: Floats, asked: Tilted, plan: _Plan, waves: _Waves, budgets: Floats
) -> tuple[Floats, Floats]:
    """ψ at the waves, and what its errors add to the answer's; NaN where it is too dear."""
    owner, count = waves.owner, len(asked)
    picks, expected, size = asked["picks"], asked["expected"], asked["size"]
    number, heft = np.bincount(owner, minlength=count), np.bincount(owner, waves.heft, count)

    # The grid of angles that picks out the size.
    log_odds = np.maximum(np.log(2 * heft / (_FOR_SIZES * plan.room)), 1)
    grid = np.abs(expected - picks) + _bernstein(asked["weight"], 1.0, log_odds) + 1e-8 * size
    grid = np.minimum(np.ceil(grid), size - picks + 1)
    error = 2 * heft * np.exp(-log_odds)

    # Those near each wave's peak. Of the others, two are at `first` and the rest under `second`.
    own, weight = grid[owner], (1 - 1e-6) * asked["weight"][owner]
    room = (_FOR_ANGLES * plan.room / (number * (2 / grid + 0.03)))[owner] / waves.heft
    near = np.arccos(np.clip((weight + np.log(room)) / (waves.height + 1e-300), -1, 1)) / _TAU
    angles = np.maximum(np.ceil(2 * near * own - 1), 1)
    angles = np.where(angles + 2 >= own, own, angles)
    first, second = (
        np.exp(waves.height * np.cos(np.pi * (angles + beyond) / own) - weight) for beyond in (1, 3)
    )
    error += np.bincount(owner, waves.heft * (angles < own) * (2 * first / own + second), count)

    points = np.bincount(owner, angles, count)
    budgets[asked.row] -= points * (_price(asked, 6.0, 0.6) + 10) + 200 * number
    is_dear = budgets[asked.row] < 0
    at = np.flatnonzero(~is_dear[owner])
    table = [waves.number / plan.period[owner], -waves.angle - (angles - 1) / (2 * own), 1 / own]
    ends, values = owner[at].searchsorted(np.arange(count + 1)), np.zeros((2, len(owner)))
    values[:, at] = _swept(urns, asked, ends, np.array([*table, angles]).take(at, 1), is_sum=False)

    roundings = heft * (32 * size + 4000 * (expected + picks) + 2 * grid + 8 * number + 512)
    turns = 64 * (expected + picks) * asked.span
    roundings += turns * number * (plan.lean / plan.period + plan.flat)
    return values / own, np.where(is_dear, np.nan, error + ROUNDING * roundings)


def _sums(asked: Tilted, plan: _Plan, waves: _Waves, values: Floats) -> Floats:
    """Rows of Σcψ at the cut and below it, and of the greater of their half-widths Σdψ."""
    owner, number, rates = waves.owner, waves.number, asked["rate"]
    by_rate = rates, np.exp(-rates), -np.expm1(-rates), np.exp(rates / 2)
    rate, fall, rest, lift = (each[owner] for each in by_rate)
    period, is_smoothed, top = plan.period[owner], plan.is_smoothed[owner], plan.highest[owner] + 1
    v, s = _TAU * number / period, number / top
    cosine, sine = np.cos(v / 2), np.sin(v / 2)
    back = fall * (1 - 2 * sine * sine), 2 * fall * sine * cosine
    # The coefficient is 1/(1 − e^(−λ + iv)), or e^((λ − iv)/2)/(λ − iv) and a damping, over L.
    smooth = _times((cosine / lift, sine / lift), (rate, -v))
    real, imaginary = np.where(is_smoothed, smooth, (rest + 2 * fall * sine * sine, -back[1]))
    scale = (1 + (number > 0)) / (real * real + imaginary * imaginary)
    terms = _times((values[0], values[1]), (real * scale, -imaginary * scale))
    damping = np.where(is_smoothed & (number > 0), np.pi * s * (1 - s) / np.tan(np.pi * s) + s, 1)

    def at_both_cuts(factors: Floats, own: _Complex) -> list[Array]:
        parts = own[0], own[0] * back[0] - own[1] * back[1]
        return [np.bincount(owner, factors * part, len(asked)) for part in parts]

    edges = at_both_cuts(is_smoothed * (1 - s) / (2 * top), _times(terms, (2 * rate, -v)))
    return np.array([*at_both_cuts(damping / period, terms), np.maximum(*edges).clip(0)])


def _times(one: _Complex, other: _Complex) -> _Complex:
    """NumPy's own complex product is rounded in ways that depend on the arrays' lengths."""
    return one[0] * other[0] - one[1] * other[1], one[0] * other[1] + one[1] * other[0]
