"""SPSS, SAS and Stata files."""

import re

import numpy as np

from exactperm import errors
from exactperm.io.reading.cells import CellGrid
from exactperm.io.reading.request import DataFile
from exactperm.io.reading.unpacking import unpacked

_SIGNATURES = {
    "sav": re.compile(rb"\$FL[23]"),
    "por": re.compile(rb".{0,200}ASCII SPSS PORT FILE", re.DOTALL),
    "sas7bdat": re.compile(rb"\x00{12}\xc2\xea\x81\x60"),
    "xport": re.compile(rb"HEADER RECORD\*{7}LIB"),
    # Before version 13, Stata began with its version, the byte order and a 1.
    "dta": re.compile(rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01"),
}


def format_of(data: bytes) -> str | None:
    return next((form for form, start in _SIGNATURES.items() if start.match(data)), None)


def read_variables(
    data: bytes, form: str, source: DataFile
) -> tuple[CellGrid, list[str], dict[int, dict[str, str]]]:
    """The cells, the names of the variables, and the labels of their codes."""
    errors.require("pyreadstat", "stats-files", "Reading SPSS, SAS and Stata files")
    found = unpacked(data, form, source)
    names = list(found["columns"])
    columns = [
        _widened(values) if found["types"].get(name) == "float" else values
        for name, values in found["columns"].items()
    ]
    codebook = {
        column: {str(code).removesuffix(".0"): str(label) for code, label in labels.items()}
        for column, name in enumerate(names)
        if (labels := found["labels"].get(name))
    }
    rows = list(zip(*columns, strict=False))
    return CellGrid.of_rows(rows), [str(name or "") for name in names], codebook


def _widened(values: list[float | None]) -> list[float]:
    """Stata's usual type has 32 bits: its 0.1 must not become 0.10000000149."""
    widened: list[float] = np.array(values, np.float32).astype(str).astype(np.float64).tolist()
    return widened
