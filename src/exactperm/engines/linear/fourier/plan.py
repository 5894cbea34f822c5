"""What is settled before any compiled code runs: the tilt, the series for the step, the price."""

import math
from dataclasses import dataclass, replace

import numpy as np

from exactperm.arrays import Array, Ints
from exactperm.engines.linear.fourier import costs
from exactperm.engines.linear.fourier.aliasing import bits_of, reaches
from exactperm.engines.linear.fourier.mesh import BYTES_A_BIN, Envelope, Mesh
from exactperm.engines.linear.fourier.saddlepoint import Saddle, aimed, lay_out, untilted
from exactperm.engines.linear.question import Question, Sum
from exactperm.kernels.items import Items


@dataclass(frozen=True, slots=True)
class Step:
    """At every whole x, |step − Σ cₗe^(ivx)| ≤ Σ dₗe^(ivx), with |l| ≤ `highest` and v = 2πl/L.

    With all the frequencies up to L/2, c is the discrete transform and d = 0. With fewer, c and d
    are Vaaler's polynomial and its error bound, for the step that falls at x = 1/2.
    """

    rate: float
    period: int
    highest: int

    @property
    def is_complete(self) -> bool:
        return 2 * self.highest == self.period

    @property
    def weight(self) -> float:
        """A bound on Σ |c| + |d| over l ≠ 0."""
        harmonic = 1 + math.log(self.highest)
        if self.is_complete:
            return harmonic / (1 + math.exp(-self.rate))
        return math.exp(self.rate / 2) * (harmonic / math.pi + 1)

    def coefficients(self, frequencies: Ints) -> tuple[Array, Array]:
        """c and d for l ≥ 0, doubled where they also stand for their conjugates at −l."""
        angles = frequencies * (2 * math.pi / self.period)
        twice = np.where((frequencies == 0) | (2 * frequencies == self.period), 1.0, 2.0)
        if self.is_complete:
            # 1 − e^(−rate + iv), in a form without cancellation.
            lack = -math.expm1(-self.rate)
            chords = 2 * np.sin(angles / 2) ** 2 - 1j * np.sin(angles)
            return twice / (self.period * (lack + (1 - lack) * chords)), np.zeros(len(angles))
        exponents = self.rate - 1j * angles
        shifted = twice * np.exp(exponents / 2)
        shares = frequencies / (self.highest + 1)
        damping = (1 - shares) * np.cos(math.pi * shares) / np.sinc(shares) + shares
        fejer = (1 - shares) / (2 * self.highest + 2)
        return (
            shifted * damping / (self.period * exponents),
            shifted * fejer * (1 + self.rate / exponents),
        )


_BYTES_A_SCORE, _BYTES_A_STRATUM = 130, 1500


@dataclass(frozen=True, slots=True)
class Aim:
    """The relative `width` that is wanted, and how it is shared out.

    `omitted` is for each of the dismissed frequencies and the two sides' aliases. `blur` is for the
    smoothing of the step, and is 0 where the step is to be exact.
    """

    width: float
    omitted: float
    blur: float = 0.0

    @staticmethod
    def height(rate: float, deviation: float) -> float:
        """About the tail in units of the tilt's scale, as it is for a normal sum."""
        return 1 / (2 + math.sqrt(2 * math.pi) * min(rate, 1.0) * deviation)

    def step(self, rate: float, deviation: float, period: int) -> Step:
        """Smoothing costs L / highest times the density, and density / tail is the hazard."""
        hazard = math.hypot(rate, 0.7 / deviation)
        share = min(hazard / self.blur, 0.5) if self.blur else 0.5
        return Step(rate, period, math.ceil(period * share))


@dataclass(frozen=True, eq=False)
class Plan:
    """Where `is_mirrored`, the answers wanted are the complements of `question`'s, reversed."""

    question: Question
    items: Items
    saddle: Saddle
    is_mirrored: bool

    def quote(self, aim: Aim) -> tuple[float, float]:
        """The seconds and the bytes."""
        items, saddle, deviation = self.items, self.saddle, self.saddle.deviation
        omitted = aim.omitted * aim.height(saddle.rate, deviation)
        spreads = items.by_stratum(saddle.weights)
        # Few picks give heavier tails than a normal sum has.
        depth = -math.log(omitted)
        usual = deviation * (math.sqrt(2 * depth) + depth / (3 * math.sqrt(spreads.sum() + 1)))
        period = 2 ** bits_of(min(usual, max(reaches(self.question))))
        step = aim.step(saddle.rate, deviation, period)
        norms = np.where(items.picks > 0, (1 + 2 * math.pi * spreads) ** -0.5, 1.0)
        envelope = Envelope.of(items, saddle.weights, np.zeros(len(spreads)), norms)
        mesh = Mesh(envelope, period, step.highest, omitted / step.weight)
        return mesh.seconds(deviation), least_quote(self.question.sum)[1] + BYTES_A_BIN * mesh.bins


def least_quote(null: Sum) -> tuple[float, float]:
    """The seconds and the bytes of the tilt alone, which are known without a plan."""
    scores = sum(len(stratum.values) for stratum in null.strata)
    memory = _BYTES_A_SCORE * scores + _BYTES_A_STRATUM * len(null.strata) + 2**25
    return costs.CALL + costs.TILTED_SCORE * scores, memory


def plan_for(question: Question) -> Plan:
    null, items = question.sum, lay_out(question.sum)
    start = untilted(items)
    # Far above the mean, the tail is the small difference of large waves.
    is_high = question.cuts[0] - null.least > start.excess + 2 * start.deviation
    is_mirrored = is_high and not null.mirrored.wide
    if is_mirrored:
        cuts = tuple(null.mirror(cut + 1) for cut in reversed(question.cuts))
        question = replace(question, sum=null.mirrored, cuts=cuts)
        items = lay_out(question.sum)
        start = untilted(items)
    excess = question.cuts[-1] - question.sum.least + 0.5
    return Plan(question, items, aimed(items, start, excess), is_mirrored)
