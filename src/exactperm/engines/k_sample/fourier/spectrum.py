"""The terms of the Fourier series of a tilted law that matter, and a bound on all the others.

An error is the root of a weighted sum of squares over all frequencies, which `Torus` defines.
"""

import math
from dataclasses import dataclass
from itertools import permutations, product

import numpy as np

from exactperm.arrays import Array, Bools, Floats, Ints
from exactperm.engines.k_sample.fourier.transforms import Transform, pairs_of
from exactperm.engines.k_sample.tail_counts import pieces_for
from exactperm.errors import TooLargeError
from exactperm.execution.runner import Runner

TOO_ROUGH = "The distribution is too rough for proven bounds in the time allowed."
# The most that the search holds for one box of frequencies, and its price for each pair of groups.
BOX_BYTES = 300
_BOX_SECONDS = 6e-8
_PRICED = 48
_SURPLUS, _FEWEST_BOXES = 4, 2**16


@dataclass(frozen=True, eq=False)
class Torus:
    """The totals' axis i repeats every period/steps[i], so its frequencies are steps[i] apart.

    φ(−θ) is the conjugate of φ(θ), so half of the frequencies are listed. If the groups are
    interchangeable, `total` is the grand total, and one frequency of each orbit is listed. A
    squared error at θ is divided by 1 + Σ 4·sin²((θᵢ − θₕ)/2)·`discounts`, over pairs of groups.
    """

    period: int
    steps: Ints
    total: int | None = None
    discounts: tuple[float, ...] = ()

    @classmethod
    def holding(cls, lengths: Ints) -> "Torus":
        """The smallest whose period is 4 to 7 times a power of two, and whose steps are powers."""
        longest, tori = max(int(lengths.max()), 8), []
        for start in range(4, 8):
            period = start << ((longest - 1) // start).bit_length()
            halvings = [(period // max(n, start)).bit_length() - 1 for n in lengths.tolist()]
            tori.append(cls(period, 1 << np.array(halvings)))
        return min(tori, key=lambda torus: torus.points)

    @property
    def points(self) -> int:
        return math.prod((self.period // self.steps).tolist())

    @property
    def images(self) -> int:
        """The most frequencies that a listed one stands for."""
        return 2 if self.total is None else 2 * math.factorial(len(self.steps) + 1)

    def lists(self, corners: Ints, side: int) -> Bools:
        """Whether each box may hold a listed frequency.

        Round the circle, an orbit has a member whose θ ascend from the last group's 0, with the
        widest gap last, and with the first gap no wider than the last but one.
        """
        if self.total is None:
            return np.asarray(2 * corners[-1] <= self.period)
        gaps = np.diff(corners, axis=0, prepend=0)
        widest = gaps.max(axis=0) - side < self.period - corners[-1]
        return np.asarray((gaps >= 0).all(axis=0) & widest & (gaps[0] < gaps[-1] + side))

    def differences(self, corners: Ints, side: int) -> list[tuple[Ints, Ints]]:
        """For each pair of groups, the least and the greatest difference within each box."""
        extents = [*np.maximum(side - self.steps, 0).tolist(), 0]
        places = [*corners, np.zeros_like(corners[0])]
        return [
            (
                places[one] - places[other] - extents[other],
                places[one] - places[other] + extents[one],
            )
            for one, other in pairs_of(len(self.steps))
        ]

    def weights(self, differences: list[tuple[Ints, Ints]]) -> Floats:
        """The most that a squared error counts for, with its images; sin πx ≥ πx(1 − x)."""
        divisors = np.ones(len(differences[0][0]))
        for discount, (low, high) in zip(self.discounts, differences, strict=False):
            middle = np.abs(low + high) / (2 * self.period)
            nearest = np.maximum(
                np.minimum(middle, 1 - middle) - (high[0] - low[0]) / (2 * self.period), 0
            )
            divisors += discount * (2 * math.pi * nearest * (1 - nearest)) ** 2
        return self.images / divisors

    def unfolded(self, frequencies: Ints, values: Array) -> tuple[Ints, Array]:
        """The terms up to half the period on the last axis, from the listed ones.

        Adding c to every group's θ turns φ by c times the grand total. Terms that land on one
        frequency are averaged, which makes the series symmetric whatever their errors.
        """
        if self.total is None:
            return frequencies, values
        columns, period = np.pad(frequencies, ((0, 0), (0, 1))), self.period
        places, terms = [], []
        for *order, last in permutations(range(columns.shape[1])):
            image = columns[:, order] - columns[:, [last]]
            turns = columns[:, last] * (self.total % period) % period
            turned = values * np.exp(-2j * math.pi * (turns / period))
            places += [image % period, -image % period]
            terms += [turned, turned.conj()]
        images, found = np.concatenate(places), np.concatenate(terms)
        half = np.flatnonzero(2 * images[:, -1] <= period)
        half = half[np.lexsort(images[half].T)]
        starts = np.flatnonzero(np.diff(images[half], axis=0, prepend=-1).any(axis=1))
        means = np.add.reduceat(found[half], starts) / np.diff(starts, append=len(half))
        return images[half[starts]], means


@dataclass(frozen=True, eq=False)
class Spectrum:
    """φ at some listed frequencies, with the weights of their errors.

    `error` is that of these values together with that of taking φ as 0 at all other frequencies.
    """

    frequencies: Ints
    values: Array
    weights: Floats
    error: float


@dataclass
class Allowance:
    """The error to aim at, the greatest that is of use, and the time and boxes that are left."""

    error: float
    most_error: float
    seconds: float
    boxes: int

    def relax(self) -> None:
        self.error *= 1.6
        if self.error > self.most_error:
            raise TooLargeError(TOO_ROUGH)


def largest_first(squares: Floats) -> tuple[Ints, Floats]:
    """The order, and the sum of what is left after 0, 1, 2, … of them."""
    order = np.argsort(-squares, kind="stable")
    return order, np.append(squares[order][::-1].cumsum()[::-1], 0)


def spectrum_of(
    transform: Transform, torus: Torus, allowance: Allowance, runner: Runner
) -> Spectrum:
    """Evaluate the frequencies that the envelope cannot dismiss, or as many as the time allows."""
    frequencies, squares, dismissed = _search(transform, torus, allowance)
    order, rests = largest_first(squares)
    frequencies = frequencies[order]
    weights = torus.weights(torus.differences(frequencies.T, 1))
    allowance.error = max(allowance.error, math.sqrt(dismissed))
    while True:
        count = max(int((rests > allowance.error**2 / 4).sum()), 1)
        error = allowance.error / 2 / math.sqrt(weights[:count].sum())
        evaluator = transform.evaluator(min(max(error, 1e-100), 0.01))
        stride = max(count // _PRICED, 8)
        sample = frequencies[min(stride, count) // 2 : count : stride]
        costs = np.resize(evaluator.seconds(sample).repeat(stride), count).cumsum()
        if (seconds := float(costs[-1])) <= allowance.seconds:
            break
        allowance.relax()
    allowance.seconds -= seconds
    cuts = np.searchsorted(costs, np.linspace(0, seconds, pieces_for(seconds) + 1)[1:-1])
    pieces = np.split(frequencies[:count], np.unique(cuts))
    found = runner.spread(evaluator.values, pieces, seconds)
    values, errors = map(np.concatenate, zip(*found, strict=True))
    squared = dismissed + float(rests[count] + (weights[:count] * errors**2).sum())
    return Spectrum(frequencies[:count], values, weights[:count], math.sqrt(squared))


def _search(transform: Transform, torus: Torus, allowance: Allowance) -> tuple[Ints, Floats, float]:
    """Branch and bound: halve the boxes of frequencies in which the envelope is not negligible.

    Gives the frequencies that are left, their shares of the squared error, and that of all others.
    """
    period, steps, pairs = torus.period, torus.steps, pairs_of(len(torus.steps))
    allowance.seconds -= transform.table_seconds
    if allowance.seconds < 0:
        raise TooLargeError(TOO_ROUGH)
    depth, dismissed, reserved = period.bit_length() - 3, 0.0, allowance.seconds / 2
    pyramids = [transform.decay_tables(*pair) for pair in pairs]
    corners = np.array(list(product(range(0, period, 1 << depth), repeat=len(steps)))).T
    each_box = len(pairs) * _BOX_SECONDS
    # It is of no use to list far more frequencies than can be evaluated.
    price = float(transform.evaluator(1e-6).seconds(np.zeros((1, len(steps)), dtype=np.int64))[0])
    boxes = min(allowance.boxes, max(_SURPLUS * allowance.seconds / price, _FEWEST_BOXES))
    for level in range(depth, -1, -1):
        side = 1 << level
        corners = corners[:, torus.lists(corners, side)]
        differences, decays = torus.differences(corners, side), []
        for pair, pyramid, (low, high) in zip(pairs, pyramids, differences, strict=True):
            table = pyramid[min(depth - level, len(pyramid) - 1)]
            shift = (period // len(table)).bit_length() - 1
            decay = np.minimum(*(table.take(end >> shift, mode="wrap") for end in (low, high)))
            decays.append(np.maximum(decay, transform.decay_near_zero(*pair, low, high)))
        # The floor stands in for whatever underflows.
        weights = torus.weights(differences) * np.maximum(side // steps, 1).prod(dtype=float)
        squares = weights * np.exp(np.maximum(2 * transform.log_envelope(decays), -600))
        allowance.seconds -= len(squares) * each_box
        halved = np.flatnonzero(steps < side)
        threshold = max(allowance.error**2, dismissed) / (2 * (depth + 1) * len(squares))
        live = np.flatnonzero(squares > threshold)
        if level and (look := transform.closer_look(corners[:, live], np.maximum(side - steps, 0))):
            closer = weights[live] * np.exp(np.maximum(2 * look[0], -600))
            squares[live] = np.minimum(squares[live], closer)
            allowance.seconds -= look[1]
        affordable = (allowance.seconds - reserved) / each_box / max(level, 1) ** 0.5
        room = max(int(min(boxes, affordable)) >> len(halved), 64)
        if level and len(squares) > room:
            threshold = max(threshold, float(np.partition(squares, -room)[-room]))
        # The box at zero is the first, and always stays.
        kept = squares > threshold
        kept[0] = True
        dismissed += float(squares[~kept].sum())
        if dismissed > allowance.most_error**2:
            raise TooLargeError(TOO_ROUGH)
        corners, squares = corners[:, kept], squares[kept]
        for axis in halved:
            moved = corners.copy()
            moved[axis] += side // 2
            corners = np.concatenate([corners, moved], axis=1)
    return corners.T, squares, dismissed
