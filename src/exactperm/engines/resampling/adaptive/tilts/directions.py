"""A law of unit vectors that learns where a tail lies, by population Monte Carlo."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from exactperm.arrays import Floats

_FEW, _MANY = 64, 512
_UNIFORM_SHARE = 0.1
_CLOSENESS = 0.3, 0.5, 0.65, 0.77, 0.86, 0.92, 0.96
# Beyond this, a few hundred points say too little about a sphere.
_MOST_DIMENSIONS = 9
# Second moments of the weights: what is not worth bettering, and what is too much.
_GOOD, _POOR = 1.5, 6.0
_MOST_WEIGHT = 30.0


@dataclass(frozen=True, eq=False)
class Directions:
    """A mixture of the uniform law and of spherical Cauchy laws about the `centres`, whose heavy
    tails leave no direction rare. It was fitted from so many `trials`.
    """

    centres: Floats
    shares: Floats
    closeness: float = 0.0
    trials: int = 0
    is_even: bool = True

    @classmethod
    def uniform(cls, dimensions: int) -> "Directions":
        return cls(np.eye(1, dimensions), np.ones(1))

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """A Möbius transformation turns the uniform law into the spherical Cauchy."""
        uniform = rng.normal(size=(count, self.centres.shape[1]))
        uniform /= np.linalg.norm(uniform, axis=1)[:, None]
        closeness = self.closeness * (rng.random((count, 1)) >= _UNIFORM_SHARE)
        pull = closeness * self.centres[rng.choice(len(self.shares), count, p=self.shares)]
        moved = uniform + pull
        return np.asarray(pull + (1 - closeness**2) * moved / (moved**2).sum(axis=1)[:, None])

    def density(self, directions: Floats) -> Floats:
        """Against the uniform law."""
        rho, cosines = self.closeness, np.inner(directions, self.centres)
        each = ((1 - rho**2) / (1 + rho**2 - 2 * rho * cosines)) ** (self.centres.shape[1] - 1)
        return np.asarray(_UNIFORM_SHARE + (1 - _UNIFORM_SHARE) * (each @ self.shares))

    def refined(
        self, log_mass: Callable[[Floats], Floats], suspects: Floats, rng: np.random.Generator
    ) -> "Directions":
        """Nearer to the density e^log_mass, which may have narrow peaks at the `suspects`."""

        def weighed(law: Directions, count: int) -> tuple[Floats, Floats]:
            points = np.vstack([law.draw(count, rng), suspects])
            logs = log_mass(points) - np.log(law.density(points))
            weights = np.exp(np.maximum(logs - logs.max(), -300))
            return points, weights / weights[:count].mean()

        def is_within(weights: Floats, moment: float) -> bool:
            drawn = weights[: -len(suspects)]
            return bool(np.square(drawn).mean() <= moment and weights.max() <= _MOST_WEIGHT)

        weights, trials = weighed(self, _FEW)[1], _FEW + len(suspects)
        if is_within(weights, _GOOD) or self.centres.shape[1] > _MOST_DIMENSIONS:
            return replace(self, trials=trials, is_even=is_within(weights, math.sqrt(_POOR)))
        # One half gives the centres, and the other their closeness.
        points, weights = weighed(self, _MANY)
        half, shares = _MANY // 2, weights[_MANY // 2 :] ** 0.75
        losses = weights[:half] ** 2 * self.density(points[:half])
        laws = [Directions(points[half:], shares / shares.sum(), rho) for rho in _CLOSENESS]
        best = min([self, *laws], key=lambda law: (losses / law.density(points[:half])).sum())
        is_even = is_within(weighed(best, half)[1], _POOR)
        return replace(best, trials=trials + 2 * _MANY, is_even=is_even)


def unit(vectors: Floats) -> Floats:
    return np.asarray(vectors / np.linalg.norm(vectors, axis=1)[:, None].clip(1e-300))
