"""What the pictures of data share: colours, and text that fits and stays text."""

import textwrap
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from exactperm.io.writing.characters import visible
from exactperm.io.writing.figure import AS_TEXT, INK

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's colours for colour-blind readers, less the yellow, which is faint on white.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", INK)
GREY = "#595959"
NAME_POINTS, NOTE_POINTS, _TITLE_POINTS = 9, 8, 10
# A character's mean width over its font's size, with a little to spare.
_CHARACTER = 0.56
_MOST_TICKS = 15


@dataclass(frozen=True, eq=False)
class Scale:
    """An axis. With `categories`, its values are their codes."""

    label: str
    categories: Sequence[str] | None = None

    def apply(self, axis: Any, low: float, high: float, room: int = 18) -> None:
        axis.set_label_text(wrapped(self.label, 45, 2), **AS_TEXT)
        if self.categories:
            codes = [code for code in range(len(self.categories)) if low <= code <= high]
            codes = codes[:: len(codes) // _MOST_TICKS + 1]
            names = [wrapped(self.categories[code], room, 2) for code in codes]
            axis.set_ticks(codes, names, fontsize=NAME_POINTS, **AS_TEXT)


@dataclass(frozen=True, eq=False, kw_only=True)
class Chart(ABC):
    """Every string is plain text. The `notes` go underneath, and say how to read the picture."""

    title: Sequence[str] = ()
    notes: Sequence[str] = ()

    @property
    def size(self) -> tuple[float, float]:
        return 6.4, 4.8

    @abstractmethod
    def draw_data(self, ax: "Axes") -> None: ...

    def draw_on(self, ax: "Axes") -> None:
        ax.spines[["top", "right"]].set_visible(False)
        self.draw_data(ax)
        # What stands beside the axes will take its room from them.
        room = inches(ax)[0] - self.side_inches
        lines = (wrapped(line, fitting(room + 1, _TITLE_POINTS), 3) for line in self.title)
        ax.set_title("\n".join(lines), fontsize=_TITLE_POINTS, pad=10, **AS_TEXT)
        under_axis: Any = "axes fraction", ax.xaxis.get_tightbbox
        ax.annotate(
            wrapped(" ".join(self.notes), fitting(room + 0.5, NOTE_POINTS), 12),
            (0, 0),
            (0, -7),
            xycoords=under_axis,
            textcoords="offset points",
            annotation_clip=False,
            va="top",
            color=GREY,
            fontsize=NOTE_POINTS,
            **AS_TEXT,
        )

    @property
    def side_inches(self) -> float:
        return 0.0


def inches(ax: "Axes") -> tuple[float, float]:
    return ax.bbox.width / ax.figure.dpi, ax.bbox.height / ax.figure.dpi


def fitting(width: float, points: float) -> int:
    """How many characters fit into so many inches."""
    return max(int(width * 72 / (points * _CHARACTER)), 1)


def width_of(texts: Sequence[str], points: float = NAME_POINTS) -> float:
    """Of the longest line, in inches."""
    longest = max((len(line) for text in texts for line in text.split("\n")), default=0)
    return longest * points * _CHARACTER / 72


def wrapped(text: str, room: int, most_lines: int) -> str:
    """Text that is too long loses its middle, since names often differ only at their ends."""
    room = max(room, 8)
    lines = textwrap.wrap(visible(text), room)
    if len(lines) > most_lines:
        lines[most_lines - 1 :] = ["…" + visible(text)[1 - room :]]
    return "\n".join(lines)


def legend_beside(ax: "Axes", handles: Sequence[Any], names: Sequence[str]) -> None:
    # The names are put in afterwards, or one that starts with an underscore would be dropped.
    legend = ax.legend(
        handles,
        ["-"] * len(names),
        loc="upper left",
        bbox_to_anchor=(1.01, 1),
        borderaxespad=0,
        frameon=False,
        fontsize=NAME_POINTS,
    )
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set(text=name, **AS_TEXT)
