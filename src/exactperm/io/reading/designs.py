"""One way in for each design of study."""

from exactperm.errors import TooLargeError
from exactperm.io.reading.long import LongFile
from exactperm.io.reading.opening import open_table
from exactperm.io.reading.request import Selection, Source
from exactperm.io.reading.roles import Design, assign_roles
from exactperm.io.reading.samples import Samples
from exactperm.io.reading.wide import read_wide


def read_two_samples(source: Source, selection: Selection) -> Samples:
    return _read(source, selection, Design.TWO_SAMPLES)


def read_pairs(source: Source, selection: Selection) -> Samples:
    """Two samples that line up, or one alone."""
    return _read(source, selection, Design.PAIRS)


def read_k_samples(source: Source, selection: Selection) -> Samples:
    return _read(source, selection, Design.K_SAMPLES)


def read_blocks(source: Source, selection: Selection) -> Samples:
    """A sample for each treatment, with a value for each complete block."""
    return _read(source, selection, Design.BLOCKS)


def _read(source: Source, selection: Selection, design: Design) -> Samples:
    if selection.event_value is not None and not selection.events:
        raise ValueError("--event-value needs --event, to name the column that holds it.")
    try:
        table = open_table(source, selection.named)
        roles = assign_roles(table, selection, design)
        if roles.group is None:
            return read_wide(table, roles, selection, design)
        return LongFile(table, roles, selection, design).read()
    except MemoryError:
        raise TooLargeError(
            "The file does not fit in memory. Save only the columns that the test needs."
        ) from None
