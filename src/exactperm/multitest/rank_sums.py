"""Wilcoxon's test on many long columns, whose non-zero values are sorted once for all groups."""

import base64
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from exactperm.arrays import Bools, Floats, Ints
from exactperm.engines import rank_sums
from exactperm.engines.probability import EXACT_ERROR
from exactperm.engines.rank_sums import Chances, Draws, Urns
from exactperm.errors import collected_warnings
from exactperm.execution.backends import leave_if_abandoned
from exactperm.execution.runner import Runner
from exactperm.inference.options import Options
from exactperm.inference.pvalues import SMALLEST, from_tails
from exactperm.lazy import cached_property
from exactperm.multitest import batch_scores
from exactperm.multitest.batched import asymptotic, counted_fields
from exactperm.multitest.family import Answers, Family
from exactperm.multitest.matrix import Matrix
from exactperm.samples.decimals import round_to
from exactperm.samples.ranking import NOISE, warn_of_noise

# Two samples with no more values than this have under 2⁵³ arrangements, and `batched` counts them.
_ALWAYS_COUNTABLE = 56
# A block's size, in stored values times tests. Each test also weighs as much as `_A_TEST` values.
_BLOCK, _A_TEST = 2**20, 200
_BYTES_A_VALUE, _BYTES_A_VALUE_OF_A_COLUMN, _FIXED_BYTES = 120, 200, 2**25
_SECONDS_A_VALUE = 1e-7
# A sort key is a column's place in its block, a float32 and a group.
_COLUMN_BITS, _GROUP_BITS = 13, 19
# The rows of a block's outcome, which has a column for each test that was answered.
_TEST, _COLUMN, _M, _N, _SUM, _Z, _TOTAL, _IS_HIGH = range(8)
_NEAR, _FAR = slice(8, 12), slice(12, 16)


@dataclass(frozen=True, eq=False)
class Pooling:
    """What is ranked together: tables that are a group each, or one table with its rows' `groups`.

    Of tables, the first is tested against the second. Otherwise each group is tested against the
    rest, or against `reference`. Rows of group −1 take no part.
    """

    tables: tuple[Matrix, ...]
    groups: Ints | None = None
    reference: int | None = None

    @cached_property
    def sizes(self) -> Ints:
        if self.groups is None:
            return np.array([table.length for table in self.tables])
        return np.bincount(self.groups[self.groups >= 0])

    @cached_property
    def tested(self) -> list[int]:
        groups = range(1 if self.groups is None else len(self.sizes))
        return [group for group in groups if group != self.reference]

    def identity(self) -> list[Any]:
        tables: list[Any] = [table.identity() for table in self.tables]
        return tables if self.groups is None else [*tables, self.groups, self.reference]


def fill_in(family: Family, pooling: Pooling, answers: Sequence[Answers], runner: Runner) -> bool:
    """Whether this road suits the test. If so, it answers the columns that it can vouch for.

    `family` is any of those of the tested groups, and each of those has its `answers`.
    """
    options = family.options
    if (family.design.name, options.entry.name) != ("two_sample", "wilcoxon"):
        return False
    if options.method not in ("auto", "exact") or not batch_scores.is_plain_test(family):
        return False
    if not _ALWAYS_COUNTABLE < pooling.sizes.sum() <= rank_sums.MOST_VALUES:
        return False
    job = _RankSums(pooling, options, _BLOCK)
    if runner.execution.checkpoint is None:  # Whose blocks must be the same on any machine.
        job = job.evened(runner.cores)
    while job.memory > runner.max_memory and job.block > _A_TEST:
        job = _RankSums(pooling, options, job.block // 2)
    if job.memory > runner.max_memory or len(pooling.sizes) >= 2**_GROUP_BITS:
        return False
    outcomes = runner.gather(job)
    noise = {column: [message] for outcome in outcomes for column, message in outcome["noise"]}
    packed = (base64.b64decode(outcome["answers"]) for outcome in outcomes)
    found = np.vstack([np.frombuffer(part, "<f8").reshape(-1, _FAR.stop) for part in packed])
    order = found[:, _TEST].argsort(kind="stable")
    ends = found[order, _TEST].searchsorted(np.arange(len(answers) + 1))
    for at, own in enumerate(answers):
        own.warnings |= noise
        rows = found[order[ends[at] : ends[at + 1]]].T
        is_counted = np.isfinite(rows[_TOTAL])
        for fields, part in ((_counted, rows[:, is_counted]), (_bounded, rows[:, ~is_counted])):
            shared = {"statistic": part[_SUM] / 2, "sizes": part[[_M, _N]], "z": part[_Z]}
            own.put(part[_COLUMN].astype(np.int64), fields(part, shared, options))
    return True


@dataclass(frozen=True, eq=False)
class _RankSums:
    """A job with a unit for each block of columns."""

    kind = "rank sums of columns"

    pooling: Pooling
    options: Options
    block: int

    @cached_property
    def _stored(self) -> Ints:
        return np.asarray(np.sum([table.stored for table in self.pooling.tables], axis=0))

    @cached_property
    def _weights(self) -> Ints:
        """The columns' weights, added up from 0."""
        weights = (self._stored + _A_TEST) * len(self.pooling.tested)
        return np.concatenate([[0], weights.cumsum()])

    @cached_property
    def _edges(self) -> Ints:
        starts = np.unique(self._weights[:-1] // self.block, return_index=True)[1]
        return np.append(starts, len(self._stored))

    @property
    def size(self) -> int:
        return len(self._edges) - 1

    @property
    def seconds(self) -> float:
        return float(self._weights[-1]) * _SECONDS_A_VALUE

    @property
    def memory(self) -> int:
        heaviest = int(np.diff(self._weights[self._edges]).max()) * _BYTES_A_VALUE
        return heaviest + int(self.pooling.sizes.sum()) * _BYTES_A_VALUE_OF_A_COLUMN + _FIXED_BYTES

    def identity(self) -> tuple[Any, ...]:
        return (self._edges,)

    def evened(self, cores: int) -> "_RankSums":
        """With blocks no larger, and as many for each core unless they would be too small."""
        whole = int(self._weights[-1])
        blocks = cores * math.ceil(whole / (cores * self.block))
        return replace(self, block=max(math.ceil(whole / blocks), self.block // 4))

    def __call__(self, start: int, stop: int) -> list[dict[str, Any]]:
        return [self._block(*self._edges[at : at + 2].tolist()) for at in range(start, stop)]

    def _block(self, start: int, stop: int) -> dict[str, Any]:
        leave_if_abandoned()
        pooling, count = self.pooling, stop - start
        values, columns, groups, sizes, is_taken = self._nonzeros(start, stop)
        tests, reference = len(pooling.tested), pooling.reference
        place, test = np.tile(np.arange(count), tests), np.repeat(np.arange(tests), count)
        if reference is None:
            urns, sums = _ranked(values, columns, groups, sizes)
            urn, own = place, (place, np.array(pooling.tested)[test])
        else:  # A column of its own for each pair, which is in order already.
            is_reference = groups == reference
            pairs = [np.flatnonzero(is_reference | (groups == g)) for g in pooling.tested]
            kept, urn = np.concatenate(pairs), np.arange(count * tests)
            paired = np.concatenate([columns[pair] + at * count for at, pair in enumerate(pairs)])
            sizes = np.vstack([sizes[:, [group, reference]] for group in pooling.tested])
            urns, sums = _ranked(values[kept], paired, is_reference[kept].astype(np.int64), sizes)
            own = (urn, np.zeros_like(urn))
        picks, size = sizes[own], urns.sizes[urn]
        taken = np.flatnonzero(is_taken[place] & (picks > 0) & (picks < size))
        draws = Draws(urn, np.full_like(urn, -1), np.ones_like(urn), picks, sums[own]).at(taken)
        found = _tails(urns, draws, self.options)
        found[_TEST], found[_COLUMN] = test[taken], start + place[taken]
        found = found[:, ~np.isnan(found).any(axis=0)]
        packed = base64.b64encode(found.T.astype("<f8").tobytes()).decode()
        return {"answers": packed, "noise": _noise(values, columns + start)}

    def _nonzeros(self, start: int, stop: int) -> tuple[Floats, Ints, Ints, Ints, Bools]:
        """The sorted values, their columns and groups, the sizes, and the columns to take."""
        pooling, options, count = self.pooling, self.options, stop - start
        dtypes = {str(table.dtype) for table in pooling.tables}
        in_decimals = len(dtypes) > 1 or options.digits is not None
        parts = [table.entries(start, stop, in_decimals) for table in pooling.tables]
        values = np.concatenate([part.values for part in parts])
        columns = np.concatenate([part.samples for part in parts])
        if pooling.groups is None:
            groups = np.repeat(np.arange(len(parts)), [len(part.values) for part in parts])
        else:
            groups = pooling.groups[parts[0].places]
        is_taken = np.all([part.plain for part in parts], axis=0)
        if options.nan_policy != "omit":
            is_taken &= ~np.any([part.missing for part in parts], axis=0)
        sizes, is_absent = np.tile(pooling.sizes, (count, 1)), np.isnan(values)
        lost = np.flatnonzero(is_absent & (groups >= 0))
        np.subtract.at(sizes, (columns[lost], groups[lost]), 1)
        is_taken &= sizes.any(axis=1)
        if options.digits is not None:
            values[~is_absent] = round_to(values[~is_absent], int(options.digits))
        is_kept = ~is_absent & (groups >= 0) & (values != 0) & is_taken[columns]
        sizes[~is_taken] = 1  # A few zeros stand in, so that every column has a level.
        if not is_kept.all():
            values, columns, groups = values[is_kept], columns[is_kept], groups[is_kept]
        return *_sorted(values, columns, groups), sizes, is_taken


def _sorted(values: Floats, columns: Ints, groups: Ints) -> tuple[Floats, Ints, Ints]:
    """By column and then by value. Counts and float32 fit in one key, which NumPy sorts quickly."""
    with np.errstate(over="ignore"):
        narrow = values.astype(np.float32)
    if not np.array_equal(narrow, values) or columns.max(initial=0) >= 2**_COLUMN_BITS:
        order = values.argsort()
        order = order[
            columns[order].astype(np.min_scalar_type(columns.max())).argsort(kind="stable")
        ]
        return values[order], columns[order], groups[order]
    bits = _in_order(narrow.view(np.int32)).astype(np.int64) + 2**31
    keys = (columns << (32 + _GROUP_BITS) | bits << _GROUP_BITS | groups).view(np.uint64)
    keys.sort()
    bits = (keys >> np.uint64(_GROUP_BITS)).astype(np.uint32) ^ np.uint32(2**31)
    values = _in_order(bits.view(np.int32)).view(np.float32).astype(np.float64)
    columns = (keys >> np.uint64(32 + _GROUP_BITS)).view(np.int64)
    return values, columns, keys.view(np.int64) & (2**_GROUP_BITS - 1)


def _in_order(bits: Any) -> Any:
    """Between a float32's bits and a whole number that sorts as the float does, either way."""
    return bits ^ ((bits >> 31) & np.int32(2**31 - 1))


def _ranked(values: Floats, columns: Ints, groups: Ints, sizes: Ints) -> tuple[Urns, Ints]:
    """The columns' levels, and each group's sum of doubled mid-ranks."""
    from exactperm.kernels.column_ranks import rank_columns

    starts, zeros = columns.searchsorted(np.arange(len(sizes) + 1)), sizes.copy(order="C")
    levels = np.empty((2, len(values) + len(sizes)), dtype=np.int64)
    ends, sums = np.zeros_like(starts), np.zeros_like(zeros)
    rank_columns(values, groups, starts, zeros, levels, ends, sums)
    return Urns(levels, ends), sums


def _noise(values: Floats, columns: Ints) -> list[list[Any]]:
    """Each column that has values too close to be meant apart, with the warning that says so."""
    with np.errstate(invalid="ignore", over="ignore"):
        gaps = np.diff(values)
        close = np.flatnonzero((gaps > 0) & (gaps < NOISE * np.abs(values[1:])))
    close = close[columns[close] == columns[close + 1]]
    close = close[np.unique(columns[close], return_index=True)[1]]
    with collected_warnings() as messages:
        for at in close.tolist():
            warn_of_noise(values[at : at + 1], values[at + 1 : at + 2])
    return [list(pair) for pair in zip(columns[close].tolist(), messages, strict=True)]


def _tails(urns: Urns, draws: Draws, options: Options) -> Floats:
    """The rows of a block's outcome. The near tail is the one that does not hold the mean.

    The far one begins as far from the mean, on its other side. Both are counts if the total is.
    """
    found, size = np.zeros((_FAR.stop, len(draws.urn))), urns.sizes[draws.urn]
    m, n, mean = draws.picks, size - draws.picks, draws.picks * (size + 1)
    variance = m * n * ((size**3 - urns.cubes[draws.urn]) / (3 * size * (size - 1)))
    found[_M], found[_N], found[_SUM] = m, n, draws.cut
    found[_Z] = (draws.cut - mean) / np.sqrt(np.where(variance, variance, 1))
    found[_TOTAL] = rank_sums.binomials(size, m)
    near, found[_IS_HIGH] = draws.lowered(urns)
    far = near._replace(sign=-near.sign, cut=near.cut - 2 * near.sign * mean)
    is_counted = np.isfinite(found[_TOTAL])
    rtol = float(options.rtol) if options.method == "auto" else 0.0
    for rows, asked in ((_NEAR, near), (_FAR, far))[: 1 + options.request.distance]:
        if is_counted.any():
            found[rows][1:3, is_counted] = rank_sums.lower_counts(urns, asked.at(is_counted))
        if (is_open := ~is_counted & (variance > 0)).any():
            found[rows][:, is_open] = rank_sums.lower_tails(urns, asked.at(is_open), rtol)
        found[rows][1, ~is_counted & (variance == 0)] = 1
    return found


def _counted(found: Floats, shared: dict[str, Any], options: Options) -> dict[str, Any]:
    total = found[_TOTAL].astype(np.int64)
    near, far = (found[rows][[2, 1]].astype(np.int64) for rows in (_NEAR, _FAR))
    lower = np.where(found[_IS_HIGH], total - near[::-1], near)
    tails = {"lower": lower, "distant": np.minimum(near + far, total), "total": total}
    return counted_fields(shared | tails, options)


def _bounded(found: Floats, shared: dict[str, Any], options: Options) -> dict[str, Any]:
    """What `conclude` makes of one test's tails, for arrays of them that are not counts."""
    is_high, near, far = found[_IS_HIGH] > 0, Chances(*found[_NEAR]), Chances(*found[_FAR])

    def pvalues(own: Floats, other: Floats, beyond: Floats, whole: float = 1.0) -> Floats:
        """From the near tail, the opposite one and the far one."""
        lower, upper = np.where(is_high, other, own), np.where(is_high, own, other)
        distant = np.minimum(own + beyond, whole)
        return from_tails(options.side, lower, upper, distant, whole, np.minimum).clip(max=whole)

    def scaled(chances: Chances, values: Floats, outward: int = 0) -> Floats:
        """Moved by the error, and past the rounding of this very step, down or up."""
        values = np.maximum(values + outward * chances.error, 0)
        values = values * np.exp(chances.log_scale) * (1 + outward * 1e-14)
        return np.asarray(np.clip(values + outward * 64 * SMALLEST, 0, 1))

    def end(outward: int) -> Floats:
        other = 1 - scaled(near, near.strict, -outward) + outward * 2**-52
        own, beyond = (scaled(tail, tail.inclusive, outward) for tail in (near, far))
        return pvalues(own, other, beyond)

    with np.errstate(under="ignore", divide="ignore"):
        own, strict = scaled(near, near.inclusive), scaled(near, np.minimum(*found[_NEAR][1:3]))
        beyond, middle = scaled(far, far.inclusive), (own + strict) / 2
        pvalue = pvalues(own, 1 - strict, beyond)
        midp = pvalues(middle, 1 - middle, (beyond + scaled(far, far.strict)) / 2)
        # Where floats have lost the tails, the same rule gives the p-value in their own scale.
        logs = [tail.log_scale + np.log(tail.inclusive) for tail in (near, far)]
        top = np.maximum(*logs)
        deep = pvalues(np.exp(logs[0] - top), np.full_like(top, np.inf), np.exp(logs[1] - top), 4.0)
        log = np.where(pvalue < 1e-290, top + np.log(deep), np.log(pvalue))
        if options.side in ("lower", "upper"):
            log = np.where(is_high == (options.side == "lower"), np.log1p(-strict), log)
        low, high = end(-1), end(1)
    is_exact = np.maximum(near.relative_error, far.relative_error) <= EXACT_ERROR
    pvalue, own, other = np.maximum(pvalue, SMALLEST), np.maximum(own, SMALLEST), 1 - strict
    return shared | {
        "pvalue": pvalue,
        "low": np.where(is_exact, pvalue, low),
        "high": np.where(is_exact, pvalue, high),
        "pvalue_less": np.where(is_high, other, own),
        "pvalue_greater": np.where(is_high, own, other),
        "midp": np.maximum(midp, SMALLEST),
        "log_pvalue": log,
        "pvalue_asymptotic": asymptotic(found[_Z], (own == 1) & (strict == 0), options),
        "guarantee": np.array(["bounded", "exact"], dtype=object)[is_exact.astype(np.int64)],
        "engine": "rank-sums",
        "count": None,
        "total": None,
    }
