"""Two-sample statistics that are not sums of scores."""

from exactperm.statistics.entry import Entry

ENTRIES: tuple[Entry, ...] = ()
