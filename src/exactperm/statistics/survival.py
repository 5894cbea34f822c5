"""Scores for censored times. A higher score is a longer life."""

import math
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from itertools import accumulate
from typing import TypeAlias

import numpy as np

from exactperm.arrays import Ints
from exactperm.samples.fixed_point import Fixed, common_multiple, finest_scale, rounded
from exactperm.statistics.pool import Pool
from exactperm.statistics.ties import averaged

# From the events and the departures (events and censorings) at each time in order, the scores of
# an event and of a censoring at each time, alternately.
TimeScore: TypeAlias = Callable[[Ints, Ints], Fixed]

_GUARD_BITS = 32


def score_times(score: TimeScore, pool: Pool) -> Fixed:
    """Each observation's score. Without `events`, none is censored."""
    ranking = pool.ranking
    cells = 2 * ranking.levels if pool.events is None else 2 * ranking.levels + ~pool.events
    counts = np.bincount(cells, minlength=2 * len(ranking.counts))
    if pool.ties != "average":
        return score(counts[::2], ranking.counts).take(cells)
    # Give every observation a time of its own, events first, and average over the true ties.
    censored = np.sort(cells) % 2
    apart = score(1 - censored, np.ones_like(censored)).take(2 * np.arange(len(cells)) + censored)
    return averaged(apart, counts[counts > 0]).take(((counts > 0).cumsum() - 1)[cells])


def cumulative_hazard(events: Ints, departures: Ints) -> Fixed:
    """The Nelson-Aalen estimate at each time: exact while a common denominator fits."""
    at_risk = _at_risk(departures)
    room = finest_scale(int(at_risk[0]), 1 + math.log(at_risk[0]) / 2)  # Half the scores' range.
    common = common_multiple((at_risk // np.gcd(events, at_risk))[:1000], room)
    if common and len(at_risk) <= 1000:
        divisor = np.gcd(events, at_risk)
        steps = events // divisor * (common // (at_risk // divisor))
        return Fixed(steps.cumsum(), Fraction(1, common))
    # Whole parts and remainders are added apart, so that rounding errors do not pile up.
    wholes, rests = np.divmod(room, at_risk)
    carried, rests = np.divmod(events * rests, at_risk)
    fractions = np.rint((rests / at_risk).cumsum()).astype(np.int64)
    return rounded((events * wholes + carried).cumsum() + fractions, room)


def logrank(events: Ints, departures: Ints) -> Fixed:
    """The cumulative hazard, less 1 for an event."""
    hazard = cumulative_hazard(events, departures).take(np.arange(2 * len(events)) // 2)
    hazard.values[::2] -= hazard.unit.denominator
    return hazard


def gehan(events: Ints, departures: Ints) -> Fixed:
    """How many lives are surely shorter, less how many are surely longer."""
    ended = events.cumsum()
    return Fixed(np.column_stack([ended - _at_risk(departures), ended]).ravel())


def peto(events: Ints, departures: Ints) -> Fixed:
    """1 − S(t), less S(t−) for an event, where S is the Kaplan-Meier estimate."""
    at_risk = _at_risk(departures)
    if (events == departures).all():
        return replace(gehan(events, departures), unit=Fraction(1, int(at_risk[0])))
    room = finest_scale(int(at_risk[0]), 1)
    factors = zip((at_risk - events).tolist(), at_risk.tolist(), strict=True)
    chain = accumulate(factors, lambda s, f: s * f[0] // f[1], initial=room << _GUARD_BITS)
    half = 1 << (_GUARD_BITS - 1)
    survival = np.array([(share + half) >> _GUARD_BITS for share in chain], dtype=np.int64)
    ended = room - survival[1:]
    return rounded(np.column_stack([ended - survival[:-1], ended]).ravel(), room)


def _at_risk(departures: Ints) -> Ints:
    return departures[::-1].cumsum()[::-1]
