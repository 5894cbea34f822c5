"""Bounds for three groups where few tables make up the tail: the split-up algorithm, pruned.

Near the most extreme arrangement, or with a few levels, the law is too rough for a Fourier series,
but nearly all of the tail passes through short lists of partial totals. A sector's tilt bounds the
tail's share that passes through any other, and those shares are added to the upper bound.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from itertools import permutations
from typing import NamedTuple

import numpy as np

from exactperm.arrays import Bools, Floats, Ints, log_factorials
from exactperm.engines.k_sample import split
from exactperm.engines.k_sample.compositions import compositions, has_keys, place_values
from exactperm.engines.k_sample.fourier.tilting import JointTilt
from exactperm.engines.k_sample.sectors.covering import Cover, Sector
from exactperm.engines.k_sample.sectors.series import greatest
from exactperm.engines.k_sample.split.stages import packable_spread
from exactperm.engines.k_sample.split.states import Weighted, WorkLimit
from exactperm.engines.k_sample.sum_of_squares import SumOfSquares
from exactperm.engines.k_sample.tail_counts import JOINED_UNIT
from exactperm.engines.layout import Layout
from exactperm.engines.planner import Request
from exactperm.engines.probability import Probability, Tail, Tails, exp_fraction
from exactperm.errors import TooLargeError
from exactperm.execution.runner import Runner
from exactperm.lazy import cached_property

ENGINE = "k-sample-pruned"
_TOO_MANY = "Too many partial totals lead to the tail for proven bounds in the time allowed."
_MOST_LEVELS, _MOST_TIES = 3000, 2000
# The entropy under which the lists are short; and that under which they are worth trying,
# which is higher with few levels.
_SHORT, _PROMISING, _PROMISING_IF_FEW, _FEW_LEVELS = 7, 10, 18, 40
_MOST_STATES, _MOST_PAIRS = 400_000, 2**23
_PAIR_BYTES, _STATE_BYTES, _TILT_BYTES = 32, 600, 64
_PAIR_SECONDS, _STATE_SECONDS, _TILT_SECONDS, _STAGE_SECONDS = 1e-8, 1e-7, 2e-8, 4e-4
# A list's weights must lie within e^this of their middle, so that floats hold every product.
_LOG_RANGE = 330


def _entropies(tilt: JointTilt) -> Floats:
    """About the log of the number of likely ways to divide each level among the groups."""
    ties, chances = tilt.factors.times, np.maximum(tilt.chances, 1e-300)
    by_items = -ties * (chances * np.log(chances)).sum(axis=1)
    least, middle, _ = np.sort(chances).T
    by_counts = sum(np.log1p(25 * ties * p * (1 - p)) / 2 for p in (least, middle))
    return np.asarray(np.minimum(by_items, by_counts))


def _entropy(covered: Cover) -> float:
    """About the log of the number of tables that the likeliest sector holds."""
    tilt = covered.sectors[0].tilt
    return float(_entropies(tilt).sum()) + tilt.log_size_chance


def is_promising(covered: Cover) -> bool:
    disc = covered.sectors[0].disc
    squares, ties = disc.squares, disc.levels[1]
    if (
        disc.runs
        or len(ties) > _MOST_LEVELS
        or ties.max() > _MOST_TIES
        or not split.is_decidable(squares)
    ):
        return False
    fits = has_keys(squares.sizes) and squares.spread <= packable_spread(squares.sizes)
    are_few = len(ties) <= min(_FEW_LEVELS, ties.sum() / 2)
    return fits and _entropy(covered) < (_PROMISING_IF_FEW if are_few else _PROMISING)


def is_quick(covered: Cover) -> bool:
    return _entropy(covered) < _SHORT


class _States(NamedTuple):
    """For each way to assign some levels: the groups' counts and totals; the log of its number of
    arrangements; and its chance under each tilt."""

    counts: Ints
    totals: Ints
    log_ways: Floats
    chances: Floats

    def take(self, kept: Ints) -> "_States":
        return _States(
            self.counts[kept], self.totals[kept], self.log_ways[kept], self.chances[kept]
        )


@dataclass(frozen=True, eq=False)
class _Tilts:
    """Each sector, and perhaps its mirror images, with the groups in the order of their sizes.

    The tail's share in sector k that passes through a state is at most `peaks[k]` times the
    state's chance, times the chance that the other levels complete the groups. `places` are the
    levels' rows in the disc, which holds them as floats.
    """

    squares: SumOfSquares
    places: Ints
    peaks: Floats
    chances: Floats

    @classmethod
    def of(cls, sectors: list[Sector], log_unit: float, is_mirrored: bool) -> "_Tilts":
        disc = sectors[0].disc
        scores = np.unique(disc.squares.scores) / disc.divisor
        places = np.searchsorted(disc.levels[0], scores.astype(float))
        # The first of these keeps groups of one size in their order, so their totals ascend.
        orders = [
            o
            for o in permutations(range(3))
            if tuple(disc.sizes[g] for g in o) == disc.squares.sizes
        ]
        peaks, chances = [], []
        for sector in sectors:
            own = sector.tilt.chances[places][:, np.argsort(sector.groups)]
            for order in orders if is_mirrored else orders[:1]:
                peaks.append(math.exp(sector.log_peak(disc.radii[0]) - log_unit))
                chances.append(np.maximum(own[:, order], 1e-300))
        return cls(disc.squares, places, np.array(peaks), np.stack(chances, axis=-1))

    @cached_property
    def levels(self) -> tuple[Ints, Ints]:
        scores = self.squares.scores
        levels, ties = np.unique(scores - scores.min(), return_counts=True)
        return levels.astype(np.int64), ties

    @cached_property
    def _log_factorials(self) -> Floats:
        return log_factorials(np.arange(self.levels[1].max() + 1))

    def moves(self, level: int) -> _States:
        score, tied = (int(part[level]) for part in self.levels)
        counts = compositions(tied, self.squares.sizes)
        log_ways = self._log_factorials[tied] - self._log_factorials[counts].sum(axis=1)
        logs = log_ways[:, None] + counts @ np.log(self.chances[level])
        return _States(counts, counts * score, log_ways, np.exp(np.maximum(logs, -600)))

    def completions(self, counts: Ints, rest: Bools) -> Floats:
        """Chernoff's bound on the chance that these levels give each group what it lacks."""
        ties = self.levels[1][rest]
        means, size = np.tensordot(ties, self.chances[rest], 1) * (1 + 1e-9), int(ties.sum())
        least = np.ones((len(counts), len(self.peaks)))
        for group, cap in enumerate(self.squares.sizes):
            lacks = cap - np.arange(counts[:, group].min(), counts[:, group].max() + 1)[:, None]
            logs = _log_poisson_tail(lacks, means[group])
            logs = np.minimum(logs, _log_poisson_tail(size - lacks, means.sum(0) - means[group]))
            table = np.exp(np.maximum(logs, -100)) * ((lacks >= 0) & (lacks <= size))
            least = np.minimum(least, table[counts[:, group] - counts[:, group].min()])
        return least


def _log_poisson_tail(counts: Ints, means: Floats) -> Floats:
    """A bound on the log of the chance of so many successes, or more, in independent trials."""
    means = means + 1e-9
    ratios = np.maximum(counts / means, 1)
    return np.asarray(means * (ratios - 1 - ratios * np.log(ratios)))


@dataclass
class _Lists:
    """Grows lists a level at a time. `dropped` is the share that has gone, best under `allowed`."""

    tilts: _Tilts
    allowed: float
    is_worth: Callable[[float], bool]
    most: int
    budget: WorkLimit
    dropped: float = 0.0

    def _likeliest(self, shares: Floats, most: int) -> Ints:
        # The least shares go, by powers of two, for as long as their sum is allowed.
        allowed = self.allowed / 3 / len(self.tilts.places)
        powers = np.frexp(shares + 1e-300)[1]
        sums = np.bincount(powers - powers.min(), shares).cumsum()
        threshold = 2.0 ** int(powers.min() + np.searchsorted(sums, allowed) - 1)
        kept, dropped = greatest(shares, threshold, most)
        self.dropped += dropped
        if not len(kept) or not self.is_worth(self.dropped):
            raise TooLargeError(_TOO_MANY)
        return kept

    def build(self, levels: Ints, runner: Runner) -> _States:
        nothing, rest = (
            np.zeros((1, 3), dtype=np.int64),
            np.ones(len(self.tilts.places), dtype=bool),
        )
        states = _States(nothing, nothing, np.zeros(1), np.ones((1, len(self.tilts.peaks))))
        for level in runner.steps(levels.tolist(), self.budget.seconds / 4):
            rest[level] = False
            states = self._advance(states, level, rest)
        return states

    def _advance(self, states: _States, level: int, rest: Bools) -> _States:
        moves, peaks = self.tilts.moves(level), self.tilts.peaks
        listed = len(moves.counts)
        shares = moves.chances @ (peaks * states.chances.sum(axis=0))
        pairs = min(_MOST_PAIRS, int(self.budget.memory / 2 / _PAIR_BYTES))
        moves = moves.take(self._likeliest(shares, max(pairs // len(states.counts), 3)))
        shares = ((states.chances * peaks) @ moves.chances.T).ravel()
        old, new = np.divmod(self._likeliest(shares, 3 * self.most), len(moves.counts))
        each = _STATE_SECONDS + len(peaks) * _TILT_SECONDS
        self.budget.spend(len(shares) * _PAIR_SECONDS + (len(old) + listed) * each + _STAGE_SECONDS)
        counts, chances = (
            states.counts[old] + moves.counts[new],
            states.chances[old] * moves.chances[new],
        )
        kept = self._likeliest(chances * self.tilts.completions(counts, rest) @ peaks, self.most)
        old, new = old[kept], new[kept]
        totals, log_ways = (
            states.totals[old] + moves.totals[new],
            states.log_ways[old] + moves.log_ways[new],
        )
        return _States(counts[kept], totals, log_ways, chances[kept])


def bounds(
    covered: Cover, request: Request, is_worth: Callable[[float], bool], runner: Runner
) -> Tails:
    """Raises `TooLargeError` as soon as their width looks not to be worth the work."""
    disc, log_unit = covered.sectors[0].disc, covered.log_guess
    # Where the groups are far apart, the lists need only hold the wedge in which they ascend.
    squares, is_mirrored = disc.squares, not all(map(_is_off_the_mirrors, covered.sectors))
    images = disc.copies if is_mirrored else 1
    tilts = _Tilts.of(covered.sectors, log_unit, is_mirrored)
    most = runner.max_memory // 2 // (_STATE_BYTES + 3 * _TILT_BYTES * len(tilts.peaks))
    budget = WorkLimit(request.seconds - covered.seconds, runner.max_memory)
    lists = _Lists(
        tilts,
        images * request.rtol / 3,
        lambda dropped: is_worth(dropped / images / 2),
        min(most, _MOST_STATES),
        budget,
    )
    lists.dropped = images * sum(
        math.exp(s.log_peak(disc.radii[0]) - log_unit) for s in covered.negligible
    )
    spreads = _entropies(covered.sectors[0].tilt)[tilts.places]
    cut = int(np.abs(spreads.cumsum() - spreads.sum() / 2).argmin()) + 1
    # The surest levels come first, while the lists are short.
    order = np.argsort(spreads, kind="stable")
    left, right = (lists.build(order[side], runner) for side in (order < cut, order >= cut))
    if not is_mirrored and not _always_ascend(left, right, squares.sizes):
        raise TooLargeError(_TOO_MANY)
    span = squares.sizes[-1] * squares.spread + 1
    counted = split.joined(squares, _packed(left, span), _packed(right, span), span, budget, runner)
    logs = _log_middle(left), _log_middle(right), -Layout(squares.sizes).log_total
    unit = exp_fraction(math.fsum(logs)) * JOINED_UNIT * (disc.copies // images)
    # Far more than rounding can do to the logs of the factorials.
    margin = Fraction(1e-13 * squares.scores.size * math.log(squares.scores.size) + 1e-9)
    dropped = (
        exp_fraction(log_unit) * Fraction(1.001 * lists.dropped + 1e-30) * (disc.copies // images)
    )
    chances = unit * (counted.above + counted.equal), unit * counted.above
    upper = Tail(
        *(Probability.between(p * (1 - margin), p, p * (1 + margin) + dropped) for p in chances)
    )
    if not is_worth(upper.inclusive.width / 1.5):
        raise TooLargeError(_TOO_MANY)
    return Tails(ENGINE, upper.opposite(), upper)


def _is_off_the_mirrors(sector: Sector) -> bool:
    disc, spread = sector.disc, 20 * math.sqrt(sector.tilt.totals_covariance.trace())
    means = sector.tilt.moments[0][:2]
    means = np.append(means, disc.centre.sum() - means.sum())[np.argsort(sector.groups)]
    return bool((np.diff(means) > spread)[np.diff(disc.sizes) == 0].all())


def _always_ascend(left: _States, right: _States, sizes: tuple[int, ...]) -> bool:
    """Whether groups of one size have ascending totals in every pair of states that fills them."""
    places = place_values(sizes)
    keys = np.append(left.counts @ places, (sizes - right.counts) @ places)
    classes, count = np.unique(keys, return_inverse=True)[1], len(left.counts)
    for group in np.flatnonzero(np.diff(sizes) == 0):
        least = np.full((2, classes.max() + 1), 2**61)
        for side, states, own in zip(least, (left, right), np.split(classes, [count]), strict=True):
            np.minimum.at(side, own, np.diff(states.totals)[:, group])
        if least.sum(axis=0).min() <= 0:
            return False
    return True


def _log_middle(states: _States) -> float:
    return float(states.log_ways.max() + states.log_ways.min()) / 2


def _packed(states: _States, span: int) -> Weighted:
    """As the split-up algorithm holds them, with the middle weight as 1."""
    if np.ptp(states.log_ways) > 2 * _LOG_RANGE:
        raise TooLargeError(_TOO_MANY)
    return states.counts * span + states.totals, np.exp(states.log_ways - _log_middle(states))
