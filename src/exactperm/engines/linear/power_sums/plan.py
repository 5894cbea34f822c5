"""The tilt, the period and the error bounds of the power-sums engine."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from exactperm.arrays import Floats, Ints
from exactperm.engines.linear.question import Stratum, Sum
from exactperm.engines.linear.tilting import coarse

ROUNDING = 2.0**-53

_MOST_PICKS = 60
# Products of two numbers below the period must fit int64.
_LONGEST_PERIOD = 2**31
_FEWEST_TEETH = 2**15
_TURN_SECONDS, _TERM_SECONDS, _TOOTH_SECONDS = 5e-8, 1.2e-8, 1.8e-8
_NEWTON_SECONDS, _FREQUENCY_SECONDS = 2e-9, 1.5e-7


@dataclass(frozen=True, eq=False)
class Majorant:
    """Bounds on f_picks at a frequency, as polynomials in |p₁|, highest power first.

    `whole` is Newton's recurrence with every sign positive and each other pⱼ at its largest, pⱼ(0);
    `omitted` is its part that has an item drawn more than `longest` times.
    """

    whole: Floats
    omitted: Floats
    longest: int

    @classmethod
    def of(cls, shares: Floats, counts: Ints, picks: int, longest: int) -> "Majorant":
        return cls.from_powers(power_sums(shares, counts, picks), longest)

    @classmethod
    def from_powers(cls, powers: list[float], longest: int) -> "Majorant":
        picks = len(powers)
        whole, omitted = [1.0], [0.0]
        for size in range(1, picks + 1):
            steps = [(j, math.perm(size - 1, j - 1) * powers[j - 1]) for j in range(2, size + 1)]
            omitted.append(
                sum(step * (omitted if j <= longest else whole)[size - j] for j, step in steps)
            )
            whole.append(sum(step * whole[size - j] for j, step in steps))
        choices = np.array([float(math.comb(picks, size)) for size in range(picks + 1)])
        return cls(choices * whole, choices * omitted, longest)

    def size(self, level: float) -> float:
        return float(np.polyval(self.whole, level))

    def level_under(self, size: float) -> float:
        """A level of |p₁| up to which |f| is under `size`; negative if there is none."""
        return (bisect_left(range(1024), size, key=lambda step: self.size(step / 1024)) - 1) / 1024

    def error(self, levels: Floats, noise: float) -> Floats:
        """How far the computed f can be from the true one, where each pⱼ errs by noise · pⱼ(0)."""
        picks = len(self.whole) - 1
        relative = picks * noise / 2 + ROUNDING * (picks * (self.longest + 6) + 64)
        slope = np.concatenate(([0.0], np.polyder(self.whole)))
        bound = self.omitted + noise * slope + relative * self.whole
        errors: Floats = 1.01 * np.polyval(bound, levels + noise)
        return errors


@dataclass(frozen=True, eq=False)
class CyclePlan:
    """Sums from `start` on are resolved for a period of `combs` × `teeth`.

    `pulls` are the slopes for Chernoff's bounds below and above that window, and `allowance` is the
    error that each source of error may add to the mean over the frequencies.
    """

    stratum: Stratum
    picks: int
    rate: float
    start: int
    pulls: tuple[float, float]
    combs: int
    teeth: int
    longest: int
    allowance: float
    seconds: float

    @property
    def memory(self) -> float:
        return (80 + 8 * self.longest) * len(self.stratum.values) + (
            150 + 16 * self.longest
        ) * self.teeth

    def outside(self, shares: Floats) -> float:
        """A bound on the weight of the draws outside the window: that of draws with repeats."""
        stratum, stop = self.stratum, self.start + self.combs * self.teeth
        logs = np.log(stratum.counts * np.maximum(shares, 1e-300))
        ends = ((self.start > 0, self.start - 1), (stop <= stratum.most, stop))
        return sum(
            math.exp(self.picks * _log_sum(logs + pull * (stratum.values - end / self.picks)))
            for pull, (is_open, end) in zip(self.pulls, ends, strict=True)
            if is_open
        )


def weights(values: Ints, counts: Ints, rate: float) -> tuple[Floats, float]:
    """Each item's weight e^(−rate · value) as a share of the weights of all, and their total."""
    plain = np.exp(-rate * values)
    norm = float((counts * plain).sum())
    return plain / norm, norm


def power_sums(shares: Floats, counts: Ints, picks: int) -> list[float]:
    terms, sums = counts.astype(np.float64), []
    for _ in range(picks):
        terms *= shares
        sums.append(float(terms.sum()))
    return sums


def plan_cycles(null: Sum, cuts: Sequence[int], error: float) -> CyclePlan | None:
    """`None` unless the picks are so few among the items that the error is likely to be met."""
    stratum, picks = null.strata[0], null.strata[0].picks or 0
    if len(null.strata) > 1 or not 2 <= picks <= _MOST_PICKS or null.most > _LONGEST_PERIOD * picks:
        return None
    sketch = coarse(stratum)
    rate, spread = _tilt(sketch, picks, cuts[-1])
    shares, _ = weights(sketch.values, sketch.counts, rate)
    powers = power_sums(shares, sketch.counts, picks)
    peak = Majorant.from_powers(powers, picks).size(1.0)
    # The draws without repeats have about 1 / peak of the weight, and the window takes some of it.
    expected = 1 / (peak * (3 + 3 * rate * spread))
    if 200 * ROUNDING * picks * peak**2 > error / 2:
        return None
    allowance = error * expected / 30
    longest = 1 + bisect_left(
        range(1, picks),
        True,
        key=lambda j: Majorant.from_powers(powers, j).omitted.sum() < allowance,
    )
    logs = np.log(sketch.counts * np.maximum(shares, 1e-300))
    slopes = 2 ** np.arange(-3, 6.1, 0.5) / spread
    (down, start), (up, stop) = (
        _edge(logs, sketch, side * slopes, allowance / 4) for side in (-1, 1)
    )
    start = min(max(math.floor(start), 0), cuts[0])
    period = max(min(math.ceil(stop), stratum.most), cuts[-1]) + 1 - start
    teeth = 1 << min(max(_FEWEST_TEETH, len(stratum.values)) - 1, period).bit_length()
    combs = -(-period // teeth)
    if combs * teeth > _LONGEST_PERIOD:
        return None
    plan = CyclePlan(stratum, picks, rate, start, (down, up), combs, teeth, longest, allowance, 0.0)
    return replace(plan, seconds=_seconds(plan, powers))


def _seconds(plan: CyclePlan, powers: list[float]) -> float:
    stratum, combs, teeth, longest = plan.stratum, plan.combs, plan.teeth, plan.longest
    picks, values = plan.picks, len(stratum.values)
    least = Majorant.from_powers(powers, longest).level_under(plan.allowance / 30)
    # By Parseval and Markov, at most this share of the frequencies has |p₁| over the level.
    energy = float(
        ((stratum.counts * weights(stratum.values, stratum.counts, plan.rate)[0]) ** 2).sum()
    )
    kept = min(energy / least**2, 1.0) if least > 0 else 1.0
    each = _FREQUENCY_SECONDS + _NEWTON_SECONDS * picks * longest
    transforms = longest if combs < 60 or kept * teeth > 1 else 1 + 60 * (longest - 1) / combs
    comb = values * _TURN_SECONDS + transforms * (values * _TERM_SECONDS + teeth * _TOOTH_SECONDS)
    comb += kept * teeth * each + 2e-6 * picks * transforms
    return (combs // 2 + 1) * comb + values * (3e-8 * longest + 2e-9 * picks) + 1e-3


def _tilt(stratum: Stratum, picks: int, cut: int) -> tuple[float, float]:
    """The rate that centres draws with repeats on the cut, and their standard deviation.

    The rate has only 12 bits, so that its product with any score is exact.
    """

    def moments(rate: float) -> tuple[float, float]:
        masses = stratum.counts * weights(stratum.values, stratum.counts, rate)[0]
        mean = float((masses * stratum.values).sum())
        return picks * mean, math.sqrt(picks * float((masses * (stratum.values - mean) ** 2).sum()))

    def rate_at(step: int) -> float:
        return math.ldexp(2048 + step % 2048, step // 2048 - 11)

    lowest = math.floor(math.log2(0.5 / moments(0.0)[1]))
    steps = range(2048 * lowest, 2048 * 5, 16)
    found = bisect_left(steps, True, key=lambda step: moments(rate_at(step))[0] <= cut + 0.5)
    rate = rate_at(steps[min(found, len(steps) - 1)])
    return rate, max(moments(rate)[1], 0.1)


def _edge(logs: Floats, stratum: Stratum, slopes: Floats, mass: float) -> tuple[float, float]:
    """The best of the slopes for Chernoff's bound, and the sum beyond which it gives `mass`."""
    assert stratum.picks
    edges = [
        (stratum.picks * _log_sum(logs + s * stratum.values) - math.log(mass)) / s for s in slopes
    ]
    best = int(np.argmin(np.array(edges) * np.sign(slopes)))
    return float(slopes[best]), edges[best]


def _log_sum(logs: Floats) -> float:
    top = float(logs.max())
    return top + math.log(float(np.exp(logs - top).sum()))
