import io
import sys
import threading

import pytest

from exactperm.execution import progress
from exactperm.execution.runner import Runner
from exactperm.execution.settings import Execution
from tests.execution.jobs import Mapped, Moments


class Terminal(io.StringIO):
    def isatty(self):
        return True


class Notebook(io.StringIO):
    __module__ = "ipykernel.iostream"


@pytest.fixture
def eager(monkeypatch):
    for name in ("BAR_AFTER_SECONDS", "STAGE_AFTER_SECONDS", "REPORT_SECONDS"):
        monkeypatch.setattr(progress, name, 0.0)


STAGES = {
    "add_up": lambda runner: runner.add_up(Moments(40, seconds=40)),
    "gather": lambda runner: runner.gather(Mapped(str, 40, seconds=40)),
    "spread": lambda runner: runner.spread(str, range(40), seconds=40),
    "steps": lambda runner: list(runner.steps(range(40), seconds=40)),
    "nested": lambda runner: [runner.add_up(Moments(7)) for _ in runner.steps(range(40), 40)],
}


@pytest.mark.parametrize("stage", STAGES)
def test_a_callback_counts_up_to_the_total_in_the_calling_thread(eager, stage):
    calls = []
    STAGES[stage](
        Runner(Execution(2, progress=lambda *told: calls.append((*told, threading.get_ident()))))
    )
    assert calls == [(done, 40, threading.get_ident()) for done in range(41)]


def shown(monkeypatch, stream, stage="add_up", wanted=True):
    monkeypatch.setattr(sys, "stderr", stream)
    STAGES[stage](Runner(Execution(progress=wanted)))
    return stream.getvalue()


@pytest.mark.parametrize("stage", STAGES)
@pytest.mark.parametrize("stream", [Terminal, Notebook])
def test_the_bar_shows_time_left_on_one_line_and_clears_it(eager, monkeypatch, stream, stage):
    text = shown(monkeypatch, stream(), stage)
    assert " 50% 0:00:" in text
    assert "\n" not in text
    assert text.split("\r")[-2].isspace()


def test_no_bar_when_piped_or_unasked(eager, monkeypatch):
    assert shown(monkeypatch, io.StringIO()) == ""
    assert shown(monkeypatch, Terminal(), wanted=False) == ""


def test_no_bar_before_its_time(eager, monkeypatch):
    monkeypatch.setattr(progress, "BAR_AFTER_SECONDS", 3600)
    assert shown(monkeypatch, Terminal()) == ""


def test_the_bar_suits_a_terminal_that_is_not_utf_8(eager, monkeypatch):
    class Plain(io.TextIOWrapper):
        isatty = Terminal.isatty

    monkeypatch.setattr(sys, "stderr", Plain(io.BytesIO(), encoding="ascii"))
    Runner(Execution(progress=True)).add_up(Moments(10**400, seconds=40))
    assert b"% 0:00:" in sys.stderr.buffer.getvalue()


@pytest.mark.parametrize(
    ("seconds", "text"), [(59.6, "0:01:00"), (3725, "1:02:05"), (3e5, "3.47 days")]
)
def test_time_left(seconds, text):
    assert progress.time_left(seconds) == text
