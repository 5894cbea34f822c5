"""Workbooks, and SPSS, SAS and Stata files."""

import datetime
import gzip
import io
import random
import re
import struct
import sys
import zipfile
from itertools import zip_longest
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
import xlwt

from exactperm import limits
from exactperm.errors import TooLargeError
from exactperm.io.reading import binary_sheets, read_k_samples
from tests.io.reading.checks import lists, refused, report

ROWS = [["Trial"], [], [None, "g", "t", "e"]] + [
    [None, *row]
    for row in (["A", 0.1, True], ["B", " 2,5 ", False], ["a", 3, False], ["B", 1.234, True])
]


def saved(save):
    stream = io.BytesIO()
    save(stream)
    return stream.getvalue()


def xlsx(rows, change=lambda sheet: None, **other_sheets):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    change(book.active)
    for name, others in other_sheets.items():
        sheet = book.create_sheet(name)
        for row in others:
            sheet.append(row)
    return saved(book.save)


def xls(rows):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Sheet")
    for r, row in enumerate(rows):
        for c, value in enumerate(row):
            sheet.write(r, c, value)
    return saved(book.save)


def ods(rows):
    frame = pd.DataFrame(list(zip_longest(*rows)), dtype=object).T
    return saved(lambda stream: frame.to_excel(stream, engine="odf", header=False, index=False))


def repacked(data, part, change):
    def save(stream):
        with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(stream, "w") as new:
            for name in old.namelist():
                new.writestr(name, change(old.read(name)) if name == part else old.read(name))

    return saved(save)


@pytest.mark.parametrize("write", [xlsx, xls, ods])
def test_workbooks(read, write):
    samples = read(write(ROWS), events=("e",))
    assert (samples.labels, lists(samples.values)) == (("A", "B"), [[0.1, 3], [2.5, 1.234]])
    assert lists(samples.events) == [[True, False], [False, True]]


def test_sheets(read):
    data = xlsx([["Read me"]], First=[["x", "y"], [1, 2]], Second=[["x", "y"], [3, 4]])
    samples = read(data)
    assert lists(samples.values) == [[1], [2]]
    assert "sheet 'First'; --sheet" in report(samples)
    assert (
        lists(read(data, sheet="second").values)
        == lists(read(data, sheet="3").values)
        == [[3], [4]]
    )
    with refused("--sheet", "'First' and 'Second'"):
        read(data, sheet="Third")


@pytest.mark.parametrize(
    ("cell", "text"),
    [("#DIV/0!", "#DIV/0!"), ("=A2*2", "=A2*2"), (datetime.date(2024, 3, 1), "2024-03-01")],
)
def test_errors_formulas_and_dates_are_not_passed_over(read, cell, text):
    with refused("Row 4, column 'x'", text):
        read(xlsx([["x", "y"], [1, 2], [3, 4], [cell]]))


def xls_with_error(code, as_formula=False):
    book = xlwt.Workbook()
    book.add_sheet("Notes").row(2).set_cell_error(1, "#REF!")
    sheet = book.add_sheet("Data")
    for r, row in enumerate([["x", "y"], [1, 2], [3, 4], [5]]):
        for c, value in enumerate(row):
            sheet.write(r, c, value)
    if not as_formula:
        sheet.row(3).set_cell_error(1, code)
        return saved(book.save)
    sheet.write(3, 1, xlwt.Formula("1/0"))
    empty_text = b"\3\0\0\0\0\0\xff\xff"
    return saved(book.save).replace(empty_text, bytes([2, 0, code]) + empty_text[3:])


def small_xls_with_error(code):
    """LibreOffice keeps a workbook of under 4096 bytes in sectors of 64."""
    end, free = 2**32 - 2, 2**32 - 1

    def table(*links):
        return struct.pack("<128I", *links, *[free] * (128 - len(links)))

    def entry(name, kind, child, start):
        fields = name.encode("utf-16-le"), 2 * len(name) + 2, kind, free, free, child, start, 3072
        return struct.pack("<64sHBx3I36xII4x", *fields)

    data = xls_with_error(code)
    header = data[:44] + struct.pack("<8I", 1, 1, 0, 4096, 2, 1, end, 0) + table(0)[:436]
    directory = entry("Root Entry", 5, 1, 3) + entry("Workbook", 2, free, 0) + bytes(256)
    tables = table(end - 1, end, end, *range(4, 9), end), table(*range(1, 48), end)
    return header + tables[0] + directory + tables[1] + data[512 : 512 + 3072]


def xlsb_with_error(code, kind=3):
    def record(kind, body=b""):
        return (
            bytes([kind] if kind < 128 else [kind % 128 + 128, kind // 128])
            + bytes([len(body)])
            + body
        )

    def wide(text):
        return struct.pack("<I", len(text)) + text.encode("utf-16-le")

    cells = b""
    for r, row in enumerate([["x", "y"], [1.0, 2.0], [3.0, 4.0], [5.0, code]]):
        cells += record(0, struct.pack("<I13x", r))
        for c, value in enumerate(row):
            place = struct.pack("<II", c, 0)
            if isinstance(value, str):
                cells += record(6, place + wide(value))
            elif isinstance(value, float):
                cells += record(5, place + struct.pack("<d", value))
            else:
                cells += record(kind, place + bytes([value]) + bytes(10 * (kind == 11)))
    extent = record(148, struct.pack("<4I", 0, 3, 0, 1))
    sheets = record(156, bytes(8) + wide("rId1") + wide("Data"))
    link = '<Relationship Id="rId1" Target="worksheets/sheet1.bin"/>'
    parts = {
        "xl/workbook.bin": record(131) + record(143) + sheets + record(144) + record(132),
        "xl/_rels/workbook.bin.rels": f"<Relationships>{link}</Relationships>",
        "xl/worksheets/sheet1.bin": record(129) + extent + record(145) + cells + record(146),
    }

    def save(stream):
        with zipfile.ZipFile(stream, "w") as archive:
            for name, content in parts.items():
                archive.writestr(name, content)

    return saved(save)


def ods_with_error(code, stored='office:value-type="string" office:string-value=""'):
    text = {7: "#DIV/0!", 42: "#N/A"}[code]
    cell = f'<table:table-cell table:formula="of:=1/0" {stored}><text:p>{text}</text:p>'.encode()
    pattern = rb"<table:table-cell[^>]*><text:p>6</text:p>"
    data = ods([["x", "y"], [1, 2], [3, 4], [5, 6]])
    return repacked(data, "content.xml", lambda xml: re.sub(pattern, cell, xml))


@pytest.mark.parametrize(
    "write",
    [
        xls_with_error,
        small_xls_with_error,
        lambda code: xls_with_error(code, as_formula=True),
        xlsb_with_error,
        lambda code: xlsb_with_error(code, kind=11),
        ods_with_error,
        lambda code: ods_with_error(code, 'office:value-type="float" office:value="0"'),
    ],
)
def test_errors_in_every_kind_of_workbook(read, write):
    with refused("Row 4, column 'y'", "#DIV/0!"):
        read(write(7))
    samples = read(write(42))
    assert lists(samples.values) == [[1, 3, 5], [2, 4]]
    assert "1 missing cell" in report(samples)


def test_stray_spaces_in_a_workbook_are_reported(read):
    samples = read(xlsx([["g", "v"], ["A", 1], ["A ", 2], ["B", 3], [" ", " "]]))
    assert lists(samples.values) == [[1, 2], [3]]
    assert "'A ' into 'A'" in report(samples)


def test_a_gzip_bomb_is_refused_early(read):
    with refused("100 times", error=TooLargeError):
        read(gzip.compress(b"1,2\n" * 2**18) * 2000)


def test_merged_labels(read):
    def merge(sheet):
        sheet.merge_cells("A2:A3")
        sheet.merge_cells("A4:A5")

    data = xlsx([["g", "v"], ["A", 1], [None, 2], ["B", 3], [None, 4]], merge)
    assert lists(read(data).values) == [[1, 2], [3, 4]]


def test_numeric_groups_in_a_long_sheet(read):
    samples = read(xlsx([["g", "v"]] + [[i % 2 + 1, i] for i in range(300)]), group="g")
    assert samples.labels == ("1", "2")
    assert lists(samples.values) == [list(range(0, 300, 2)), list(range(1, 300, 2))]


@pytest.mark.parametrize("form", ["sav", "zsav", "por", "dta", "xport"])
def test_statistical_files(read, tmp_path, form):
    frame = pd.DataFrame({"G": ["A", "B", "A", "B", "B"], "V": [0.5, 2, 3, np.nan, 5]})
    options = {"compress": True} if form == "zsav" else {}
    getattr(pyreadstat, f"write_{form.lstrip('z')}")(frame, tmp_path / "written", **options)
    samples = read((tmp_path / "written").read_bytes())
    assert (samples.labels, lists(samples.values)) == (("A", "B"), [[0.5, 3], [2, 5]])
    assert "1 missing cell" in report(samples)


def test_spss_value_labels_and_missing_codes(read, tmp_path):
    pyreadstat.write_sav(
        pd.DataFrame({"arm": [1.0, 2, 1, 2], "v": [5.0, 6, 99, 8]}),
        tmp_path / "written",
        variable_value_labels={"arm": {1: "Placebo", 2: "Drug"}, "v": {99: "Refused"}},
        missing_ranges={"v": [99]},
    )
    samples = read((tmp_path / "written").read_bytes(), groups=("2", "placebo"))
    assert (samples.labels, lists(samples.values)) == (("Drug", "Placebo"), [[6, 8], [5]])


def test_stata_single_precision_keeps_its_decimals(read):
    frame = pd.DataFrame({"x": np.float32([0.1, 0.825]), "y": np.int16([1, 2])})
    data = saved(lambda stream: frame.to_stata(stream, version=114))
    assert lists(read(data).values) == [[0.1, 0.825], [1, 2]]


def test_a_missing_extra_says_how_to_install_it(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with refused("exactperm[stats-files]", error=ImportError):
        read(b"$FL2" + bytes(200))


@pytest.mark.parametrize("far", ["Z1000000", "XFD1048576"])
def test_a_stray_cell_far_away(read, far):
    with refused("limit", error=TooLargeError):
        read(xlsx(ROWS, lambda sheet: sheet.__setitem__(far, 1)))


def test_a_declared_extent_counts_only_in_a_large_sheet(read):
    def overstate(padding):
        return lambda xml: xml.replace(b'"A1:B2"', b'"A1:XFD1048576"') + b" " * padding

    data, part = xlsx([["x", "y"], [1, 2]]), "xl/worksheets/sheet1.xml"
    assert lists(read(repacked(data, part, overstate(0))).values) == [[1], [2]]
    with refused("16,384 columns", error=TooLargeError):
        read(repacked(data, part, overstate(2**24)))


def test_endless_repeats_in_an_ods(read):
    def repeat(xml):
        xml = xml.replace(
            b"<table:table-row", b'<table:table-row table:number-rows-repeated="500000"'
        )
        return xml.replace(
            b"<table:table-cell", b'<table:table-cell table:number-columns-repeated="8000"'
        )

    with refused("limit", error=TooLargeError):
        read(repacked(ods([["x", "y"], [1, 2]]), "content.xml", repeat))


@pytest.mark.parametrize(
    ("limit", "content"),
    [
        ("FILE_BYTES", "x,y\n1,2\n3,4\n"),
        ("TABLE_CELLS", "x,y\n1,2\n3,4\n"),
        ("OBSERVATIONS", "x,y\n1,2\n3,4\n5,6\n"),
        ("OBSERVATIONS", "g,v\n" + "A,1\nB,2\n" * 3),
        ("UNPACKED_BYTES", xlsx(ROWS)),
    ],
    ids=lambda value: value if value.isupper() else "",
)
def test_limits(read, monkeypatch, limit, content):
    monkeypatch.setattr(limits, limit, 5)
    with refused("limit of 5", error=TooLargeError):
        read(content)


@pytest.mark.parametrize("write", [xlsx, xls, ods])
def test_damaged_workbooks_give_samples_or_a_clear_error(read, write):
    rng, data = random.Random(0), write(ROWS)
    with refused("damaged"):
        read(data[: len(data) // 3])
    for _ in range(8):
        damaged = bytearray(data)
        for _ in range(4):
            damaged[rng.randrange(8, len(data))] = rng.randrange(256)
        try:
            assert len(read(bytes(damaged), events=("e",)).values) == 2
        except ValueError as error:
            assert type(error) in (ValueError, TooLargeError)
            assert str(error).endswith(".")


# The three files are one workbook as LibreOffice 7.4 saves it, with a sheet for each case.
WORKBOOKS = Path(__file__).with_name("workbooks")
FOUR = [[4.1, 3.8, 4.6, 4.4], [5.2, 5.5, 4.5, 5.9]]


@pytest.mark.filterwarnings("ignore:Read 2 hidden")
@pytest.mark.parametrize("form", ["xlsx", "xls", "ods"])
@pytest.mark.parametrize(
    ("sheet", "values", "note"),
    [
        ("means", FOUR, "6 formulas in rows 6, 7 and 8"),
        ("uneven", [FOUR[0], [*FOUR[1], 6.1]], "2 formulas"),
        ("subtotals", [[1, 2], [3, 5]], "rows 4 and 7"),
        ("derived", [[1, 2, 3, 4], [1, 3, 6, 10.7]], "No cells are missing"),
        ("percent", [[0.12, 0.15], [0.3, 0.4]], "12% is 0.12"),
        ("hidden", FOUR, "2 hidden or filtered rows like any other (3 and 4)"),
        ("merged", [[1.5, 2], [3, 4]], "'10' and '5'"),
        ("labels", [[1, 2, 5], [3, 4]], "No cells are missing"),
        ("text", [[1.5, 4], [2, 3, 5]], "1 missing cell"),
        ("bands", [[1, 3, 2, 4], [5, 7, 6, 8]], "Pooled"),
        ("times", [[245, 238], [221, 90_000]], "in seconds"),
    ],
)
def test_what_a_sheet_knows_beyond_its_values(read, form, sheet, values, note):
    group = "dose" if sheet == "merged" else None
    samples = read((WORKBOOKS / f"marks.{form}").read_bytes(), sheet=sheet, group=group)
    assert lists(samples.values) == values
    assert note in report(samples)


def test_a_summary_formula_is_data_if_the_user_says_so(read):
    data = (WORKBOOKS / "marks.xlsx").read_bytes()
    assert list(map(len, read(data, sheet="means", skip_footer=0).values)) == [7, 7]
    assert lists(read(data, sheet="means", skip_footer=3).values) == FOUR


def test_percentages_in_text_state_their_unit(read):
    assert "12% is 12" in report(read("a,b\n12%,30%\n"))


def sheet_of(cells):
    """Two columns of three values, and this row under them."""
    data = xlsx([["x", "y"], [1, 2], [3, 4], [5, 9]])
    row = f'<row r="5">{cells}</row></sheetData>'.encode()
    return repacked(data, "xl/worksheets/sheet1.xml", lambda x: x.replace(b"</sheetData>", row))


@pytest.mark.parametrize(
    "cells",
    [
        '<c r="A5"><f t="shared" ref="A5:B5" si="0">AVERAGE(A2:A4)</f><v>3</v></c>'
        '<c r="B5"><f t="shared" si="0"/><v>5</v></c>',
        '<c r="B5"><f>SUBTOTAL(109,Table1[y])</f><v>15</v></c>',
        '<c r="A5"><f>ROUND(_xlfn.STDEV.S($A$2:$A$4),1)</f></c>',
    ],
)
def test_summaries_as_excel_writes_them(read, cells):
    assert lists(read(sheet_of(cells)).values) == [[1, 3, 5], [2, 4, 9]]


@pytest.mark.parametrize(
    "respell",
    [
        lambda xml: re.sub(rb"<(/?)(?=\w)", rb"<\1x:", xml).replace(b"xmlns=", b"xmlns:x="),
        lambda xml: re.sub(rb' r="\w+"', b"", xml),
    ],
)
@pytest.mark.parametrize(
    ("cell", "text"),
    [
        ('<c r="B5" t="e"><f>1/0</f><v>#DIV/0!</v></c>', "#DIV/0!"),
        ('<c r="B5"><f t="array" ref="B5">A2*2</f><v/></c>', "never calculated"),
    ],
)
def test_faults_however_the_xml_is_spelt(read, respell, cell, text):
    data = repacked(sheet_of(f'<c r="A5"><v>7</v></c>{cell}'), "xl/worksheets/sheet1.xml", respell)
    with refused("Row 5, column 'y'", text):
        read(data)


def test_shared_formulas_in_the_binary_formats():
    """Offsets are as MS-XLS and MS-XLSB give them; no program at hand writes these."""
    average = b"\x42\x01\x05\x00"
    relative = struct.pack("<B4H", 0x2D, 2**16 - 3, 2**16 - 1, 0xC000, 0xC000) + average
    assert binary_sheets._formula(relative, (4, 1), "H") == ([(1, 1, 3, 1)], True, False)

    def record(kind, body):
        kinds = [kind] if kind < 128 else [kind % 128 + 128, kind // 128]
        return bytes([*kinds, len(body)]) + body

    def formula(column, tokens):
        return record(9, struct.pack("<IIdHI", column, 1, 3.0, 0, len(tokens)) + tokens + bytes(4))

    pointer = struct.pack("<BI", 1, 4)
    tokens = struct.pack("<B2I2H", 0x2D, 2**20 - 3, 2**20 - 1, 0xC000, 0xC000) + average
    part = record(0, struct.pack("<I7xB5x", 4, 0x10)) + formula(0, pointer)
    part += record(427, struct.pack("<5I", 4, 4, 0, 1, len(tokens)) + tokens) + formula(1, pointer)
    styles = record(617, bytes(4)) + record(47, bytes(16)) + record(47, struct.pack("<2H12x", 0, 9))
    marks = binary_sheets.xlsb_marks(part, styles)
    assert marks.summaries == {(4, 0): 3, (4, 1): 3}
    assert (marks.percent, marks.hidden) == ({(4, 0), (4, 1)}, [range(4, 5)])


def stats_file(folder, form, columns, **options):
    getattr(pyreadstat, f"write_{form}")(pd.DataFrame(columns), folder / "written", **options)
    return (folder / "written").read_bytes()


def test_spss_weight_by(read, tmp_path):
    columns = {"g": ["a long label, of 3 slots"] * 2 + ["b"] * 2, "v": [1.0, 2, 1, 2]}
    options = {"column_labels": ["The arm", "Score", None], "missing_ranges": {"v": [9]}}

    def weighted(weights):
        data = stats_file(tmp_path, "sav", columns | {"w": weights}, **options)
        return data[:76] + struct.pack("<i", 5) + data[80:]

    samples = read(weighted([3.0, 1, 0, 2]))
    assert lists(samples.values) == [[1, 1, 1, 2], [2, 2]]
    assert "the file is weighted" in report(samples)
    with refused("'0.5' is not a count", "--no-weights"):
        read(weighted([0.5, 1, 1, 1]))
    plain = read(weighted([0.5, 1, 1, 1]), values=("v",), unweighted=True)
    assert lists(plain.values) == [[1, 2], [1, 2]]


def test_weight_in_a_portable_file(read, tmp_path):
    data = stats_file(tmp_path, "por", {"G": [*"aabb"], "V": [1.0, 2, 1, 2], "W": [2.0, 1, 1, 1]})
    stream = re.sub(rb"(43/5\w+/)", rb"\g<1>61/W", data.replace(b"\r\n", b""), count=1)
    lines = (stream[at : at + 80].ljust(80, b"Z") for at in range(0, len(stream), 80))
    assert lists(read(b"\r\n".join(lines) + b"\r\n").values) == [[1, 1, 2], [1, 2]]


@pytest.mark.parametrize("form", ["sav", "dta"])
def test_codes_stay_apart_and_give_the_order(read, tmp_path, form):
    def labelled(*labels):
        columns = {"g": [3, 3, 1, 1, 2, 2], "v": [5.0, 6, 1, 2, 3, 4]}
        book = {"g": dict(enumerate(labels, 1))}
        return stats_file(tmp_path, form, columns, variable_value_labels=book)

    samples = read(labelled("Drug", "drug", "NA"), groups=("1", "3"))
    assert (samples.labels, lists(samples.values)) == (("Drug (1)", "NA"), [[1, 2], [5, 6]])
    assert read(labelled("lo", "mid", "hi"), read_k_samples, trend=True).labels == (
        "lo",
        "mid",
        "hi",
    )
    doses = read(labelled("10 mg", "20 mg", "5 mg"), read_k_samples, trend=True)
    assert doses.labels == ("5 mg", "10 mg", "20 mg")


@pytest.mark.parametrize("form", ["sav", "por", "dta", "xport"])
@pytest.mark.parametrize("kind", [datetime.date, datetime.datetime])
def test_dates_are_not_numbers(read, tmp_path, form, kind):
    days = [kind(2024, 3, day) for day in (1, 2, 3, 4)]
    data = stats_file(tmp_path, form, {"G": [*"aabb"], "D": days, "V": [1.0, 2, 3, 4]})
    assert lists(read(data).values) == [[1, 2], [3, 4]]
    with refused("'2024-03-01' is a date"):
        read(data, values=("D",))


def test_the_encoding_of_a_sas_transport_file(read, tmp_path):
    data = stats_file(tmp_path, "xport", {"G": ["caf?", "caf?", "b"], "V": [1.0, 2, 3]})
    data = data.replace(b"caf?", b"caf\xe9")
    for name in ("latin-1", "latin1", "cp1252"):
        assert read(data, encoding=name).labels == ("café", "b")
    for name in (None, "nonsense"):
        with refused("--encoding cp1252"):
            read(data, encoding=name)
