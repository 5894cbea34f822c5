"""Public calls that are stopped in mid-run, and called again."""

import json
import math
import shutil
from pathlib import Path

import numpy as np
import pytest

import exactperm as ep
from exactperm.engines.resampling.sweep import FineSweep
from exactperm.engines.westfall_young import joint
from exactperm.execution import driver
from exactperm.multitest import per_column
from tests.execution.calls import CALLS, call

X, Y = np.random.default_rng(0).exponential(size=(2, 9, 30))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.json"


class Counted:
    """A statistic that counts its calls, and presses Ctrl-C at the call `at`."""

    def __init__(self):
        self.calls, self.at = 0, None

    def __reduce__(self):
        return Counted, ()

    def __call__(self, x, y):
        self.calls += 1
        if self.calls == self.at:
            raise KeyboardInterrupt
        return x.max() * 0.1 - y[y.argmin()]

    def again(self, at=None):
        self.calls, self.at = 0, at
        return self


@pytest.fixture
def small_chunks(monkeypatch):
    cut = driver.Chunker.cut
    monkeypatch.setattr(driver.Chunker, "cut", lambda self, _, workers: cut(self, 1e-3, workers))


@pytest.mark.parametrize("name", CALLS)
def test_a_version_1_checkpoint_is_resumed_and_not_redone(path, monkeypatch, name):
    shutil.copy(Path(__file__).with_name("version-1") / f"{name}.json", path)
    saved = max(rows[-1][1] for rows in json.loads(path.read_text())["jobs"].values())
    starts, drive = [], driver.Driver.drive
    with monkeypatch.context() as patch:
        patch.setattr(
            driver.Driver, "drive", lambda *own: starts.append(own[0].ledger.done) or drive(*own)
        )
        resumed = call(name, ep.Execution(checkpoint=path))
    assert saved in starts
    found, wanted = resumed.to_dict(), call(name).to_dict()
    # The saved approximations are SciPy's, whose last digit differs between its releases.
    assert found.pop("pvalue_asymptotic") == pytest.approx(wanted.pop("pvalue_asymptotic"), 1e-14)
    assert found == wanted


@pytest.mark.parametrize("options", [{}, {"two_sided": "distance"}], ids=str)
def test_a_slow_function_repeats_few_calls(path, small_chunks, options):
    def run(at, **settings):
        execution = ep.Execution(1, **settings)
        return ep.two_sample(X[:7, 0], Y[:7, 0], f.again(at), execution=execution, **options)

    f = Counted()
    wanted, whole = run(None), f.calls
    with pytest.raises(KeyboardInterrupt):
        run(whole - 1000, checkpoint=path)
    assert run(None, checkpoint=path) == wanted
    assert f.calls < 2500 < whole


def test_work_saved_in_whole_units_is_taken_over(path, monkeypatch, small_chunks):
    def run(at, **settings):
        execution = ep.Execution(1, **settings)
        return ep.two_sample(X[:, 0], Y[:, 0], f.again(at), execution=execution)

    f = Counted()
    wanted, whole = run(None), f.calls
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(FineSweep, "_grain", property(lambda sweep: sweep.unit))
        run(whole - 100, checkpoint=path)
    assert run(None, checkpoint=path) == wanted
    assert f.calls < whole / 2


def test_a_long_column_resumes_within_itself(path, monkeypatch, small_chunks):
    def run(at, **settings):
        execution = ep.Execution(1, **settings)
        return ep.two_sample(X[:8, :3], Y[:8, :3], f.again(at), execution=execution)

    f, column = Counted(), math.comb(16, 8)
    wanted = run(None)
    monkeypatch.setattr(per_column, "_LONG_SECONDS", 0)
    run(None)
    with pytest.raises(KeyboardInterrupt):
        run(f.calls - column // 4, checkpoint=path)
    assert run(None, checkpoint=path) == wanted
    assert f.calls < column / 2


@pytest.mark.parametrize("sampled", [False, True])
@pytest.mark.parametrize("reached", [5, 25])
def test_westfall_young_resumes_at_the_test_reached(path, monkeypatch, sampled, reached):
    options = {"method": "monte-carlo", "n_resamples": 500} if sampled else {}
    options |= {"x": X[:6], "y": Y[:6], "adjust": "westfall-young"}
    done, pvalues, cut = [], joint.Joint.pvalues, driver.Chunker.cut
    last = reached + 30 * sampled

    def stopping(self, order):
        done.extend(order)
        if len(done) == last:
            raise KeyboardInterrupt
        return pvalues(self, order)

    monkeypatch.setattr(driver.Chunker, "cut", lambda self, *_: cut(self, 0, 1))
    monkeypatch.setattr(joint.Joint, "pvalues", stopping)
    with pytest.raises(KeyboardInterrupt):
        ep.two_sample(**options, execution=ep.Execution(1, checkpoint=path))
    resumed = ep.two_sample(**options, execution=ep.Execution(3, checkpoint=path))
    assert len(done) == 30 * (1 + sampled) + 1
    seeds = json.loads(path.read_text())["remembered"].values()
    monkeypatch.undo()
    assert resumed == ep.two_sample(**options, rng=next(iter(seeds), None))
