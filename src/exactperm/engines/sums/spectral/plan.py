"""What is settled before any compiled code runs: the tilt, the accuracy and the price."""

import math
from dataclasses import dataclass, replace

import numpy as np

from exactperm.engines.sums.question import Question, Sum
from exactperm.engines.sums.spectral import costs
from exactperm.engines.sums.spectral.aliasing import bits_of, reaches
from exactperm.engines.sums.spectral.envelope import Envelope
from exactperm.engines.sums.spectral.items import Items, lay_out
from exactperm.engines.sums.spectral.mesh import BYTES_A_BIN, Mesh
from exactperm.engines.sums.spectral.saddle import Saddle, aimed, untilted
from exactperm.engines.sums.spectral.steps import Step

_BYTES_A_SCORE, _BYTES_AN_URN = 130, 1500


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
        spreads = items.by_urn(saddle.weights)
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
    scores = sum(len(urn.values) for urn in null.urns)
    memory = _BYTES_A_SCORE * scores + _BYTES_AN_URN * len(null.urns) + 2**25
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
