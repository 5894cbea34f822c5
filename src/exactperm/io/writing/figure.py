"""Draws a distribution with Matplotlib."""

import textwrap
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, BinaryIO, Literal, TypeAlias

import numpy as np

from exactperm.arrays import Floats
from exactperm.errors import check_choice, require
from exactperm.io.writing.characters import visible
from exactperm.io.writing.numbers import plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PictureFormat: TypeAlias = Literal["png", "svg", "pdf"]

# Blue against vermilion can be told apart by the colour-blind, and in grey.
_BODY, _TAIL, _INK = "#9ec3e0", "#d55e00", "#222222"
_SIZE, _DPI = (7.0, 4.4), 130
# Dollar signs and backslashes in a user's labels are not mathematics.
_AS_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}
# Without a date, the same picture is the same file.
_METADATA: dict[str, Any] = {"png": None, "svg": {"Date": None}, "pdf": {"CreationDate": None}}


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


def require_matplotlib() -> None:
    require("matplotlib", "plot", "A plot")


def draw(picture: Picture, ax: "Axes | None") -> "Axes":
    """On `ax`, or on a new figure of pyplot's."""
    if ax is None:
        pyplot = require("matplotlib.pyplot", "plot", "A plot")
        ax = pyplot.figure(figsize=_SIZE, layout="constrained").add_subplot()
    bars, curve, seen = picture.bars, picture.curve, picture.observation
    _draw_bars(ax, bars, (-np.inf, np.inf), color=_BODY, label=bars.label)
    if seen:
        for index, tail in enumerate(seen.tails):
            _draw_bars(ax, bars, tail, color=_TAIL, label=None if index else seen.label)
    if curve:
        ax.plot(curve.places, curve.heights, color=_INK, linewidth=1.1, label=curve.label)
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
    ax.set_title("\n".join(lines), fontsize="medium", **_AS_TEXT)
    legend = ax.legend(
        loc="upper center", ncols=2, fontsize="small", framealpha=1, edgecolor="none"
    )
    for text in legend.get_texts():
        text.set(**_AS_TEXT)
    return ax


def save(picture: Picture, file: BinaryIO, format: PictureFormat) -> None:
    """Without pyplot, so that no display is needed and no figure stays open."""
    check_choice("format", format, tuple(_METADATA))
    figure = require("matplotlib.figure", "plot", "A plot").Figure(_SIZE, layout="constrained")
    draw(picture, figure.add_subplot())
    figure.savefig(file, format=format, dpi=_DPI, metadata=_METADATA[format])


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
        ax.axvline(value, ymax=0.8, color=_INK, linestyle="--", linewidth=1.1, label=label)
        return
    edge, marker = (0.01, "<") if value < low else (0.99, ">")
    label += ", off the scale"
    ax.plot([edge], [0.04], marker, color=_INK, transform=ax.transAxes, label=label)
