"""Complete enumeration by exchanges (Odiase and Ogbonmwan 2005): every arrangement, once.

A plain two-sample sum has a path of its own. An exchange moves the first group's total by what it
takes from y less what it gives from x, so a stage is two lists of partial sums and a double loop,
which is cut into tiles of bounded size.
"""

import math
from bisect import bisect_right
from dataclasses import dataclass
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from exactperm.arrays import SAFE_SUM, Ints
from exactperm.engines.layout import Layout
from exactperm.engines.planner import Offer, Request, seconds_from_log
from exactperm.engines.probability import Probability, Tail, Tails
from exactperm.engines.problem import Problem
from exactperm.engines.resampling.arrangements import is_small
from exactperm.engines.resampling.counting import Counts, Tally, centre_of, mirror, outside, sides
from exactperm.engines.resampling.exchange_order import Exchanges, combination_at
from exactperm.engines.resampling.sweep import Band, Sweep, mark_at, observed_value
from exactperm.engines.resampling.totals import ScoreTotal
from exactperm.execution.runner import Runner
from exactperm.lazy import cached_property

ENGINE = "exchange"
_TILE_PAIRS = 2**25
_TILE_ROWS = 2**12
_TILE_COLUMNS = 2**19
_PAIR_SECONDS = 0.12e-9
_SUM_SECONDS = 3e-9


def offer(problem: Problem, request: Request, at: float | None = None) -> Offer[Tails]:
    """The tails at the observed value, or the lower and upper ones at the reported value `at`."""
    layout, measure = problem.layout, problem.measure
    sweep = Sweep(Exchanges(layout), measure)
    distance = request.distance and at is None
    summed = plain_sum(problem) if at is None else None
    if summed:
        seconds, memory = _stages_seconds(layout, 1 + distance), _stages_memory(layout)
    else:
        passes = 2 if distance and measure.centre is None else 1
        seconds, memory = seconds_from_log(layout.log_total, passes * sweep.price), sweep.memory

    def count(runner: Runner) -> list[int]:
        suited = sweep.suited_to(runner)
        if at is not None:
            return runner.add_up(Tally(suited.source, measure, (mark_at(problem, at),)))
        observed = observed_value(problem)
        bands = [Band.around(observed, measure.tolerance)]
        if distance:
            bands.append(mirror(observed, centre_of(suited, observed, runner), measure))
        if summed:
            return runner.add_up(ExchangeStages(summed, tuple(bands)))
        return runner.add_up(Tally(suited.source, measure, tuple(bands)))

    def run(runner: Runner) -> Tails:
        counts, total = count(runner), layout.total
        lower, upper = (_tail(side, total) for side in sides(counts[:2], total))
        distant = _tail(outside(counts[:2], counts[2:], total), total) if distance else None
        return Tails(ENGINE, lower, upper, distant)

    return Offer(ENGINE, "exact", seconds, memory, run)


def _tail(counts: Counts, total: int) -> Tail:
    return Tail(Probability.of(counts.inclusive, total), Probability.of(counts.strict, total))


class _Stage(NamedTuple):
    """A stage's choices from the smaller group (rows) and the larger (columns), and its tiles."""

    rows: int
    columns: int
    height: int
    width: int

    @property
    def across(self) -> int:
        return -(-self.columns // self.width)

    @property
    def down(self) -> int:
        return -(-self.rows // self.height)


def plain_sum(problem: Problem) -> ScoreTotal | None:
    """The problem's measure, if it is one for this path."""
    layout, measure = problem.layout, problem.measure
    if layout.strata is not None or len(layout.sizes) != 2 or is_small(layout):
        return None
    return measure if isinstance(measure, ScoreTotal) and measure.is_narrow else None


def _stages_seconds(layout: Layout, bands: int) -> float:
    pairs = seconds_from_log(layout.log_total, bands * _PAIR_SECONDS)
    if layout.log_total > 60:
        return pairs
    sums = sum(s.rows * s.across + s.columns * s.down for s in _stages(layout))
    return pairs + sums * _SUM_SECONDS


def _stages_memory(layout: Layout) -> int:
    """Two tiles' sums, as one replaces the other, and the scores with their signs turned."""
    return 16 * (_TILE_ROWS + _TILE_COLUMNS) + 8 * layout.size


def _stages(layout: Layout) -> list[_Stage]:
    fewer, more = sorted(layout.sizes)
    stages = []
    for swaps in range(fewer + 1):
        rows = math.comb(fewer, swaps)
        height = min(rows, _TILE_ROWS)
        width = min(_TILE_PAIRS // height, _TILE_COLUMNS)
        stages.append(_Stage(rows, math.comb(more, swaps), height, width))
    return stages


@dataclass(frozen=True, eq=False)
class ExchangeStages:
    """A job whose units are tiles, with the outcome of a `Tally`."""

    kind = "Stages"

    measure: ScoreTotal
    bands: tuple[Band, ...]
    is_firm = True

    @property
    def size(self) -> int:
        return self._starts[-1]

    @property
    def seconds(self) -> float:
        return _stages_seconds(self.measure.layout, len(self.bands))

    @property
    def memory(self) -> int:
        return _stages_memory(self.measure.layout)

    def identity(self) -> tuple[Any, ...]:
        bands = tuple(band.identity() for band in self.bands)
        return ("Stages", self.measure.identity(), bands, self.size)

    def __call__(self, start: int, stop: int) -> list[int]:
        from exactperm.kernels.exchange import count_gains

        m, n = self.measure.layout.sizes
        scores = self.measure.scores.astype(np.int64, copy=False)
        x, y = scores[:m], scores[m:]
        # The long list must be the inner one. Taking −x and giving −y is the same gain.
        giver, taker = (x, y) if m <= n else (-y, -x)
        observed = int(x.sum())
        cuts = [
            (_clamped(math.ceil(band.low) - observed), _clamped(math.floor(band.high) - observed))
            for band in self.bands
        ]
        counts = [0] * (2 * len(cuts))
        for tile in range(start, stop):
            swaps = bisect_right(self._starts, tile) - 1
            stage = self._stages[swaps]
            down, across = divmod(tile - self._starts[swaps], stage.across)
            given = _sums(giver, swaps, range(stage.rows)[down * stage.height :][: stage.height])
            taken = _sums(taker, swaps, range(stage.columns)[across * stage.width :][: stage.width])
            found = (count for cut in cuts for count in count_gains(given, taken, *cut))
            counts = [old + new for old, new in zip(counts, found, strict=True)]
        return counts

    @cached_property
    def _stages(self) -> list[_Stage]:
        return _stages(self.measure.layout)

    @cached_property
    def _starts(self) -> list[int]:
        return [0, *accumulate(stage.down * stage.across for stage in self._stages)]


def _sums(scores: Ints, picks: int, ranks: range) -> Ints:
    from exactperm.kernels.exchange import choice_sums

    if not picks:
        return np.zeros(1, dtype=np.int64)
    return choice_sums(scores, np.array(combination_at(len(scores), picks, ranks[0])), len(ranks))


def _clamped(cut: int) -> int:
    """No gain reaches twice `SAFE_SUM`, so a cut beyond it counts the same from there."""
    return min(max(cut, -2 * SAFE_SUM), 2 * SAFE_SUM)
