"""The values that a test is to use: numbers, limits, censored times, durations or answers."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from exactperm.arrays import Array, Bools, Ints
from exactperm.errors import TooLargeError, suggestion
from exactperm.io.reading import spelling, vocabulary
from exactperm.io.reading.cells import distinct
from exactperm.io.reading.notations import Notation, Written, written
from exactperm.io.reading.numbers import is_missing, odd_cells, read_numbers
from exactperm.io.reading.request import Selection
from exactperm.io.reading.spelling import counted, listed, quoted, shown
from exactperm.io.reading.table import DataTable

_LOW, _HIGH = (Notation.BELOW, Notation.AT_MOST), (Notation.ABOVE, Notation.AT_LEAST)
_MISSING_CODES = np.array(
    [-9, 99.9, -99.9, 999.9, -999.9, *(sign * (10**n - 1) for n in range(2, 8) for sign in (1, -1))]
)
_TITRE = re.compile(r"1:(?:10|20|40|16|32)")
_MOST_SHOWN = 12


@dataclass(frozen=True, eq=False)
class Measurements:
    """`values` has a line for each column, with NaN or `None` where a cell is missing.

    Where only their order is known, they are places among `categories`.
    """

    values: Array
    categories: tuple[Any, ...] | None = None
    censored: Bools | None = None


class _Odd(NamedTuple):
    """A text that is no plain number, and its places among the cells."""

    text: str
    form: Written
    places: Ints


def read_measurements(
    table: DataTable, columns: Sequence[int], rows: Ints, selection: Selection
) -> Measurements:
    """The cells of these columns, on one scale."""
    cells = table.observations(columns, rows)
    if selection.levels:
        return _answers(table, cells, selection)
    if any(column in table.typed for column in columns):
        return _typed(table, columns, rows, selection)
    try:
        found = Measurements(read_numbers(table, cells))
    except TooLargeError:
        raise
    except ValueError:
        if not (odd := _notations(table, cells.ravel())):
            raise
        if any(each.form.notation is Notation.ANSWER for each in odd):
            texts = table.grid.texts(cells.ravel()[distinct(table.grid, cells.ravel())[1][:1000]])
            if spelling.Kind.NUMBER in map(spelling.kind, texts):
                raise
            return _answers(table, cells, selection)
        found = _NotationReader(table, cells, selection, odd).read()
    if found.categories is None:
        point_out_codes(table, columns, found.values)
    return found


def _notations(table: DataTable, cells: Ints) -> list[_Odd]:
    places, codes, texts = odd_cells(table, cells)
    members = np.split(places[np.argsort(codes, kind="stable")], np.bincount(codes).cumsum())
    return [
        _Odd(text, form, at)
        for text, at in zip(texts, members, strict=False)
        if spelling.folded(text) not in table.markers and (form := written(text))
    ]


class _NotationReader:
    """Puts a plain numeral in place of each odd cell, and then gives it its meaning."""

    def __init__(
        self, table: DataTable, cells: Ints, selection: Selection, odd: list[_Odd]
    ) -> None:
        self.table, self.cells, self.selection, self.odd = table, cells, selection, odd

    def read(self) -> Measurements:
        self._leave_out_starred()
        values = self._numbers()
        self._check_codes(values)
        self._check_durations(values)
        censored = self._censored() if self.selection.censored else None
        limits = self._in(*_LOW) + ([] if censored is not None else self._in(*_HIGH))
        if not limits:
            return Measurements(values.reshape(self.cells.shape), None, censored)
        places, categories = self._ranked(values, limits)
        return Measurements(places.reshape(self.cells.shape), categories, censored)

    def _in(self, *notations: Notation) -> list[_Odd]:
        return [odd for odd in self.odd if odd.form.notation in notations]

    def _cite(self, odd: _Odd) -> str:
        return self.table.cite(self.cells.flat[odd.places[0]])

    def _numbers(self) -> Array:
        table, flat = self.table, self.cells.ravel()
        numerals = ["" if o.form.notation is Notation.STARRED else o.form.numeral for o in self.odd]
        if self._in(Notation.DURATION):
            table = replace(table, source=replace(table.source, decimal="."))
        grid = table.grid.rewritten([flat[odd.places] for odd in self.odd], numerals)
        return read_numbers(replace(table, grid=grid), flat)

    def _leave_out_starred(self) -> None:
        starred = self._in(Notation.STARRED)
        if starred and "*" not in self.table.markers:
            raise ValueError(
                f"{self._cite(starred[0])} has a star, which is how Prism marks an excluded value. "
                "Use --missing '*' to leave out every starred value, or remove the star to keep it."
            )
        if starred:
            self.table.notes.append(f"Took {_tally(starred)} as missing, as asked.")

    def _bare(self, values: Array, odd: list[_Odd]) -> Bools:
        """The cells that have a value, other than these."""
        bare = ~is_missing(values)
        bare[np.concatenate([each.places for each in odd])] = False
        return bare

    def _check_codes(self, values: Array) -> None:
        coded = self._in(Notation.CODED)
        if not coded:
            return
        by_code: dict[int, _Odd] = {}
        by_words: dict[str, _Odd] = {}
        for odd in coded:
            code, words = int(odd.form.numeral), odd.form.words
            if words in vocabulary.NON_ANSWERS:
                raise ValueError(
                    f"{self._cite(odd)} has a code, but no place on the scale. Leave such answers "
                    f"out with --missing {shown(odd.text)}."
                )
            for other in (by_code.setdefault(code, odd), by_words.setdefault(words, odd)):
                if (int(other.form.numeral), other.form.words) != (code, words):
                    raise ValueError(
                        f"{self._cite(odd)} does not agree with {shown(other.text)}. Correct one, "
                        "or put the answers in order with --levels."
                    )
        # A scale may name only its ends, but "see note (1)" among measurements is no answer.
        steps = set(range(min(by_code), max(by_code))) - set(by_code)
        if not set(values[self._bare(values, coded)].tolist()) <= steps:
            raise ValueError(
                f"{self._cite(coded[0])} is not a number. Correct it, or leave such cells out "
                f"with --missing {shown(coded[0].text)}."
            )
        texts = [by_code[code].text for code in sorted(by_code)]
        self.table.notes.append(f"Read the answers {quoted(texts)} as their numbers.")

    def _check_durations(self, values: Array) -> None:
        durations = self._in(Notation.DURATION)
        if not durations:
            return
        first = durations[0]
        if all(_TITRE.fullmatch(odd.text) for odd in durations):
            raise ValueError(
                f"{self._cite(first)} could be a titre or a duration. Write plain numbers, or put "
                "the values in order with --levels."
            )
        bare = self._bare(values, durations) & (values != 0)
        if bare.any():
            raise ValueError(
                f"{self.table.cite(self.cells.flat[bare.argmax()])} has no colon, so its unit "
                f"beside {shown(first.text)} is not known. Write every duration in one way."
            )
        short, long = ([odd for odd in durations if odd.text.count(":") == n] for n in (1, 2))
        if short and long:
            # 59:30 beside 1:02:03 is in minutes, but 1:05 beside it may well be in hours.
            longest = max(short, key=lambda odd: values[odd.places[0]])
            if 5 * values[longest.places[0]] < min(values[odd.places[0]] for odd in long):
                raise ValueError(
                    f"{self._cite(longest)} could be hours and minutes, or minutes and seconds, "
                    f"beside {shown(long[0].text)}. Write every duration in one way."
                )
        unit = "seconds" if long else "the smaller unit (seconds, if it is minutes and seconds)"
        self.table.notes.append(
            f"Read durations at sixty to the unit: {shown(first.text)} is "
            f"{first.form.numeral.removesuffix('.0')}, and estimates are in {unit}."
        )

    def _censored(self) -> Bools | None:
        open_ended = [odd for odd in self._in(*_HIGH) if odd.form.numeral]
        if not open_ended or len(open_ended) < len(self._in(*_HIGH)):
            return None
        censored = np.zeros(self.cells.shape, bool)
        censored.flat[np.concatenate([odd.places for odd in open_ended])] = True
        self.table.notes.append(f"Read {_tally(open_ended)} as censored at that time.")
        return censored

    def _ranked(self, values: Array, limits: list[_Odd]) -> tuple[Array, tuple[str, ...]]:
        """Cells beyond a limit tie with one another, outside all the measured values."""
        is_measured = self._bare(values, limits)
        measured, ranks = np.unique(values[is_measured], return_inverse=True)
        low = [odd for odd in limits if odd.form.notation in _LOW]
        high = [odd for odd in limits if odd.form.notation in _HIGH]
        for odd in limits:
            self._check_limit(odd, values, measured, high if odd.form.notation in _LOW else [])
        if self.selection.numeric:
            raise ValueError(
                f"{self._cite(limits[0])} is a limit, not a value. {_needs_numbers(self.selection)}"
            )
        places = np.full(len(values), math.nan)
        places[is_measured] = ranks + bool(low)
        categories = [str(value).removesuffix(".0") for value in measured.tolist()]
        for beyond, side, pick in ((low, "below", max), (high, "above", min)):
            if beyond:
                widest = pick(beyond, key=lambda o: values[o.places[0]] if o.form.numeral else 0)
                at = 0 if side == "below" else len(categories)
                categories.insert(at, widest.text)
                places[np.concatenate([odd.places for odd in beyond])] = at
                self.table.notes.append(
                    f"Tied {_tally(beyond)} {side} every measured value. As only their order is "
                    "known, no shift is estimated."
                )
        return places, tuple(categories)

    def _check_limit(self, odd: _Odd, values: Array, measured: Array, high: list[_Odd]) -> None:
        if not odd.form.numeral:
            return
        limit, notation = values[odd.places[0]], odd.form.notation
        if is_missing(values[odd.places[:1]])[0]:
            raise ValueError(f"{self._cite(odd)} has a limit that --missing names as missing.")
        beyond = measured < limit if notation in _LOW else measured > limit
        if notation in (Notation.AT_MOST, Notation.AT_LEAST):
            beyond |= measured == limit
        rivals = [str(value).removesuffix(".0") for value in measured[beyond][:1].tolist()]
        rivals += [o.text for o in high if o.form.numeral and values[o.places[0]] < limit]
        if not rivals:
            return
        remedy = (
            "Leaving it out would bias the test: write every value beyond the "
            f"{'highest' if notation in _LOW else 'lowest'} limit as that limit, with its sign."
        )
        if notation in _HIGH and self.selection.may_censor:
            remedy = "If it is a censored time, use --statistic logrank."
        raise ValueError(
            f"{self._cite(odd)} cannot be ranked, as it may lie on either side of {rivals[0]}. "
            f"{remedy}"
        )


def _tally(found: list[_Odd]) -> str:
    count = sum(len(odd.places) for odd in found)
    return f"{counted(count, 'cell')} ({quoted([odd.text for odd in found])})"


def _needs_numbers(selection: Selection) -> str:
    name, other = selection.numeric or ("", "")
    return f"The statistic {name!r} needs numbers; --statistic {other} needs only their order."


def _answers(table: DataTable, cells: Ints, selection: Selection) -> Measurements:
    """Words in the order of --levels, or of a well-known scale."""
    flat = cells.ravel()
    codes, firsts = distinct(table.grid, flat)
    texts = table.decoded(flat[firsts], table.grid.texts(flat[firsts]))
    keys = list(map(vocabulary.answer_key, texts))
    levels = {vocabulary.answer_key(level): level for level in selection.levels}
    if len(levels) < len(selection.levels):
        raise ValueError(f"--levels names one answer twice: {quoted(selection.levels)}.")
    absent = spelling.MISSING_NUMBERS | table.markers
    given = {
        key: at
        for at, key in reversed(list(enumerate(keys)))
        if key in levels or spelling.folded(texts[at]) not in absent
    }
    given = dict(sorted(given.items(), key=lambda item: item[1]))
    if not levels:
        ranks = vocabulary.scale_ranks(list(given))
        in_order = [] if ranks is None else sorted(zip(ranks, given, strict=True))
        levels = {key: texts[given[key]] for _, key in in_order}
    strays = [at for key, at in given.items() if key not in levels]
    if strays:
        at = next((at for at in strays if not vocabulary.is_answer(keys[at])), strays[0])
        raise _stray(table, flat[firsts[at]], texts[at], [texts[i] for i in given.values()], levels)
    if selection.numeric and given:
        cell = flat[firsts[next(iter(given.values()))]]
        raise ValueError(f"{table.cite(cell)} is an ordered answer. {_needs_numbers(selection)}")
    place = {key: float(at) for at, key in enumerate(levels)}
    values = np.array([place.get(key, math.nan) for key in keys]).take(codes)
    chain = [shown(level) for level in levels.values()]
    chain[_MOST_SHOWN:-1] = ["..."] * (len(chain) > _MOST_SHOWN + 1)
    table.notes.append(f"Ranked the answers as {' < '.join(chain)}.")
    return Measurements(values.reshape(cells.shape), tuple(levels.values()))


def _stray(
    table: DataTable, cell: int, text: str, answers: list[str], levels: dict[str, str]
) -> ValueError:
    leave_out = f"leave such cells out with --missing {shown(text)}"
    if levels:
        return ValueError(
            f"{table.cite(cell)} is not among --levels. Add it, or {leave_out}."
            f"{suggestion(text, levels.values())}"
        )
    if vocabulary.answer_key(text) in vocabulary.NON_ANSWERS:
        return ValueError(f"{table.cite(cell)} has no place on the scale: {leave_out}.")
    return ValueError(
        f"{table.cite(cell)} has no known place among {quoted(answers)}. Give the answers from "
        f"lowest to highest with --levels, or {leave_out}."
    )


def _typed(
    table: DataTable, columns: Sequence[int], rows: Ints, selection: Selection
) -> Measurements:
    """Columns of a frame that floats would not hold: long numbers, or ordered categories."""
    samples = [table.typed.get(column) for column in columns]
    categories = {None if sample is None else sample.categories for sample in samples}
    if len(categories) > 1:
        raise ValueError(f"The {table.titles(columns)} must have the same ordered categories.")
    if (order := categories.pop()) is not None and selection.numeric:
        raise ValueError(
            f"The values of {table.titles(columns)} are ordered categories. "
            f"{_needs_numbers(selection)}"
        )
    lines = []
    for column, sample in zip(columns, samples, strict=True):
        cells = table.cells([column], rows)[0]
        line = read_numbers(table, cells) if sample is None else sample.values[rows]
        gone = table.grid.blank(cells)
        if table.markers:
            gone |= [spelling.folded(text) in table.markers for text in table.grid.texts(cells)]
        if order is not None:
            line = np.where(gone, math.nan, line)
        elif sample is not None and gone.any():
            line = np.where(gone, np.array(None), line.astype(object))
        lines.append(line)
    return Measurements(stacked(lines), order)


def stacked(lines: Sequence[Array]) -> Array:
    """In one dtype that loses nothing."""
    if all(line.dtype == lines[0].dtype for line in lines):
        return np.array(lines)
    return np.array(
        [np.where(is_missing(line), np.array(None), line.astype(object)) for line in lines]
    )


def point_out_codes(table: DataTable, columns: Sequence[int], values: Array) -> None:
    """Numbers such as -999, far outside the rest of their column."""
    if not values.size:
        return
    if values.dtype == object:
        nearest = np.vectorize(lambda v: math.nan if v is None else float(v), [float])
        values = nearest(values)
    ends = np.stack([np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)])
    found: dict[str, list[int]] = {}
    for line in np.flatnonzero(np.isin(ends, _MISSING_CODES).any(axis=0)).tolist():
        present = values[line][~is_missing(values[line])].astype(float)
        is_code = np.isin(present, _MISSING_CODES)
        # A 99 among percentages is data, though the -999 beside it is not.
        rest = present[~is_code]
        for code in np.unique(present[is_code]).tolist() if len(rest) > 1 else []:
            low, high = float(rest.min()), float(rest.max())
            gap, is_long = max(low - code, code - high), abs(code) > 100
            is_far = gap > (1 if is_long else 3) * (high - low) and gap > abs(code) / 2
            if is_far or (code < 0 <= low and is_long):
                found.setdefault(f"{code:.8g}", []).append(columns[line])
    if found:
        where = sorted({column for found_in in found.values() for column in found_in})
        are, codes = ("is", "a code") if len(found) == 1 else ("are", "codes")
        table.caution(
            f"{listed(list(found))} {are} far outside the rest of {table.titles(where)}, and may "
            f"be {codes} for a missing value. If so, use --missing {' '.join(found)}; without "
            f"that, {'it is' if len(found) == 1 else 'they are'} tested as data."
        )
