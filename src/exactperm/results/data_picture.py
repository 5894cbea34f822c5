"""The picture of a test's data, of the kind that its design names."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from exactperm.arrays import Array, Floats, Ints
from exactperm.inference.summaries import kaplan_meier, of_values
from exactperm.io.writing import figure
from exactperm.io.writing.charts.chart import Chart, Scale
from exactperm.io.writing.charts.mosaic import Mosaic
from exactperm.io.writing.charts.scatter import Scatter
from exactperm.io.writing.charts.strips import Shift, Strip, Strips
from exactperm.io.writing.charts.survival import SurvivalCurve, SurvivalCurves
from exactperm.io.writing.numbers import counted
from exactperm.results.description import Description
from exactperm.results.findings import Findings
from exactperm.results.report import is_many, is_pairwise
from exactperm.results.result import Result
from exactperm.results.wording import captions
from exactperm.results.wording.outcome import confidence_of
from exactperm.samples.fixed_point import to_float
from exactperm.statistics.pool import Pool

# Past these, more ink shows nothing more, and makes a file that is slow to open.
_MOST_POINTS, _MOST_LINES, _MOST_STEPS, _MOST_MARKS = 4000, 200, 2000, 100
_MOST_GROUPS, _MOST_CURVES, _MOST_SHADES, _MOST_COLUMNS = 40, 20, 10, 20
# Matplotlib overflows as it lays out an axis that reaches the largest floats.
_LARGEST = 1e300


@dataclass
class _Scene:
    """What is to be drawn. Each kind adds the `notes` that say how to read it."""

    found: Findings
    pool: Pool
    notes: list[str] = field(default_factory=list)

    @property
    def about(self) -> Description:
        return self.found.result._description

    @property
    def categories(self) -> list[str] | None:
        if not self.pool.ordinal:
            return None
        # Early pickles kept only the codes.
        unnamed = (f"level {code + 1}" for code in range(int(self.pool.values.max()) + 1))
        return list(map(str, self.about.categories or unnamed))

    def split(self, values: Array, most: int = _MOST_GROUPS) -> list[Array]:
        groups = np.split(values, np.cumsum(self.pool.layout.sizes)[:-1])
        return groups[: self.first(len(groups), most, "groups")]

    def first(self, count: int, most: int, nouns: str) -> int:
        if count > most:
            self.notes.append(f"Only the first {most} of {count:,} {nouns} are drawn.")
        return min(count, most)

    def floats(self, values: Array) -> Floats:
        """With NaN, which is not drawn, for an infinity."""
        found = np.array(list(map(to_float, values)) if values.dtype == object else values, float)
        if np.abs(found[np.isfinite(found)]).max(initial=0) > _LARGEST:
            raise ValueError(f"Values past {_LARGEST:g} cannot be drawn; use a larger unit.")
        if endless := int(np.isinf(found).sum()):
            self.notes.append(f"Not drawn: {counted(endless, 'infinite value')}.")
        return np.where(np.isinf(found), math.nan, found)

    def comparisons(self, shown: int, has_brackets: bool) -> captions.PairMarks:
        marks = captions.of_pairs(self.found, shown, has_brackets)
        self.notes += marks.notes
        return marks


def of_result(result: Result) -> Chart:
    figure.require_matplotlib()
    _pool_of(result)
    return of_findings(Findings(result, None if is_many(result) else confidence_of(result)))


def of_findings(found: Findings) -> Chart:
    scene = _Scene(found, _pool_of(found.result))
    drawn = KINDS[scene.about.design.data_picture](scene)
    return replace(drawn, title=captions.title(found), notes=list(dict.fromkeys(scene.notes)))


def _pool_of(result: Result) -> Pool:
    if is_pairwise(result):
        if result._groups is None:
            cause = result._cause_of_no_data() if result._document else "the data hold a NaN"
            raise ValueError(f"This result has no data to draw, because {cause}.")
        return result._groups
    if is_many(result):
        result._picture()  # It refuses, and says how to draw one column.
    return result._needed_basis("data to draw").pool.as_observed


def _groups(scene: _Scene) -> Chart:
    pool, basis = scene.pool, scene.found.result._basis
    if pool.layout.strata is not None:
        scene.notes.append("The strata are drawn together.")
    if pool.events is not None or (basis and basis.entry.censored):
        return _survival(scene)
    if (categories := scene.categories) and len(categories) <= _MOST_SHADES:
        return _shares(scene, categories)
    return _strips(scene, is_linked=False)


def _matched(scene: _Scene) -> Chart:
    pool = scene.pool
    if pool.signed:
        size = pool.layout.sizes[0]
        scene.pool = Pool(pool.values[:size], replace(pool.layout, sizes=(size,), strata=None))
    # Pairwise tests leave out missing values pair by pair, and then the groups do not line up.
    return _strips(scene, is_linked=scene.pool.layout.strata is not None)


def _strips(scene: _Scene, is_linked: bool) -> Chart:
    about, pool = scene.about, scene.pool
    scene.notes.append("Boxes: medians and quartiles.")
    if pool.ordinal:
        scene.notes.append("The axis shows only the order of the values.")
    values = scene.split(scene.floats(pool.values))
    is_alone = len(values) == 1
    labels = [" minus ".join(about.labels)] if is_alone else about.labels
    if is_linked:
        noun = "pair" if len(values) == 2 else "block"
        kept = _at_random(scene, len(values[0]), _MOST_LINES, f"{noun}s")
        points = [group[kept] for group in values]
        scene.notes.append(f"A line joins each {noun}.")
    else:
        most = _MOST_POINTS // len(values)
        points = [np.sort(group[~np.isnan(group)]) for group in values]
        if max(map(len, points)) > most:
            points = [group[_evenly(len(group), most)] for group in points]
            scene.notes.append(
                f"Thinned to at most {most:,} points a group, evenly by rank; boxes use all values."
            )
    rows = [of_values("", group, pool.ordinal) for group in scene.split(pool.values)]
    marks = scene.comparisons(len(values), has_brackets=True)
    strips = [
        Strip(label, row.size, drawn, (row.q1, row.median, row.q3), mark)
        for label, row, drawn, mark in zip(labels, rows, points, marks.of_groups, strict=False)
    ]
    is_of_means = "mean" in (about.estimand or "")
    origin = 0.0 if is_alone else rows[-1].mean if is_of_means else rows[-1].median
    return Strips(
        strips=strips,
        scale=Scale(about.measured or "value", scene.categories),
        is_linked=is_linked,
        shift=_shift(scene, origin, None if is_alone else "mean" if is_of_means else "median"),
        brackets=marks.brackets,
        null_value=(0.0 if about.margin else about.mu) if is_alone else None,
    )


def _shift(scene: _Scene, origin: Any, centre: str | None) -> Shift | None:
    result, about = scene.found.result, scene.about
    if is_many(result) or not about.estimand or "ratio" in about.estimand:
        return None
    if result.estimate is None or not math.isfinite(origin + result.estimate):
        return None
    interval = scene.found.confidence and scene.found.confidence.interval
    start = f", measured from the second group's {centre}" if centre else ""
    scene.notes.append(f"Diamond: the estimate{' with its interval' if interval else ''}{start}.")
    scene.notes += ["Band: the margin of equivalence."] if about.margin else []
    ends = (interval.low, interval.high) if interval else None
    return Shift(origin, result.estimate, ends, about.margin)


def _survival(scene: _Scene) -> Chart:
    pool, curves = scene.pool, []
    scene.notes.append("Kaplan-Meier curves; ticks mark censored times.")
    flags = np.ones(len(pool.values), bool) if pool.events is None else pool.events
    floats = scene.floats(pool.values)
    start = float(floats[~np.isnan(floats)].min(initial=0))
    groups = [scene.split(column, _MOST_CURVES) for column in (pool.values, floats, flags)]
    marks = scene.comparisons(len(groups[0]), has_brackets=False).of_groups
    for label, mark, exact, times, events in zip(scene.about.labels, marks, *groups, strict=False):
        _, first, places = np.unique(exact, return_index=True, return_inverse=True)
        distinct, survival = times[first], kaplan_meier(places, events)[1]
        censored = np.flatnonzero(np.bincount(places[~events]))
        if len(distinct) > _MOST_STEPS or len(censored) > _MOST_MARKS:
            scene.notes.append(
                f"Thinned to at most {_MOST_STEPS:,} steps and {_MOST_MARKS} ticks a curve."
            )
        steps = _evenly(len(distinct), _MOST_STEPS)
        censored = censored[_evenly(len(censored), _MOST_MARKS)]
        detail = f"n = {len(times):,}, {counted(int(events.sum()), 'event')}"
        curves.append(
            SurvivalCurve(
                label,
                _with_mark(detail, mark),
                np.append(start, distinct[steps]),
                np.append(1, survival[steps]),
                (distinct[censored], survival[censored]),
            )
        )
    scale = Scale(scene.about.measured or "time", scene.categories)
    return SurvivalCurves(curves=curves, scale=scale)


def _shares(scene: _Scene, categories: Sequence[str]) -> Chart:
    groups = scene.split(scene.pool.values.astype(np.int64))
    scene.notes.append("The numbers are counts.")
    marks = scene.comparisons(len(groups), has_brackets=False).of_groups
    return Mosaic(
        counts=np.array([np.bincount(group, minlength=len(categories)) for group in groups], float),
        rows=scene.about.labels[: len(groups)],
        details=[_with_mark(f"n = {len(g):,}", m) for g, m in zip(groups, marks, strict=True)],
        columns=categories,
        is_ordered=True,
        is_to_scale=False,
    )


def _mosaic(scene: _Scene) -> Chart:
    counts, about = scene.pool.values.astype(float), scene.about
    rows, columns = about.labels[: counts.shape[1]], about.labels[counts.shape[1] :]
    scene.notes.append("Each tile's area is in proportion to its count.")
    rows = rows[: scene.first(len(rows), _MOST_GROUPS, "rows")]
    strata = scene.first(len(counts), _MOST_GROUPS // 4, "strata")
    counts = counts[:strata, : len(rows)].reshape(-1, len(columns))
    if len(columns) > _MOST_COLUMNS:
        last = _MOST_COLUMNS - 1
        counts = np.column_stack([counts[:, :last], counts[:, last:].sum(axis=1)])
        columns = (*columns[:last], f"the other {len(columns) - last:,}")
    details = [
        f"stratum {at // len(rows) + 1}, " * bool(about.strata) + f"n = {total:,.0f}"
        for at, total in enumerate(counts.sum(axis=1))
    ]
    return Mosaic(
        counts=counts,
        rows=rows * strata,
        details=details,
        columns=columns,
        is_ordered=scene.pool.scores is not None,
        is_to_scale=True,
        rows_in_stratum=len(rows),
    )


def _scatter(scene: _Scene) -> Chart:
    points = scene.floats(scene.pool.values).reshape(2, -1)
    points = points[:, ~np.isnan(points).any(axis=0)]
    # Points that coincide are one, so a large table of few values needs no thinning.
    spots, counts = np.unique(points[0] + 1j * points[1], return_counts=True)
    if len(spots) > _MOST_POINTS:
        points = points[:, _at_random(scene, points.shape[1], _MOST_POINTS, "pairs")]
        spots, counts = np.unique(points[0] + 1j * points[1], return_counts=True)
    if counts.max(initial=1) > 1:
        scene.notes.append(f"Areas show how many pairs coincide, up to {counts.max():,}.")
    x, y = (
        Scale(label, (categories and list(map(str, categories))) or None)
        for label, categories in zip(
            scene.about.labels, scene.pool.scales or (None, None), strict=True
        )
    )
    return Scatter(x=spots.real, y=spots.imag, counts=counts, scales=(x, y))


def _with_mark(detail: str, mark: str) -> str:
    return f"{detail} [{mark}]" if mark else detail


def _evenly(count: int, most: int) -> Ints:
    """Places among `count`, with the first and the last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.int64)


def _at_random(scene: _Scene, count: int, most: int, nouns: str) -> Ints:
    """Seeded, so that the same data give the same picture."""
    if count <= most:
        return np.arange(count)
    scene.notes.append(f"Thinned to a random {most:,} of the {count:,} {nouns}.")
    return np.sort(np.random.default_rng(0).choice(count, most, replace=False))


KINDS: dict[str, Callable[[_Scene], Chart]] = {
    "groups": _groups,
    "matched": _matched,
    "scatter": _scatter,
    "mosaic": _mosaic,
}
