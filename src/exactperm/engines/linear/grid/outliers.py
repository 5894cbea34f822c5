"""Scores with gaps far wider than the rest of their spread: outliers, or clusters far apart.

Such a gap makes a grid too long and a spectrum too rough. Given how many picks fall on each side
of it, the two sides are independent strata; and for most such numbers the whole case is in the
tail, or none of it is.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial

import numpy as np

from exactperm.arrays import Wholes
from exactperm.engines.linear import grid
from exactperm.engines.linear.grid import Engines, SumOffer, widest
from exactperm.engines.linear.question import Question, Stratum, Sum, plain_stratum
from exactperm.engines.planner import Offer
from exactperm.engines.probability import ALWAYS, NEVER, Probability
from exactperm.errors import TooLargeError
from exactperm.execution.runner import Runner

_MOST_OPEN_CASES, _FEW_CASES, _MOST_CASES = 24, 4, 3000
_LISTING_SECONDS, _STRATUM_SECONDS = 1.0, 3e-5
# Seconds and bytes for each item of a case, in int64 and in Python's integers.
_ITEM, _BOXED_ITEM = (2e-8, 32), (2e-7, 80)
# A gap is wide if it is this many times the standard deviation that the sum would have without it.
_WIDE = 4
_SAMPLED_GAPS = 10_000


@dataclass(frozen=True, eq=False)
class _Case:
    """With the chance `share`, T is distributed as `least` + `sum` − the least of `sum`."""

    share: Fraction
    least: int
    sum: Sum

    def cut(self, cut: int) -> int:
        return cut - self.least + self.sum.least

    def question(self, whole: Question) -> Question:
        cuts = (self.cut(cut) for cut in whole.cuts)
        inside = tuple(cut for cut in cuts if self.sum.least <= cut < self.sum.most)
        return replace(whole, sum=self.sum, cuts=inside)


def offer(question: Question, engines: Engines) -> SumOffer | None:
    """Each open case is left to the cheapest of the `engines`, with or without a grid."""
    cases = _cases(question)
    if len(cases) < 2:
        return None
    ways: Engines = (*engines, partial(grid.offer, engines=engines))
    held, priced = len(cases) * _case_bytes(question.sum), []
    for case in cases:
        part = replace(case.question(question), max_memory=question.max_memory - held)
        found = filter(None, (way(part) for way in ways)) if part.cuts else ()
        fitting = (offer for offer in found if offer.memory <= part.max_memory)
        priced.append((case, part, sorted(fitting, key=lambda offer: offer.seconds)))
    if any(part.cuts and not found for _, part, found in priced):
        return None
    seconds = sum(found[0].seconds for _, _, found in priced if found)
    memory = held + max((found[0].memory for _, _, found in priced if found), default=0)

    def run(runner: Runner) -> list[Probability]:
        tails = [NEVER] * len(question.cuts)
        for case, part, found in priced:
            answers = dict(zip(part.cuts, _best(part, found, runner), strict=True))
            for index, cut in enumerate(map(case.cut, question.cuts)):
                tail = answers.get(cut, NEVER if cut < case.sum.least else ALWAYS)
                tails[index] += _shared(tail, case.share)
        return tails

    return Offer("outliers", "bounded", seconds, memory, run)


def _best(question: Question, offers: list[SumOffer], runner: Runner) -> list[Probability]:
    best: list[Probability] = []
    for offer in offers:
        if offer.seconds <= question.seconds:
            try:
                answers = offer.run(runner)
            except TooLargeError:
                continue
            best = min(best or answers, answers, key=widest)
            if widest(best) <= question.rtol:
                break
    if question.cuts and not best:
        raise TooLargeError("No engine reaches the scores between the outliers.")
    return best


def _shared(tail: Probability, share: Fraction) -> Probability:
    return replace(tail, value=tail.value * share, low=tail.low * share, high=tail.high * share)


def _cases(question: Question) -> list[_Case]:
    """Cases with no wide gap, or settled for every cut; none if they would be too many."""
    null = question.sum
    most_cases = _most_cases(question)
    if most_cases < 2 or len(null.strata) > _MOST_CASES:
        return []
    wide = _WIDE * _usual_spread(null)
    waiting, cases, open_cases = [_Case(Fraction(1), null.least, null)], [], 0
    while waiting:
        case = waiting.pop()
        is_open = bool(case.question(question).cuts)
        gaps = [_gaps(stratum) for stratum in case.sum.strata] if is_open else []
        index = max(range(len(gaps)), key=lambda index: gaps[index].max(), default=None)
        if index is None or gaps[index].max() <= wide:
            cases.append(case)
            open_cases += is_open
        else:
            border, stratum = int(gaps[index].argmax()), case.sum.strata[index]
            above = int(stratum.counts[border:].sum())
            more = min(above, stratum.size - above, stratum.picks) if stratum.picks else above
            if len(cases) + len(waiting) + more >= most_cases:
                return []
            waiting += _given(case, index, border)
        if open_cases > _MOST_OPEN_CASES:
            return []
    return cases


def _most_cases(question: Question) -> int:
    """Each case holds its own copy of the scores, and listing them must not cost much."""
    null = question.sum
    seconds = (_BOXED_ITEM if null.wide else _ITEM)[0]
    in_time = _LISTING_SECONDS / (seconds * null.size + _STRATUM_SECONDS * len(null.strata))
    return int(min(max(in_time, _FEW_CASES), question.max_memory / _case_bytes(null), _MOST_CASES))


def _case_bytes(null: Sum) -> int:
    return (_BOXED_ITEM if null.wide else _ITEM)[1] * null.size


def _gaps(stratum: Stratum) -> Wholes:
    """Each value less the one before it; a coin's first value is measured from being left out."""
    return np.diff(stratum.values, prepend=0)


def _usual_spread(null: Sum) -> int:
    """The standard deviation of the sum if all the gaps were like the middling one."""
    variance = 0
    gaps = np.concatenate([_gaps(stratum)[bool(stratum.picks) :] for stratum in null.strata])
    gaps = gaps[:: 1 + len(gaps) // _SAMPLED_GAPS]
    middling = int(np.partition(gaps, len(gaps) // 2)[len(gaps) // 2])
    for stratum in null.strata:
        variance += len(stratum.values) ** 2 * (stratum.picks or stratum.size) // 8
    return middling * (math.isqrt(variance) + 1)


def _given(case: _Case, index: int, border: int) -> Iterator[_Case]:
    """The cases for each number of picks from a stratum's values at `border` and above."""
    stratum = case.sum.strata[index]
    others = [*case.sum.strata[:index], *case.sum.strata[index + 1 :]]
    lower = stratum.values[:border], stratum.counts[:border]
    upper = stratum.values[border:], stratum.counts[border:]
    above = int(upper[1].sum())
    below, picks = stratum.size - above, stratum.picks
    running = np.concatenate(([0], np.cumsum(stratum.items)))
    for taken in range(max(0, (picks or 0) - below), min(above, picks or above) + 1):
        rest = None if picks is None else picks - taken
        least = int(running[below + taken] - running[below] + running[rest or 0])
        sides = (plain_stratum(*lower, rest), plain_stratum(*upper, taken))
        varying = [side for side in sides if side and side.least < side.most]
        share = case.share * _chance(stratum, above, taken)
        yield _Case(share, case.least - stratum.least + least, Sum.of(others + varying))


def _chance(stratum: Stratum, above: int, taken: int) -> Fraction:
    """The chance that a draw takes so many of the stratum's `above` highest items."""
    if stratum.picks is None:
        return Fraction(math.comb(above, taken), 2**above)
    if 2 * above > stratum.size:
        above, taken = stratum.size - above, stratum.picks - taken
    ways = math.comb(stratum.picks, taken) * math.comb(stratum.size - stratum.picks, above - taken)
    return Fraction(ways, math.comb(stratum.size, above))
