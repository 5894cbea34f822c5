import threading

import pytest

from exactperm.execution import progress
from exactperm.execution.runner import Runner
from exactperm.execution.settings import Execution
from tests.execution.jobs import Mapped, Moments


@pytest.fixture(autouse=True)
def eager(monkeypatch):
    monkeypatch.setattr(progress, "REPORT_SECONDS", 0.0)


STAGES = {
    "add_up": lambda runner: runner.add_up(Moments(40, seconds=40)),
    "gather": lambda runner: runner.gather(Mapped(str, 40, seconds=40)),
    "spread": lambda runner: runner.spread(str, range(40), seconds=40),
    "steps": lambda runner: list(runner.steps(range(40), seconds=40)),
    "nested": lambda runner: [runner.add_up(Moments(7)) for _ in runner.steps(range(40), 40)],
}


@pytest.mark.parametrize("stage", STAGES)
def test_a_callback_counts_up_to_the_total_in_the_calling_thread(stage):
    calls = []
    STAGES[stage](
        Runner(Execution(2, progress=lambda *told: calls.append((*told, threading.get_ident()))))
    )
    assert calls == [(done, 40, threading.get_ident()) for done in range(41)]


def test_steps_of_unequal_cost_count_by_their_price():
    shares = []
    runner = Runner(Execution(progress=lambda done, total: shares.append(done / total)))
    assert list(runner.steps("abc", [1, 1, 8])) == list("abc")
    assert shares == pytest.approx([0, 0.1, 0.2, 1], abs=1e-5)
