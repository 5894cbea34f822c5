"""A test's answer as one HTML page, with what a paper's methods section needs."""

import hashlib
import platform
import shlex
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

import exactperm
from exactperm.cli import console
from exactperm.cli.command import ARGUMENTS
from exactperm.io.writing import figure
from exactperm.io.writing.page import Code, Image, Page, Part, Section, Sources
from exactperm.io.writing.views import Column, Report, Table
from exactperm.results import data_picture
from exactperm.results.findings import Findings
from exactperm.results.report import is_many, is_pairwise, report_of
from exactperm.results.wording import methods


def page_of(found: Findings, file: str | None, is_seeded: bool) -> Page:
    result, pairs = found.result, found.pairs
    about, is_one = result._description, not is_many(result)
    test = report_of(result, found.confidence, with_groups=False)
    drawn: dict[str, list[Part]] = {"data": [], "null": []}
    if is_one or is_pairwise(result):
        drawn = _pictures(found, is_one)
    sections = [
        Section("Data", [*drawn["data"], *_summary(found)]),
        Section("Test" if is_one else "Tests", [test, *drawn["null"]]),
    ]
    if pairs:
        table = report_of(pairs, found.pair_confidence, with_groups=False)
        sections.append(Section("Pairs", [table]))
    text, sources = methods.paragraph(found, f"exactperm {exactperm.__version__}")
    sections.append(Section("Methods", [text, Sources(sources)]))
    sections.append(Section("To repeat this run", list(_to_repeat(found, file, is_seeded))))
    title = f"{about.measured}: {about.title}" if about.measured else about.title
    return Page(title, [each.sentence() for each in found.results], sections)


def _pictures(found: Findings, has_null: bool) -> dict[str, list[Part]]:
    try:
        figure.require_matplotlib()
    except ImportError:
        return {"data": ['For the pictures: pip install "exactperm[plot]"'], "null": []}
    data = _image(lambda: data_picture.of_findings(found), "The data")
    null = [_image(found.result._picture, "The null distribution")] if has_null else []
    return {"data": [data], "null": null}


def _image(picture: Callable[[], Any], subject: str) -> Part:
    """The numbers are worth a page even where a picture cannot be had."""
    try:
        made = picture()
        return Image(figure.as_svg(made), ". ".join([subject, *made.title]))
    except (ValueError, OverflowError) as error:
        return f"{subject} could not be drawn. {console.with_flags(str(error))}"


def _summary(found: Findings) -> Iterator[Part]:
    if not (summary := found.result.summary):
        return
    table, last = summary._view(), found.results[-1]
    cells = [list(row) for row in table.rows]
    kept = [at for at in range(len(table.columns)) if any(row[at] is not None for row in cells)]
    columns, rows = [table.columns[at] for at in kept], [[row[at] for at in kept] for row in cells]
    notes = []
    if is_pairwise(last) and last._has_letters:
        letters = last.letters()
        columns.append(Column("letters"))
        rows = [[*row, letters[group.group]] for row, group in zip(rows, summary, strict=True)]
        notes.append("Groups that share no letter differ at 5%.")
    yield Table("", columns, rows, notes)


def _to_repeat(found: Findings, file: str | None, is_seeded: bool) -> Iterator[Part]:
    yield Code(shlex.join(["exactperm", *ARGUMENTS.get()]))
    versions = f"Python {platform.python_version()} and NumPy {np.__version__}"
    lines = [("Version", f"exactperm {exactperm.__version__}, with {versions}")]
    if file == "-":
        lines.append(("Data", "from standard input"))
    elif file is not None and Path(file).is_file():
        with Path(file).open("rb") as stream:
            lines.append(("Data's SHA-256", hashlib.file_digest(stream, "sha256").hexdigest()))
    yield Report("", lines)
    if not is_seeded and "sampled" in found.guarantees:
        yield "No seed was given, so a repeat draws other arrangements. --seed fixes them."
