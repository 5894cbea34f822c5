"""What a file gives the library."""

from dataclasses import dataclass

from exactperm.arrays import Array, Bools, Ints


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
