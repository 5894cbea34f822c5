"""What the user asks of a file, and what it gives back.

Each field of a request is the command-line option of the same name.
"""

from dataclasses import dataclass
from enum import Enum
from typing import Any

from exactperm.arrays import Array, Bools, Ints
from exactperm.io.reading.spelling import shown
from exactperm.samples.intake import SampleTable, ordered_sample

_MARKS = {".": ".", "point": ".", "dot": ".", ",": ",", "comma": ","}


class Study(Enum):
    """The fewest and the most samples, and the option that names the matching column."""

    TWO_SAMPLES = (2, 2, None)
    PAIRS = (1, 2, "--pair")
    K_SAMPLES = (2, None, None)
    BLOCKS = (2, None, "--block")

    def __init__(self, fewest: int, most: int | None, matching: str | None) -> None:
        self.fewest, self.most, self.matching = fewest, most, matching

    def takes(self, count: int) -> bool:
        return self.fewest <= count <= (self.most or count)

    @property
    def need(self) -> str:
        return "two or more" if self.most is None else "two" if self.fewest == 2 else "one or two"

    @property
    def unit(self) -> str:
        """What matched values are called: "pair" or "block"."""
        return (self.matching or "").removeprefix("--")

    @property
    def long_options(self) -> str:
        return f"--value, --group and {self.matching}" if self.matching else "--value and --group"


@dataclass(frozen=True)
class DataFile:
    """A file and how it is written. `None` leaves a matter to be settled from the file itself."""

    path: str  # "-" is standard input, and a frame has none
    sheet: str | None = None  # a name, or a position from 1
    encoding: str | None = None
    delimiter: str | None = None  # one character, or "tab" or "space"
    decimal: str | None = None  # "." or ","; also "point" or "comma"
    header: bool | None = None  # --header / --no-header
    skip_rows: int = 0
    skip_footer: int | None = None  # 0 says that a last row labelled "Total" is data
    missing: tuple[str, ...] = ()  # markers beside the usual ones
    refuse_missing: bool = False  # --nan-policy raise
    transpose: bool | None = None  # whether each row is what a column usually is

    def __post_init__(self) -> None:
        if self.decimal is not None and self.decimal.lower() not in _MARKS:
            raise ValueError(f"--decimal takes 'point' or 'comma', not {shown(self.decimal)}.")
        if min(self.skip_rows, self.skip_footer or 0) < 0:
            raise ValueError("--skip-rows and --skip-footer take a number of rows, 0 or more.")

    @property
    def mark(self) -> str | None:
        """The decimal mark, if the user has named it."""
        return None if self.decimal is None else _MARKS[self.decimal.lower()]


@dataclass(frozen=True)
class Selection:
    """The columns and groups to use. A column is given by its name, or its position from 1."""

    columns: tuple[str, ...] = ()
    values: tuple[str, ...] = ()  # --value
    all_values: bool = False
    group: str | None = None
    groups: tuple[str, ...] = ()
    events: tuple[str, ...] = ()  # --event: one column, or in a wide file one for each sample
    event_value: str | None = None  # the flag that means an event, where that is not evident
    strata: tuple[str, ...] = ()  # as `events`
    block: str | None = None  # --block, and --pair for pairs
    weights: str | None = None
    unweighted: bool = False  # --no-weights
    levels: tuple[str, ...] = ()

    # The rest is what the statistic needs, and no option.
    trend: bool = False  # the order of the samples changes the answer
    censored: bool = False
    may_censor: bool = False  # the design has a statistic for censored times
    numeric: tuple[str, str] | None = None  # its name if it needs numbers, and one that does not
    declared_order: bool = False  # an ordered categorical orders even two groups

    @property
    def many(self) -> bool:
        """Whether this asks for one test for each of several value columns."""
        return self.all_values or len(self.values) > 1

    @property
    def named(self) -> tuple[str, ...]:
        """Every column that is asked for."""
        single = (name for name in (self.group, self.block, self.weights) if name is not None)
        return (*self.columns, *self.values, *self.events, *self.strata, *single)


@dataclass(frozen=True, eq=False)
class Samples:
    """Labelled samples, and sentences for the report on how they were taken from the file.

    Each sample is float64 where every number survives as its shortest decimal form; else all are
    int64, or all hold `Decimal`s. Pairs and blocks line up by position. For many tests `names`
    is filled, each sample has a column for each name, and a missing cell is NaN or `None`.
    """

    labels: tuple[str, ...]
    values: tuple[Array, ...]
    notes: tuple[str, ...]
    events: tuple[Bools, ...] | None = None
    strata: tuple[Ints, ...] | None = None
    names: tuple[str, ...] | None = None
    # For values of which only the order is known: the categories of each sample, or of each name.
    categories: tuple[tuple[Any, ...] | None, ...] = ()
    missing: tuple[int, ...] = ()  # for one test, how many values each sample lost as missing
    incomplete: bool = False  # whether anything was left out as missing
    measured: str | None = None  # for one test on a long table, the name of the values' column

    def arguments(self) -> tuple[Any, ...]:
        """The samples as the library's functions take them."""
        if self.names is None:
            orders = self.categories or (None,) * len(self.values)
            return tuple(map(_ordered, self.values, orders))
        return tuple(SampleTable(values, self.names, self.categories) for values in self.values)


def _ordered(values: Array, categories: tuple[Any, ...] | None) -> Any:
    return values if categories is None else ordered_sample(values, categories)
