"""Files of a million rows, from the disk to two samples, against pandas."""

import io
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import Row, agreement, timed_in_turns
from exactperm.io.reading import DataFile, Selection, read_pairs, read_two_samples

ROWS = 1_000_000
TARGET = 1 / 3


def wide(line, mean=50, spread=10, digits=None):
    def lines(rng):
        values = rng.normal(mean, spread, (2, ROWS))
        x, y = values if digits is None else values.round(digits)
        return ["x y" if " " in line else "x,y", *map(line.format, x.tolist(), y.tolist())]

    return lines


def with_unicode_minus(rng):
    return [line.replace("-", "−") for line in wide("{},{}", -50, digits=3)(rng)]


def long(rng):
    groups = rng.choice(["control", "treated"], ROWS).tolist()
    values = rng.normal(50, 10, ROWS).round(3).tolist()
    return ["group,value", *map("{},{}".format, groups, values)]


def from_r(rng):
    cells = (line.split(",") for line in long(rng)[1:])
    rows = (f'"{i}","{g}",{v if i % 50 else "NA"}' for i, (g, v) in enumerate(cells, 1))
    return ['"","group","value"', *rows]


def pairs(stem):
    def lines(rng):
        values = enumerate(rng.normal(50, 10, ROWS).round(3).tolist())
        rows = (f"{stem}{i // 2},{('pre', 'post')[i % 2]},{value}" for i, value in values)
        return ["id,group,value", *rows]

    return lines


def ours(path, read=read_two_samples):
    return read(DataFile(path), Selection()).values


def columns(path, **options):
    frame = pd.read_csv(path, **options)
    return frame["x"].to_numpy(), frame["y"].to_numpy()


def columns_with_minus(path):
    """pandas has no option for this sign, and replacing it first is the quickest way."""
    return columns(io.BytesIO(Path(path).read_bytes().replace("−".encode(), b"-")))


def groups(path):
    found = pd.read_csv(path).groupby("group", sort=False)["value"]
    return [values.dropna().to_numpy() for _, values in found]


def matched(path):
    frame = pd.read_csv(path).pivot(index="id", columns="group", values="value")
    return frame["pre"].to_numpy(), frame["post"].to_numpy()


# The lines of each file, and how pandas reads it.
FILES = {
    "wide": (wide("{},{}", digits=3), columns),
    "wide, floats with every digit": (wide("{},{}", 0, 1), columns),
    "wide, parted by spaces": (wide("{} {}", digits=3), partial(columns, sep=" ")),
    "wide, as NumPy writes it": (wide("{:.18e} {:.18e}", 0, 1), partial(columns, sep=" ")),
    "wide, thousands separators": (
        wide('"{:,.2f}","{:,.2f}"', 1e6, 3e5),
        partial(columns, thousands=","),
    ),
    "wide, Unicode minus": (with_unicode_minus, columns_with_minus),
    "long": (long, groups),
    "long, as R writes it, 2% NA": (from_r, groups),
    "long, 500,000 numbered pairs": (pairs(""), matched),
    "long, 500,000 named pairs": (pairs("S"), matched),
}


def rows():
    with tempfile.TemporaryDirectory() as folder:
        paths = [str(Path(folder, f"{seed}.csv")) for seed in range(6)]
        for name, (lines, with_pandas) in FILES.items():
            for seed, path in enumerate(paths):
                text = "\n".join(lines(np.random.default_rng(seed))) + "\n"
                Path(path).write_text(text, encoding="utf-8")
            read = partial(ours, read=read_pairs) if with_pandas is matched else ours
            both = timed_in_turns((read, with_pandas), lambda seed: [paths[seed]])
            (our_time, our_samples), (their_time, theirs) = both
            # pandas sorts pairs by name, and its usual parser drops the last few digits.
            for a, b in zip(our_samples, theirs, strict=True):
                np.testing.assert_allclose(np.sort(a), np.sort(b), rtol=1e-12, atol=1e-14)
            same = agreement(*(float(samples[0] @ samples[0]) for samples in (our_samples, theirs)))
            yield Row(
                f"Reading a million rows, {name}", "pandas", our_time, their_time, TARGET, same
            )
