"""Runs every example in the README, the manual and the docstrings."""

import doctest
import importlib
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md"), *ROOT.glob("examples/*.md")])
SOURCES = [path for path in sorted(ROOT.glob("src/**/*.py")) if ">>>" in path.read_text("utf-8")]
FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```$", page.read_text("utf-8"), re.S | re.M)


def each(paths):
    return pytest.mark.parametrize("path", paths, ids=lambda path: str(path.relative_to(ROOT)))


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    """Examples read from examples/, and may write beside it."""
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")


@each(SOURCES)
def test_docstrings(path):
    module = importlib.import_module(".".join(path.relative_to(ROOT / "src").with_suffix("").parts))
    failed, attempted = doctest.testmod(module, optionflags=FLAGS)
    assert attempted and not failed


@each([page for page in PAGES if blocks(page, "pycon")])
def test_python_examples(path):
    text = "\n".join(blocks(path, "pycon"))
    session = doctest.DocTestParser().get_doctest(text, {}, path.name, str(path), 0)
    failed, attempted = doctest.DocTestRunner(optionflags=FLAGS).run(session)
    assert attempted and not failed


@each([page for page in PAGES if blocks(page, "console")])
def test_shell_examples(path):
    for example in re.split(r"^\$ ", "".join(blocks(path, "console")), flags=re.M)[1:]:
        command, expected = re.split(r"(?<!\\)\n", example, maxsplit=1)
        done = subprocess.run(command, shell=True, capture_output=True, encoding="utf-8")
        if expected.strip():
            found = done.stderr + done.stdout
            assert doctest.OutputChecker().check_output(expected, found, FLAGS), found
        else:
            assert done.returncode == 0, (command, done.stderr)


@each(PAGES)
def test_links_lead_somewhere_and_no_example_escapes(path):
    text = path.read_text("utf-8")
    for target in re.findall(r"\]\((?!https?:)([^)#]+)", text):
        assert (path.parent / target).exists(), target
    assert not blocks(path, "python"), "write Python examples as pycon, so that they are run"
