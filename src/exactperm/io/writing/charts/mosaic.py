"""A table of counts as bands, each divided by its shares."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from exactperm.arrays import Floats
from exactperm.io.writing.charts import chart
from exactperm.io.writing.charts.chart import COLOURS, NAME_POINTS, NOTE_POINTS, Chart
from exactperm.io.writing.figure import AS_TEXT, INK

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LINE_INCHES = 0.165


@dataclass(frozen=True, eq=False, kw_only=True)
class Mosaic(Chart):
    """A band for each row, as thick as its total if `is_to_scale`, so that areas are counts.

    `details` go under the rows' names. A wider gap follows each `rows_in_stratum`.
    """

    counts: Floats
    rows: Sequence[str]
    details: Sequence[str]
    columns: Sequence[str]
    is_ordered: bool
    is_to_scale: bool
    rows_in_stratum: int | None = None

    @property
    def size(self) -> tuple[float, float]:
        legend = sum(name.count("\n") + 1.4 for name in self._legend)
        lines = max(1.25 * self._lines * len(self.rows), legend)
        return 5.8 + self.side_inches, max(4.0, 1.9 + _LINE_INCHES * lines)

    @property
    def side_inches(self) -> float:
        return chart.width_of(self._names) + chart.width_of(self._legend)

    @property
    def _names(self) -> list[str]:
        rows = zip(self.rows, self.details, strict=True)
        return [f"{chart.wrapped(row, 28, 2)}\n{detail}" for row, detail in rows]

    @property
    def _legend(self) -> list[str]:
        return [chart.wrapped(column, 22, 3) for column in self.columns]

    @property
    def _lines(self) -> int:
        return max(name.count("\n") + 1 for name in self._names)

    def draw_data(self, ax: "Axes") -> None:
        totals = self.counts.sum(axis=1)
        shares = 100 * self.counts / np.maximum(totals, 1)[:, None]
        starts = shares.cumsum(axis=1) - shares
        width, height = chart.inches(ax)
        middles, thickness, depth = self._bands(totals, height)
        bars, colours = [], self._colours()
        for at, colour in enumerate(colours):
            style: dict[str, Any] = {"color": colour, "edgecolor": "white", "linewidth": 0.8}
            bars.append(ax.barh(middles, shares[:, at], thickness, starts[:, at], **style))
        for (row, at), count in np.ndenumerate(self.counts):
            text, room = f"{count:,.0f}", (width - self.side_inches) * shares[row, at] / 100
            is_wide = room > 1.2 * chart.width_of([text], NOTE_POINTS)
            if is_wide and thickness[row] / depth * height > _LINE_INCHES:
                ink = INK if np.dot(colours[at][:3], (0.3, 0.59, 0.11)) > 0.5 else "white"
                x, y = starts[row, at] + shares[row, at] / 2, middles[row]
                ax.text(
                    x, float(y), text, ha="center", va="center", color=ink, fontsize=NOTE_POINTS
                )
        ax.set(xlim=(0, 100), ylim=(depth, 0), xlabel="share (%)")
        ax.set_yticks(middles, self._names, fontsize=NAME_POINTS, **AS_TEXT)
        ax.tick_params(axis="y", length=0)
        ax.spines["left"].set_visible(False)
        chart.legend_beside(ax, bars, self._legend)

    def _bands(self, totals: Floats, height: float) -> tuple[Floats, Floats, float]:
        """Their middles, thicknesses and whole depth. A thin band keeps room for its name."""
        weights = totals if self.is_to_scale else np.ones(len(totals))
        thickness, gap = weights / weights.sum(), 0.1 / len(totals)
        least, slots = min(self._lines * _LINE_INCHES / height, 0.9 / len(totals)), thickness + gap
        for _ in range(20):
            slots = np.maximum(thickness + gap, least * slots.sum())
        breaks = np.arange(len(totals)) // (self.rows_in_stratum or len(totals)) * 3 * gap
        ends = slots.cumsum() + breaks
        return ends - slots / 2, thickness, float(ends[-1])

    def _colours(self) -> list[Any]:
        from matplotlib import colormaps
        from matplotlib.colors import to_rgb

        count = len(self.columns)
        if self.is_ordered or count > len(COLOURS):
            return list(map(tuple, colormaps["viridis"](np.linspace(0.1, 0.95, count))))
        return [to_rgb(COLOURS[at]) for at in (0, 4, 2, 3, 5, 1, 6)[:count]]
