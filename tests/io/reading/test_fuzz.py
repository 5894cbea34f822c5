"""Whatever the bytes and options: samples that the library can take, or a clear error."""

import random
import subprocess
import sys
from pathlib import Path

import pytest

from exactperm.errors import TooLargeError
from exactperm.io.reading import (
    read_blocks,
    read_counts,
    read_k_samples,
    read_pairs,
    read_two_columns,
    read_two_samples,
)
from exactperm.io.reading.numbers import is_missing
from tests.io.reading.test_text import SAME

SEEDS = [text if isinstance(text, bytes) else text.encode() for text in SAME.values()] + [
    b"g,v\nA,1\nB,2\nA,3\nB,4\n",
    b"id,g,v,e\n1,A,1.5,1\n1,B,2,0\n2,A,3,1\n2,B,4,1\n",
    b"id g v\n1 A 1\n1 B 2\n2 A 3\n2 B 4\n",
    b"v\n1\n2\n3\n",
    b",y,n,Total\nA,1,2,3\nB,3,4,7\nTotal,4,6,10\n",
    b'[{"g": "A", "v": 1}, {"g": "B", "v": 2.5}, {"g": "A", "v": null}]',
    *(path.read_bytes() for path in sorted(Path(__file__).with_name("files").iterdir())),
]
PIECES = [
    *(bytes([byte]) for byte in b',;\t "\n\r\0#.-+e019A\xff\x1b'),
    *"NA|Total|inf|1e999|1,234|sep=|−|²|٣|\u00a0|\ufeff|%|1e-400|\n\n|,,|# |(kg)".encode().split(
        b"|"
    ),
    *(piece.encode() for piece in ("<", ">", "≤", "*", ":30", "Agree", " - ")),
    b"9" * 25,
    b"0.10000000000000001",
]
OTHERS = [read_counts, read_two_columns]
COLUMNS = ["x", "y", "g", "v", "e", "id", "1", "2", "3", "", "²"]


def mutated(rng):
    data = bytearray(rng.choice(SEEDS))
    for _ in range(rng.choice([0, 1, 1, 2, 3, 12])):
        at = rng.randrange(len(data) + 1)
        piece = rng.choice([rng.choice(PIECES), rng.choice(PIECES), b"", data[at // 2 : at]])
        data[at : at + rng.choice([0, 0, 1, 2, 9, 99])] = piece
    return bytes(data)


def any_options(rng):
    def columns(most):
        return tuple(rng.sample(COLUMNS, rng.randint(1, most)))

    choices = {
        "encoding": rng.choice(["utf-8", "utf-16", "cp932", "hex", "idna", "\0"]),
        "delimiter": rng.choice([",", "tab", "space", ".", "1", "\\", "]"]),
        "decimal": rng.choice(".,"),
        "header": rng.random() < 0.5,
        "skip_rows": rng.choice([1, 2, 10**30]),
        "skip_footer": rng.choice([0, 1, 10**30]),
        "missing": (rng.choice(["1", "A", "", "1e999"]),),
        "refuse_missing": True,
        "columns": columns(3),
        "values": columns(2),
        "all_values": True,
        "group": rng.choice(COLUMNS),
        "groups": ("A", rng.choice(["B", "a", ""])),
        "events": columns(2),
        "event_value": "1",
        "strata": columns(1),
        "block": rng.choice(COLUMNS),
        "weights": rng.choice(COLUMNS),
        "levels": ("1", "A", "B", "2"),
        "transpose": True,
        "trend": True,
        "censored": True,
    }
    return {name: choices[name] for name in rng.sample(list(choices), rng.choice([0, 0, 1, 2, 3]))}


def check(read, rng):
    data, options = mutated(rng), any_options(rng)
    design = rng.choice([read_two_samples, read_pairs, read_k_samples, read_blocks, *OTHERS])
    try:
        samples = read(data, design, **options)
    except ValueError as error:
        # Ours are whole sentences; those of NumPy and Python are not.
        message = str(error)
        assert type(error) in (ValueError, TooLargeError), (data, options)
        assert message.isprintable() and message[-1] in ".?" and not message[0].islower(), (
            data,
            options,
        )
        return False
    if design is read_counts:
        assert samples.counts.shape[-2:] == (len(samples.row_labels), len(samples.column_labels))
        assert samples.counts.min() >= 0
        return True
    assert len(samples.labels) == len(samples.values) > 0
    assert all(note.isprintable() for note in samples.notes)
    for values in samples.values:
        assert len(values) > 0
        assert samples.names or not is_missing(values).any()
    for parallel in (samples.events, samples.strata):
        assert parallel is None or list(map(len, parallel)) == list(map(len, samples.values))
    if design in (read_pairs, read_blocks):
        assert len(set(map(len, samples.values))) == 1
    return True


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("seed", range(3))
def test_samples_or_a_clear_error(read, seed):
    rng = random.Random(seed)
    assert 60 < sum(check(read, rng) for _ in range(600)) < 540


def test_a_small_csv_needs_no_heavy_import():
    program = (
        "import sys; from exactperm.io.reading import *; "
        "read_two_samples(DataFile('-'), Selection()); "
        "print({'pandas', 'scipy', 'numba', 'python_calamine', 'pyreadstat'} & set(sys.modules))"
    )
    done = subprocess.run([sys.executable, "-c", program], input=b"x,y\n1,2\n", capture_output=True)
    assert done.stdout.strip() == b"set()"
