"""Cutting delimited text into cells, with no Python step for each cell."""

import re
from dataclasses import replace

import numpy as np

from exactperm import limits
from exactperm.arrays import Array, Bools
from exactperm.errors import TooLargeError
from exactperm.io.reading.delimiters import SPACE
from exactperm.io.reading.grid import BATCH, Grid

_LINE_END, _QUOTE, _BLANK, _TAB = b'\n" \t'
_UNCLOSED = re.compile(rb'"[^"\n]*+\n')
_STRETCH = 2**18
_PADDING = b" \t\0"
_USUAL_PADDING = 40


def split(data: bytes, delimiter: str, first_row: int) -> Grid:
    """The cells of `data`, which ends with a line feed, less their quotes and padding."""
    octets = np.frombuffer(data, np.uint8)
    cutters = b"\n \t" if delimiter == SPACE else b"\n" + delimiter.encode()
    has_quotes = b'"' in data
    if not has_quotes or _quotes_pair_up(octets, cutters):
        ends, last = _cuts(octets, cutters, has_quotes)
    else:
        ends, last = _cuts(_without_stray_quotes(data, cutters, first_row), cutters, True)
    starts = np.zeros_like(ends)
    np.add(ends[:-2], 1, out=starts[1:-1])
    grid = Grid(
        data, starts, ends, np.flatnonzero(np.append(True, last)), None, delimiter, first_row
    )
    if delimiter == SPACE:
        _trim(grid)
    elif any(pad in data for pad in _PADDING if pad not in cutters):
        padded = replace(grid, starts=starts.copy(), ends=ends.copy())
        _trim(grid)
        if not (np.array_equal(starts, padded.starts) and np.array_equal(ends, padded.ends)):
            grid = replace(grid, padded=padded)
    if has_quotes:
        enclosed = (octets.take(starts) == _QUOTE) & (octets.take(ends - 1) == _QUOTE)
        enclosed &= ends - starts > 1
        starts += enclosed
        ends -= enclosed
    return grid


def _cuts(octets: Array, cutters: bytes, has_quotes: bool) -> tuple[Array, Bools]:
    """Where each cell ends, with a 0 for the grid's empty cell, and whether it ends its row."""
    ends, last, count, inside = [], [], 0, False
    for start in range(0, len(octets), _STRETCH):
        stretch = octets[start : start + _STRETCH]
        found = np.flatnonzero(_among(stretch, cutters + b'"' * has_quotes))
        letters = stretch.take(found)
        if _BLANK in cutters:  # Only the first blank of a run ends a cell, and none starts a line.
            spare = _among(letters, b" \t") & _among(octets.take(found + (start - 1)), b" \t\n")
            if spare.any():
                found, letters = found[~spare], letters[~spare]
        if has_quotes and len(found):
            quotes = letters == _QUOTE
            within = np.logical_xor.accumulate(quotes) ^ inside
            inside = bool(within[-1])
            outside = np.flatnonzero(~(within | quotes))
            found, letters = found.take(outside), letters.take(outside)
        count += len(found)
        if count > limits.TABLE_CELLS:
            raise TooLargeError(
                f"The file has more than the limit of {limits.TABLE_CELLS:,} cells. "
                "Save only the columns that the test needs."
            )
        ends.append(np.add(found, start, dtype=np.int32, casting="unsafe"))
        last.append(letters == _LINE_END)
    return np.concatenate([*ends, np.zeros(1, np.int32)]), np.concatenate(last)


def _among(octets: Array, letters: bytes) -> Bools:
    found: Bools = octets == letters[0]
    for letter in letters[1:]:
        found |= octets == letter
    return found


def _quotes_pair_up(octets: Array, cutters: bytes) -> bool:
    """Whether quotes open and close cells by turns, so that counting them tells what is inside."""
    seen = 0
    for start in range(0, len(octets), _STRETCH):
        quotes = np.flatnonzero(octets[start : start + _STRETCH] == _QUOTE) + start
        opening, closing = quotes[seen % 2 :: 2], quotes[1 - seen % 2 :: 2]
        before = octets.take(opening - 1)
        before = np.where(before == _BLANK, octets.take(opening - 2, mode="wrap"), before)
        neighbours = np.concatenate([before, octets.take(closing + 1)])
        if not _among(neighbours, cutters + b'"').all():
            return False
        seen += len(quotes)
    return seen % 2 == 0


def _without_stray_quotes(data: bytes, cutters: bytes, first_row: int) -> Array:
    """A copy with only the quotes that enclose a cell: the one in 5" is text like any other."""
    cut = b"[" + re.escape(cutters) + b"]"
    enclosed = re.compile(rb'(?:\A|(?<=%b)) *+(")(?:(?:[^"]++|"")*+(") *(?=%b))?' % (cut, cut))
    octets = np.frombuffer(data.replace(b'"', b"'"), np.uint8).copy()
    for match in enclosed.finditer(data):
        opening = match.start(1)
        if match[2]:
            octets[opening] = octets[match.start(2)] = _QUOTE
        elif _UNCLOSED.match(data, opening):
            row = first_row + data.count(b"\n", 0, opening)
            raise ValueError(f'Row {row} opens a quote (") that is not closed. Close or remove it.')
    return octets


def _trim(grid: Grid) -> None:
    for first in range(0, len(grid.starts), BATCH):
        starts, ends = grid.starts[first : first + BATCH], grid.ends[first : first + BATCH]
        for edges, step, look in ((starts, np.add, 0), (ends, np.subtract, -1)):
            for _ in range(_USUAL_PADDING):
                padded = _among(grid.octets.take(edges + look), _PADDING) & (starts < ends)
                if not padded.any():
                    break
                step(edges, padded, out=edges)
            for cell in np.flatnonzero(padded):
                text = grid.data[starts[cell] : ends[cell]]
                starts[cell] += len(text) - len(text.lstrip(_PADDING))
                ends[cell] = starts[cell] + len(text.strip(_PADDING))
