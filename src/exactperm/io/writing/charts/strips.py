"""Groups side by side: their points and quartiles, with a shift or the pairs' p-values."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from exactperm.arrays import Floats
from exactperm.io.writing.charts import chart
from exactperm.io.writing.charts.chart import COLOURS, GREY, NAME_POINTS, NOTE_POINTS, Chart, Scale
from exactperm.io.writing.figure import AS_TEXT, INK

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_HALF_WIDTH = 0.27
_BRACKET_INCHES = 0.25


@dataclass(frozen=True, eq=False)
class Strip:
    """`size` counts the values, of which `points` are drawn. `mark` goes above them."""

    label: str
    size: int
    points: Floats
    quartiles: tuple[float, float, float]
    mark: str = ""


@dataclass(frozen=True)
class Shift:
    """An estimate and its interval, on the data's scale but with their zero at `origin`."""

    origin: float
    estimate: float
    interval: tuple[float, float] | None
    margin: tuple[float, float] | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Strips(Chart):
    """`is_linked` joins the strips' i-th points. A bracket has two strips' places and a text."""

    strips: Sequence[Strip]
    scale: Scale
    is_linked: bool = False
    shift: Shift | None = None
    brackets: Sequence[tuple[int, int, str]] = ()
    null_value: float | None = None

    @property
    def size(self) -> tuple[float, float]:
        width = min(max(1.6 + 0.8 * self._slots, 6.0), 14.0)
        is_slanted = self._names(0.78 * width)[1]
        return width, 4.9 + 1.2 * is_slanted + 0.15 * len(self.brackets)

    @property
    def side_inches(self) -> float:
        return 0.8 if self.scale.categories else 0.0

    @property
    def _slots(self) -> int:
        return len(self.strips) + (self.shift is not None)

    def draw_data(self, ax: "Axes") -> None:
        low, high = self._range()
        width, height = chart.inches(ax)
        most = max(len(strip.points) for strip in self.strips)
        diameter, opacity = (5.0, 0.8) if most <= 40 else (3.5, 0.6) if most <= 300 else (2.2, 0.4)
        step = 1.1 * diameter / 72
        places = [
            at + _swarm(strip.points, (high - low) * step / height, step * self._slots / width)
            for at, strip in enumerate(self.strips)
        ]
        if self.is_linked:
            values = [strip.points for strip in self.strips]
            faintness = min(max(4 / math.sqrt(most), 0.15), 0.6)
            ax.plot(places, values, color="#8c8c8c", linewidth=0.7, alpha=faintness, zorder=1)
        for at, strip in enumerate(self.strips):
            ax.scatter(
                places[at], strip.points, diameter**2, COLOURS[0], alpha=opacity, lw=0, zorder=2
            )
            _draw_box(ax, at, *strip.quartiles)
        if self.null_value is not None:
            ax.axhline(self.null_value, color=GREY, linestyle=":", linewidth=0.9, zorder=0)
        top = self._draw_comparisons(ax, low, high, height)
        ax.set(xlim=(-0.6, self._slots - 0.4), ylim=(low, top))
        if self.shift:
            _draw_shift(ax, self.shift, len(self.strips), low, top)
        self.scale.apply(ax.yaxis, low, high)
        names, is_slanted = self._names(width)
        ax.set_xticks(range(self._slots), names, fontsize=NAME_POINTS, **AS_TEXT)
        for text in ax.get_xticklabels() if is_slanted else ():
            text.set(rotation=45 if self._slots <= 20 else 90, ha="right", rotation_mode="anchor")

    def _names(self, width: float) -> tuple[list[str], bool]:
        """Level if no word has to be cut and no line lost; else slanted."""
        room = chart.fitting(0.9 * width / self._slots, NAME_POINTS)
        labels = [(strip.label, f"n = {strip.size:,}") for strip in self.strips]
        is_slanted = room < 6 or any(
            "…" in chart.wrapped(label, room, 5) or max(map(len, label.split() or [""])) > room
            for label, _ in labels
        )
        names = [
            chart.wrapped(f"{label} ({size.replace(' ', '')})", 34, 2 if self._slots <= 20 else 1)
            if is_slanted
            else f"{chart.wrapped(label, room, 5)}\n{size}"
            for label, size in labels
        ]
        return names + ["estimate"] * (self.shift is not None), is_slanted

    def _range(self) -> tuple[float, float]:
        values = [strip.points for strip in self.strips]
        if shift := self.shift:
            ends = (0, shift.estimate, *(shift.interval or ()), *(shift.margin or ()))
            values.append(shift.origin + np.array(ends))
        found = np.concatenate(
            [*values, [math.nan if self.null_value is None else self.null_value]]
        )
        found = found[np.isfinite(found)]
        low, high = (float(found.min()), float(found.max())) if len(found) else (0.0, 1.0)
        margin = 0.06 * (high - low) or abs(low) / 10 or 1.0
        margin = max(margin, 0.4) if self.scale.categories else margin
        return low - margin, high + margin

    def _draw_comparisons(self, ax: "Axes", low: float, high: float, height: float) -> float:
        """In a band above the data, whose top is returned."""
        rows = _stacked([sorted(bracket[:2]) for bracket in self.brackets])
        has_marks = any(strip.mark for strip in self.strips)
        count = max(rows, default=-1) + 1 + has_marks
        share = min(_BRACKET_INCHES / height, 0.5 / max(count, 1))
        step = (high - low) * share / (1 - share * count)
        room = chart.fitting(chart.inches(ax)[0] / self._slots, NAME_POINTS)
        marks = [strip.mark for strip in self.strips if has_marks]
        if any(len(mark) > room for mark in marks):
            marks = [chart.wrapped(mark.removeprefix("p = "), room, 4) for mark in marks]
        for at, mark in enumerate(marks):
            ax.text(at, high + 0.9 * step, mark, ha="center", va="top", fontsize=NAME_POINTS)
        for row, (first, second, text) in zip(rows, self.brackets, strict=True):
            left, right = min(first, second) + 0.04, max(first, second) - 0.04
            level = high + (row + has_marks + 0.25) * step
            foot = level - 0.18 * step
            ax.plot([left, left, right, right], [foot, level, level, foot], color=INK, lw=0.8)
            ax.text((left + right) / 2, level, text, ha="center", va="bottom", fontsize=NOTE_POINTS)
        return high + count * step


def _swarm(values: Floats, rise: float, step: float) -> Floats:
    """Offsets that put values within `rise` of each other `step` apart, if there is room."""
    rows: list[list[int]] = []
    for at in np.argsort(values, kind="stable")[: np.count_nonzero(~np.isnan(values))]:
        if not rows or values[at] - values[rows[-1][0]] > rise:
            rows.append([])
        rows[-1].append(at)
    widest = max(map(len, rows), default=1)
    step = min(step, 2 * _HALF_WIDTH / max(widest - 1, 1))
    offsets = np.zeros(len(values))
    for row in rows:
        # From the middle outwards, so that a row does not lean to one side.
        spots = np.arange(len(row)) - (len(row) - 1) / 2
        offsets[row] = step * spots[np.argsort(np.abs(spots), kind="stable")]
    return offsets


def _stacked(spans: list[list[int]]) -> list[int]:
    """A row for each span, the shortest lowest, such that none overlaps another."""
    rows: dict[int, int] = {}
    for at in sorted(range(len(spans)), key=lambda at: spans[at][1] - spans[at][0]):
        left, right = spans[at]
        below = (
            row for other, row in rows.items() if spans[other][0] < right and left < spans[other][1]
        )
        taken = set(below)
        rows[at] = min(set(range(len(spans))) - taken)
    return [rows[at] for at in range(len(spans))]


def _draw_box(ax: "Axes", at: int, q1: float, median: float, q3: float) -> None:
    left, right = at - _HALF_WIDTH - 0.04, at + _HALF_WIDTH + 0.04
    if math.isfinite(q3 - q1):
        corners = [left, right, right, left], [q1, q1, q3, q3]
        ax.fill(*corners, color="#f0f0f0", linewidth=0, zorder=0)
        ax.fill(*corners, fill=False, edgecolor="#8c8c8c", linewidth=0.7, zorder=3)
    if math.isfinite(median):
        ax.plot([left, right], [median] * 2, color=INK, lw=1.5, solid_capstyle="butt", zorder=3)


def _draw_shift(ax: "Axes", shift: Shift, at: int, low: float, high: float) -> None:
    """After Gardner and Altman (1986): the estimate has an axis of its own, on the right."""
    origin, colour = shift.origin, COLOURS[1]
    if shift.margin:
        ends = np.clip(origin + np.array(shift.margin), low, high)
        ax.fill_between([at - 0.3, at + 0.3], *ends, color=COLOURS[5], alpha=0.25, lw=0)
    if shift.interval:
        ends = np.clip(origin + np.array(shift.interval), low, high)
        ax.plot([at, at], ends, color=colour, linewidth=1.8, solid_capstyle="butt")
        for end, place, arrow in zip(shift.interval, ends, "v^", strict=True):
            ax.plot(
                at,
                place,
                "_" if math.isfinite(end) else arrow,
                color=colour,
                mew=1.8,
                ms=8,
                clip_on=False,
            )
    ax.plot(at, origin + shift.estimate, "D", color=colour, markersize=6.5)
    if at > 1:
        ax.plot([at - 0.69, at + 0.6], [origin] * 2, color=GREY, linestyle=":", linewidth=0.9)
        there_and_back = partial(np.add, -origin), partial(np.add, origin)
        ax.secondary_yaxis("right", functions=there_and_back).set_ylabel("difference")
