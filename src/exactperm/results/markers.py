"""The outcome of testing every group of a matrix's rows."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from exactperm.errors import suggestion
from exactperm.io.writing.formats import render
from exactperm.io.writing.views import Cell, Column, Table
from exactperm.lazy import cached_property
from exactperm.results.result import Result
from exactperm.storable import Storable

_MOST_ROWS = 40


@dataclass(frozen=True, repr=False, eq=False)
class Markers(Storable, Mapping[Any, Result]):
    """A mapping from each tested label to its `Result`, which has an entry for each column."""

    _labels: tuple[Any, ...]
    _results: tuple[Any, ...]

    def __getitem__(self, label: Any) -> Result:
        if label not in self._by_label:
            hint = suggestion(str(label), map(str, self._labels))
            raise KeyError(f"No group {label!r} was tested.{hint}")
        return self._by_label[label]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._labels)

    def __len__(self) -> int:
        return len(self._labels)

    def to_frame(self) -> Any:
        """A pandas DataFrame with a row for each test, indexed by `group` and `column`."""
        import pandas

        frames = [result.to_frame() for result in self._results]
        stacked = pandas.concat(frames, ignore_index=True)
        levels = (self._labels, frames[0].index)
        levels = tuple(pandas.Index(list(level), tupleize_cols=False) for level in levels)
        stacked.index = pandas.MultiIndex.from_product(levels, names=["group", "column"])
        return stacked

    def __repr__(self) -> str:
        return render(self._table(), "text")

    def _repr_html_(self) -> str:
        return render(self._table(), "html")

    @cached_property
    def _by_label(self) -> dict[Any, Result]:
        return dict(zip(self._labels, self._results, strict=True))

    def _table(self) -> Table:
        first = self._results[0]
        kind = "adjusted p" if first.adjust else "p"
        rows: list[tuple[Cell, ...]] = []
        for result in self._results[:_MOST_ROWS]:
            pvalues = result.pvalue_adjusted if result.adjust else result.pvalue
            sizes = (int(size.max()) for size in result.sizes)
            rows.append((*result._description.labels, *sizes, int((pvalues <= 0.05).sum())))
        notes = [f"Each group has a test for each of {len(first.pvalue):,} columns."]
        if len(rows) < len(self):
            notes.append(f"The first {len(rows)} of {len(self):,} groups.")
        notes.append("Index by a label for its result; to_frame() has them all.")
        headings = ("group", "against", "m", "n", f"{kind} ≤ 0.05")
        return Table(first._description.title, [Column(name) for name in headings], rows, notes)
