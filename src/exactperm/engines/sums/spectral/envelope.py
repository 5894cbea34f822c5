"""A bound on an urn's transform that needs only the length of S = Σ w·e^(iva)."""

import math
from dataclasses import dataclass

import numpy as np

from exactperm.arrays import Floats, Ints
from exactperm.engines.sums.spectral.items import Items


@dataclass(frozen=True, eq=False)
class Envelope:
    """By urn: W = Σw, Σp², the chance of the right size, and Σw·(a − centre)², which bounds |S''|.

    Where coins are tossed, Re S takes the place of |S| and the centre is 0.
    """

    items: Items
    weights: Floats
    spreads: Floats
    squares: Floats
    norms: Floats
    curvatures: Floats

    @classmethod
    def of(cls, items: Items, weights: Floats, drifts: Floats, norms: Floats) -> "Envelope":
        """`drifts` are the expected sizes less the picks."""
        spreads = items.by_urn(weights)
        centres = items.by_urn(weights * items.offsets) / (spreads + 1e-300) * (items.picks > 0)
        # The last term covers the rounding of the offsets.
        curvatures = items.by_urn(weights * (items.offsets - items.by_score(centres)) ** 2)
        curvatures = 1.001 * curvatures + 1e-24 * spreads * centres**2
        squares = np.maximum(items.picks + drifts - spreads, 0) + 1e-8 * items.picks
        return cls(items, weights, spreads, squares + 1e-300, norms, curvatures)

    def log_ceilings(self, urns: Ints, lengths: Floats) -> Floats:
        """The most that log |transform| can be where |S| ≤ `lengths`, which has a row an urn.

        Cauchy's estimate for the coefficient of y^picks, on the circle whose radius minimises it.
        """
        picks, spreads = self.items.picks[urns, None], self.spreads[urns, None]
        squares = self.squares[urns, None]
        lengths = lengths + 1e-8 * spreads
        if not picks.any():
            return np.minimum(lengths - spreads - np.log(self.norms[urns, None]), 0.0)
        drawn, positive = np.maximum(picks, 1), np.maximum(lengths, 1e-100)
        radii = 2 * drawn / (positive + np.sqrt(positive**2 + 4 * squares * drawn))
        radii = np.maximum(radii, 1)
        logs = radii * positive + (radii**2 - 1) * squares / 2 - picks * np.log(radii)
        logs += np.minimum(np.log(math.pi / (8 * radii * positive)) / 2, 0)
        logs = np.where(picks > 0, logs, lengths) - spreads - np.log(self.norms[urns, None])
        capped: Floats = np.minimum(logs, 0)
        return capped

    def critical(self, log_floor: float) -> float:
        """About the longest S at which the first urn alone is under the floor, or 0."""

        spread = float(self.spreads[0])
        if not self.items.picks[0]:
            return max(spread + log_floor, 0.0)
        shares = np.concatenate([_SHARES, 1 - _SHARES[::-1]])
        logs = self.log_ceilings(np.zeros(1, np.int64), shares[None] * spread)[0]
        return float(shares[logs < log_floor].max(initial=0.0)) * spread


_SHARES = 0.5 * 0.9 ** np.arange(130.0)[::-1]
