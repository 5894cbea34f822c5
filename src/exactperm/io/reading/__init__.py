"""Data files as people save them.

Bytes become a `Grid` of cells, whatever the format; the grid becomes a `Table` once its header is
found; columns are given roles; and `wide` or `long` turns those into `Samples`.
"""

from exactperm.io.reading.designs import read_blocks, read_k_samples, read_pairs, read_two_samples
from exactperm.io.reading.request import Selection, Source
from exactperm.io.reading.samples import Samples
from exactperm.io.reading.typed import parse_numbers

__all__ = [
    "Samples",
    "Selection",
    "Source",
    "parse_numbers",
    "read_blocks",
    "read_k_samples",
    "read_pairs",
    "read_two_samples",
]
