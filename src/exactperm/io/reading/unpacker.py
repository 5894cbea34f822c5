"""A program that reads one binary file, and pickles its cells to standard output.

The libraries for these formats are native code, which a damaged file can crash or send after all
the memory there is. Here that ends only this process. It imports nothing from the package, so
that it starts quickly.
"""

import contextlib
import json
import pickle
import re
import sys
from typing import Any

_DIGIT_LED = re.compile(r"\W{0,2}\d")


class RefusedError(Exception):
    """The arguments are a reason that the caller knows, and the facts that go with it."""


def workbook(path: str, request: dict[str, Any]) -> dict[str, Any]:
    """The sheet asked for, or else the first visible one that has numbers."""
    import python_calamine as calamine

    book = calamine.CalamineWorkbook.from_path(path)
    sheets = [s for s in book.sheets_metadata if s.typ == calamine.SheetTypeEnum.WorkSheet]
    names = [sheet.name for sheet in sheets]
    visible = [s.name for s in sheets if s.visible == calamine.SheetVisibleEnum.Visible]
    asked = request["sheet"]
    found: list[dict[str, Any]] = []
    for name in (visible or names) if asked is None else [_sheet_name(names, asked)]:
        _check_extent(request["extents"].get(name, (0, 0)), request)
        sheet = book.get_sheet_by_name(name)
        last_row, last_column = sheet.end or (0, 0)
        _check_extent((last_row + 1, last_column + 1), request)
        rows = sheet.to_python(skip_empty_area=False) if sheet.end else []
        merged = sheet.merged_cell_ranges or []
        place = {"name": name, "position": book.sheet_names.index(name)}
        found.append({**place, "names": names, "rows": rows, "merged": merged})
        if sum(map(_is_numeric, (cell for row in rows[:200] for cell in row))) > 1:
            return found[-1]
    return next((sheet for sheet in found if sheet["rows"]), found[0])


def variables(path: str, request: dict[str, Any]) -> dict[str, Any]:
    import pyreadstat

    read = getattr(pyreadstat, f"read_{request['form']}")
    options = {"output_format": "dict", "disable_datetime_conversion": True}
    if request["encoding"] and request["form"] != "por":
        options["encoding"] = request["encoding"]
    _, about = read(path, metadataonly=True, **options)
    _check_extent((about.number_rows or 0, about.number_columns), request)
    columns, about = read(path, **options)
    return {
        "columns": {name: list(values) for name, values in columns.items()},
        "types": about.readstat_variable_types,
        "formats": about.original_variable_types,
        "labels": about.variable_value_labels,
    }


def _sheet_name(names: list[str], asked: str) -> str:
    alike = [name for name in names if name.strip().casefold() == asked.strip().casefold()]
    by_position = {str(i + 1): name for i, name in enumerate(names)}
    if asked in names:
        return asked
    if alike or asked in by_position:
        return alike[0] if alike else by_position[asked]
    raise RefusedError("sheet", names)


def _is_numeric(cell: object) -> bool:
    return type(cell) in (int, float) or (isinstance(cell, str) and bool(_DIGIT_LED.match(cell)))


def _check_extent(extent: tuple[int, int], request: dict[str, Any]) -> None:
    if extent[0] * extent[1] > request["cells"]:
        raise RefusedError("extent", extent)


def main() -> None:
    request = json.load(sys.stdin)
    with contextlib.suppress(ImportError, ValueError, OSError):  # not every system has these caps
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (request["memory"], request["memory"]))
    read = workbook if request["form"] in ("xlsx", "xlsb", "xls", "ods") else variables
    answer: tuple[Any, ...]
    try:
        answer = ("read", read(sys.argv[1], request))
    except RefusedError as refusal:
        answer = refusal.args
    except MemoryError:
        answer = ("memory", None)
    except Exception as error:
        answer = ("damaged", str(error))
    pickle.dump(answer, sys.stdout.buffer)


if __name__ == "__main__":
    main()
