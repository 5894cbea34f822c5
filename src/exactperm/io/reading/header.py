"""Telling titles, column names and units from the data under them."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from string import ascii_lowercase

from exactperm.arrays import Ints
from exactperm.io.reading import vocabulary
from exactperm.io.reading.cells import CellGrid
from exactperm.io.reading.notations import is_measurement, written
from exactperm.io.reading.request import DataFile, Selection
from exactperm.io.reading.spelling import Kind, counted, folded, is_spoilt, kind, shown
from exactperm.io.reading.table import Bands
from exactperm.lazy import cached_property

NO_HEADER = "The file has no header, so its first row is read as data."
_HEAD_ROWS = 200
_HEAD_COLUMNS = 2000
_HEAD_CELLS = 50_000
_COMMENT = re.compile(r"#(?:[ #!]|[^\W\d]{2})")
_RULE = re.compile(r"[-=_+: ]{3,}")
_MOST_TITLES = 6
_IMPORT_ID = ('{"ImportId"', "{'ImportId'")
_NUMBERED = re.compile(r"(.*?)[ _.#-]*(\d{1,4})")
_SURVEY_ROWS = ("response", "open-ended response")
_YEARS = range(1900, 2101)
_EITHER_WAY = "Use --header if it names the columns, or --no-header if it is data."


@dataclass
class Header:
    start: int  # how many rows stand above the data
    names: list[str] | None = None
    notes: list[str] = field(default_factory=list)
    bands: Bands | None = None


def find_header(grid: CellGrid, rows: Ints, source: DataFile, selection: Selection) -> Header:
    """What stands above the data in `rows`."""
    head = _Head(grid, rows, source, selection.levels)
    top = next((i for i in range(len(head.texts)) if not head.is_title(i)), 0)
    if source.header is not False and (header := head.of_survey() or head.with_bands(top)):
        return header
    if source.header is None:
        at = head.naming(selection.named)
        at = head.evident_header(top) if at is None else at
    else:
        at = top if source.header else None
    if at is None and top and source.header is None and head.is_header_in_disguise(top - 1):
        at = top - 1
    titles = top if at is None else at
    header = Header(titles)
    if titles:
        header.notes.append(f"Skipped {counted(titles, 'row')} above the table: {head.cite(0)}.")
    if at is None:
        header.notes.append(NO_HEADER)
        return header
    header.names, header.start = head.names(at), at + 1
    if header.start < len(head.texts) and head.is_units(header.start):
        header.notes.append(f"Skipped the row under the header: {head.cite(header.start)}.")
        header.start += 1
    return header


class _Head:
    """The first rows that are not empty, and the kind of each of their cells."""

    def __init__(self, grid: CellGrid, rows: Ints, source: DataFile, levels: Iterable[str]) -> None:
        count = max(_HEAD_CELLS // int(grid.widths[rows[:_HEAD_ROWS]].max()), 5)
        self.grid, self.rows = grid, rows[: min(count, _HEAD_ROWS)].tolist()
        self.texts = [grid.row(row) for row in self.rows]
        markers = set(source.missing)
        self.kinds = [
            {
                c: Kind.MISSING if text in markers else kind(text)
                for c, text in enumerate(row[:_HEAD_COLUMNS])
                if text
            }
            for row in self.texts
        ]
        if not self.numeric:  # Then durations, limits or ordered answers are what is measured.
            del self.numeric
            levels = set(map(vocabulary.answer_key, levels))
            for row, kinds in zip(self.texts, self.kinds, strict=True):
                for c in (c for c, found in kinds.items() if found is Kind.TEXT):
                    if is_measurement(row[c]) or vocabulary.answer_key(row[c]) in levels:
                        kinds[c] = Kind.NUMBER
            if any(Kind.NUMBER in row.values() for row in self.kinds[:1]):
                self._keep_names_as_words()

    def _keep_names_as_words(self) -> None:
        """ "Before (1)" names a column, unless others in the column are written like it."""
        for c, text in enumerate(self.texts[0][:_HEAD_COLUMNS]):
            own = written(text)
            below = [written(cell) for row in self.texts[1:] for cell in row[c : c + 1]]
            if own and own.notation not in {form.notation for form in below if form}:
                self.kinds[0][c] = Kind.TEXT

    def of_survey(self) -> Header | None:
        """Qualtrics writes names, then the questions, then a row of {"ImportId":"QID1"}."""
        for i, row in enumerate(self.texts[1:4], 1):
            if all(text.startswith(_IMPORT_ID) for text in row if text):
                note = f"Skipped the survey tool's {counted(min(i, 2), 'row')} under the header."
                return Header(i + 1, self.texts[max(i - 2, 0)], [note])
        return None

    def with_bands(self, top: int) -> Header | None:
        """A header in which a group's name stands over several columns."""
        for i in range(top, min(top + _MOST_TITLES, len(self.texts) - 1)):
            if (header := self._banded(i)) and i:
                header.notes.append(f"Skipped {counted(i, 'row')} above the table: {self.cite(0)}.")
            if header or self.is_data(i):
                return header
        return None

    def _banded(self, i: int) -> Header | None:
        upper, lower = self.texts[i], self.texts[i + 1]
        width = max(map(len, self.texts[i:]))
        if width > _HEAD_COLUMNS or self.rows[i + 1] > self.rows[i] + 1 or self.is_comment(i):
            return None
        upper, lower = (row + [""] * (width - len(row)) for row in (upper, lower))
        spans: dict[str, list[int]] = {}
        over = ""
        for c, name in enumerate(upper):
            over = name or over
            names_the_rows = name and lower[c] in ("", name) and _is_usual_name(name)
            if over and c in self.numeric and not names_the_rows:
                spans.setdefault(over, []).append(c)
        below = [[lower[c] for c in span] for span in spans.values()]
        names = [name for row in below for name in row]
        # One name may stand over a single column, if the names under them start afresh.
        fewest = 1 if len(set(names)) < len(names) and not self.is_data(i + 1) else 2
        is_spread = len(spans) > 1 and sum(len(span) > 1 for span in spans.values()) >= fewest
        if not is_spread or upper[0].endswith(":"):
            return None
        # Under Control and Treated, so are c1, c2 and t1, t2.
        initialled = [
            [name.casefold().removeprefix(band[0].casefold()) for name in row]
            for band, row in zip(spans, below, strict=True)
        ]
        are_replicates = all(map(are_replicate_names, below)) or all(
            map(are_replicate_names, initialled)
        )
        if self.is_data(i + 1) and (not are_replicates or i + 2 == len(self.texts)):
            if any(kind(name) is not Kind.TEXT for name in spans):
                return None
            return Header(i + 1, upper, bands=Bands(spans, True))
        if all(kind(name) is Kind.NUMBER for row in (spans, *below) for name in row):
            return None
        if not are_replicates and (len(set(names)) == len(names) or self.is_units(i + 1)):
            return None
        names = [name or above for name, above in zip(lower, upper, strict=True)]
        if len(set(names)) < len(names):
            for band, span in spans.items():
                for c in span:
                    names[c] = f"{band} {lower[c]}".strip()
        return Header(i + 2, names, bands=Bands(spans, are_replicates))

    @cached_property
    def numeric(self) -> set[int]:
        """The columns in which a quarter or more of the cells are numbers."""
        balance: dict[int, int] = {}
        start = next((i for i, row in enumerate(self.kinds) if Kind.NUMBER in row.values()), 0)
        for row in self.kinds[start:]:
            for column, found in row.items():
                weight = {Kind.NUMBER: 3, Kind.TEXT: -1}.get(found)
                if weight:
                    balance[column] = balance.get(column, 0) + weight
        return {column for column, weight in balance.items() if weight >= 0}

    @cached_property
    def span(self) -> int:
        """How many cells a full row of data has."""
        return max((len(row) for i, row in enumerate(self.kinds) if self.is_data(i)), default=1)

    def cite(self, i: int) -> str:
        return shown(", ".join(filter(None, self.texts[i])))

    def number(self, i: int) -> int:
        return int(self.rows[i]) + self.grid.first_row

    def count(self, i: int, wanted: Kind) -> int:
        return sum(found is wanted and c in self.numeric for c, found in self.kinds[i].items())

    def is_comment(self, i: int) -> bool:
        first = self.texts[i][0]
        spaced = first == "#" and self.grid.delimiter == " "
        return spaced or bool(_COMMENT.match(first) and not is_spoilt(first))

    def is_data(self, i: int) -> bool:
        if self.is_comment(i) or self.count(i, Kind.TEXT):
            return False
        return bool(self.count(i, Kind.NUMBER) or self.count(i, Kind.MISSING) or self.recurs(i))

    def recurs(self, i: int) -> bool:
        """Whether a label in this row is also in a later one."""
        labels = [(c, text) for c, text in enumerate(self.texts[i]) if c not in self.numeric]
        later = [row for row in self.texts[i + 1 :] if row != self.texts[i]]
        return any(text and row[c : c + 1] == [text] for c, text in labels[:20] for row in later)

    def is_spoilt_data(self, i: int) -> bool:
        """Whether this could be a row of data with cells such as "<0.5"."""
        cells = [text for c, text in enumerate(self.texts[i]) if text and c in self.numeric]
        return bool(cells) and all(is_spoilt(text) for text in cells)

    def is_title(self, i: int) -> bool:
        if self.is_comment(i):
            return True
        if self.is_data(i) or self.is_spoilt_data(i) or not self.kinds[i]:
            return not self.kinds[i]
        column, *others = self.kinds[i]
        if self.grid.delimiter == " " and len(others) >= self.span:
            return not self.count(i, Kind.NUMBER) or self.is_names(i + 1)
        leftmost = min(min(row, default=column) for row in self.kinds)
        return self.span > 1 and not others and column == leftmost

    def is_names(self, i: int) -> bool:
        if i >= len(self.texts) or self.is_comment(i) or self.is_spoilt_data(i):
            return False
        words, numbers = self.count(i, Kind.TEXT), self.count(i, Kind.NUMBER)
        return not numbers and (words > 0 or not self.numeric)

    def is_units(self, i: int) -> bool:
        """Whether this is a row of units or of questions, or a line ruled under the header."""
        cells = [text for text in self.texts[i] if text]
        if all(_RULE.fullmatch(text) for text in cells):
            return True
        units = [text for text in cells if text != "-"]
        if not units or self.count(i, Kind.NUMBER) or not self.count(i, Kind.TEXT):
            return False
        if self.recurs(i):
            return False
        described = [text for c, text in enumerate(self.texts[i]) if c in self.numeric]
        is_asked = any(t.endswith("?") and t.count(" ") > 1 for t in described)
        return is_asked or all(_is_unit(t) or folded(t) in _SURVEY_ROWS for t in units)

    def naming(self, wanted: Sequence[str]) -> int | None:
        """The row above the data that has all the names asked for, other than positions."""
        width = max(map(len, self.texts))
        names = {folded(name) for name in wanted} - {str(c + 1) for c in range(width)}
        for i, row in enumerate(self.texts if names else []):
            if names <= set(map(folded, row)):
                return i
            if self.is_data(i):
                break
        return None

    def evident_header(self, top: int) -> int | None:
        if not self.numeric:
            return None if self._is_like_the_rest(top) else top
        end = next((i for i in range(top, len(self.texts)) if self.is_data(i)), len(self.texts))
        found = [i for i in range(top, end) if self.is_names(i) and not self.is_title(i)]
        found = [i for i in found if i - 1 not in found or not self._is_below_header(i)]
        if not found:
            return self._header_with_numbers(top)
        for above, below in pairwise(found):
            if not self._is_set_apart(above, below):
                raise ValueError(
                    f"Rows {self.number(above)} ({self.cite(above)}) and {self.number(below)} "
                    f"({self.cite(below)}) could both be the header. Use --skip-rows "
                    f"{self.number(below) - 1} for the second, or --header for the first."
                )
        at = found[-1]
        if self.recurs(at) and not any(map(_is_usual_name, self.texts[at])):
            raise self._doubt(at)
        return at

    def is_header_in_disguise(self, i: int) -> bool:
        """NumPy writes its header as a comment, and R writes none over the row names."""
        if self.is_comment(i):
            return self.rows[i + 1] == self.rows[i] + 1 and len(self.names(i)) == self.span
        return self.grid.before(self.rows[i], 0) == b'"' and self._has_row_names(i)

    def names(self, i: int) -> list[str]:
        names = self.texts[i]
        if self.is_comment(i):
            first = names[0].lstrip("# ")
            return [first, *names[1:]] if first else names[1:]
        return ["", *names] if self._has_row_names(i) else names

    def _is_like_the_rest(self, i: int) -> bool:
        """Whether each of a row's words comes again further down its column."""
        later = self.texts[i + 1 :]
        cells = list(enumerate(self.texts[i][:20]))
        return all(any(row[c : c + 1] == [text] for row in later) for c, text in cells)

    def _is_below_header(self, i: int) -> bool:
        if self.rows[i] > self.rows[i - 1] + 1:
            return False
        if all(written(text) for c, text in enumerate(self.texts[i]) if text and c in self.numeric):
            return True
        return self.is_units(i) or (self.recurs(i) and not any(map(_is_usual_name, self.texts[i])))

    def _has_row_names(self, i: int) -> bool:
        body = self.texts[i + 1 :]
        if not body or any(len(row) != len(self.texts[i]) + 1 or not row[-1] for row in body):
            return False
        firsts = [row[0] for row in body]
        if firsts == [str(count + 1) for count in range(len(body))]:
            return True
        is_text = self.grid.before(self.rows[i + 1], 0) == b'"'
        is_text |= self.grid.delimiter == "\t" and 0 not in self.numeric
        return is_text and len(set(firsts)) == len(firsts)

    def _is_set_apart(self, above: int, below: int) -> bool:
        """Whether the upper of two rows of words is plainly no header."""
        if self.rows[below] > self.rows[above] + 1 and len(self.kinds[below]) >= self.span:
            return True
        if len(self.kinds[above]) < len(self.kinds[below]) or self.texts[above][0].endswith(":"):
            return True
        # A comma in a sentence has a space after it.
        after = [self.grid.before(self.rows[i], len(self.texts[i]) - 1) for i in (above, below)]
        return self.grid.delimiter == "," and after[0] == b" " != after[1]

    def _header_with_numbers(self, top: int) -> int | None:
        """A first row with numbers in it is data, unless it looks like years, doses or 0, 1, 2."""
        row = self.texts[top]
        if not self.is_data(top):
            if _is_usual_name(row[0]) and row[0] and not self.recurs(top):
                return top
            odd = [
                text for c, text in enumerate(row) if c in self.numeric and kind(text) is Kind.TEXT
            ]
            later = {text for line in self.texts[top + 1 :] for text in line}
            is_evident = set(odd) <= later or self.count(top, Kind.NUMBER) > len(odd)
            if odd and is_evident and all(map(written, odd)):
                return None
            raise self._doubt(top)
        columns = [c for c in sorted(self.numeric) if c < len(row) and row[c]]
        if not columns or not all(row[c].isdecimal() and len(row[c]) < 10 for c in columns):
            return None
        first = [int(row[c]) for c in columns]
        below = [
            text for line in self.texts[top + 1 :] for c in columns for text in line[c : c + 1]
        ]
        below = [text for text in below if text]
        if not below or any(a >= b for a, b in pairwise(first)):
            return None
        counts_from_zero = first == list(range(len(first)))
        if not row[0] and counts_from_zero and self.texts[top + 1][0] == "0":
            return top  # as pandas writes a frame without names
        if any(text and _is_usual_name(text) for text in row) and not self.recurs(top):
            return top
        wholes = [int(text) for text in below if text.isdecimal() and len(text) < 10]
        years = all(year in _YEARS for year in first) and not any(n in _YEARS for n in wholes)
        apart = counts_from_zero and min(wholes, default=len(first)) >= 2 * len(first)
        if len(first) > 1 and (years or apart or (not wholes and len(below) > 5)):
            raise self._doubt(top)
        return None

    def _doubt(self, i: int) -> ValueError:
        return ValueError(
            f"Row {self.number(i)} ({self.cite(i)}) could be a header or data. {_EITHER_WAY} "
            f"If it is neither, use --skip-rows {self.number(i)}."
        )


def are_replicate_names(names: Sequence[str]) -> bool:
    """As "rep1", "rep2" are; also "mouse 7", "mouse 8"; 1, 2, 3; and A, B, C."""
    keys = [folded(name) for name in names]
    if keys in (list(ascii_lowercase[: len(keys)]), [str(n + 1) for n in range(len(keys))]):
        return True
    matches = [match for key in keys if (match := _NUMBERED.fullmatch(key))]
    stems = {match[1] for match in matches}
    if len(matches) < len(keys) or len(stems) != 1:
        return False
    words = vocabulary.words(stem := stems.pop())
    is_initial = len(stem) == 1 and stem.isalpha() and stem not in "tdwhvq"
    return is_initial or (bool(words) and words[-1] in vocabulary.REPLICATES)


def _is_usual_name(text: str) -> bool:
    usual = vocabulary.IDENTIFIERS | vocabulary.GROUPINGS | {"treatment", "name", "value", "time"}
    return folded(text) in usual


def _is_unit(text: str) -> bool:
    if text[0] + text[-1] in ("()", "[]") or text in ("%", "$", "€", "£"):
        return True
    words = vocabulary.words(text)
    return bool(words) and set(words) <= vocabulary.UNITS and not text[0].isdigit()
