"""Data files as people save them.

Bytes become a `CellGrid`, whatever the format; the grid becomes a `DataTable` once its header is
found; columns are given roles; and `layouts` turns those into `Samples`.
"""

from exactperm.io.reading.layouts import read_blocks, read_k_samples, read_pairs, read_two_samples
from exactperm.io.reading.numbers import parse_numbers
from exactperm.io.reading.request import DataFile, Samples, Selection

Source = DataFile

__all__ = [
    "DataFile",
    "Samples",
    "Selection",
    "Source",
    "parse_numbers",
    "read_blocks",
    "read_k_samples",
    "read_pairs",
    "read_two_samples",
]
