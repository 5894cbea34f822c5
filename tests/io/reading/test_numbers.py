"""Numbers arrive without loss, and the short cut agrees with exact arithmetic."""

import math
import random
import struct
from decimal import Decimal

import numpy as np
import pytest

from exactperm.errors import TooLargeError
from exactperm.io.reading import cells as cell_passes
from exactperm.io.reading import parse_numbers, spelling
from exactperm.io.reading.cells import scan
from exactperm.io.reading.numbers import surplus
from exactperm.io.reading.text_files import split
from tests.io.reading.checks import lists, refused, report


def is_number(text, mark):
    try:
        return spelling.number(text, mark) is not None
    except TooLargeError:
        return False


def scanned(texts, mark="."):
    grid = split(("\n".join(texts) + "\n").encode(), ";", 1)
    return scan(grid, np.arange(len(texts)), mark, lambda text: is_number(text, mark))


def awkward_numbers(rng, count):
    for _ in range(count):
        any_float = struct.unpack("d", rng.randbytes(8))[0]
        usual = rng.gauss(0, 1) * 10 ** rng.randint(-8, 18)
        edge = math.nextafter(2.0 ** rng.randint(-70, 70), rng.choice([0, math.inf]))
        power = rng.choice([2.0, 10.0]) ** rng.randint(-30, 62)
        for value in (any_float, usual, edge, power, round(usual, 2)):
            yield rng.choice(["{!r}", "{:.15g}", "{:.16g}", "{:.17g}", "{:.18e}", "{:.9f}"]).format(
                value
            )
        digits = "".join(
            rng.choices("0123456789" + "0" * rng.choice([0, 30]), k=rng.randint(1, 24))
        )
        cut = rng.randint(0, len(digits))
        yield digits
        yield f"{rng.choice('+-')}{digits[:cut]}.{digits[cut:]}"
        yield f"{rng.randrange(2**53, 2**55) | 1}.0"  # often half-way between two floats
        yield "".join(rng.choices("0123456789" * 3 + ".,-+eE/é−–‐３ $", k=rng.randint(1, 4)))


@pytest.mark.parametrize("mark", ".,")
def test_the_short_cut_agrees_with_exact_arithmetic(mark):
    texts = [text.replace(".", mark) for text in awkward_numbers(random.Random(mark), 3000)]
    values, extra = scanned(texts, mark)
    read = np.flatnonzero(~np.isnan(values))
    assert len(read) > len(texts) / 2
    for i in read:
        exact = spelling.number(texts[i].strip(), mark).value
        assert (values[i], extra[i]) == (float(exact), surplus(exact)), texts[i]


@pytest.mark.parametrize("form", ["{!r}", "{:.3f}", "{:.18e}", "{:.0f}"])
def test_the_short_cut_takes_what_programs_write(form):
    values = np.random.default_rng(0).normal(0, 30, 40_000).tolist()
    texts = [form.format(value) for value in values]
    found = scanned(texts)[0]
    read = ~np.isnan(found)
    assert np.count_nonzero(~read) < 100  # one of each shape
    assert found[read].tolist() == np.array([float(text) for text in texts])[read].tolist()


@pytest.mark.parametrize(
    ("cells", "dtype"),
    [
        (["0.1", "0.30000000000000004", "1e300", "-inf"], np.float64),
        (["9007199254740993", "9007199254740992", "-1"], np.int64),
        (["1152921504606846976", "1"], np.int64),
        (["9007199254740993", "0.5"], object),
        (["123456789012345678901", "1"], object),
        (["0.12345678901234567891", "0.12345678901234567892"], object),
        (["0.10000000000000001", "0.1"], object),
        (["1e400", "1e-400", "inf"], object),
    ],
)
def test_nothing_is_lost(read, cells, dtype):
    samples = read("x,y\n" + "".join(f"{cell},1\n" for cell in cells))
    for values in (samples.values[0], parse_numbers(",".join(cells), "--x")):
        assert values.dtype == dtype
        assert [Decimal(str(value)) for value in values.tolist()] == list(map(Decimal, cells))


def test_long_integers_beside_missing_cells(read):
    samples = read("x,y\n9007199254740993,1\nNA,2\n9007199254740992,\n")
    assert lists(samples.values) == [[2**53 + 1, 2**53], [1, 2]]


@pytest.mark.parametrize("form", ["{:.18e}", "{:.17g}", "{:.25f}"])
def test_floats_printed_in_full_are_those_floats(read, form):
    values = [[0.825, 0.375, 1.0], [0.775, 0.325, 0.825]]
    samples = read("".join(f"{form} {form}\n".format(*row) for row in zip(*values, strict=True)))
    assert lists(samples.values) == values
    assert "more digits" in report(samples)


def test_one_decimal_comma_far_down_decides(read):
    samples = read("x;y\n" + "1;2\n" * 1000 + "1,234;2,5\n" + "1;2\n" * 1000)
    assert [values[1000] for values in samples.values] == [1.234, 2.5]


def test_indian_grouping_and_bad_grouping(read):
    assert lists(read("x\ty\n12,34,567\t1,234\n").values) == [[1234567], [1234]]
    with refused("'1,23,4'"):
        read("x\ty\n1\t2\n1,23,4\t1\n")


@pytest.mark.parametrize(
    "text", ["1,2.5,-3", "1, 2.5, −3", "1 2.5 -3", "[1; 2.5; -3]", "c(1,2.5,-3)"]
)
def test_typed_numbers(text):
    assert parse_numbers(text, "--x").tolist() == [1, 2.5, -3]


def test_typed_missing_values_are_kept_for_the_nan_policy():
    assert np.isnan(parse_numbers("1,NA,3", "--x")).tolist() == [False, True, False]


@pytest.mark.parametrize(
    "text", ["", "1,,2", "1,x", "1,5 2,5", "1,5;2", "1,000,2,000", "8,400, 8,230"]
)
def test_doubtful_typed_numbers(text):
    with refused("--x"):
        parse_numbers(text, "--x")


@pytest.mark.parametrize(
    "cell", ["1e401", "1e-99999999999999999999", "9" * 401, "0." + "1" * 10**5], ids=len
)
def test_limits_on_a_number(read, cell):
    with refused("Row 3, column 'x'", "limit", error=TooLargeError):
        read(f"x,y\n1,2\n{cell},1\n")
    with refused("--x", "limit", error=TooLargeError):
        parse_numbers(cell, "--x")


@pytest.mark.parametrize(
    "dress",
    [
        lambda text: text,
        lambda text: "$" + text,
        lambda text: text.replace("-", "−").replace(",", "\u00a0") + " %",
        lambda text: text.replace(",", "'"),
        lambda text: text.translate(str.maketrans(",.", ".,")),
    ],
)
def test_thousands_of_dressed_numbers(read, dress):
    values = np.random.default_rng(1).normal(0, 1e6, (2, 6000)).round(2).tolist()
    text = "".join(f"{dress(f'{x:,}')};{dress(f'{y:,}')}\n" for x, y in zip(*values, strict=True))
    assert lists(read("x;y\n" + text).values) == values
    with refused("Row 6002", "'12,34.5'"):
        read("x;y\n" + text + "12,34.5;\n")


@pytest.mark.parametrize(
    ("usual", "rare", "options"),
    [
        ("{:.3f}", ["1.5e3", "−2.25", "–0.5", "‐7.125", "３.5", "inf", "NA", "1,234.5", ""], {}),
        ("{:.0f}", ["-999", "-998", "-999.0", "<1"], {"missing": ("-999", "<1")}),
        ("{:,.2f} €", ["9,999.00 €", "1,234.00 €"], {"missing": ("9999",)}),
        ("{:.18e}", ["1.000000000000000056e-01", "0.1"], {}),
        ("{:.18e}", ["0.5", "'2.5", '="4.25"'], {}),
        ("{:,.2f}", ["1,000.000000000000001", "1,000.0000000000001"], {}),
        ("{:.0f}", ["9007199254740993"] * 300, {}),
    ],
)
def test_a_large_file_is_read_as_a_small_one_would_be(read, monkeypatch, usual, rare, options):
    cells = [*map(usual.format, np.random.default_rng(2).normal(0, 2000, 600)), *rare * 3]
    text = "x\ty\n" + "".join(f"{x}\t{y}\n" for x, y in zip(cells, cells[::-1], strict=True))
    slow = read(text, columns=("x", "y"), **options)
    monkeypatch.setattr(cell_passes, "FEW_CELLS", 0)
    monkeypatch.setattr(cell_passes, "BATCH", 100)
    quick = read(text, columns=("x", "y"), **options)
    assert (lists(quick.values), quick.notes) == (lists(slow.values), slow.notes)
    assert quick.values[0].dtype == slow.values[0].dtype


@pytest.mark.parametrize("cell", ["~0.7", "1.2.3", "12e", "1-2", "5%", "0,123"])
def test_faults_in_a_large_file(read, cell):
    with refused("Row 6003, column 'x'", cell):
        read(
            "x\ty\n<0.5\t1\n" + "1.5\t2\n" * 6000 + f"{cell}\t1\n" * 2,
            columns=("x", "y"),
            missing=("<0.5",),
            decimal=".",
        )
