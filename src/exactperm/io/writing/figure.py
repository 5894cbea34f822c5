"""Draws with Matplotlib: a distribution, and any picture onto axes or into a file."""

import io
import textwrap
import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, BinaryIO, Literal, Protocol, TypeAlias

import numpy as np

from exactperm.arrays import Floats
from exactperm.errors import check_choice, require
from exactperm.io.writing.characters import visible
from exactperm.io.writing.numbers import plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PictureFormat: TypeAlias = Literal["png", "svg", "pdf"]

# Blue against vermilion can be told apart by the colour-blind, and in grey.
_BODY, _TAIL, INK = "#9ec3e0", "#d55e00", "#222222"
_SIZE, _DPI = (7.0, 4.4), 200
# Dollar signs and backslashes in a user's labels are not mathematics.
AS_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}
# Without a date, the same picture is the same file.
_METADATA: dict[str, Any] = {"png": None, "svg": {"Date": None}, "pdf": {"CreationDate": None}}
# Text stays text in the file, where it can be searched and edited; and names inside it are fixed.
_SAVING = {"svg.fonttype": "none", "pdf.fonttype": 42, "svg.hashsalt": "exactperm"}


class Drawable(Protocol):
    @property
    def size(self) -> tuple[float, float]:
        """Of a figure of its own, in inches."""

    def draw_on(self, ax: "Axes") -> None: ...


@dataclass(frozen=True, eq=False)
class Bars:
    """The chance of each of a few `places`; or, if there is one more place, the density between."""

    places: Floats
    heights: Floats
    label: str

    @property
    def is_binned(self) -> bool:
        return len(self.places) > len(self.heights)


@dataclass(frozen=True, eq=False)
class Curve:
    places: Floats
    heights: Floats
    label: str


@dataclass(frozen=True)
class Observation:
    """The observed value, and the ranges of values that make up its p-value."""

    value: float
    tails: list[tuple[float, float]]
    label: str


@dataclass(frozen=True, eq=False)
class Picture:
    """Every string is plain text."""

    title: list[str]
    bars: Bars
    curve: Curve | None = None
    observation: Observation | None = None
    axis: str = "statistic"
    size: tuple[float, float] = _SIZE

    def draw_on(self, ax: "Axes") -> None:
        _draw_distribution(self, ax)


def require_matplotlib() -> None:
    require("matplotlib", "plot", "A plot")


def draw(picture: Drawable, ax: "Axes | None") -> "Axes":
    """On `ax`, or on a new figure of pyplot's."""
    if ax is None:
        pyplot = require("matplotlib.pyplot", "plot", "A plot")
        ax = pyplot.figure(figsize=picture.size, layout="constrained").add_subplot()
    picture.draw_on(ax)
    return ax


def save(picture: Drawable, file: BinaryIO, format: PictureFormat) -> None:
    """Without pyplot, so that no display is needed and no figure stays open."""
    check_choice("format", format, tuple(_METADATA))
    figures = require("matplotlib.figure", "plot", "A plot")
    with require("matplotlib", "plot", "A plot").rc_context(_SAVING), warnings.catch_warnings():
        if format == "svg":  # The reader's own fonts draw its text.
            warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        figure = figures.Figure(picture.size, layout="constrained")
        picture.draw_on(figure.add_subplot())
        figure.savefig(file, format=format, dpi=_DPI, metadata=_METADATA[format])


def as_svg(picture: Drawable) -> bytes:
    file = io.BytesIO()
    save(picture, file, "svg")
    return file.getvalue()


def _draw_distribution(picture: Picture, ax: "Axes") -> None:
    bars, curve, seen = picture.bars, picture.curve, picture.observation
    _draw_bars(ax, bars, (-np.inf, np.inf), color=_BODY, label=bars.label)
    if seen:
        for index, tail in enumerate(seen.tails):
            _draw_bars(ax, bars, tail, color=_TAIL, label=None if index else seen.label)
    if curve:
        ax.plot(curve.places, curve.heights, color=INK, linewidth=1.1, label=curve.label)
    low, high = _limits(bars.places)
    if seen:
        _mark(ax, seen.value, low, high)
    # The legend gets a band of its own above the bars. A chi-square curve may have no top.
    top = float(bars.heights.max(initial=0)) or 1.0
    top = min(max(top, float(curve.heights.max())), 1.5 * top) if curve else top
    ax.set(xlim=(low, high), ylim=(0, 1.3 * top), xlabel=picture.axis)
    ax.set_ylabel("probability density" if bars.is_binned else "probability")
    ax.spines[["top", "right"]].set_visible(False)
    lines = (textwrap.shorten(visible(line), 80, placeholder=" …") for line in picture.title)
    ax.set_title("\n".join(lines), fontsize="medium", **AS_TEXT)
    legend = ax.legend(
        loc="upper center", ncols=2, fontsize="small", framealpha=1, edgecolor="none"
    )
    for text in legend.get_texts():
        text.set(**AS_TEXT)


def _draw_bars(ax: "Axes", bars: Bars, within: tuple[float, float], **style: Any) -> None:
    if bars.is_binned:
        ax.stairs(bars.heights, np.clip(bars.places, *within), fill=True, linewidth=0, **style)
        return
    low, high = _limits(bars.places)
    gap = float(np.diff(bars.places).min(initial=(high - low) / 12))
    shown = (within[0] <= bars.places) & (bars.places <= within[1])
    width = max(0.8 * gap, (high - low) / 250)
    # Bars of no height keep the colour in the legend where the tail is out of sight.
    ax.bar(bars.places, np.where(shown, bars.heights, 0), width, linewidth=0, **style)


def _limits(places: Floats) -> tuple[float, float]:
    low, high = float(places[0]), float(places[-1])
    margin = (high - low) * max(0.03, 0.6 / len(places)) or abs(low) / 2 or 1.0
    return low - margin, high + margin


def _mark(ax: "Axes", value: float, low: float, high: float) -> None:
    label = f"observed: {plain(value)}"
    if low <= value <= high:
        ax.axvline(value, ymax=0.8, color=INK, linestyle="--", linewidth=1.1, label=label)
        return
    edge, marker = (0.01, "<") if value < low else (0.99, ">")
    label += ", off the scale"
    ax.plot([edge], [0.04], marker, color=INK, transform=ax.transAxes, label=label)
