"""A table of critical values."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from exactperm.engines.probability import Guarantee, weakest
from exactperm.io.writing.formats import render, to_frame
from exactperm.io.writing.views import Cell, Column, Shown, Table
from exactperm.results.critical import CriticalValue, Rule
from exactperm.results.result import FORMAT_VERSION, plain

_HEADINGS = ("m", "n", "alpha", "lower", "lower_level", "upper", "upper_level", "guarantee")
_RULES = {
    "conservative": "Each level is the largest attainable one that is at most alpha.",
    "nearest": "Each level is the attainable one nearest to alpha, and may be above it.",
}
_MARKED = {
    "bounded": "~ bounded: the true level is proven to be at most alpha, but the value need not be "
    "the last such, and its final digits are not significant.",
    "sampled": "~ sampled: the value and its level are estimated from a sample of arrangements.",
}


class CriticalRow(NamedTuple):
    m: int
    n: int
    alpha: float
    lower: CriticalValue
    upper: CriticalValue

    @property
    def guarantee(self) -> Guarantee:
        return weakest((self.lower.guarantee, self.upper.guarantee))


@dataclass(frozen=True, repr=False)
class CriticalTable:
    """It prints as a table. Each of `rows` has `m`, `n`, `alpha`, `lower` and `upper`."""

    statistic: str
    rule: Rule
    rows: tuple[CriticalRow, ...]
    _title: str

    def to_frame(self) -> Any:
        """The table as a pandas DataFrame, with every digit."""
        return to_frame(self._view())

    def to_dict(self) -> dict[str, Any]:
        """The table in plain JSON types."""
        rows = [
            row._asdict() | {"lower": _plain(row.lower), "upper": _plain(row.upper)}
            for row in self.rows
        ]
        head = {"format_version": FORMAT_VERSION, "test": self.statistic, "rule": self.rule}
        return head | {"rows": rows}

    def __repr__(self) -> str:
        return render(self._view())

    def _repr_html_(self) -> str:
        return render(self._view(), "html")

    def _view(self) -> Table:
        rows = [
            [*row[:3], *_cells(row.lower), *_cells(row.upper), row.guarantee] for row in self.rows
        ]
        found = {cell.guarantee for row in self.rows for cell in (row.lower, row.upper)}
        notes = [
            "The tails are statistic ≤ lower and statistic ≥ upper; alpha is for one tail.",
            _RULES[self.rule],
            *(note for guarantee, note in _MARKED.items() if guarantee in found),
        ]
        return Table(f"{self._title}: critical values", list(map(Column, _HEADINGS)), rows, notes)


def _plain(found: CriticalValue) -> dict[str, Any]:
    return {name: plain(member) for name, member in vars(found).items()}


def _cells(found: CriticalValue) -> tuple[Cell, Cell]:
    if found.value is None:
        return None, None
    mark = "" if found.guarantee == "exact" else "~"
    # Four decimals, as in the papers, unless they would hide a small level.
    level = f"{found.level:.4f}" if found.level >= 1e-4 else f"{found.level:.1e}"
    return Shown(found.value, f"{mark}{found.value:z.4f}"), Shown(found.level, mark + level)
