"""The outcome of many tests in one call."""

import math
import numbers
from dataclasses import dataclass, field, fields, replace
from typing import Any, NoReturn, Protocol

import numpy as np

from exactperm.arrays import Array, Floats
from exactperm.engines.probability import Guarantee, weakest
from exactperm.errors import suggestion
from exactperm.inference.effect_sizes import EffectSize
from exactperm.inference.estimator import Interval
from exactperm.inference.options import Alternative
from exactperm.lazy import cached_property
from exactperm.results.basis import Basis
from exactperm.results.plain_data import LARGEST_IN_JSON, plain
from exactperm.results.result import Result

_FIRST_IN_FRAME = ("statistic", "pvalue", "pvalue_adjusted", "guarantee")
_LAST_IN_FRAME = ("pvalue_less", "pvalue_greater", "midp", "log_pvalue", "z", "pvalue_asymptotic")


class Columns(Protocol):
    """The data of the tests, from which one column's details are worked out when asked for."""

    def result(self, column: int) -> Result: ...

    def estimates(self) -> Floats: ...

    def effect_sizes(self, statistics: Any, sizes: Any) -> EffectSize | None: ...

    def basis(self, column: int) -> Basis | None: ...


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class ManyResult(Result):
    """A `Result` whose numbers, `guarantee` and `engine` are arrays with an entry for each column.

    `bounds` and `sizes` are tuples of such arrays.

    Attributes
    ----------
    names
        The columns' names, if the tables had any.
    adjust, pvalue_adjusted
        The correction for many tests, and what it makes of `pvalue`.
    adjust_guarantee, adjust_draws
        The weakest guarantee behind `pvalue_adjusted`, and the number of arrangements that
        Westfall-Young sampled, if it did.
    """

    names: tuple[Any, ...] | None = None
    adjust: str | None = None
    adjust_guarantee: Guarantee | None = None
    adjust_draws: int | None = None
    # `None` where a total is too long to have been worked out yet.
    _totals: Array = field(compare=False)
    _columns: Columns | None = field(compare=False)

    @cached_property
    def total(self) -> Any:
        """Each column's number of arrangements."""
        return _narrowed(self._totals_below(None))

    @cached_property
    def estimate(self) -> Any:
        """Each column's shift, for the tests that have one; else `None`."""
        return None if self._description.estimand is None else self._data.estimates()

    @cached_property
    def effect_size(self) -> EffectSize | None:
        """The measure's `.name`, with an array as its `.value`."""
        if stored := self._document and self._document.get("effect_size"):
            values: Any = np.array(stored["value"], dtype=np.float64)
            return EffectSize(stored["name"], values)
        return self._columns.effect_sizes(self.statistic, self.sizes) if self._columns else None

    def confidence_interval(
        self, confidence_level: float = 0.95, *, alternative: Alternative = "two-sided"
    ) -> Interval:
        """Each column's own interval, as arrays. They are not widened for the number of tests."""
        if stored := self._stored_interval(confidence_level, alternative):
            return stored
        ends, guarantees = np.full((3, len(self._totals)), math.nan), set()
        for column in range(len(self._totals)):
            basis = self._data.basis(column)
            if basis and (basis.estimator or self._description.estimand is None):
                found = Result.confidence_interval(
                    replace(self, _basis=basis), confidence_level, alternative=alternative
                )
                ends[:, column] = found.low, found.high, found.level
                guarantees.add(found.guarantee)
        return Interval(ends[0], ends[1], ends[2], weakest(guarantees))

    def column(self, key: Any) -> Result:
        """One column's own result, with its distribution and plot; by name, else by position."""
        place = self._place_of(key)
        adjusted = None if self.pvalue_adjusted is None else float(self.pvalue_adjusted[place])
        return replace(self._data.result(place), pvalue_adjusted=adjusted)

    @property
    def distribution(self) -> NoReturn:
        raise ValueError("Each column has its own distribution: use result.column(name) first.")

    def to_frame(self) -> Any:
        """A pandas DataFrame with a row for each test, indexed by `names`."""
        import pandas

        columns = {name: getattr(self, name) for name in _FIRST_IN_FRAME}
        columns |= dict(zip(("low", "high"), self.bounds, strict=True))
        columns |= dict(zip(size_headings(len(self.sizes), "pairs"), self.sizes, strict=True))
        columns |= {name: getattr(self, name) for name in _LAST_IN_FRAME}
        columns["effect_size"] = self.effect_size and self.effect_size.value
        given = {name: column for name, column in columns.items() if column is not None}
        return pandas.DataFrame(given, index=self.names and list(self.names))

    def to_dict(self) -> dict[str, Any]:
        """As for one test, with a list in place of each array."""
        if self._document is not None:
            return super().to_dict()
        names = self.names and [
            plain(name) if isinstance(name, numbers.Integral) else str(name) for name in self.names
        ]
        return super().to_dict() | {
            "total": plain(self._totals_below(LARGEST_IN_JSON)),
            "names": names,
            "adjust": self.adjust,
            "adjust_guarantee": self.adjust_guarantee,
            "adjust_draws": self.adjust_draws,
        }

    def __eq__(self, other: object) -> bool:
        compared = [member.name for member in fields(self) if member.compare]
        return isinstance(other, ManyResult) and all(
            plain(getattr(self, name)) == plain(getattr(other, name)) for name in compared
        )

    def _picture(self) -> NoReturn:
        raise ValueError("Each column has its own plot: use result.column(name).plot().")

    @property
    def _data(self) -> Columns:
        if self._columns is None:
            raise ValueError(f"This result has no data, because {self._cause_of_no_data()}.")
        return self._columns

    def _cause_of_no_data(self) -> str:
        return (
            super()._cause_of_no_data() if self._document else "its function could not be pickled"
        )

    def _totals_below(self, limit: int | None) -> Array:
        totals, about = self._totals.copy(), self._description
        # Without strata or pairs that are dropped, the sizes alone decide the total.
        by_sizes: dict[tuple[int, ...], int | None] = {}
        arrays: Any = self
        for column, total in enumerate(totals if self._columns else ()):
            if total is not None or arrays.engine[column] == "none":
                continue
            sizes = tuple(int(size[column]) for size in arrays.sizes)
            if about.strata or about.design.matched or sizes not in by_sizes:
                by_sizes[sizes] = None
                if basis := self._data.basis(column):
                    layout = basis.evaluated.problem.layout
                    if limit is None or layout.has_fewer_than(limit):
                        by_sizes[sizes] = layout.total
            totals[column] = by_sizes[sizes]
        return totals

    def _place_of(self, key: Any) -> int:
        names, count = self.names or (), len(self._totals)
        if names.count(key) > 1:
            raise ValueError(f"Several columns are named {key!r}; give a position instead.")
        if key in names:
            return names.index(key)
        if isinstance(key, numbers.Integral) and -count <= int(key) < count:
            return int(key) % count
        hint = suggestion(str(key), map(str, names))
        raise ValueError(f"There is no column {key!r} among the {count:,}.{hint}")


def many_result(*, count: Array, **members: Any) -> ManyResult:
    """The result with these members, whose arrays are made read-only."""
    narrowed: Any = _narrowed(count)
    for member in (narrowed, *members.values(), *members["bounds"], *members["sizes"]):
        if isinstance(member, np.ndarray):
            member.setflags(write=False)
    return ManyResult(count=narrowed, **members)


def size_headings(samples: int, of_one: str) -> list[str]:
    """What a table calls the columns of sizes."""
    return {1: [of_one], 2: ["m", "n"]}.get(samples) or [f"n{at + 1}" for at in range(samples)]


def _narrowed(numbers: Array) -> Array:
    """As int64, unless some are `None` or too large."""
    try:
        return numbers.astype(np.int64)
    except (TypeError, OverflowError):
        return numbers
