"""Walks by the exchange of two observations: for any measure, and compiled for the known forms."""

import math
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, ClassVar

import numpy as np

from exactperm import sorting
from exactperm.arrays import Array, Floats, Ints
from exactperm.engines.resampling.adaptive.walker import Proposal, Walk, Walker, seed_of
from exactperm.engines.resampling.sweep import Band
from exactperm.execution.backends import leave_if_abandoned
from exactperm.kernels import draws, moves
from exactperm.lazy import cached_property
from exactperm.samples.fixed_point import to_float

_MOST_PAIRS = 4096
_MOST_STRIDE = 2048
_BEST_ACCEPTANCE = 0.4
_PYTHON_STEP_SECONDS = 30e-6
_PROBES = 8
_MOST_TWIN_SWAPS = 10**7
_ULPS = 1e-12


@dataclass(frozen=True, eq=False)
class ExchangeWalker(Walker):
    """A state is an arrangement, as a `Measure` takes it."""

    # Where fewer of the steps than this change the height, those that did are proposed again.
    frozen: ClassVar[float] = 0.15

    @property
    def observed_state(self) -> Ints:
        return np.arange(self.problem.layout.size)[None]

    def draw(self, count: int, rng: np.random.Generator) -> Ints:
        orders = np.empty((count, self.problem.layout.size), dtype=np.int64)
        draws.draw(*self._strata[:3], seed_of(rng), orders)
        return orders

    def expect(self, count: int) -> None:
        """The shuffle's twin would otherwise use up its patience, and then give way."""
        if count * len(self._strata[3]) > _MOST_TWIN_SWAPS:
            draws.draw.compiled(*self._strata[:3], 0, np.empty((0, 0), dtype=np.int64))

    def measured(self, states: Array) -> Array:
        return self.problem.measure(states)

    def visited(self, walk: Walk, picks: Ints) -> Ints:
        return self._replayed(walk, picks, False)

    def retuned(self, walk: Walk) -> Proposal:
        trace, (chains, steps) = walk.trace, walk.trace.shape
        changed = (trace[:, 1:] > trace[:, :-1] + self.slack) | (
            trace[:, 1:] < trace[:, :-1] - self.slack
        )
        if changed.mean() >= self.frozen and not len(walk.proposal.pairs):
            return Proposal()
        self._replayed(walk, np.arange(1, chains + 1) * steps - 1, True)
        found = np.sort(walk.log[:, 1:][changed], axis=1)
        keys = np.unique(found.view(np.int64))
        if not len(keys):
            return walk.proposal
        keys = np.ascontiguousarray(keys[:: -(-len(keys) // _MOST_PAIRS)])
        return Proposal(1, keys.view(np.int32).reshape(-1, 2))

    def step_bytes(self, proposal: Proposal) -> int:
        return 24 + 8 * int(proposal.stride)

    def _replayed(self, walk: Walk, picks: Ints, renames: bool) -> Ints:
        chains, steps = np.divmod(picks, walk.trace.shape[1])
        picked = np.empty((len(picks), walk.states.shape[1]), dtype=np.int64)
        stops = (steps + 1) * int(walk.proposal.stride)
        moves.replay(walk.states, walk.log, chains, stops, renames, picked)
        return picked

    def _proposed(self, chains: int, steps: int, proposal: Proposal, seed: int) -> Array:
        proposed = np.empty((chains, steps * int(proposal.stride), 2), dtype=np.int32)
        moves.propose(self._strata[0], self._strata[3], proposal.pairs, seed, proposed)
        return proposed

    @property
    def _shuffle_seconds(self) -> float:
        size = self.problem.layout.size
        beyond_cache = min(max(size - 10_000, 0) / 10_000, 8)
        return 20e-9 + 0.5e-9 * size + (2e-9 + 1e-9 * beyond_cache) * len(self._strata[3])

    @cached_property
    def _strata(self) -> tuple[Ints, Ints, Ints, Array]:
        """The places, ends, kept and movers that the kernels `draw` and `propose` take.

        Each stratum's largest group comes last. Every exchange has a place outside that group.
        """
        layout = self.problem.layout
        strata = np.zeros(layout.size, dtype=np.int64) if layout.strata is None else layout.strata
        _, cells, sizes = np.unique(
            strata * len(layout.sizes) + layout.groups, return_inverse=True, return_counts=True
        )
        places = np.lexsort((cells, sizes[cells], strata))
        cells, strata = cells[places], strata[places]
        totals = np.bincount(strata)
        ends = totals.cumsum()
        slots = np.arange(layout.size)
        firsts = np.maximum.accumulate(np.where(np.diff(cells, prepend=-1) != 0, slots, 0))
        own = sizes[cells]
        rows = places, (ends - totals)[strata], totals[strata] - own, firsts, own
        movers = np.column_stack(rows).astype(np.int32)[firsts + own < ends[strata]]
        return places, ends, own[ends - 1], movers

    @cached_property
    def probes(self) -> tuple[Ints, list[Any]]:
        """The observed arrangement and a few fixed others, and the measure on them."""
        others = self.draw(_PROBES, np.random.default_rng(0))
        orders = np.vstack([self.observed_state, others])
        return orders, self.measured(orders).tolist()


@dataclass(frozen=True, eq=False)
class MeasureWalker(ExchangeWalker):
    """Calls the measure on all the chains at each step, which is `stride` exchanges."""

    # The more chains, the fewer calls.
    most_stretch = 1

    @cached_property
    def slack(self) -> float:
        own = abs(self.height_of(self.observed))
        tolerance = to_float(Fraction(self.problem.measure.tolerance) / self._scale[1])
        return 2 * tolerance + (1e-14 * own if own < math.inf else 0) + sys.float_info.min

    @property
    def state_bytes(self) -> int:
        return 12 * 8 * self.problem.layout.size

    @property
    def draw_seconds(self) -> float:
        return self._shuffle_seconds + self.problem.measure.seconds

    @property
    def restart_seconds(self) -> float:
        return 4e-9 * self.problem.layout.size

    @property
    def first_proposal(self) -> Proposal:
        return Proposal(self._most_stride)

    def step_seconds(self, proposal: Proposal, chains: int) -> float:
        own = 15e-9 * proposal.stride + _PYTHON_STEP_SECONDS / chains
        return own + self.problem.measure.seconds

    def heights(self, states: Array) -> Floats:
        values, (origin, unit) = self.measured(states), self._scale
        if values.dtype == object:
            return np.array([self.height_of(value) for value in values.tolist()])
        if values.dtype.kind == "f" or abs(origin) >= 2**62 or origin.denominator > 1:
            return np.asarray((values - float(origin)) / float(unit))
        # In halves, since the difference of two int64 may wrap.
        high, low = divmod(int(origin), 2**32)
        gaps = ((values >> 32) - high) * 2.0**32 + ((values & (2**32 - 1)) - low)
        return np.asarray(gaps / float(unit))

    def height_of(self, value: Fraction | float) -> float:
        origin, unit = self._scale
        return (
            float(value) if abs(value) == math.inf else to_float((Fraction(value) - origin) / unit)
        )

    def walk(
        self,
        states: Array,
        starts: Floats,
        sign: float,
        level: float,
        steps: int,
        proposal: Proposal,
        rng: np.random.Generator,
    ) -> Walk:
        log, stride = self._proposed(len(states), steps, proposal, seed_of(rng)), proposal.stride
        orders, where = states.copy(), np.empty_like(states)
        np.put_along_axis(where, orders, np.arange(orders.shape[1]), axis=1)
        trace, forward = np.empty((len(states), steps)), np.empty(0, dtype=bool)
        for step in range(steps):
            leave_if_abandoned()
            first, stop = step * int(stride), (step + 1) * int(stride)
            moves.exchange(orders, where, log, first, stop, forward)
            tried = sign * self.heights(orders)
            refused = tried < level
            moves.exchange(orders, where, log, first, stop, refused)
            trace[:, step] = starts = np.where(refused, starts, tried)
        return Walk(states, trace, proposal, log)

    def retuned(self, walk: Walk) -> Proposal:
        stride = int(walk.proposal.stride)
        accepted = float((walk.log[:, ::stride, 0] != walk.log[:, ::stride, 1]).mean())
        growth = min(max((accepted / _BEST_ACCEPTANCE) ** 2, 0.25), 2) if accepted < 1 else 0.5
        wanted = min(max(round(stride * growth), 1), self._most_stride)
        if stride > 1 or (wanted > 1 and not len(walk.proposal.pairs)):
            return Proposal(wanted)
        return super().retuned(walk)

    @property
    def _most_stride(self) -> int:
        """So many exchanges all but forget the state, or cost more than the measure does."""
        worthwhile = int(self.problem.measure.seconds / 10e-9)
        return max(1, min(len(self._strata[3]) // 2, worthwhile, _MOST_STRIDE))

    @cached_property
    def _scale(self) -> tuple[Fraction, Fraction]:
        """Exact numbers are taken from the observed one, and scaled, to fit floats."""
        finite = [value for value in self.probes[1] if abs(value) != math.inf]
        if not finite or isinstance(self.observed, float):
            return Fraction(0), Fraction(1)
        spread = Fraction(max(finite) - min(finite))
        return Fraction(finite[0]), spread if spread and not 1e-30 < spread < 1e30 else Fraction(1)


@dataclass(frozen=True, eq=False)
class WalkKernel:
    """A `walk_*` kernel with its own arguments, the shapes and types of the tables that it works
    in, its prices, and the statistic's range.

    With a `ratio_scale` c, the kernel gives c t / √(1 + c² t²) for a studentised measure t, which
    stays finite and accurate. `totals` is the same statistic as `walk_abreast` takes it, if it can.
    """

    walk: Callable[..., None]
    arguments: tuple[Any, ...]
    tables: tuple[tuple[tuple[int, ...], type], ...]
    step_seconds: float
    restart_seconds: float
    ratio_scale: float = 0.0
    extremes: tuple[float, float] = (-math.inf, math.inf)
    totals: tuple[Floats, Floats, Floats] | None = None


@dataclass(frozen=True, eq=False)
class FormWalker(ExchangeWalker):
    """Heights come from a kernel that updates a form, and are affine in the measure."""

    kernel: WalkKernel

    @cached_property
    def slack(self) -> float:
        return max(self._rounding, sys.float_info.min)

    @property
    def state_bytes(self) -> int:
        return 3 * 8 * self.problem.layout.size

    @property
    def draw_seconds(self) -> float:
        return self._shuffle_seconds + self.sides_seconds

    @property
    def sides_seconds(self) -> float:
        return self.kernel.restart_seconds

    @property
    def restart_seconds(self) -> float:
        return 30e-9 + 0.3e-9 * self.problem.layout.size + self.kernel.restart_seconds

    def step_seconds(self, proposal: Proposal, chains: int) -> float:
        # A large state is beyond the nearest caches.
        return 4e-9 + self.kernel.step_seconds + min(self.problem.layout.size * 2e-13, 100e-9)

    def ceiling(self, sign: float) -> float:
        return sign * self.kernel.extremes[sign > 0]

    def heights(self, states: Array) -> Floats:
        starts, none = np.full(len(states), math.nan), np.empty((len(states), 0, 2), dtype=np.int32)
        self._run(states, none, 1.0, 0.0, starts, np.empty((len(states), 0)))
        return starts

    def height_of(self, value: Fraction | float) -> float:
        if self.kernel.ratio_scale:
            return math.sin(math.atan(self.kernel.ratio_scale * float(value)))
        if abs(value) == math.inf:
            return float(value)
        rise = to_float(self._slope * (Fraction(value) - Fraction(self.observed)))
        return float(self._probe_heights[0]) + rise

    def walk(
        self,
        states: Array,
        starts: Floats,
        sign: float,
        level: float,
        steps: int,
        proposal: Proposal,
        rng: np.random.Generator,
    ) -> Walk:
        log = self._proposed(len(states), steps, proposal, seed_of(rng))
        trace = np.empty((len(states), steps))
        self._run(states, log, sign, level, starts.copy(), trace)
        return Walk(states, trace, proposal, log)

    def sides(self, states: Array, bands: Sequence[Band]) -> Array:
        heights, sides = self.heights(states), np.empty((len(bands), 2, len(states)), dtype=bool)
        for band, own in zip(bands, sides, strict=True):
            low, high = self.window(band)
            own[:], near = heights < low, (heights >= low) & (heights <= high)
            if near.any():
                own[:, near] = band.sides(self.measured(states[near]))
        return sides

    def is_faithful(self) -> bool:
        """Whether, on the probes, heights are affine in the measure and blur no two values."""
        values, heights = self.probes[1], self._probe_heights
        if not np.isfinite(heights).all():
            return False
        if not self.kernel.ratio_scale and (math.inf in map(abs, values) or self._slope <= 0):
            return False
        if np.abs(heights - [self.height_of(value) for value in values]).max() > self.slack / 4:
            return False
        order, tolerance = sorting.ascending(heights), 2 * self.problem.measure.tolerance
        blurred = np.flatnonzero(np.diff(heights[order]) <= self.slack).tolist()
        pairs = ((values[order[at]], values[order[at + 1]]) for at in blurred)
        return all(
            low == high or abs(high - low) <= tolerance + self._noise(low) for low, high in pairs
        )

    @staticmethod
    def _noise(value: Any) -> float:
        return _ULPS * abs(value) if isinstance(value, float) else 0

    def _run(self, *arguments: Any) -> None:
        size, kernel = self.problem.layout.size, self.kernel
        order, where = np.empty((2, size), dtype=np.int32)
        tables: list[Array] = [np.zeros(shape, dtype) for shape, dtype in kernel.tables]
        kernel.walk(*arguments, order, where, *kernel.arguments, *tables)

    @cached_property
    def _probe_heights(self) -> Floats:
        return self.heights(self.probes[0])

    @cached_property
    def _rounding(self) -> float:
        """Far more than sums of N terms, and the updates of one walk, can be off."""
        size = max(self.problem.layout.size, 100)
        return 1e-11 * size * float(np.abs(self._probe_heights).max())

    @cached_property
    def _slope(self) -> Fraction:
        values, heights = self.probes[1], self._probe_heights
        low, high = int(heights.argmin()), int(heights.argmax())
        run = Fraction(values[high]) - Fraction(values[low])
        return Fraction(float(heights[high] - heights[low])) / run if run else Fraction(0)


@dataclass(frozen=True, eq=False)
class ConcordanceWalker(FormWalker):
    """For Kendall's S, of which the kernel finds only the changes. The measure gives the rest."""

    @property
    def sides_seconds(self) -> float:
        size = self.problem.layout.size
        return self.kernel.restart_seconds + 3e-9 * size * size.bit_length()

    def heights(self, states: Array) -> Floats:
        return (self.measured(states) - int(self.problem.measure.centre or 0)).astype(np.float64)

    def ceiling(self, sign: float) -> float:
        """Exchanging a discordant pair never lowers S, so its extremes have the levels in order."""
        levels, runs = self.kernel.arguments
        return float(sign * self.heights((sign * levels).argsort()[None, runs[:, 0]])[0])

    def is_faithful(self) -> bool:
        """Whether a short walk ends at the height that the measure gives."""
        states, rng = self.probes[0], np.random.default_rng(0)
        walk = self.walk(states, self.heights(states), 1.0, -math.inf, _PROBES, Proposal(), rng)
        ends = self.visited(walk, np.arange(1, len(states) + 1) * _PROBES - 1)
        return super().is_faithful() and bool((self.heights(ends) == walk.trace[:, -1]).all())
