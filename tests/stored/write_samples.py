"""Writes samples of the stored formats, with what the release that wrote them makes of them.

    python -m tests.stored.write_samples pickles|checkpoints FOLDER

Samples that are there are never replaced. A new folder, such as `version-2-correlation`, gets the
cases that its version has no sample of yet. `version-1` is from commit 3399ed8,
`version-1-jobs` from 010f0bd, and `version-1-tilts` from 0459b10.
"""

import io
import json
import lzma
import pickle
import sys
import tarfile
import warnings
from contextlib import suppress
from pathlib import Path
from unittest import mock

import exactperm as ep
from exactperm.execution.driver import Chunker
from tests.stored import cases
from tests.stored.observing import attempt, drawn, observed


def write_pickles(folder):
    expected, version = {}, "-".join(folder.name.split("-")[:2])
    sampled = set()
    for earlier in folder.parent.glob(f"{version}*/pickles.tar.xz"):
        with tarfile.open(earlier) as archive:
            sampled.update(archive.getnames())
    wanted = {name: make for name, make in cases.PICKLED.items() if name not in sampled}
    with tarfile.open(folder / "pickles.tar.xz", "x:xz") as archive:
        for at, (name, make) in enumerate(wanted.items()):
            content = pickle.dumps(make(), protocol=at % 6)
            member = tarfile.TarInfo(name)
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))
            thing = pickle.loads(content)
            expected[name] = {} if name in cases.VAST else observed(thing)
            if name in cases.PLOTTED.split():
                expected[name]["plot"] = attempt(lambda thing=thing: drawn(thing))
    with lzma.open(folder / "expected.json.xz", "xt") as file:
        json.dump(expected, file)


class Stopper:
    """A progress callback that presses Ctrl-C a third of the way through one stage."""

    def __init__(self, stage):
        self.stages_left, self.at = stage, None

    def __call__(self, done, total):
        if done == total > 1:
            self.stages_left -= 1
        elif self.stages_left == 0 and total > done >= total / 3:
            self.at = [done, total]
            raise KeyboardInterrupt


def stored_checkpoints():
    files = sorted(Path(__file__).parent.glob("version-*/checkpoints.json.xz"))
    samples = [json.loads(lzma.decompress(file.read_bytes())) for file in files]
    return {name: sample for found in samples for name, sample in found.items()}


def write_checkpoints(folder):
    """It reaches in, to stop each job after a few units."""
    cut, stored, path = Chunker.cut, {}, folder / "run.json"

    def short_cut(chunker, _, workers):
        return cut(chunker, 0, workers)

    sampled = stored_checkpoints()
    for name, (call, stage) in cases.CHECKPOINTED.items():
        if name in sampled:
            continue
        stopper = Stopper(stage)
        with (
            mock.patch.object(Chunker, "cut", short_cut),
            mock.patch("exactperm.execution.progress.REPORT_SECONDS", 0),
            suppress(KeyboardInterrupt),
        ):
            call(execution=ep.Execution(1, checkpoint=path, progress=stopper))
        assert stopper.at, name
        text = path.read_text()
        answer = call(execution=ep.Execution(1, checkpoint=path)).to_dict()
        stored[name] = {"file": text, "stopped_at": stopper.at, "answer": answer}
        path.unlink()
    with lzma.open(folder / "checkpoints.json.xz", "xt") as file:
        json.dump(stored, file)


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    what, folder = sys.argv[1], Path(sys.argv[2])
    folder.mkdir(exist_ok=True)
    {"pickles": write_pickles, "checkpoints": write_checkpoints}[what](folder)
