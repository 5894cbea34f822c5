"""Data files as people save them, and data frames.

Bytes become a `CellGrid`, whatever the format; the grid becomes a `DataTable` once its header is
found; columns are given roles; and `layouts` turns those into `Samples`, or `counts` into a
`CountTable`.
"""

from exactperm.io.reading.counts import CountTable, read_counts
from exactperm.io.reading.layouts import (
    read_blocks,
    read_k_samples,
    read_pairs,
    read_samples,
    read_two_columns,
    read_two_samples,
)
from exactperm.io.reading.numbers import parse_numbers
from exactperm.io.reading.request import DataFile, Samples, Selection, Study

__all__ = [
    "CountTable",
    "DataFile",
    "Samples",
    "Selection",
    "Study",
    "parse_numbers",
    "read_blocks",
    "read_counts",
    "read_k_samples",
    "read_pairs",
    "read_samples",
    "read_two_columns",
    "read_two_samples",
]
