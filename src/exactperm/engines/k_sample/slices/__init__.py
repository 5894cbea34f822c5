"""Proven bounds for the quadratic form of three groups, where the totals' law is rough.

The chance of the outside of a disc is a mean over directions of a function of one projection, as
in Radon's and Abel's inversion. Each projection is a linear statistic with a tilt of its own, and a
little noise leaves its Fourier series so short that no term need be small.
docs/algorithms/groups-slices.md has the proofs.
"""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from exactperm.engines.k_sample.sectors.disc import Disc
from exactperm.engines.k_sample.sectors.series import TOO_ROUGH
from exactperm.engines.k_sample.slices.fans import Fan, fans_of
from exactperm.engines.k_sample.slices.profile import Profiles
from exactperm.engines.k_sample.slices.series import Bundle, FanSeries
from exactperm.engines.k_sample.tail_counts import bounded_tails
from exactperm.engines.probability import Tails, exp_fraction
from exactperm.errors import TooLargeError
from exactperm.execution.runner import Runner

ENGINE = "k-sample-slices"
# The time seldom affords narrower bounds.
NARROWEST = 0.012
# An adaptive sample aims at the first width, or at the second in a far tail.
_WIDEST, _FAR = (0.1, 0.25), 1e-6
# The first listing aims at the first width, unless so many levels make each listing dear.
_MANY_LEVELS = 300
# The noise's share of the width.
_BLUR_SHARE = 0.68
# The work grows no faster than this power of one over the width.
_POWER = 2.35
# Each of the three kinds of error may take this share of the width.
_ERROR_SHARE = 0.02


@dataclass(frozen=True, eq=False)
class Slices:
    """The terms for bounds about `width` wide; a bound on all others; and the seconds left."""

    fans: list[Fan]
    log_unit: float
    width: float
    bundles: list[Bundle]
    error: float
    seconds: float

    @classmethod
    def of(cls, disc: Disc, seconds: float, runner: Runner) -> "Slices":
        """A first listing, which is cheap. Raises `TooLargeError` if even that is not."""
        if disc.radii[0] < 1e-3 * disc.deviation:
            raise TooLargeError(TOO_ROUGH)
        fans, spent = fans_of(disc, seconds / 4)
        width = 0.85 * _widest(fans) if len(disc.levels[0]) > _MANY_LEVELS else _WIDEST[0]
        return cls._listed(fans, width, seconds - spent, runner)

    @classmethod
    def _listed(cls, fans: list[Fan], width: float, seconds: float, runner: Runner) -> "Slices":
        guesses = np.array([fan.log_guess for fan in fans])
        log_unit = float(np.logaddexp.reduce(guesses))
        shares = np.exp(guesses - log_unit)
        steepness = float(shares @ [fan.rate for fan in fans])
        profiles = Profiles.of(fans[0].disc, _BLUR_SHARE * width, steepness)
        # An error costs least to avoid in the fans that matter least.
        allowances = (shares**0.25 + 0.1) / (shares**0.25 + 0.1).sum() * _ERROR_SHARE * width
        chosen, error = [], 0.0
        for fan, allowed in zip(fans, allowances.tolist(), strict=True):
            series = FanSeries(fan, profiles, log_unit, allowed)
            if series.log_bound < math.log(3 * allowed):
                error += math.exp(series.log_bound)
            elif series.log_bound > 40 or series.memory > runner.max_memory:
                raise TooLargeError(TOO_ROUGH)
            else:
                chosen.append(series)
        if not chosen or (spent := sum(series.listing_seconds for series in chosen)) > seconds / 2:
            raise TooLargeError(TOO_ROUGH)
        pairs = [(series, numbers) for series in chosen for numbers in series.bundles()]
        memory = max(series.memory for series in chosen)
        bundles = runner.spread(lambda pair: pair[0].listed(pair[1]), pairs, spent, memory)
        return cls(fans, log_unit, width, bundles, error, seconds - spent)

    @property
    def _price(self) -> float:
        return sum(bundle.seconds for bundle in self.bundles)

    @property
    def least_width(self) -> float:
        """One that the time is likely to afford."""
        listing = sum(one.listing_seconds for one in {bundle.series for bundle in self.bundles})
        load = max(self._price + listing, 2.2 * listing) / self.seconds
        return float(self.width * load ** (1 / _POWER))

    def bounds(self, rtol: float, runner: Runner) -> Tails:
        """As narrow as the time affords. Raises `TooLargeError` if a sample would do better."""
        best, widest = self, max(_widest(self.fans), rtol)
        for _ in range(4):
            width = max(best.least_width, min(rtol, self.width))
            if width > 0.8 * best.width and best._price <= best.seconds:
                break
            if width > widest:
                raise TooLargeError(TOO_ROUGH)
            try:
                best = self._listed(self.fans, width, best.seconds, runner)
            except TooLargeError:
                break
        memory = max(bundle.memory + bundle.series.memory for bundle in best.bundles)
        if best._price > 1.3 * best.seconds or memory > runner.max_memory:
            raise TooLargeError(TOO_ROUGH)
        found = runner.spread(Bundle.add_up, best.bundles, best._price, memory)
        larger, smaller = np.sum([sums for sums, _ in found], axis=0).tolist()
        error = 1.001 * (best.error + sum(error for _, error in found))
        if not error < smaller < larger < math.inf:
            raise TooLargeError(TOO_ROUGH)
        unit = self.fans[0].disc.copies * exp_fraction(best.log_unit)
        chances = (unit * Fraction(value) for value in (larger, smaller, error))
        tails = bounded_tails(ENGINE, *chances, is_sharp=False)
        if tails.upper.inclusive.width > 1.2 * widest:
            raise TooLargeError(TOO_ROUGH)
        return tails


def _widest(fans: list[Fan]) -> float:
    log_guess = float(np.logaddexp.reduce([fan.log_guess for fan in fans]))
    return _WIDEST[log_guess < math.log(_FAR / fans[0].disc.copies)]
