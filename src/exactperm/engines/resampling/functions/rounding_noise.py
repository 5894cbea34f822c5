"""The rounding error of a function that we cannot look into, found by experiment.

Two things change a result without changing what it stands for: the order of the arithmetic, and
the last bits of the inputs. Both are tried, with a fixed seed, on the observed arrangement and on
a few others whose values lie near it.
"""

import contextlib
import math
import sys
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from exactperm.arrays import Array, Floats, Ints
from exactperm.engines.layout import Layout

_EPSILON = sys.float_info.epsilon
PROBES = 20
_NEAREST, _TRIALS = 4, 4
# Nudges in ulps. The response is measured at these two, and continued down to 2.
_SMALL_NUDGE, _LARGE_NUDGE = 16, 128
# Between them, a response like the square root grows by 2.8, and one like the fourth power by 4096.
_SMOOTH_GROWTH = (2, 5000)
# Reordering that moves a function by this share of its spread has changed more than its rounding.
_ORDER_MATTERS = 2.0**-10
_LEAST_JUMP = 2.0**-20
_SAFETY = 4


def rounding_noise(call: Callable[[Array], Array], values: Array, layout: Layout) -> float:
    """How far apart two results near the observed one may be, and yet stand for the same number.

    `call` gives the function on each row of pooled values.
    """
    experiments = _Experiments(call, layout, np.random.default_rng(0))
    observed = call(values[None])
    if abs(observed[0]) == math.inf:
        return 0.0
    with np.errstate(all="ignore"):
        # Seeds stand for the arrangements, which at a million values would be large to keep.
        results = np.concatenate(
            [call(values[probe(layout, seed)][None]) for seed in range(PROBES)]
        )
        if _is_exact(values, np.concatenate([observed, results])):
            return 0.0
        gaps = np.abs(results.astype(np.float64) - float(observed[0]))
        moved = gaps[np.isfinite(gaps) & (gaps > 0)]
        spread = float(np.sort(moved)[len(moved) // 2]) if len(moved) else math.inf
        nearest = [seed for seed in gaps.argsort(kind="stable")[:_NEAREST] if gaps[seed] < math.inf]
        pools = [values, *(values[probe(layout, int(seed))] for seed in nearest)]
        reordered = max(experiments.reordering(pool) for pool in pools)
        nudged = max(experiments.nudging(pool, spread) for pool in pools)
    precision = float(np.finfo(observed.dtype).eps) if observed.dtype.kind == "f" else _EPSILON
    noise = max(
        precision * abs(float(observed[0])), reordered * (reordered < _ORDER_MATTERS * spread)
    )
    return _SAFETY * noise + nudged


def probe(layout: Layout, seed: int) -> Ints:
    """A fixed arrangement that is nearer to the observed one the lower the seed is."""
    rng, strata = np.random.default_rng(seed), _strata(layout)
    places = rng.permutation(layout.size)
    places = places[strata[places].argsort(kind="stable")]
    places = places[: max(3, round(layout.size ** (2 * (seed + 1) / PROBES)))]
    order = np.arange(layout.size)
    order[places] = _shuffled(places, strata[places], rng)
    return order


def _is_exact(values: Array, results: Array) -> bool:
    """Whether the results are not floats, or are wholes and halves made from whole numbers."""
    if results.dtype.kind != "f":
        return not any(isinstance(result, float) and math.isfinite(result) for result in results)
    if values.dtype.kind == "f" and not _are_whole(values):
        return False
    return values.dtype != object and _are_whole(2 * results)


def _are_whole(floats: Floats) -> bool:
    return bool(((floats == np.round(floats)) & (np.abs(floats) < 2**53)).all())


@dataclass(frozen=True, eq=False)
class _Experiments:
    call: Callable[[Array], Array]
    layout: Layout
    rng: np.random.Generator

    def reordering(self, pool: Array) -> float:
        """The most that the result moves when each sample is listed in another order."""
        layout, groups = self.layout, len(self.layout.sizes)
        results = [self._value(pool)]
        for _ in range(_TRIALS):
            if layout.strata is not None and (layout.table == 1).all():
                # Pairs and blocks move as wholes.
                moved = pool.reshape(groups, -1)[:, self.rng.permutation(layout.sizes[0])].ravel()
            else:
                cells = _strata(layout) * groups + layout.groups
                places = cells.argsort(kind="stable")
                moved = np.empty_like(pool)
                moved[places] = pool[_shuffled(places, cells[places], self.rng)]
            results.append(self._value(moved))
        return float(np.nan_to_num(np.ptp(results), posinf=0.0))

    def nudging(self, pool: Array, spread: float) -> float:
        """The most that the result moves when the inputs move by two ulps.

        A jump, as when a tie breaks or a threshold is crossed, is no rounding error. It is known by
        not growing with the nudge. Nor does the noise of cancellation, but that is far smaller.
        """
        if pool.dtype.kind != "f" and np.abs(pool).max() > 2**53:
            return 0.0
        floats = pool.astype(np.float64)
        base, most = self._value(floats), 0.0
        distinct, levels = np.unique(floats, return_inverse=True)
        apart = np.where(self.layout.groups == 0, 1, -1)
        outward = np.sign(floats - distinct[len(distinct) // 2])
        directions = [apart * np.sign(floats), apart * outward * np.sign(floats)]
        directions += [self.rng.choice([-1, 1], len(distinct))[levels] for _ in range(2)]
        for direction in directions:
            small, large = (
                abs(self._value(floats * (1 + direction * ulps * _EPSILON)) - base)
                for ulps in (_SMALL_NUDGE, _LARGE_NUDGE)
            )
            if _SMOOTH_GROWTH[0] * small < large < _SMOOTH_GROWTH[1] * small:
                most = max(most, small * (small / large))
            elif small < _LEAST_JUMP * spread < math.inf:
                most = max(most, _SAFETY * small)
        return most

    def _value(self, pool: Array) -> float:
        # These inputs are ours and not the user's, so a function may fairly refuse them.
        with contextlib.suppress(Exception):
            return float(self.call(pool[None])[0])
        return math.nan


def _strata(layout: Layout) -> Ints:
    return np.zeros(layout.size, dtype=np.int64) if layout.strata is None else layout.strata


def _shuffled(places: Ints, cells: Ints, rng: np.random.Generator) -> Ints:
    """The places, shuffled within the runs of the ascending `cells`."""
    shuffle = rng.permutation(len(places))
    return places[shuffle[cells[shuffle].argsort(kind="stable")]]
