"""Two variables against each other."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from exactperm.arrays import Floats, Ints
from exactperm.io.writing.charts import chart
from exactperm.io.writing.charts.chart import COLOURS, NAME_POINTS, Chart, Scale

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LARGEST_AREA = 500


@dataclass(frozen=True, eq=False, kw_only=True)
class Scatter(Chart):
    """A point's area is in proportion to its count."""

    x: Floats
    y: Floats
    counts: Ints
    scales: tuple[Scale, Scale]

    @property
    def side_inches(self) -> float:
        return 0.8 if self.scales[1].categories else 0.0

    def draw_data(self, ax: "Axes") -> None:
        area, opacity = (28, 0.8) if len(self.x) <= 300 else (8, 0.4)
        areas = self.counts * min(area, _LARGEST_AREA / self.counts.max(initial=1))
        ax.scatter(self.x, self.y, np.maximum(areas, 2), COLOURS[0], alpha=opacity, linewidths=0)
        ax.margins(0.08)
        across = min(len(self.scales[0].categories or "-"), 15)
        room = chart.fitting((chart.inches(ax)[0] - self.side_inches) / across, NAME_POINTS)
        self.scales[0].apply(ax.xaxis, *ax.get_xlim(), room=room)
        self.scales[1].apply(ax.yaxis, *ax.get_ylim())
