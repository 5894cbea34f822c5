"""Columns of whole-number rank scores, counted a block at a time by one compiled loop."""

import hashlib
import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from exactperm.arrays import Bools, Floats, affine
from exactperm.engines.probability import COUNTABLE
from exactperm.execution.runner import Runner
from exactperm.inference.options import Options
from exactperm.inference.pvalues import SMALLEST, directed, from_tails
from exactperm.multitest import batch_scores
from exactperm.multitest.batch_scores import Scored
from exactperm.multitest.family import Answers, Family

_BLOCK_CELLS = 2**15
_BYTES_A_CELL = 200
_SECONDS_A_CELL = 3e-7
# A column that needs more than this is no slower alone, and keeps a block under 0.3 s.
_MOST_ADDITIONS_A_CELL = 20_000
_TABLE_BYTES = 8 * _MOST_ADDITIONS_A_CELL * 4


def count_in_batches(family: Family, answers: Answers, runner: Runner) -> dict[int, int]:
    """Fill in the columns that can be counted here, and find those that need no test of their own.

    Returns for each of the latter an earlier column with the same scores and total.
    """
    job = _Blocks(family)
    if not batch_scores.applies_to(family) or job.memory > runner.max_memory:
        return {}
    seen: dict[str, int] = {}
    originals = {}
    for group in runner.gather(job):
        columns = group["columns"]
        if "digests" in group:
            for column, digest in zip(columns, group["digests"], strict=True):
                if seen.setdefault(digest, column) != column:
                    originals[column] = seen[digest]
        else:
            answers.put(np.array(columns), counted_fields(group, family.options))
    return originals


@dataclass(frozen=True, eq=False)
class _Blocks:
    """A job with a unit for each block of columns, and an item for each group within it."""

    kind = "_Blocks"

    family: Family

    @property
    def _width(self) -> int:
        return max(1, _BLOCK_CELLS // self.family.length)

    @property
    def size(self) -> int:
        return -(-self.family.count // self._width)

    @property
    def seconds(self) -> float:
        return self.family.count * self.family.length * _SECONDS_A_CELL

    @property
    def memory(self) -> int:
        return _BLOCK_CELLS * _BYTES_A_CELL + _TABLE_BYTES

    def identity(self) -> tuple[Any, ...]:
        return (self._width, *self.family.part)

    def __call__(self, start: int, stop: int) -> list[dict[str, Any]]:
        family, width = self.family, self._width
        return [
            _counted(group, family.options) if self._is_quick(group) else _digested(group)
            for first in range(start * width, stop * width, width)
            for group in batch_scores.scored(family, first, min(first + width, family.count))
        ]

    def _is_quick(self, group: Scored) -> bool:
        if self.family.options.method not in ("auto", "exact") or group.total >= COUNTABLE:
            return False
        size, top = group.scores.shape[1], int(np.abs(group.scores).max())
        picks = min(group.picks, size - group.picks)
        additions_a_cell = picks * picks * top // 4 if picks else size * top // 4
        return additions_a_cell <= _MOST_ADDITIONS_A_CELL


def _digested(group: Scored) -> dict[str, Any]:
    rows = np.column_stack([group.sizes, group.observed, group.scores])
    digests = [hashlib.blake2b(row.tobytes(), digest_size=16).hexdigest() for row in rows]
    return {"columns": group.columns.tolist(), "digests": digests}


def _counted(group: Scored, options: Options) -> dict[str, Any]:
    """Tails are pairs of counts: without the observed value, and with it."""
    from exactperm.kernels.shift import lower_counts

    scores, observed, picks, total = group.scores, group.observed, group.picks, group.total
    size, whole = scores.shape[1], scores.sum(axis=1)
    squares = (scores * scores).sum(axis=1)
    if picks:
        parts, shares = size, picks
        variance = (size * squares - whole * whole) * (picks * (size - picks) / (size - 1))
    else:
        parts, shares, variance = 2, 1, squares
    deviation = parts * observed - shares * whole  # This and `variance` are of parts × the sum.
    z = deviation / np.sqrt(np.where(variance, variance, 1))
    if 2 * picks > size:  # Count the scores left over instead, with their signs turned.
        scores, observed, picks = -scores[:, ::-1], observed - whole, size - picks
    # Turn each row so that its observed sum is at most the mean: that tail is the shorter.
    is_high = (deviation > 0)[:, None]
    if picks:
        scores = np.ascontiguousarray(np.where(is_high, -scores[:, ::-1], scores))
    observed = observed[:, None]
    observed = np.where(is_high, (0 if picks else whole[:, None]) - observed, observed)
    near = lower_counts(scores, picks, observed + np.array([-1, 0]))
    tails = {"lower": np.where(is_high, total - near[:, ::-1], near)}
    if options.request.distance:
        far = near
        if picks:
            edge = -parts * observed - 2 * np.abs(deviation)[:, None]
            cuts = (edge + np.array([-1, 0])) // parts
            far = lower_counts(np.ascontiguousarray(-scores[:, ::-1]), picks, cuts)
        tails["distant"] = np.minimum(near + far, total)
    found = {"columns": group.columns, "sizes": group.sizes.T, "z": z}
    found["statistic"] = affine(group.observed, group.unit)
    found |= {name: counts.T for name, counts in tails.items()}
    return {name: array.tolist() for name, array in found.items()} | {"total": total}


def counted_fields(group: dict[str, Any], options: Options) -> dict[str, Any]:
    """What `conclude` makes of one test's tails, for arrays of them."""
    total, z = group["total"], np.array(group["z"])
    lower = np.array(group["lower"])
    upper, distant = total - lower[::-1], np.array(group.get("distant", lower))
    is_constant = (lower[0] == 0) & (upper[0] == 0)
    less, greater = directed(lower, upper, options.entry.flipped)
    by_side = partial(from_tails, options.side, minimum=np.minimum)
    count = by_side(lower[1], upper[1], distant[1], total)
    midp = by_side(*(tail.sum(axis=0) / (2 * total) for tail in (lower, upper, distant)))
    pvalue = count / total
    return {
        **dict.fromkeys(("pvalue", "low", "high"), pvalue),
        "statistic": group["statistic"],
        "pvalue_less": less[1] / total,
        "pvalue_greater": greater[1] / total,
        "midp": midp,
        "log_pvalue": np.where(pvalue > 0.5, np.log1p((count - total) / total), np.log(pvalue)),
        "z": z,
        "pvalue_asymptotic": asymptotic(z, is_constant, options),
        "guarantee": "exact",
        "engine": "shift",
        "count": count,
        "total": total,
        "sizes": group["sizes"],
    }


def asymptotic(z: Floats, is_constant: Bools, options: Options) -> Floats:
    normal = from_tails(options.side, _beyond(-z), _beyond(z), None, minimum=np.minimum)
    return np.where(is_constant, 1.0, np.clip(normal, SMALLEST, 1.0))


def _beyond(z: Floats) -> Floats:
    """The normal curve's upper tail, without the wait for SciPy."""
    return np.fromiter(map(math.erfc, (z / math.sqrt(2)).tolist()), np.float64) / 2
