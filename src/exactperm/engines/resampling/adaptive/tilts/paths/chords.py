"""A mixture of exact tilts for a tail that lies outside a convex edge.

The half-planes beyond a chain of chords cover the tail. Each has the tilt that is centred on its
chord, with a share in proportion to its Chernoff bound. No weight in the tail then passes the sum
of the bounds, so the tail has no mode that is seldom drawn.
"""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from exactperm.arrays import Floats, Ints
from exactperm.engines.problem import Problem
from exactperm.engines.resampling.adaptive.tilts.paths import edges
from exactperm.engines.resampling.adaptive.tilts.paths.edges import Edge
from exactperm.engines.resampling.adaptive.tilts.paths.lattice import PROBES, PathLaw

# As logs: a bound that is too small to matter beside the greatest; how far one may be from the
# least that its chord allows; and how far the weight may fall between a chord and its arc.
_NEGLIGIBLE, _LOOSE, _SAG = -13.0, 0.15, 1.0
# Of the draws beyond a chord, this share must be beyond its arc.
_LEAST_OUTSIDE = 0.6
# Beyond this, rounding in the exponents would show in the weights.
_MOST_EXPONENT = 1e11
_MOST_SECONDS, _STEP_SECONDS = 2.0, 100e-6
_LEAST_TRIALS, _LEAST_TABLES = 50, 4
# On more observations draws are dear, and the steps of splitting are not.
_MOST_OBSERVATIONS = 8000


class _Trial(NamedTuple):
    """Chernoff's bound at a rate, as a log, and its derivative. It is convex in the rate."""

    rate: float
    bound: float
    slope: float


class _Kept(NamedTuple):
    """The law exp(rates · sums) for a half-plane whose chance is at most e^bound."""

    rates: Floats
    bound: float
    law: PathLaw


@dataclass(frozen=True, eq=False)
class _Chord:
    """The half-plane normal · sums ≥ level, beyond the chord between two places on the edge.

    The part of the tail beyond its arc has at most the chance e^bound. The best rate is between
    those of the trials `under` and `over`, and `rate` is the next to try.
    """

    places: tuple[float, float]
    normal: Floats
    level: float
    sagitta: float
    bound: float
    rate: float
    under: _Trial
    over: _Trial | None = None

    @classmethod
    def of(cls, edge: Edge, first: float, last: float, bound: float, rate: float) -> "_Chord":
        """The sum along the normal is at most 1 in size."""
        start, middle, end = map(edge.point, (first, (first + last) / 2, last))
        normal = (end - start)[::-1] * [1, -1]
        normal /= np.abs(normal) @ edge.reach or 1
        level, sagitta = float(normal @ start), float(normal @ (middle - start))
        return cls((first, last), normal, level, sagitta, bound, rate, _Trial(0, 0, -math.inf))

    def halves(self, edge: Edge, rate: float) -> "list[_Chord]":
        first, last = self.places
        middle = (first + last) / 2
        return [
            _Chord.of(edge, *ends, self.bound, rate) for ends in ((first, middle), (middle, last))
        ]

    def after(self, trial: _Trial) -> "_Chord":
        """With the next rate by the secant, which is made to overshoot until it has a bracket."""
        under, over = (trial, self.over) if trial.slope < 0 else (self.under, trial)
        if over and under.rate:
            share = under.slope / (under.slope - over.slope)
            rate = under.rate + min(max(share, 0.15), 0.85) * (over.rate - under.rate)
        else:
            before = self.over if over else self.under
            if before and before.rate:
                bend = (trial.slope - before.slope) / (trial.rate - before.rate)
            else:  # That of a parabola through the bound of 1 at the rate 0.
                bend = 2 * (trial.slope - trial.bound / trial.rate) / trial.rate
            step = 1.5 * abs(trial.slope) / bend + 0.3 / math.sqrt(bend) if bend > 0 else math.inf
            rate = trial.rate - math.copysign(step, trial.slope)
            rate = min(max(rate, trial.rate / 4), 4 * trial.rate)
        return replace(self, bound=min(self.bound, trial.bound), rate=rate, under=under, over=over)

    @property
    def least(self) -> float:
        """No rate gives a bound under this, as the tangents at the trials show."""
        under, over = self.under, self.over
        if not over:
            return -math.inf
        if not under.rate:
            return over.bound - over.slope * over.rate
        gap = under.bound - over.bound + over.slope * (over.rate - under.rate)
        return under.bound + under.slope * gap / (over.slope - under.slope)


@dataclass(frozen=True, eq=False)
class Chords:
    """A family of one tilt, which may keep so many `tables`."""

    edge: Edge
    tables: int
    radii = 1.0, 1.0

    @classmethod
    def of(
        cls, problem: Problem, sign: float, least: Fraction | float, room: int
    ) -> "Chords | None":
        edge = edges.of(problem, sign, least) if problem.layout.size <= _MOST_OBSERVATIONS else None
        if not edge or _LEAST_TRIALS * edge.lattice.law_seconds > _MOST_SECONDS:
            return None
        tables = edge.lattice.tables_within(2 * room)
        return cls(edge, tables) if tables >= _LEAST_TABLES else None

    def tilted(self, radius: float, earlier: object, rng: np.random.Generator) -> "ChordMixture":
        edge, (kept, is_whole, spent) = self.edge, self._cover(self.tables, rng)
        if not kept or not is_whole:
            null = edge.lattice.law(0 * edge.terms[0])
            return ChordMixture(edge, np.zeros((1, 2)), np.zeros(1), (null,), spent, False)
        rates, bounds, laws = zip(*kept, strict=True)
        log_shares = np.array(bounds) - np.logaddexp.reduce(bounds)
        return ChordMixture(edge, np.array(rates), log_shares, laws, spent, True)

    @property
    def is_empty(self) -> bool:
        """Whether the bounds show that no arrangement is in the tail."""
        kept, is_whole, _ = self._cover(1, np.random.default_rng(0))
        return is_whole and not kept

    def _cover(self, most: int, rng: np.random.Generator) -> tuple[list[_Kept], bool, float]:
        """Up to `most` tilts, whether they cover all that matters, and the seconds spent.

        By branch and bound: the chord with the greatest bound gets a better rate, or is halved, or
        is kept.
        """
        edge, lattice, kept = self.edge, self.edge.lattice, list[_Kept]()
        waiting = [
            _Chord.of(edge, *ends, 0, lattice.layout.size) for ends in pairwise(edge.knots())
        ]
        # A half-plane with a bound under the chance of one arrangement is empty.
        floor, spent = -lattice.layout.log_total - 1, 2 * lattice.law_seconds
        while waiting and (chord := max(waiting, key=lambda own: own.bound)).bound > floor:
            if spent > _MOST_SECONDS or chord.rate > _MOST_EXPONENT or len(kept) == most:
                return kept, False, spent
            waiting.remove(chord)
            rate, spent = chord.rate, spent + lattice.law_seconds + _STEP_SECONDS
            law = lattice.law(np.tensordot(rate * chord.normal, edge.terms, 1))
            bound = law.log_mean - rate * chord.level
            chord = chord.after(_Trial(rate, bound, law.mean / rate - chord.level))
            sag = rate * chord.sagitta
            if bound - chord.least > (_LOOSE if sag <= _SAG else sag) or chord.bound <= floor:
                waiting.append(chord)
            elif sag > _SAG or not self._is_close(chord, law, rng):
                waiting += chord.halves(edge, rate)
            else:
                kept.append(_Kept(rate * chord.normal, bound, law))
                floor = max(floor, bound + _NEGLIGIBLE)
        return kept, True, spent

    def _is_close(self, chord: _Chord, law: PathLaw, rng: np.random.Generator) -> bool:
        """Under a weak tilt, or near the extreme, a sag that is slight may yet hold most draws."""
        sums = law.draw(PROBES, self.edge.terms, rng)[1]
        beyond = np.count_nonzero(chord.normal @ sums >= chord.level)
        return bool(np.count_nonzero(self.edge.is_outside(sums)) >= _LEAST_OUTSIDE * beyond)


@dataclass(frozen=True, eq=False)
class ChordMixture:
    """Of the `laws` exp(rates[k] · sums). It `is_even` if their half-planes cover the tail."""

    edge: Edge
    rates: Floats
    log_shares: Floats
    laws: tuple[PathLaw, ...]
    fit_seconds: float
    is_even: bool

    @property
    def state_bytes(self) -> int:
        return 16 * self.edge.lattice.layout.size + 24 * len(self.laws)

    def seconds(self, count: int) -> float:
        lattice, calls = self.edge.lattice, min(count, len(self.laws))
        return 60e-6 + calls * lattice.draw_seconds(0) + lattice.draw_seconds(count)

    def identity(self) -> tuple[Any, ...]:
        return self.edge.terms, self.rates

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Ints, Floats]:
        counts = rng.multinomial(count, np.exp(self.log_shares) * (1 - 1e-12)).tolist()
        terms = self.edge.terms
        parts = [law.draw(n, terms, rng) for law, n in zip(self.laws, counts, strict=True) if n]
        orders, sums = np.vstack([part[0] for part in parts]), np.hstack([p[1] for p in parts])
        offsets = self.log_shares - [law.log_mean for law in self.laws]
        return orders, -np.logaddexp.reduce(self.rates @ sums + offsets[:, None])
