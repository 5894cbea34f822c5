"""Exponential tilts of the group totals, and a set of them that covers the tail.

Blocks are independent. Items become so when each picks its group freely, given that every group
ends with its size. Either way the law is a product of factors, each of which picks one option.
"""

import math
from dataclasses import dataclass
from itertools import permutations, product

import numpy as np

from exactperm.arrays import Floats, Ints
from exactperm.engines.k_sample.fourier.lattice import Ellipsoid
from exactperm.engines.k_sample.pooling import PooledRuns
from exactperm.engines.layout import Layout
from exactperm.errors import TooLargeError
from exactperm.lazy import cached_property

ROUNDING = 2.0**-53
# Rates are multiples of this, so that which of two planes is lower is decided in whole numbers.
RATE_UNIT = 2.0**-36
# How far, in logs, the lowest plane may stay above the likeliest point of the tail.
_SLACK = 3.5
_MOST_TILTS = 120
_NEWTON_STEPS = 40
_NEWTON_LEVELS = 200
_MANY_FACTORS = 5000
_CHERNOFF_RATES = 2.0 ** np.arange(-2.5, 2.6, 0.5)


@dataclass(frozen=True, eq=False)
class Factors:
    """Each of `times[f]` independent factors adds `features[f, option]` to the totals and sizes.

    The totals come first. `sizes` is what the sizes must be; it is empty for blocks. `scores` has
    each factor's score, or its block's scores. With `runs`, they stand in for the true ones.
    """

    scores: Ints | Floats
    features: Floats
    times: Ints
    sizes: Floats
    log_total: float
    runs: PooledRuns | None = None

    @classmethod
    def of(cls, ellipsoid: Ellipsoid) -> "Factors":
        scores, sizes = ellipsoid.scores, ellipsoid.sizes
        if scores.ndim == 1:
            return cls.of_items(*np.unique(scores, return_counts=True), sizes)
        patterns, times = np.unique(np.sort(scores, axis=1), axis=0, return_counts=True)
        orders = np.array(list(permutations(range(len(sizes)))))
        features = patterns[:, orders[:, :-1]].astype(float)
        return cls(patterns, features, times, np.empty(0), len(scores) * math.log(len(orders)))

    @classmethod
    def of_items(
        cls,
        scores: Ints | Floats,
        times: Ints,
        sizes: tuple[int, ...],
        runs: PooledRuns | None = None,
    ) -> "Factors":
        picks = np.eye(len(sizes))[:, :-1] * np.ones((len(scores), 1, 1))
        features = np.concatenate([picks * scores[:, None, None], picks], axis=2)
        return cls(
            scores, features, times, np.array(sizes[:-1], float), Layout(sizes).log_total, runs
        )

    @property
    def axes(self) -> int:
        return int(self.features.shape[2]) - len(self.sizes)

    @cached_property
    def outline(self) -> "Factors":
        """With neighbouring scores pooled. It only guides the choice of tilts."""
        if not len(self.sizes) or len(self.times) <= 2 * _NEWTON_LEVELS:
            return self
        places = (self.scores - self.scores[0]) * (_NEWTON_LEVELS * 2 / np.ptp(self.scores))
        bins = np.unique(places.astype(int), return_inverse=True)[1]
        times = np.bincount(bins, self.times).astype(np.int64)
        sizes = (*self.sizes.astype(int).tolist(), int(times.sum() - self.sizes.sum()))
        return self.of_items(np.bincount(bins, self.times * self.scores) / times, times, sizes)

    def neutral(self) -> Floats:
        """The parameters that leave the totals untilted, and give the sizes as their means."""
        odds = self.sizes / (self.times.sum() - self.sizes.sum())
        return np.concatenate([np.zeros(self.axes), np.log(odds)])


@dataclass(frozen=True, eq=False)
class JointTilt:
    """P(T = x) = e^(log_scale − rates·x) · R(x), R(x) being the chance of x and the right sizes."""

    factors: Factors
    parameters: Floats

    @property
    def rates(self) -> Floats:
        return self.parameters[: self.factors.axes]

    @cached_property
    def _exponents(self) -> Floats:
        exponents: Floats = np.einsum("fop,p->fo", self.factors.features, self.parameters)
        return exponents

    @cached_property
    def _log_sums(self) -> Floats:
        return _log_sum(self._exponents)

    @cached_property
    def chances(self) -> Floats:
        chances: Floats = np.exp(self._exponents - self._log_sums[:, None])
        return chances

    @cached_property
    def log_scale(self) -> float:
        factors = self.factors
        odds = float(self.parameters[factors.axes :] @ factors.sizes)
        total = math.fsum((factors.times * self._log_sums).tolist())
        return total - odds - factors.log_total + self._excess(0)

    def _excess(self, change: float) -> float:
        """The most by which the true scores' log-scale passes that of those that stand in for them.

        As a function of its score, an item's log-sum is convex, and bends by a quarter of the
        rates' squared range at most. That range is taken as greater by `change`.
        """
        if (runs := self.factors.runs) is None:
            return 0.0
        return float((np.ptp(np.append(self.rates, 0)) + change) ** 2 * runs.squares.sum() / 8)

    @cached_property
    def _magnitudes(self) -> Floats:
        """For each factor, a bound on the terms from which its chances' logs are formed."""
        terms = np.einsum("fop,p->fo", np.abs(self.factors.features), np.abs(self.parameters))
        magnitudes: Floats = terms.max(axis=1) + terms.shape[1]
        return magnitudes

    @property
    def chance_error(self) -> float:
        """The chances' relative errors, added over all the factors."""
        return 16 * ROUNDING * float(self.factors.times @ self._magnitudes)

    @property
    def scale_error(self) -> float:
        """The most that rounding can have moved `log_scale`."""
        factors = self.factors
        terms = float(np.abs(self.parameters[factors.axes :]) @ factors.sizes) + factors.log_total
        terms += 2 * math.lgamma(factors.times.sum() + 1) * bool(len(factors.sizes))
        return self.chance_error + 16 * ROUNDING * terms

    @cached_property
    def moments(self) -> tuple[Floats, Floats]:
        """The mean and covariance of the totals and sizes, with the sizes left free."""
        features, times = self.factors.features, self.factors.times
        means = np.einsum("fo,fop->fp", self.chances, features)
        centred = (features - means[:, None]) * np.sqrt(times[:, None] * self.chances)[..., None]
        centred = centred.reshape(-1, len(self.parameters))
        return times @ means, centred.T @ centred

    @cached_property
    def totals_covariance(self) -> Floats:
        """About that of the totals, given the sizes. No bound rests on it."""
        axes, joint = self.factors.axes, self.moments[1]
        sizes = joint[axes:, axes:] + 1e-9 * np.eye(len(self.factors.sizes))
        return joint[:axes, :axes] - joint[:axes, axes:] @ np.linalg.solve(
            sizes, joint[axes:, :axes]
        )

    @property
    def log_size_chance(self) -> float:
        """About the log of the chance of the right sizes. No bound rests on it."""
        axes = self.factors.axes
        spreads = 2 * math.pi * self.moments[1][axes:, axes:] + np.eye(len(self.factors.sizes))
        return -float(np.linalg.slogdet(spreads)[1]) / 2

    def window(self, axis: int, chance: float) -> tuple[int, int]:
        """Ends beyond each of which a total lies, with the right sizes, with at most this chance.

        Given the sizes, the total less any combination of them is the total less a constant.
        """
        factors, covariance = self.factors, self.moments[1]
        counts = slice(factors.axes, None)
        ridge = 1e-9 * np.eye(len(factors.sizes))
        slopes = np.linalg.solve(covariance[counts, counts] + ridge, covariance[counts, axis])
        values = factors.features[..., axis] - factors.features[..., counts] @ slopes
        shift = float(slopes @ factors.sizes)
        low, high = shift - self._reach(-values, chance), shift + self._reach(values, chance)
        return math.floor(low), math.ceil(high)

    def size_reach(self, axis: int, chance: float) -> int:
        """A distance by which a group's size is missed with at most twice this chance."""
        values, size = (
            self.factors.features[..., self.factors.axes + axis],
            self.factors.sizes[axis],
        )
        mean = float(self.moments[0][self.factors.axes + axis])
        variance = float(self.factors.times @ (self.chances[:, axis] * (1 - self.chances[:, axis])))
        log = -math.log(chance)
        bernstein = log / 3 + math.sqrt(log**2 / 9 + 2 * variance * log) + abs(mean - size)
        if len(values) > 2 * _NEWTON_LEVELS:
            return int(bernstein) + 2
        above, below = self._reach(values, chance) - size, self._reach(-values, chance) + size
        return int(min(max(above, below), bernstein)) + 2

    def _reach(self, values: Floats, chance: float) -> float:
        """Chernoff's bound: what the sum of these values passes with at most this chance."""
        times, means = self.factors.times, (self.chances * values).sum(axis=1)
        centred, log = values - means[:, None], -math.log(chance)
        variance = float(times @ (self.chances * centred**2).sum(axis=1))
        if len(times) > _MANY_FACTORS and not self.factors.runs:
            # Bernstein's bound is then nearly as good, and much quicker.
            jump = float(np.abs(centred).max()) * (log + 0.01) / 3
            return float(times @ means) + jump + math.sqrt(jump**2 + 2 * variance * (log + 0.01))
        logs = self._exponents - self._log_sums[:, None]
        middle = math.sqrt(2 * log / (variance + 1))

        def bound(at: int) -> float:
            rate = middle * _CHERNOFF_RATES[at]
            # The 0.01 is far more than rounding can take from the exponent.
            growth = times @ _log_sum(logs + rate * centred) + self._excess(rate)
            return float(growth + log + 0.01) / float(rate)

        at = len(_CHERNOFF_RATES) // 2
        least = bound(at)
        for step in (-1, 1):
            while 0 <= at + step < len(_CHERNOFF_RATES) and (other := bound(at + step)) < least:
                at, least = at + step, other
        return float(times @ means) + least


def _log_sum(exponents: Floats) -> Floats:
    columns = np.ascontiguousarray(exponents.T)
    peaks = columns.max(axis=0)
    sums: Floats = peaks + np.log(np.exp(columns - peaks).sum(axis=0))
    return sums


@dataclass(frozen=True, eq=False)
class Boundary:
    """Points on the inner ellipsoid, so dense that any other is within `mesh` radii of one.

    Only the part where interchangeable totals ascend is covered.
    """

    ellipsoid: Ellipsoid
    factors: Factors
    units: Floats
    mesh: float

    @classmethod
    def of(cls, ellipsoid: Ellipsoid, factors: Factors, density: int) -> "Boundary":
        """Project a grid on the faces of a cube, which brings no two points farther apart."""
        axes = ellipsoid.axes
        ticks = (2 * np.arange(density) + 1) / density - 1
        face = np.stack(np.meshgrid(*[ticks] * (axes - 1)), axis=-1).reshape(-1, axes - 1)
        sides = product(range(axes), (-1, 1))
        units = np.concatenate([np.insert(face, axis, sign, axis=1) for axis, sign in sides])
        units /= np.sqrt(np.einsum("ij,ij->i", units, units))[:, None]
        mesh = math.sqrt(axes - 1) / density * 1.001
        totals = np.vstack([ellipsoid.basis, -ellipsoid.basis.sum(axis=0)])
        for wall in np.diff(totals, axis=0) if ellipsoid.symmetries > 1 else ():
            units = units[np.einsum("ij,j->i", units, wall) >= -mesh * np.linalg.norm(wall)]
        return cls(ellipsoid, factors, units, mesh)

    @cached_property
    def points(self) -> Floats:
        offsets = self.ellipsoid.radii[0] * np.einsum("ij,kj->ik", self.units, self.ellipsoid.basis)
        return np.asarray(self.ellipsoid.centre[:-1] + offsets)

    def survey(self, radius: float) -> tuple[float, JointTilt, float]:
        """About the height and tilt of the best plane at the likeliest point, and the tail's log.

        The tail is judged by Laplace's method: over the whole boundary, or at that point alone.
        `radius` is the boundary's, in standard deviations. No bound rests on any of these.
        """
        outline, symmetries = self.factors.outline, self.ellipsoid.symmetries
        height, tilt, heights = (
            -outline.log_total - _SLACK,
            JointTilt(outline, outline.neutral()),
            [],
        )
        probes = max(6 * 4 ** (outline.axes - 1) // symmetries, 8)
        for at in np.linspace(0, len(self.points) - 1, probes).astype(int):
            found, other = self._saddle(at, tilt.parameters, height - _SLACK)
            heights.append(found)
            if found > height:
                height, tilt = found, other
        spread = np.exp(np.array(heights) - height).mean() * max(radius, 1) ** (outline.axes - 2)
        share = min(float(spread), math.sqrt(symmetries)) / 2
        return height, tilt, min(height + tilt.log_size_chance + math.log(share + 1e-3), 0)

    def cover(self, height: float, start: JointTilt) -> tuple[list[JointTilt], float]:
        """Tilts, and a proven bound on the lowest of their planes anywhere in the tail.

        The lowest plane is concave. If it is no higher on the ellipsoid than at the centre, it
        falls along every ray from there on.
        """
        tilts: list[JointTilt] = []
        planes: list[Floats] = []
        lowest, parameters = np.full(len(self.points), np.inf), start.parameters
        while len(tilts) < _MOST_TILTS:
            tilt = JointTilt(self.factors, self._on_grid(parameters))
            plane = tilt.log_scale - np.einsum("ij,j->i", self.points, tilt.rates)
            plane += self._rise(tilt.rates) + 0.01
            if tilts and plane[lowest.argmax()] > lowest.max() - 0.5:
                break
            tilts.append(tilt)
            planes.append(plane)
            lowest = np.minimum(lowest, plane)
            if lowest.max() <= height + _SLACK:
                break
            at = int(lowest.argmax())
            found, outline = self._saddle(at, start.parameters, height - 3 * _SLACK)
            height, parameters = max(height, found), outline.parameters
        # The first tilts were chosen blindly, and later ones may have made them needless.
        ceiling = max(float(lowest.max()), height + _SLACK)
        covers = np.array([plane <= ceiling for plane in planes])
        for own in range(len(tilts)):
            if (covers.sum(axis=0) > covers[own]).all():
                covers[own] = False
        needed = np.flatnonzero(covers.any(axis=1))
        tilts, lowest = [tilts[own] for own in needed], np.min([planes[o] for o in needed], axis=0)
        centre = self.ellipsoid.centre[:-1]
        if min(tilt.log_scale - tilt.rates @ centre for tilt in tilts) < lowest.max():
            raise TooLargeError("No tilts cover this tail.")
        return tilts, float(lowest.max())

    def _rise(self, rates: Floats) -> Floats:
        """The most that a plane rises within the mesh of each point: sideways, and inward."""
        slope = self.ellipsoid.radii[0] * (rates @ self.ellipsoid.basis)
        steepness = float(slope @ slope)
        along = np.sqrt(np.maximum(steepness - (self.units @ slope) ** 2, 0) + 1e-12 * steepness)
        return np.asarray(along * self.mesh + math.sqrt(steepness) * self.mesh**2 / 2)

    def _on_grid(self, parameters: Floats) -> Floats:
        """A rate that is all but 0 would make the geometric sums cancel, so it becomes 0."""
        axes = self.factors.axes
        rates = np.rint(parameters[:axes] / RATE_UNIT) * RATE_UNIT
        reach = np.linalg.norm(self.ellipsoid.basis, axis=1) * self.ellipsoid.radii[0]
        return np.concatenate([np.where(np.abs(rates) * reach < 0.01, 0, rates), parameters[axes:]])

    def _saddle(self, at: int, start: Floats, enough: float) -> tuple[float, JointTilt]:
        unit = self.units[at]
        moves = np.eye(len(unit)) - (1 - self.mesh) * np.outer(unit, unit)
        stiffness = moves @ self.ellipsoid.basis.T * (self.ellipsoid.radii[0] * self.mesh)
        return saddle(self.factors.outline, self.points[at], start, enough, stiffness)


def saddle(
    factors: Factors, point: Floats, start: Floats, enough: float, stiffness: Floats
) -> tuple[float, JointTilt]:
    """The lowest plane at a point, by Newton's method; it stops once under `enough`.

    Half the squared length of `stiffness` times the rates is added to the height. That ridge keeps
    them within what a mesh can resolve, also beyond the support.
    """
    target = np.concatenate([point, factors.sizes])
    ridge = np.zeros((len(target), len(target)))
    ridge[: factors.axes, : factors.axes] = stiffness.T @ stiffness

    def height(tilt: JointTilt) -> float:
        penalty = tilt.parameters @ ridge @ tilt.parameters / 2
        return float(tilt.log_scale - tilt.rates @ point + penalty)

    tilt = min(JointTilt(factors, start), JointTilt(factors, factors.neutral()), key=height)
    for _ in range(_NEWTON_STEPS):
        mean, covariance = tilt.moments
        gradient = mean - target + ridge @ tilt.parameters
        hessian = covariance + ridge
        hessian += np.diag(1e-10 * hessian.diagonal() + 1e-10)
        step = -np.linalg.solve(hessian, gradient)
        if -gradient @ step < 0.01 or height(tilt) < enough:
            break
        now, change = (float(np.abs(factors.features @ v).max()) for v in (tilt.parameters, step))
        length = min(1.0, max(6, now) / change)
        while height(moved := JointTilt(factors, tilt.parameters + length * step)) > height(tilt):
            length /= 2
            if length < 1e-9:
                return height(tilt), tilt
        tilt = moved
    return height(tilt), tilt
