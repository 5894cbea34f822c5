"""The attainable values of a sum on either side of a level, from a few questions to the engines.

Φ⁻¹ of a sum's distribution function is nearly a straight line. Each question puts cuts on both
sides of where that line meets the level, as far apart as the guess is in doubt, so the bracket
closes quadratically. Where the steps are too coarse for that, it is cut evenly.
"""

import math
from collections.abc import Iterable, Sequence
from fractions import Fraction
from statistics import NormalDist

from exactperm.engines import planner
from exactperm.engines.linear import cdf, split
from exactperm.engines.linear.question import Question, Sum
from exactperm.engines.planner import Request
from exactperm.engines.probability import (
    ALWAYS,
    NEVER,
    Crossing,
    Probability,
    alike,
    at_most,
    log_fraction,
    rounding,
)
from exactperm.execution.runner import Runner

_EVEN_PARTS = 6
# With so few draws in the bracket, stepping from one to the next is quicker than guessing.
_FEW_DRAWS = 4
# Bounds are not monotone, and a heavy atom keeps them from ever coming near the level.
_MOST_BOUNDED_QUESTIONS = 12


def crossing(
    null: Sum, alpha: Fraction, request: Request, runner: Runner, tolerance: int = 0
) -> Crossing[int]:
    """The largest attainable value with P(T ≤ value) ≤ α < 1, the next one, and their levels.

    Values within `tolerance` of one another are one. Raises `TooLargeError` if the engines do.
    """
    return _Search(null, request, runner, is_upper=alpha > Fraction(1, 2)).cross(alpha, tolerance)


def cumulative_from_above(
    null: Sum, cuts: Sequence[int], request: Request, runner: Runner
) -> tuple[str, list[Probability]]:
    """As `choice.cumulative`, for cuts above the mean: 1 minus each chance keeps its accuracy."""
    mirrored = [null.mirror(cut + 1) for cut in cuts]
    engine, rest = cdf.cumulative(null.mirrored, mirrored, request, runner)
    return engine, [chance.complement() for chance in rest]


class _Search:
    def __init__(self, null: Sum, request: Request, runner: Runner, is_upper: bool) -> None:
        self.null, self.request, self.runner, self.is_upper = null, request, runner, is_upper
        self.known = {null.least - 1: NEVER, null.most: ALWAYS}
        self.attained = {null.least, null.most}
        self.successors = {null.least - 1: null.least}
        self.spread = max(math.isqrt(int(null.variance)), 1)
        self.engine = ""

    def cross(self, alpha: Fraction, tolerance: int) -> Crossing[int]:
        above = self.null.least
        if alpha:
            low, high = self._narrow(alpha, tolerance)
            if not self._is_step(low, high, tolerance):
                return self._safe(alpha, tolerance)
            above = low + 1
        last = above - tolerance - 1
        self._ask((last, above + tolerance))
        level, next_level = self.known[last], self.known[above + tolerance]
        if last < self.null.least:
            return Crossing(None, level, above, next_level)
        below = self._last_up_to(last) if level.guarantee == "exact" else None
        if below is None:
            return self._safe(alpha, tolerance)
        return Crossing(below, level, above, next_level)

    def _narrow(self, alpha: Fraction, tolerance: int = 0) -> tuple[int, int]:
        """Cuts around α that hold one attainable value, or are as close as the bounds allow."""
        misses = bounded = 0
        while True:
            low, high = self._bracket(alpha)
            under, over = self.known[low], self.known[high]
            if self._is_step(low, high, tolerance):
                return low, high
            if high - low == 1 or alike(under, over) or bounded > _MOST_BOUNDED_QUESTIONS:
                return low, high
            aim = alpha
            if under.guarantee != "exact" or over.guarantee != "exact":
                slack = alpha * Fraction(max(self.request.rtol, min(under.width, over.width)))
                if under.guarantee != "exact" and under.high >= alpha - slack / 2:
                    return low, high
                aim, bounded = alpha - slack / 4, bounded + 1
            if self._is_sparse(low, high) and (above := self._step_from(low)) is not None:
                self._ask((min(above + tolerance, high),))
                low, high = self._bracket(alpha)
                if self._is_step(low, high, tolerance) or self._draws(low, high) <= _FEW_DRAWS:
                    continue
            cuts = self._cuts(low, high, aim, misses)
            self._ask(cuts)
            misses += len({at_most(self.known[cut], alpha) for cut in cuts}) == 1

    def _bracket(self, alpha: Fraction) -> tuple[int, int]:
        passed = (cut for cut, chance in self.known.items() if not at_most(chance, alpha))
        high = min(passed, default=self.null.most)
        return max(cut for cut in self.known if cut < high), high

    def _is_step(self, low: int, high: int, tolerance: int) -> bool:
        """Whether the bracket surely holds just one attainable value, which is `low + 1`."""
        under, over = self.known[low], self.known[high]
        is_tight = high - low <= 1 + (tolerance if low + 1 in self.attained else 0)
        return is_tight and under.guarantee == over.guarantee == "exact" and not alike(under, over)

    def _last_up_to(self, cut: int) -> int | None:
        """The largest attainable value that is at most `cut`; `None` if errors hide it."""
        level = self.known[cut]
        start = min(at for at, chance in self.known.items() if alike(chance, level))
        is_found = start in self.attained or start - 1 in self.known
        # Rounded tails do not show a very rare value, so a gap in them is looked into if possible.
        is_doubted = not level.counted and not (is_found and start == cut)
        may_step = is_doubted or (not is_found and self._is_sparse(cut, cut))
        if may_step and self._step_from(cut) is not None:
            return max(value for value in self.attained if value <= cut)
        if is_found:
            return start
        less = 3 * rounding(level) or Fraction(1, 2 * self.null.total)
        low, high = self._narrow(level.value - less)
        return high if self._is_step(low, high, 0) else None

    def _safe(self, alpha: Fraction, tolerance: int) -> Crossing[int]:
        """The crossing where the engines' error hides which attainable value is the last."""
        low, high = self._bracket(alpha)
        if margin := rounding(self.known[low]):
            low = self._narrow(alpha - 3 * margin)[0]
        level, next_level = (
            Probability.between(p.low - rounding(p), p.value, p.high + rounding(p))
            for p in (self.known[low], self.known[high])
        )
        return Crossing(
            low - tolerance if low >= self.null.least else None, level, high, next_level
        )

    def _draws(self, low: int, high: int) -> float:
        """How many draws have a sum in the bracket; infinite where that is beyond counting."""
        share = self.known[high].value - self.known[low].value
        log = log_fraction(share) + self.null.log_total if share > 0 else -math.inf
        return planner.seconds_from_log(log, 1)

    def _is_sparse(self, low: int, high: int) -> bool:
        """Whether the attainable values about here lie far apart, and can be stepped through."""
        under, over = self.known[low], self.known[high]
        if not (under.counted and over.counted and self.engine):
            return False
        ends = sum(p.value in (under.value, over.value) for p in self.known.values())
        return ends > len({low, high}) or (
            self.engine != "shift" and self._draws(low, high) <= _FEW_DRAWS
        )

    def _step_from(self, cut: int) -> int | None:
        """The next attainable value, if it is cheap to find. The one before it is noted too."""
        if cut in self.successors:
            return self.successors[cut]
        offer = split.offer(Question(self.null, (cut,)))
        cheap = offer and (self.engine == "split" or offer.seconds < 0.02)
        if not (offer and cheap and planner.affordable(offer, self.request, self.runner)):
            return None
        below, above = split.neighbours(self.null, cut, self.runner)
        assert below is not None and above is not None
        self.attained |= {below, above}
        self.known[below] = self.known[above - 1] = self.known[cut]
        self.successors[above - 1] = above
        return above

    def _cuts(self, low: int, high: int, aim: Fraction, misses: int) -> list[int]:
        guess, doubt = self._guess(low, high, aim)
        doubt = (doubt + 1) * 4 ** min(misses, 40) - 1
        if high - low <= _EVEN_PARTS or 2 * _EVEN_PARTS * doubt > 3 * (high - low):
            cuts = {low + (high - low) * part // _EVEN_PARTS for part in range(1, _EVEN_PARTS)}
        elif doubt < 3:
            cuts = set(range(guess - 2 - doubt, guess + 3 + doubt))
        else:
            cuts = {guess - doubt, guess + doubt}
        return sorted({min(max(cut, low + 1), high - 1) for cut in cuts})

    def _guess(self, low: int, high: int, aim: Fraction) -> tuple[int, int]:
        """Where the level should be passed, and about how far off that may be."""
        under, over = self.known[low].high, self.known[high].high
        start, target, stop = map(_probit, (under, aim, over))
        root = math.isqrt(self.null.size) + 1
        if math.isinf(start) and math.isinf(stop):
            guess = int(self.null.mean + self.spread * Fraction(target))
            doubt = int(self.spread * Fraction((1 + target**2) / (6 * root)))
        elif math.isinf(start) or math.isinf(stop):
            end, seen = (high, stop) if math.isinf(start) else (low, start)
            step = int(self.spread * Fraction(target - seen))
            guess, doubt = end + step, abs(step) // 2
        else:
            is_close = stop - start < 1e-6
            share = (
                (aim - under) / (over - under) if is_close else (target - start) / (stop - start)
            )
            guess = low + int((high - low) * min(max(Fraction(share), Fraction(0)), Fraction(1)))
            bend = (guess - low) * (high - guess) // (self.spread * root)
            near = min(guess - low, high - guess)
            draws = min(self._draws(low, high), 1e300) * (near / (high - low))
            doubt = bend + int(near * Fraction(2 / math.sqrt(draws + 9)))
        return (guess, doubt) if low <= guess <= high else ((low + high) // 2, high - low)

    def _ask(self, cuts: Iterable[int]) -> None:
        wanted = [cut for cut in cuts if not self._recall(cut)]
        if not wanted:
            return
        cumulative = cumulative_from_above if self.is_upper else cdf.cumulative
        self.engine, chances = cumulative(self.null, wanted, self.request, self.runner)
        self.known.update(zip(wanted, chances, strict=True))

    def _recall(self, cut: int) -> bool:
        """Whether the chance is known, or follows from equal counts on both sides."""
        before = self.known[max((at for at in self.known if at <= cut), default=min(self.known))]
        after = self.known[min((at for at in self.known if at >= cut), default=max(self.known))]
        if before.counted and before == after:
            self.known[cut] = before
        return cut in self.known


def _probit(chance: Fraction) -> float:
    if not 0 < chance < 1:
        return math.inf if chance > 0 else -math.inf
    tail = min(chance, 1 - chance)
    if tail > 1e-300:
        z = NormalDist().inv_cdf(float(tail))
    else:
        square = -2 * log_fraction(tail)
        z = -math.sqrt(square - math.log(2 * math.pi * square))
    return z if tail == chance else -z
