"""The marks of a sheet in the XML formats, xlsx and ods."""

import io
import re
from collections.abc import Iterator
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from exactperm.io.reading.sheet_marks import Area, Formula, Place, SheetMarks, shows_percent

_WORTH_PARSING = re.compile(rb"""[<:]f[ >]|t=["']e["']|hidden=["'][1t]""")
_ADDRESS = re.compile(r"([A-Z]{1,3})(\d{1,7})")
_REFERENCE = re.compile(r"(?<![\w!:.])([A-Z]{1,3})(\d{1,7})(?::([A-Z]{1,3})(\d{1,7}))?(?![\w(!])")
_AGGREGATE = re.compile(
    r"\b(?:SUM(?:IFS?|PRODUCT)?|AVERAGE(?:A|IFS?)?|MEDIAN|(?:GEO|HAR|TRIM)MEAN|SUBTOTAL|AGGREGATE"
    r"|COUNT(?:A|IFS?)?|M(?:IN|AX)|(?:STDEV|VAR|QUARTILE|PERCENTILE)[A-Z.]*)\("
)
# The totals row of an Excel table names its column: SUBTOTAL(109,Table1[mass]).
_TABLE_TOTAL = re.compile(r"SUBTOTAL\(\d+,[\w.]*\[[^\[\]@]+\]\)")
_ODS_ERROR = re.compile(r"#[A-Z]|Err:")
_TRUE = ("1", "true")
_MOST_REPEATS = 2**14


def column_number(letters: str) -> int:
    return sum((ord(letter) - ord("@")) * 26**place for place, letter in enumerate(letters[::-1]))


def xlsx_marks(xml: bytes, styles: bytes) -> SheetMarks:
    marks, percent = SheetMarks(), _percent_styles(styles)
    if not percent and not _WORTH_PARSING.search(xml):
        return marks
    shared: dict[str | None, tuple[str, Place]] = {}
    row = -1
    for element in _ended(xml, "row"):
        # A row or a cell without an address follows the one before.
        row, column = int(element.get("r", row + 2)) - 1, -1
        if element.get("hidden") in _TRUE:
            marks.hidden.append(range(row, row + 1))
        for cell in element:
            address = _ADDRESS.fullmatch(cell.get("r", ""))
            column = column_number(address[1]) - 1 if address else column + 1
            place = (int(address[2]) - 1 if address else row), column
            parts = {_name(part.tag): part for part in cell}
            value = parts["v"].text if "v" in parts else None
            if cell.get("s", "0") in percent:
                marks.percent.add(place)
            if cell.get("t") == "e" and value:
                marks.unread[place] = value
            if "f" not in parts:
                continue
            formula = parts["f"]
            text, origin = formula.text or "", place
            if formula.get("t") == "shared":
                text, origin = shared.setdefault(formula.get("si"), (text, place))
            marks.add_formula(place, _formula(text, place, origin))
            # A formula that gives empty text is an empty cell.
            if not value and cell.get("t") not in ("str", "inlineStr"):
                marks.unread[place] = f"={text}"
    return marks


def ods_marks(xml: bytes, position: int) -> SheetMarks:
    """`position` counts the sheets from 0."""
    marks, row, sheet = SheetMarks(), 0, 0
    for element in _ended(xml, "table-row", "table"):
        if _name(element.tag) == "table":
            sheet += 1
        elif sheet == position:
            about = _attributes(element)
            rows = range(row, row := row + int(about.get("number-rows-repeated", 1)))
            if about.get("visibility", "visible") != "visible":
                marks.hidden.append(rows)
            column = 0
            for cell in element:
                repeats = int(_attributes(cell).get("number-columns-repeated", 1))
                _mark_ods_cell(marks, cell, rows, range(column, column := column + repeats))
        if sheet > position:
            break
    return marks


def _mark_ods_cell(marks: SheetMarks, cell: Element, rows: range, columns: range) -> None:
    about, place = _attributes(cell), (rows.start, columns.start)
    if (down := int(about.get("number-rows-spanned", 1))) > 1:
        across = int(about.get("number-columns-spanned", 1))
        marks.merged.append(Area(*place, place[0] + down - 1, place[1] + across - 1))
    kind, formula = about.get("value-type"), about.get("formula", "").partition("=")[2]
    if kind not in ("percentage", "error") and not formula:
        return
    text = "".join(part.text or "" for part in cell if _name(part.tag) == "p")
    # [.A2:.A5] is on this sheet, and [$Other.A2] is not.
    formula = re.sub(r"\[\.([^\]]*)\]", lambda area: area[1].replace(".", ""), formula)
    places = ((r, c) for r in rows for c in columns)
    for place, _ in zip(places, range(_MOST_REPEATS), strict=False):
        if kind == "percentage":
            marks.percent.add(place)
        if formula:
            marks.add_formula(place, _formula(formula, place, place))
        # An error's stored value is empty text, or even 0.
        if kind == "error" or (formula and _ODS_ERROR.match(text)):
            marks.unread[place] = text
        elif formula and kind is None and not len(cell):
            marks.unread[place] = f"={formula}"


def _formula(text: str, place: Place, origin: Place) -> Formula:
    """`origin` is the cell for which the text was written, if several share it."""
    text = re.sub(r'"[^"]*"|\$', "", text).upper()
    (row, column), (down, across) = place, (place[0] - origin[0], place[1] - origin[1])
    if _TABLE_TOTAL.fullmatch(text):
        return Formula([Area(0, column, row - 1, column)], True, False)
    areas = [
        Area(
            int(top) - 1 + down,
            column_number(left) - 1 + across,
            int(bottom or top) - 1 + down,
            column_number(right or left) - 1 + across,
        )
        for left, top, right, bottom in _REFERENCE.findall(text)
    ]
    return Formula(areas, bool(_AGGREGATE.search(text)), "+" in text)


def _percent_styles(styles: bytes) -> set[str]:
    if not styles:
        return set()
    root = ElementTree.fromstring(styles)
    formats = root.iterfind("{*}numFmts/{*}numFmt")
    codes = {form.get("numFmtId"): form.get("formatCode", "") for form in formats}
    numbers = (style.get("numFmtId", "0") for style in root.iterfind("{*}cellXfs/{*}xf"))
    return {str(at) for at, n in enumerate(numbers) if shows_percent(int(n), codes.get(n, ""))}


def _ended(xml: bytes, *names: str) -> Iterator[Element]:
    """The elements with these names, whatever their prefix. Each is emptied after its turn."""
    for _, element in ElementTree.iterparse(io.BytesIO(xml)):
        if _name(element.tag) in names:
            yield element
            element.clear()


def _name(tag: str) -> str:
    return tag.rpartition("}")[2]


def _attributes(element: Element) -> dict[str, str]:
    """Of two with one name the later wins, which is LibreOffice's own, finer, value-type."""
    return {_name(key): value for key, value in element.items()}
