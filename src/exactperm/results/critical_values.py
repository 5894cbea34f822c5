"""Critical values, with the level that each attains, and tables of them."""

import numbers
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from typing import Any, Literal, NamedTuple, TypeAlias

from exactperm import limits
from exactperm.engines.probability import Guarantee, weakest
from exactperm.io.writing.formats import render, to_frame
from exactperm.io.writing.views import Cell, Column, Shown, Table
from exactperm.results.null.evaluator import NullEvaluator
from exactperm.results.plain_data import FORMAT_VERSION, plain
from exactperm.storable import Storable, stored_format

TailName: TypeAlias = Literal["lower", "upper"]
Rule: TypeAlias = Literal["conservative", "nearest"]

# About what a search costs where the attainable values are uneven.
SEARCH_QUESTIONS = 10


@dataclass(frozen=True)
class CriticalValue(Storable):
    """Reject where the statistic is at `value` or beyond it.

    Attributes
    ----------
    value
        `None` where the rule leaves nothing to reject.
    level
        The chance of rejecting a true null hypothesis; 0 where there is no value.
    gamma
        Rejecting also at the first value inside the conservative one, with this chance, makes the
        Type I error exactly α. `None` where the guarantee is "bounded".
    guarantee
        "exact"; "bounded", where the true level is proven to be at most α, but `value` need not be
        attainable or the last such; or "sampled", where all is estimated from a sample.
    """

    value: float | None
    level: float
    gamma: float | None
    guarantee: Guarantee


def as_level(alpha: Any, name: str = "alpha") -> Fraction:
    """The number as it was written: the float 0.05 is 1/20."""
    if isinstance(alpha, bool) or not isinstance(alpha, numbers.Real | Decimal):
        raise TypeError(f"{name} must be a number such as 0.05, not {alpha!r}.")
    if alpha != alpha or not 0 < alpha < 1:  # type: ignore[operator]
        raise ValueError(f"{name} must be above 0 and below 1, such as 0.05; not {alpha}.")
    is_exact = isinstance(alpha, numbers.Rational | Decimal)
    return limits.checked_fraction(alpha if is_exact else Decimal(str(alpha)), name)  # type: ignore[arg-type]


def critical_value(
    laws: NullEvaluator, alpha: Fraction, tail: TailName, rule: Rule
) -> CriticalValue:
    found = laws.answer(lambda law: law.crossing(alpha, tail == "upper"), SEARCH_QUESTIONS)
    level, next_level = min(found.level.value, alpha), found.next_level.value
    if found.guarantee == "bounded":
        return CriticalValue(found.below, float(level), None, "bounded")
    gamma = float((alpha - level) / (next_level - level))
    if rule == "nearest" and next_level - alpha < alpha - level:
        return CriticalValue(found.above, float(next_level), gamma, found.guarantee)
    return CriticalValue(found.below, float(level), gamma, found.guarantee)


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

    def __reduce__(self) -> Any:
        """As for a `Storable`, from which a named tuple cannot derive."""
        return stored_format("format_2").reduced(self)


@dataclass(frozen=True, repr=False)
class CriticalTable(Storable):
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
