"""exactperm arrangements"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Any

import typer

from exactperm.cli.options.output import Output
from exactperm.designs.arrangements import arrangements
from exactperm.errors import TooLargeError
from exactperm.io.writing.views import Column, Table

# Each arrangement is one line of the output, with a cell for each rank.
MOST_RANKS = 10_000
_LONGEST_IN_TITLE = 10**24


@dataclass(frozen=True, kw_only=True)
class Command(Output):
    """List the arrangements of the ranks 1 to M + N in two samples.

    They come in the exchange order of Odiase and Ogbonmwan (2005), numbered from 1 as there.
    """

    m: Annotated[int, typer.Argument(metavar="M", min=1, help="The size of the first sample.")]
    n: Annotated[int, typer.Argument(metavar="N", min=1, help="The size of the second sample.")]
    start: Annotated[int, typer.Option(metavar="K", min=0, help="Skip the first K.")] = 0
    stop: Annotated[int | None, typer.Option(metavar="K", min=0, help="End with number K.")] = None

    def run(self) -> None:
        if self.m + self.n > MOST_RANKS:
            raise TooLargeError(
                f"{self.m + self.n:,} ranks on a line are more than the limit of {MOST_RANKS:,}."
            )
        self.write(self._table, self._document)

    @property
    def _total(self) -> int:
        return math.comb(self.m + self.n, self.m)

    def _numbered(self) -> Iterator[tuple[int, tuple[tuple[int, ...], tuple[int, ...]]]]:
        ranks = range(1, self.m + self.n + 1)
        pairs = arrangements(ranks[: self.m], ranks[self.m :], start=self.start, stop=self.stop)
        return enumerate(pairs, start=self.start + 1)

    def _table(self) -> Table:
        total = self._total
        last = min(total, _LONGEST_IN_TITLE if self.stop is None else self.stop)
        columns = [Column("number", width=len(str(last)))] + [
            Column(f"{sample}{place + 1}", width=len(str(self.m + self.n)))
            for sample, size in (("x", self.m), ("y", self.n))
            for place in range(size)
        ]
        title = f"Arrangements of {self.m} + {self.n} ranks"
        title += f" ({total:,} in all)" if total < _LONGEST_IN_TITLE else ""
        return Table(title, columns, ((number, *x, *y) for number, (x, y) in self._numbered()))

    def _document(self) -> dict[str, Any]:
        listed = ({"number": number, "x": x, "y": y} for number, (x, y) in self._numbered())
        return {"sizes": [self.m, self.n], "total": self._total, "arrangements": listed}
