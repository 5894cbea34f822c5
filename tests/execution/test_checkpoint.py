import errno
import json
import os
import random
import shutil
import signal
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

from exactperm.execution import checkpoint, checkpoint_file
from exactperm.execution.checkpoint_file import fingerprint
from exactperm.execution.runner import Runner
from exactperm.execution.settings import Execution
from tests.execution.jobs import Mapped, Moments, Spy, moments_below

SAMPLE = Path(__file__).with_name("version-1") / "jobs.json"
JOB = Moments(1000, seconds=100)
IDENTITY = ("sample", np.arange(3.0))


def runner(path, workers=1, identity=IDENTITY):
    return Runner(Execution(workers, checkpoint=path), lambda: identity)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.json"


def saved_units(path):
    jobs = checkpoint_file.read(path).jobs
    return sum(entry.stop - entry.start for entries in jobs.values() for entry in entries)


def test_it_is_written_at_the_start(path):
    with runner(path):
        assert json.loads(path.read_text())["version"] == 1


@pytest.mark.parametrize(("before", "after"), [(1, 4), (4, 1)])
def test_an_interrupted_call_of_several_jobs_resumes(path, before, after):
    def call(workers, seed, first, second):
        with runner(path, workers) as run:
            return run.remember("seed", seed), run.gather(first), run.add_up(second)

    listing = Mapped(str, 50)
    with pytest.raises(KeyboardInterrupt):
        call(before, 2**100, Spy(listing), Spy(JOB, at=600))
    done = saved_units(path) - 50
    first, second = Spy(listing), Spy(JOB)
    assert call(after, 7, first, second) == (2**100, listing(0, 50), moments_below(1000))
    assert done > 500
    assert (first.units, second.units) == (0, 1000 - done)
    assert os.listdir(path.parent) == [path.name]


def test_a_job_does_not_take_another_jobs_work(path):
    with runner(path) as run:
        assert run.add_up(Moments(10)) == moments_below(10)
        assert run.add_up(Moments(11)) == moments_below(11)
        assert run.gather(Mapped(abs, 10)) == list(range(10))


def test_the_version_1_sample_resumes(path):
    shutil.copy(SAMPLE, path)
    job = Spy(JOB)
    with runner(path) as run:
        assert run.remember("seed", 0) == 12345
        assert run.add_up(job) == moments_below(1000)
    assert job.units == 400


CHILD = """
import sys
from exactperm.execution import checkpoint
from exactperm.execution.runner import Execution, Runner
from tests.execution.jobs import Moments

checkpoint.SAVE_SECONDS = float(sys.argv[2])
checkpoint._WORK_PER_SAVE = 0
tell = lambda done, total: print(done, flush=True)
with Runner(Execution(3, checkpoint=sys.argv[1], progress=tell)) as runner:
    runner.add_up(Moments(10**6, seconds=1000, pause=1e-3))
"""


@pytest.mark.parametrize(("ending", "every"), [(signal.SIGKILL, 0), (signal.SIGINT, 3600)])
def test_a_killed_process_resumes(path, ending, every):
    command = [sys.executable, "-c", CHILD, path, str(every)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    reached = 0
    for _ in range(2):
        with subprocess.Popen(command, cwd=Path(__file__).parents[2], **pipes) as child:
            try:
                assert int(child.stdout.readline()) >= reached
                reached = next(done for done in map(int, child.stdout) if done > reached + 500)
                child.send_signal(ending)
                assert child.wait(30) == -ending
            finally:
                child.kill()
    assert reached <= saved_units(path) < 10**6
    with runner(path, identity=()) as run:
        assert run.add_up(Moments(10**6)) == moments_below(10**6)


def refused(path, content, match):
    path.write_bytes(content)
    with pytest.raises(ValueError, match=match), runner(path) as run:
        run.add_up(Spy(JOB))
    assert path.read_bytes() == content


def resealed(**changes):
    document = json.loads(SAMPLE.read_text()) | changes
    del document["checksum"]
    return json.dumps(document | {"checksum": checkpoint_file._checksum(document)}).encode()


def test_other_files_are_refused_and_left_untouched(path):
    for content in (b"", b"x,y\n1,2\n", b"{}", bytes(range(256))):
        refused(path, content, "not an exactperm checkpoint")
    refused(path, resealed(call="0" * 64), "other data, statistic or options")
    refused(path, resealed(version=2), "later release")
    refused(path, b'["exactperm-checkpoint",' + b"[" * 100_000, "damaged")
    refused(path, SAMPLE.read_bytes().replace(b"12345", b"12346"), "damaged")


@pytest.mark.parametrize(
    "rows",
    [[[0, 5, []], [4, 9, []]], [[3, 3, []]], [[-1, 3, []]], [[0, 1.5, []]], [[0, 1]], [7], None],
)
def test_impossible_ranges_are_refused_despite_a_right_checksum(path, rows):
    refused(path, resealed(jobs={"job": rows}), "damaged")


def test_fuzzed_files_are_refused_or_mean_the_same(path):
    rng, good, truth = random.Random(0), SAMPLE.read_bytes(), checkpoint_file.read(SAMPLE)
    refusals = 0
    for _ in range(800):
        at = rng.randrange(len(good))
        patch = rng.choice([rng.randbytes(1), b"", b"9", b"null", b"[]", b"-", b"1e999", b'"'])
        path.write_bytes(good[:at] + patch + good[at + rng.choice([0, 1, 1, 9, 999]) :])
        try:
            assert checkpoint_file.read(path) == truth
        except ValueError as error:
            assert "left untouched" in str(error)
            refusals += 1
    assert refusals > 740


def test_unusable_paths_are_refused_before_any_work(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    for name in ("pipe", ".", "absent/run.json"):
        with pytest.raises(ValueError, match="checkpoint"), runner(tmp_path / name):
            pytest.fail("the work began")


def test_a_full_disk_leaves_the_last_good_checkpoint(path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    shutil.copy(SAMPLE, path)
    monkeypatch.setattr(os, "fsync", full)
    monkeypatch.setattr(checkpoint, "SAVE_SECONDS", 0)
    with pytest.warns(UserWarning, match="No space left") as warned, runner(path) as run:
        assert run.add_up(Spy(JOB)) == moments_below(1000)
    assert len(warned) == 1
    assert path.read_bytes() == SAMPLE.read_bytes()
    assert os.listdir(path.parent) == [path.name]


def test_fingerprints_tell_identities_apart():
    numbers = np.arange(4)
    identities = [None, True, 1, 1.5, "1", b"1", Fraction(1, 3), 10**5000, (), ((),), ("a", "b")]
    identities += [("ab",), (("a",), "b"), numbers, numbers.reshape(2, 2), numbers.astype(float)]
    identities += [np.array([2**70]), np.array([2**70 + 1])]
    assert len({fingerprint(identity) for identity in identities}) == len(identities)
    assert fingerprint((np.int64(3), numbers[::2])) == fingerprint((3, np.array([0, 2], ">i8")))


def test_only_a_file_that_the_first_release_began_keeps_plain_sampling(path, tmp_path):
    class Asking:
        kind, size, identity = "asking", 1, tuple

        def turn(self, unit, inner):
            return inner.plain_sampling

    shutil.copy(SAMPLE, path)
    for file, is_plain in [(path, True), (tmp_path / "new.json", False)]:
        with runner(file) as first:
            assert first.take_turns(Asking()) == [is_plain]
        with runner(file) as again:
            assert again.plain_sampling == is_plain
