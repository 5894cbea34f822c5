import json
import shlex
from dataclasses import dataclass
from pathlib import Path

import pytest

from exactperm.cli.main import exit_code

EXAMPLES = Path(__file__).parents[2] / "examples"


@dataclass
class Ran:
    code: int
    out: str
    err: str

    @property
    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out, parse_constant=pytest.fail)


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Runs a command line in this process, in a folder that holds copies of the examples."""
    for example in EXAMPLES.glob("*.csv"):
        (tmp_path / example.name).write_bytes(example.read_bytes())
    rows = [f"{'ab'[i // 5]},{i},{i * 7 % 10},{'' if i == 2 else i % 3}" for i in range(10)]
    (tmp_path / "genes.csv").write_text("\n".join(["arm,up,flat,gappy", *rows]))
    monkeypatch.chdir(tmp_path)

    def run(line):
        return Ran(exit_code(shlex.split(line)), *capsys.readouterr())

    return run
