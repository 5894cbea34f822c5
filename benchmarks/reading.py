"""Files of a million rows, from the disk to two samples, against pandas."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import Row, agreement, timed
from exactperm.io.reading import Selection, Source, read_two_samples

ROWS = 1_000_000
TARGET = 1 / 3


def wide(rng, digits=3):
    values = rng.normal(50, 10, (2, ROWS))
    x, y = values if digits is None else values.round(digits)
    return ["x,y", *map("{},{}".format, x.tolist(), y.tolist())]


def long(rng):
    groups = rng.choice(["control", "treated"], ROWS).tolist()
    values = rng.normal(50, 10, ROWS).round(3).tolist()
    return ["group,value", *map("{},{}".format, groups, values)]


def from_r(rng):
    cells = (line.split(",") for line in long(rng)[1:])
    rows = (f'"{i}","{g}",{v if i % 50 else "NA"}' for i, (g, v) in enumerate(cells, 1))
    return ['"","group","value"', *rows]


FILES = {
    "wide": wide,
    "wide, floats with every digit": lambda rng: wide(rng, None),
    "long": long,
    "long, as R writes it, 2% NA": from_r,
}


def ours(path):
    return read_two_samples(Source(path), Selection()).values


def with_pandas(path):
    frame = pd.read_csv(path)
    if "group" not in frame:
        return frame["x"].to_numpy(), frame["y"].to_numpy()
    groups = frame.groupby("group", sort=False)["value"]
    return [values.dropna().to_numpy() for _, values in groups]


def rows():
    with tempfile.TemporaryDirectory() as folder:
        for name, lines in FILES.items():
            paths = [str(Path(folder, f"{seed}.csv")) for seed in range(4)]
            for seed, path in enumerate(paths):
                Path(path).write_text("\n".join(lines(np.random.default_rng(seed))) + "\n")
            our_time, our_samples = timed(ours, lambda seed, p=paths: [p[seed]], repeats=3)
            their_time, theirs = timed(with_pandas, lambda seed, p=paths: [p[seed]], repeats=3)
            for a, b in zip(our_samples, theirs, strict=True):
                np.testing.assert_allclose(a, b, rtol=1e-14)
            same = agreement(float(our_samples[0].sum()), float(theirs[0].sum()))
            yield Row(f"read a million rows, {name}", "pandas", our_time, their_time, TARGET, same)
