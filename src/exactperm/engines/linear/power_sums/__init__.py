"""A handful of picks from very many grid scores, by Newton's identities at each frequency.

Give the item with score a the weight x = e^(−rate · a), scaled to add up to 1, and let
pⱼ(ω) = Σ xʲ e^(−iωja). The transform of picks! times the weighted number of draws with each sum is
f_picks, where f₀ = 1 and f_k = Σⱼ (−1)^(j−1) (k−1)!/(k−j)! · pⱼ · f_(k−j). The term j stands for
one item drawn j times, which is rare among many: so a few j are enough, and wherever |p₁| is small
the frequency can be left out. Both omissions, aliasing and rounding are bounded on every call.
"""

import math
from collections.abc import Sequence
from decimal import Decimal, localcontext
from fractions import Fraction

import numpy as np

from exactperm.arrays import Array, Ints
from exactperm.engines.linear.binomials import PRECISE, exp_precise
from exactperm.engines.linear.power_sums.plan import (
    ROUNDING,
    CyclePlan,
    Majorant,
    plan_cycles,
    weights,
)
from exactperm.engines.linear.question import Question, Sum
from exactperm.engines.planner import Offer
from exactperm.engines.probability import EXACT_ERROR, Probability
from exactperm.execution.runner import Runner


def offer(question: Question, error: float = EXACT_ERROR) -> Offer[list[Probability]] | None:
    """Tails to within the relative `error`; a true count, where one is due, if only one fits."""
    null = question.sum
    plan = plan_cycles(null, question.cuts, error)
    if plan is None:
        return None

    def run(runner: Runner) -> list[Probability]:
        spectrum = _Spectrum(plan, question.cuts)
        parts = runner.spread(spectrum.add, range(plan.combs // 2 + 1), plan.seconds, plan.memory)
        *means, slack = (math.fsum(column) for column in zip(*parts, strict=True))
        slack += spectrum.unseen
        return [
            _labelled(null, spectrum.scale(cut), mean, slack)
            for cut, mean in zip(question.cuts, means, strict=True)
        ]

    exact = error <= EXACT_ERROR
    return Offer("power-sums", "exact" if exact else "bounded", plan.seconds, plan.memory, run)


def _labelled(null: Sum, scale: Fraction, mean: float, slack: float) -> Probability:
    low, value, high = (scale * Fraction(end) for end in (mean - slack, mean, mean + slack))
    if null.countable:
        count = math.floor(high * null.total)
        if count == math.ceil(low * null.total):
            return Probability.of(count, null.total)
    elif slack <= EXACT_ERROR * (mean - slack):
        return Probability.exact(value)
    return Probability.between(max(low, Fraction(1, null.total)), value, high)


class _Spectrum:
    """The frequencies v = comb + combs · r of a period, one comb to a transform."""

    def __init__(self, plan: CyclePlan, cuts: Sequence[int]) -> None:
        stratum = plan.stratum
        self.plan, self.cuts, self.picks = plan, cuts, plan.picks
        self.period = plan.combs * plan.teeth
        self.shares, self.norm = weights(stratum.values, stratum.counts, plan.rate)
        self.majorant = Majorant.of(self.shares, stratum.counts, plan.picks, plan.longest)
        self.cells = [
            stratum.values % plan.teeth * j % plan.teeth for j in range(1, plan.longest + 1)
        ]
        crowding = max(int(np.bincount(cells).max()) for cells in self.cells)
        # The error of each pⱼ, relative to pⱼ(0): the FFT's, the powers', and adding into a cell.
        self.noise = ROUNDING * (5 * math.log2(plan.teeth) + 16 * plan.longest + crowding)
        # Σ over v ≠ 0 of |window's transform| / period is at most this.
        gain = 2 * (math.log(self.period) + 1)
        self.least = self.majorant.level_under(plan.allowance / gain)
        dismissed = gain * self.majorant.size(self.least + self.noise) if self.least >= 0 else 0.0
        self.unseen = dismissed + 2 * plan.outside(self.shares)

    def scale(self, cut: int) -> Fraction:
        """The tail at this cut, for each unit of the mean over the frequencies."""
        with localcontext(PRECISE):
            log = Decimal(self.plan.rate) * cut + self.picks * Decimal(self.norm).ln()
        return exp_precise(log) / math.perm(self.plan.stratum.size, self.picks)

    def add(self, comb: int) -> list[float]:
        """A comb's part of the mean for each cut, with its mirror image's, and then its error."""
        plan, period = self.plan, self.period
        turned = self.shares * self._turn(-comb * (plan.stratum.values % period))
        terms = plan.stratum.counts * turned
        first = self._transform(terms, self.cells[0])
        levels = np.abs(first)
        kept = np.flatnonzero(levels > self.least)
        if not len(kept):
            return [0.0] * (len(self.cuts) + 1)
        powers = [first[kept]]
        for cells in self.cells[1:]:
            terms *= turned
            powers.append(self._transform(terms, cells)[kept])
        frequencies = (comb + plan.combs * kept + period // 2) % period - period // 2
        poles = -np.expm1(-plan.rate - 2j * np.pi / period * frequencies)
        values = _newton(powers, self.picks) / poles
        start = self._turn(frequencies * ((plan.start - 1) % period))
        sums = []
        for cut in self.cuts:
            fall = math.exp(-plan.rate * (cut - plan.start + 1))
            window = self._turn(frequencies * (cut % period)) - fall * start
            sums.append(float((values * window).real.sum()))
        errors = self.majorant.error(levels[kept], self.noise) * 2 / np.abs(poles)
        copies = 2 if 0 < 2 * comb < plan.combs else 1
        return [part * copies / period for part in (*sums, float(errors.sum()))]

    def _turn(self, steps: Ints) -> Array:
        """e^(2πi · steps / period); reducing in integers first keeps the angle accurate."""
        half = self.period // 2
        turns: Array = np.exp(2j * np.pi / self.period * ((steps + half) % self.period - half))
        return turns

    def _transform(self, terms: Array, cells: Ints) -> Array:
        folded = np.zeros(self.plan.teeth, np.complex128)
        np.add.at(folded, cells, terms)
        return np.fft.fft(folded, out=folded)


def _newton(powers: list[Array], picks: int) -> Array:
    """f_picks from the power sums, a cache-sized block of frequencies at a time."""
    blocks = []
    for start in range(0, len(powers[0]), 4096):
        block = [power[start : start + 4096] for power in powers]
        earlier = [np.ones(len(block[0]), np.complex128)]
        for size in range(1, picks + 1):
            value = block[0] * earlier[-1]
            for times in range(2, min(size, len(block)) + 1):
                ways = float((-1) ** (times - 1) * math.perm(size - 1, times - 1))
                value += ways * block[times - 1] * earlier[-times]
            earlier.append(value)
        blocks.append(earlier[-1])
    return np.concatenate(blocks)
