"""SPSS, SAS and Stata files."""

import datetime
import re
import struct
from collections import Counter
from typing import Any

import numpy as np

from exactperm.errors import require
from exactperm.io.reading.cells import CellGrid
from exactperm.io.reading.request import DataFile
from exactperm.io.reading.spelling import folded
from exactperm.io.reading.table import DataTable
from exactperm.io.reading.unpacking import unpacked

_SPSS_START, _SAS_START = datetime.datetime(1582, 10, 14), datetime.datetime(1960, 1, 1)
_SPSS_DATES = [(r"[AEJS]?DATE|YMDHMS|QYR|MOYR|WKYR", _SPSS_START, 1.0)]
_SAS_DATES = [
    (r"DATETIME|DATEAMPM|[BE]8601D[TNZX]|IS8601D[TNZ]|DTDATE|NLDATM", _SAS_START, 1.0),
    (
        r"DATE|DDMMYY|MMDDYY|YYMM|MMYY|MONYY|YYMON|YYQ|[BE]8601DA|IS8601DA|WEEKDAT|WORDDAT|JULIAN"
        r"|NLDATE",
        _SAS_START,
        86400.0,
    ),
]
# For each kind of file: the display formats that mean a date, its day 0, and seconds to the unit.
_DATES = {
    "sav": _SPSS_DATES,
    "por": _SPSS_DATES,
    "sas7bdat": _SAS_DATES,
    "xport": _SAS_DATES,
    "dta": [(r"%-?tc(?!h)", _SAS_START, 0.001), (r"%-?t?d", _SAS_START, 86400.0)],
}
_STATA_PERIODS = {"w": 52, "m": 12, "q": 4, "h": 2}
# After the count of variables and the precision, in base 30, tag 6 gives the weight's name.
_POR_WEIGHT = re.compile(rb"4[0-9A-T]+/(?:5[0-9A-T]+/)?6[1-8]/([A-Z@#$][\w.@#$]{0,7}?)7[0-9A-T]+/")


def read_variables(data: bytes, form: str, source: DataFile) -> DataTable:
    require("pyreadstat", "stats-files", "Reading SPSS, SAS and Stata files")
    found = unpacked(data, form, source)
    names, types = list(found["columns"]), found["types"]
    columns = [
        _dated(_widened(values) if types.get(name) == "float" else values, form, shown_as)
        for name, values in found["columns"].items()
        for shown_as in [found["formats"].get(name) or ""]
    ]
    codebook = {
        column: _distinct_labels(labels, columns[column])
        for column, name in enumerate(names)
        if (labels := found["labels"].get(name))
    }
    numeric = [column for column, name in enumerate(names) if types.get(name) != "string"]
    weights = None
    if form == "sav" and (place := _sav_weight(data)) is not None:
        weights = numeric[place]
    elif form == "por" and (match := _POR_WEIGHT.search(re.sub(rb"[\r\n]", b"", data[:2000]))):
        weights = next((at for at in numeric if names[at] == match[1].decode()), None)
    grid = CellGrid.of_rows(list(zip(*columns, strict=False)))
    rows, names = np.arange(len(grid.widths)), [str(name or "") for name in names]
    return DataTable(grid, rows, names, source, [], codebook, weights, is_laid_out=False)


def _widened(values: list[float | None]) -> list[float]:
    """Stata's usual type has 32 bits: its 0.1 must not become 0.10000000149."""
    widened: list[float] = np.array(values, np.float32).astype(str).astype(np.float64).tolist()
    return widened


def _dated(values: list[Any], form: str, shown_as: str) -> list[Any]:
    """Dates as text, as a workbook gives them, so that they are not tested as numbers."""

    def text(value: float) -> str:
        if period:
            years, part = divmod(int(value), _STATA_PERIODS[period[1]])
            return f"{1960 + years}{period[1]}{part + 1}"
        moment = start + datetime.timedelta(seconds=value * seconds)
        return str(moment).removesuffix(" 00:00:00")

    period = re.match(r"%-?t([wmqh])", shown_as) if form == "dta" else None
    units = [unit for pattern, *unit in _DATES[form] if re.match(pattern, shown_as, re.IGNORECASE)]
    if not period and not units:
        return values
    start: Any
    seconds: Any
    start, seconds = units[0] if units else (None, None)
    try:
        return [None if v is None or v != v else text(v) for v in values]
    except (OverflowError, TypeError, ValueError):  # No calendar has them, whatever the format.
        return values


def _distinct_labels(labels: dict[Any, Any], values: list[Any]) -> dict[str, str]:
    """Two codes are two groups, so a label that they share gains the code."""
    book = {str(code).removesuffix(".0"): str(label).strip() for code, label in labels.items()}
    codes = {str(value).removesuffix(".0") for value in set(values)}
    uses = Counter(folded(book.get(code) or code) for code in codes)
    return {
        code: f"{label} ({code})" if uses[folded(label)] > 1 else label
        for code, label in book.items()
        if label and code in codes
    }


def _sav_weight(data: bytes) -> int | None:
    """Which of the numeric variables WEIGHT BY names, counting from 0.

    The header counts variable records from 1, and a long text has several (PSPP Developers Guide,
    System File Format).
    """
    order = "<" if struct.unpack_from("<i", data, 64)[0] in (2, 3) else ">"
    (index,), at, numeric = struct.unpack_from(f"{order}i", data, 76), 176, 0
    for record in range(1, index + 1):
        kind, width, has_label, missing = struct.unpack_from(f"{order}4i", data, at)
        if kind != 2:
            break
        if record == index and width == 0:
            return numeric
        numeric += width == 0
        at += 32
        if has_label:
            at += 4 + -(-struct.unpack_from(f"{order}i", data, at)[0] // 4) * 4
        at += 8 * abs(missing)
    return None
