"""Kaplan-Meier curves."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from exactperm.arrays import Floats
from exactperm.io.writing.charts import chart
from exactperm.io.writing.charts.chart import COLOURS, Chart, Scale

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Their number is prime to that of the colours, so that 28 curves all differ, and few by hue alone.
_DASHES = ("-", "--", "-.", ":")


@dataclass(frozen=True, eq=False)
class SurvivalCurve:
    """Survival from each time on; `censored` has the times and the heights of the marks."""

    label: str
    detail: str
    times: Floats
    survival: Floats
    censored: tuple[Floats, Floats]


@dataclass(frozen=True, eq=False, kw_only=True)
class SurvivalCurves(Chart):
    curves: Sequence[SurvivalCurve]
    scale: Scale

    @property
    def size(self) -> tuple[float, float]:
        lines = sum(name.count("\n") + 1.5 for name in self._names)
        return 5.8 + self.side_inches, max(4.8, 1 + 0.15 * lines)

    @property
    def side_inches(self) -> float:
        return 0.2 + chart.width_of(self._names)

    @property
    def _names(self) -> list[str]:
        return [f"{chart.wrapped(curve.label, 30, 2)}\n{curve.detail}" for curve in self.curves]

    def draw_data(self, ax: "Axes") -> None:
        lines = []
        for at, curve in enumerate(self.curves):
            colour, dashes = COLOURS[at % len(COLOURS)], _DASHES[at % len(_DASHES)]
            lines += ax.step(curve.times, curve.survival, where="post", color=colour, ls=dashes)
            ax.plot(*curve.censored, "|", color=colour, markersize=8, markeredgewidth=1.3)
        ax.set(ylim=(-0.02, 1.03), ylabel="survival probability")
        ax.set_xlim(left=min(curve.times[0] for curve in self.curves))
        self.scale.apply(ax.xaxis, *ax.get_xlim(), room=10)
        chart.legend_beside(ax, lines, self._names)
