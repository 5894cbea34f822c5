"""What the user asks of a file. Each field is the command-line option of the same name."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Source:
    """A file and how it is written. `None` leaves a matter to be settled from the file itself."""

    path: str  # "-" is standard input
    sheet: str | None = None  # a name, or a position from 1
    encoding: str | None = None
    delimiter: str | None = None  # one character, or "tab" or "space"
    decimal: str | None = None  # "." or ","; also "point" or "comma"
    header: bool | None = None  # --header / --no-header
    skip_rows: int = 0
    skip_footer: int = 0
    missing: tuple[str, ...] = ()  # markers beside the usual ones
    refuse_missing: bool = False  # --nan-policy raise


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

    @property
    def many(self) -> bool:
        """Whether this asks for one test for each of several value columns."""
        return self.all_values or len(self.values) > 1
