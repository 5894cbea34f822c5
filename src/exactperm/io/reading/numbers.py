"""The numbers in a table's cells or on the command line, with nothing lost and no mark guessed."""

import math
import re
from collections.abc import Sequence
from decimal import Context, Decimal

import numpy as np

from exactperm import limits
from exactperm.arrays import Array, Bools, Ints
from exactperm.errors import TooLargeError
from exactperm.io.reading import spelling
from exactperm.io.reading.cells import distinct, scan, scan_wholes
from exactperm.io.reading.spelling import OTHER_MARK, Kind, Number, quoted, shown
from exactperm.io.reading.table import DataTable
from exactperm.lazy import cached_property

_GLANCE = 200
_LAST_ROWS = 10
_EXACT = Context(prec=2 * limits.NUMBER_LENGTH)
# What `surplus` gives for a number that no float stands for.
_NO_FLOAT = -1
_HUNDREDS = re.compile(r"-?[1-9]\d\d")
_DATE = re.compile(r"\d{4}(?:-\d\d-\d\d|[mqwh]\d\d?$)|\d\d?([/.])\d\d?\1\d{2,4}\b")
_NOT_DETECTED = ("nd", "n.d.", "n.d", "n/d", "not detected", "undetected", "undetectable")
_MOST_ANSWERS = 30
_MIXER = np.uint64(0x9E3779B97F4A7C15)
_MARK_NAMES = {".": "point", ",": "comma"}
_ADVICE = "Write numbers like 8400,82.5,-3: a point for decimals and nothing between thousands."


def read_numbers(table: DataTable, cells: Ints) -> Array:
    """An array like `cells`, of float64, int64 or `Decimal`s; NaN or `None` for a missing one."""
    flat = cells.ravel()
    glance = table.grid.texts(_unstored(table, flat[:: max(len(flat) // _GLANCE, 1)]))
    if not table.markers and any(map(_is_long_integer, glance)):
        wholes = scan_wholes(table.grid, flat)
        if wholes is not None:
            return wholes.reshape(cells.shape)
    reading = _NumberReader(
        table, flat, table.source.mark or ("," if _proves(glance, ",") else ".")
    )
    if table.source.mark is None and reading.mark == "." and _proves(reading.texts, ","):
        reading = _NumberReader(table, flat, ",")
    values = reading.values().reshape(cells.shape)
    _note_percentages(table, flat)
    return values


def _note_percentages(table: DataTable, cells: Ints) -> None:
    grid = table.grid
    if not grid.sheet or not grid.sheet.percent or grid.stored is None:
        return
    numbers = cells[~np.isnan(grid.stored[cells])]
    is_percent = np.isin(numbers, grid.cells_at(grid.sheet.percent))
    note = "Read percentages as the workbook stores them: 12% is 0.12, and so are estimates."
    if is_percent.any() and not is_percent.all():
        row, column = table.locate(numbers[is_percent.argmin()])
        table.caution(f"{note} {table.place(row, column)} is not shown as a percentage.")
    elif is_percent.any():
        table.notes.append(note)


def odd_cells(table: DataTable, cells: Ints) -> tuple[Ints, Ints, list[str]]:
    """Where the cells are that may not be plain numbers, a code for each, and the codes' texts."""
    reading = _NumberReader(table, cells, table.source.mark or ".")
    return reading.odd, reading.codes, reading.texts


def is_missing(values: Array) -> Bools:
    missing: Bools = (
        np.equal(values, np.array(None)) if values.dtype == object else values != values
    )
    return missing


def as_array(numbers: Sequence[Decimal | None]) -> Array:
    """The narrowest of float64, int64 and object that holds every number as it was written."""
    if all(number is None or surplus(number) == 0 for number in numbers):
        return np.array([math.nan if number is None else float(number) for number in numbers])
    if all(n is not None and -(2**63) < n < 2**63 and n == int(n) for n in numbers):
        return np.array([int(number or 0) for number in numbers], np.int64)
    return np.array(numbers, object)


def surplus(number: Decimal) -> int:
    """0 for a float's shortest form; its digits if it is one printed to more; or `_NO_FLOAT`."""
    nearest = float(number)
    if Decimal(repr(nearest)) == number:
        return 0
    count = len(number.normalize(_EXACT).as_tuple().digits)
    is_whole = number.as_tuple().exponent == 0
    printed = not is_whole and 15 < count < 100 and Decimal(f"{nearest:.{count - 1}e}") == number
    return count if printed else _NO_FLOAT


def _unstored(table: DataTable, cells: Ints) -> Ints:
    stored = table.grid.stored
    return cells if stored is None else cells[np.isnan(stored[cells])]


def _is_long_integer(text: str) -> bool:
    return 15 < len(text) < 20 and text.isdecimal() and surplus(Decimal(text)) != 0


def _proves(texts: list[str], mark: str) -> bool:
    return any(spelling.marks(text) == mark for text in texts if "," in text or "." in text)


class _NumberReader:
    """The cells as read with one decimal mark: most by `scan`, and odd ones one by one."""

    def __init__(self, table: DataTable, cells: Ints, mark: str) -> None:
        self.table, self.cells, self.mark = table, cells, mark
        self.floats, self.surplus = scan(table.grid, cells, mark, self._is_number)
        unread = np.flatnonzero(np.isnan(self.floats))
        self.odd = unread[~table.grid.blank(cells[unread])]
        # Each distinct text among the odd cells is kept once, with a cell that has it.
        self.codes, firsts = distinct(table.grid, cells[self.odd])
        self.examples = cells[self.odd[firsts]]
        self.texts = table.grid.texts(self.examples)

    def _is_number(self, text: str) -> bool:
        try:
            number = spelling.number(text, self.mark)
        except TooLargeError:
            return False
        return number is not None and not self._is_marked(text, number)

    def _is_marked(self, text: str, number: Number | None) -> bool:
        """Whether --missing names it. A marker such as -999 counts however it is spelt."""
        markers = self.table.markers
        return bool(markers) and (
            spelling.folded(text) in markers
            or (number is not None and number.value in self._marked)
        )

    @cached_property
    def _marked(self) -> set[Decimal]:
        short = [m for m in self.table.source.missing if "e" not in m.lower() and len(m) <= 20]
        return {number.value for m in short if (number := spelling.number(m, self.mark))}

    def values(self) -> Array:
        numbers = [self._number(i) for i in range(len(self.texts))]
        self._check_grouping(numbers)
        self._check_points(numbers)
        exact = [number and number.value for number in numbers]
        values, extra = self.floats, self.surplus
        for marked in self._marked:
            values[(values == float(marked)) & (extra == 0)] = math.nan
        nearest = np.array([math.nan if n is None else float(n) for n in exact])
        values[self.odd] = nearest[self.codes]
        extra[self.odd] = np.array([0 if n is None else surplus(n) for n in exact])[self.codes]
        self._check_units(numbers)
        if not extra.any():
            return values
        if extra.min() != _NO_FLOAT and self._floats_stay_distinct():
            self.table.notes.append(
                "The file prints floats to more digits than they hold, as 0.10000000000000001 "
                "for 0.1. They were read as those floats."
            )
            return values
        decimals = np.array([None if v != v else Decimal(repr(v)) for v in values.tolist()], object)
        long = np.setdiff1d(np.flatnonzero(extra), self.odd)
        for at, text in zip(long, self.table.grid.texts(self.cells[long]), strict=True):
            number = spelling.number(text, self.mark)
            decimals[at] = number and number.value
        decimals[self.odd] = np.array(exact, object)[self.codes]
        return as_array(decimals.tolist())

    def _number(self, i: int) -> Number | None:
        text = self.texts[i]
        try:
            number = spelling.number(text, self.mark)
        except TooLargeError as error:
            raise TooLargeError(f"{self.table.cite(self.examples[i])} {error}.") from None
        if self._is_marked(text, number):
            return None
        if number is None and spelling.folded(text) not in spelling.MISSING_NUMBERS:
            raise ValueError(self._complaint(self.examples[i], text))
        return number

    def _complaint(self, cell: int, text: str) -> str:
        table, other = self.table, OTHER_MARK[self.mark]
        if spelling.marks(text) == other:
            cause = "--decimal asks for" if table.source.mark else self._witness() + " has"
            return (
                f"{table.cite(cell)} is written for a decimal {_MARK_NAMES[other]}, but {cause} a "
                f"decimal {_MARK_NAMES[self.mark]}. Use one mark throughout, named with --decimal."
            )
        if _DATE.match(text):
            return (
                f"{table.cite(cell)} is a date, not a number. Subtract a starting date from the "
                "column, or choose another."
            )
        if text.startswith("="):
            return (
                f"{table.cite(cell)} is a formula that was never calculated. Open the file in a "
                "spreadsheet, and save it again."
            )
        if spelling.folded(text) in _NOT_DETECTED:
            return (
                f"{table.cite(cell)} is not a number. If it means not detected, write <LOD, since "
                f"leaving it out would bias the test. If not done, use --missing {shown(text)}."
            )
        row = table.grid.locate(cell)[0]
        remedy = f"Correct it, or leave such cells out with --missing {shown(text)}."
        from_end = len(table.rows) - int(np.searchsorted(table.rows, row))
        if answers := self._words():
            remedy = f"If {quoted(answers)} are ordered, give them from the lowest with --levels."
        elif table.is_laid_out and not any(map(spelling.marks, table.grid.row(row))):
            if from_end <= min(_LAST_ROWS, len(table.rows) // 2):
                count = table.footer_count(row)
                remedy += f" If the data end above this row, use --skip-footer {count}."
            elif text.isprintable() and not text[0].isdigit():
                above = row + table.grid.first_row - 1
                remedy += f" If this row is the header, use --skip-rows {above}."
        return f"{table.cite(cell)} is not a number. {remedy}"

    def _words(self) -> list[str]:
        """The texts, if they are few and none of the cells is a number."""
        kinds = list(map(spelling.kind, self.texts))
        if Kind.NUMBER in kinds or not np.isnan(self.floats).all() or len(kinds) > _MOST_ANSWERS:
            return []
        return [text for text, kind in zip(self.texts, kinds, strict=True) if kind is Kind.TEXT]

    def _witness(self) -> str:
        """A cell that shows the mark in use."""
        return next((shown(t) for t in self.texts if spelling.marks(t) == self.mark), "the file")

    def _check_grouping(self, numbers: list[Number | None]) -> None:
        """1,234 is a thousand only beside a number like 1,234.5 or 1,234,567."""
        other = OTHER_MARK[self.mark]
        grouped = [i for i, number in enumerate(numbers) if number and number.grouper == other]
        if not grouped:
            return
        if not self.table.source.mark and not _proves([self.texts[i] for i in grouped], self.mark):
            raise self._either_way(self.examples[grouped[0]])
        self.table.notes.append(f"Read the {_MARK_NAMES[other]} as a thousands separator.")

    def _check_points(self, numbers: list[Number | None]) -> None:
        """1.234 needs proof between semicolons or beside a bare 987, where it may be a thousand."""
        delimiter = self.table.grid.delimiter
        if self.table.source.mark or self.mark != "." or delimiter == ",":
            return
        texts = {i: self.texts[i] for i, number in enumerate(numbers) if number}
        pointed = {i: text for i, text in texts.items() if "." in text}
        suspect = delimiter == ";" or any(_HUNDREDS.fullmatch(text) for text in texts.values())
        if pointed and suspect and not _proves(list(pointed.values()), "."):
            raise self._either_way(self.examples[min(pointed)])

    def _either_way(self, cell: int) -> ValueError:
        text = self.table.grid.text(cell)
        point, comma = (n.value if (n := spelling.number(text, mark)) else text for mark in ".,")
        return ValueError(
            f"{self.table.cite(cell)} could be read either way. "
            f"Use --decimal point for {point}, or --decimal comma for {comma}."
        )

    def _check_units(self, numbers: list[Number | None]) -> None:
        """A sign such as % or $ can be set aside only if every number has it."""
        first = next((i for i, number in enumerate(numbers) if number and number.unit), None)
        if first is None:
            return
        units = {number.unit for number in numbers if number}
        stored = len(_unstored(self.table, self.cells)) < len(self.cells)
        if len(units) > 1 or stored:
            raise ValueError(
                f"{self.table.cite(self.examples[first])} has a unit that other numbers lack. "
                "Give them all the same unit, or none."
            )
        unit = units.pop()
        scale = ": 12% is 12, and estimates are in percentage points" if unit == "%" else ""
        self.table.notes.append(f"Read the numbers without their {shown(unit)}{scale}.")

    def _floats_stay_distinct(self) -> bool:
        values, extra = self.floats, self.surplus
        # Only a float that is written with an unusual number of digits can meet its double, so a
        # table of their hashes rules out most cells before the sort.
        unusual = extra != np.bincount(extra[::_GLANCE]).argmax()
        hashes = values.view(np.uint64) * _MIXER
        hashes >>= 64 - (bits := len(values).bit_length() + 1)
        taken = np.zeros(2**bits, bool)
        taken[hashes[unusual].view(np.int64)] = True
        suspects = np.flatnonzero(taken.take(hashes.view(np.int64)))
        values, extra = values[suspects], extra[suspects]
        ordered = np.sort(values)
        if not np.any(ordered[1:] == ordered[:-1]):
            return True
        order = np.argsort(values)
        return not np.any((ordered[1:] == ordered[:-1]) & (np.diff(extra[order]) != 0))


def parse_numbers(text: str, option: str) -> Array:
    """The numbers in a list parted by commas, semicolons or spaces; NaN or `None` for NA."""
    body = text.strip().removeprefix("c(").strip("[]() \t\r\n,;")
    if not body:
        raise ValueError(f"{option} has no numbers. {_ADVICE}")
    # In "1,5 2,5" and "1,234; 2,345" the commas are not what parts the numbers.
    if re.search(r"\d,\d", body) and re.search(r";|\d[ \t]+[-+−]?\d|,\d+, +\d+,\d", body):
        raise ValueError(f"{option}: the commas in {shown(text)} could be read two ways. {_ADVICE}")
    items = re.split(r"\s*[,;]\s*|\s+", body)
    if "," in body and (padded := next((i for i in items[1:] if re.match(r"0\d\d\b", i)), None)):
        raise ValueError(f"{option}: {shown(padded)} looks like part of a number. {_ADVICE}")
    return as_array(
        [_typed_number(item, f"{option}, item {i + 1}") for i, item in enumerate(items)]
    )


def _typed_number(item: str, place: str) -> Decimal | None:
    if item and spelling.folded(item) in spelling.MISSING_NUMBERS:
        return None
    try:
        number = spelling.number(item, ".")
    except TooLargeError as error:
        raise TooLargeError(f"{place}: {shown(item)} {error}.") from None
    if number is None or number.unit:
        raise ValueError(f"{place}: {shown(item)} is not a number. {_ADVICE}")
    return number.value
