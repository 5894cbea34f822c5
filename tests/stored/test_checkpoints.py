"""Checkpoints that a release left in mid-run are resumed, and their work is not done again."""

import hashlib
import json
import sys

import numpy as np
import pytest

import exactperm as ep
from exactperm.engines.tables.trend_inversion import TrendTilt
from tests.stored.cases import CHECKPOINTED
from tests.stored.test_pickles import assert_holds
from tests.stored.write_samples import stored_checkpoints

STORED = stored_checkpoints()
ONE_OF_EACH_JOB = (
    "exchange-sum exchange-welch exchange-centre sample-unseeded columns within-a-column "
    "blocks-of-columns westfall-young westfall-young-order"
)

pytestmark = pytest.mark.filterwarnings("ignore:An exact answer is beyond")


@pytest.fixture(autouse=True)
def tilt_of_the_writing_machine(monkeypatch):
    """The saved sums of "trend" belong to one tilt, whose last digits vary with the processor."""
    written = [-0.17172253317068492, -0.1385347116439273, -0.19577555603410887, 0.11448168878036663]
    fitted = TrendTilt.parameters

    def parameters(tilt):
        np.testing.assert_allclose(fitted.__get__(tilt), written, rtol=1e-12)
        return np.array(written)

    monkeypatch.setattr(TrendTilt, "parameters", property(parameters))


def known(answer):
    """A resumed test may have gained an estimate."""
    return {key: value for key, value in answer.items() if (key, value) != ("estimate", None)}


def resumed(name, text, folder):
    """The answer, and each report of progress."""
    if "function" in name and sys.version_info[:2] != (3, 11):
        pytest.skip("A checkpoint is tied to its function's byte code, here that of Python 3.11.")
    path, reports = folder / "run.json", []
    path.write_text(text)
    execution = ep.Execution(1, checkpoint=path, progress=lambda *report: reports.append(report))
    return CHECKPOINTED[name][0](execution=execution).to_dict(), reports


@pytest.mark.parametrize("name", STORED)
def test_a_stored_checkpoint_resumes_where_it_stopped(name, tmp_path):
    stored = STORED[name]
    answer, reports = resumed(name, stored["file"], tmp_path)
    # Approximations and sampled bounds are SciPy's, whose last digit differs between releases.
    wanted, rel = known(stored["answer"]), 1e-13
    if name == "rank-sums":  # The saved columns stay; the others' bounds may move within `rtol`.
        assert answer["pvalue"][:100] == pytest.approx(wanted["pvalue"][:100], rel=rel)
        assert answer["log_pvalue"] == pytest.approx(wanted.pop("log_pvalue"), abs=1e-3)
        rel = 1e-3
    assert_holds(answer, wanted, rel)
    if name != "within-a-column":  # Its stage is the column, which starts from nothing.
        done, total = stored["stopped_at"]
        assert (done, total) in reports
        # A stage that started from nothing would have said so just before.
        assert reports[reports.index((done, total)) - 1] != (0, total)


def falsified(outcome):
    """Each number changed, but for those that say which column is meant."""
    if isinstance(outcome, dict):
        return {key: item if key == "columns" else falsified(item) for key, item in outcome.items()}
    if isinstance(outcome, list):
        return [falsified(item) for item in outcome]
    if isinstance(outcome, int):
        return outcome + 1 + outcome // 8
    return 1 - outcome if isinstance(outcome, float) else outcome


@pytest.mark.parametrize("name", ONE_OF_EACH_JOB.split())
def test_the_saved_work_is_used_and_not_done_again(name, tmp_path):
    document = json.loads(STORED[name]["file"])
    del document["checksum"]
    *_, stopped_job = document["jobs"].values()
    for entry in stopped_job:
        entry[2] = falsified(entry[2])
    text = json.dumps(document, sort_keys=True, separators=(",", ":"))
    document["checksum"] = hashlib.sha256(text.encode()).hexdigest()
    answer, _ = resumed(name, json.dumps(document), tmp_path)
    with pytest.raises(AssertionError):
        assert_holds(answer, known(STORED[name]["answer"]), 1e-13)
