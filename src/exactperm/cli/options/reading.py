"""The input file, how it is written, and which of its columns to use."""

from dataclasses import dataclass, replace
from typing import Annotated, Any

import typer

from exactperm.cli.command import BaseCommand
from exactperm.io.reading import DataFile, Selection

DATA = "Data"
_FORM = "How the file is written (found from the file unless given)"


def data_option(metavar: str, help: str, *flags: str) -> Any:
    return typer.Option(*flags, metavar=metavar, help=help, rich_help_panel=DATA)


def _form_option(metavar: str, help: str) -> Any:
    return typer.Option(metavar=metavar, help=help, rich_help_panel=_FORM)


@dataclass(frozen=True, kw_only=True)
class FileForm(BaseCommand):
    sheet: Annotated[str | None, _form_option("NAME", "The sheet of a workbook.")] = None
    encoding: Annotated[str | None, _form_option("NAME", "Such as utf-8 or cp1252.")] = None
    delimiter: Annotated[str | None, _form_option("CHAR", "A character, tab or space.")] = None
    decimal: Annotated[str | None, _form_option("MARK", "point or comma.")] = None
    header: Annotated[
        bool | None,
        typer.Option(help="Whether the first row names the columns.", rich_help_panel=_FORM),
    ] = None
    skip_rows: Annotated[int | None, _form_option("N", "Rows to leave out at the top.")] = None
    skip_footer: Annotated[int | None, _form_option("N", "Rows to leave out at the end.")] = None
    missing: Annotated[
        list[str] | None, _form_option("TEXT...", "More marks of a missing value, beside NA.")
    ] = None
    transpose: Annotated[
        bool | None,
        typer.Option(help="Whether each sample is a row, not a column.", rich_help_panel=_FORM),
    ] = None


@dataclass(frozen=True, kw_only=True)
class FileColumns(BaseCommand):
    file: Annotated[
        str | None,
        typer.Argument(
            metavar="FILE",
            help="CSV, JSON, a workbook, Parquet, SPSS, SAS or Stata; - is standard input.",
        ),
    ] = None
    columns: Annotated[
        list[str] | None,
        data_option("COL...", "Wide file: a column for each sample, by name or position from 1."),
    ] = None
    value: Annotated[list[str] | None, data_option("COL", "Long file: the measurements.")] = None
    group: Annotated[str | None, data_option("COL", "Long file: the group of each row.")] = None
    groups: Annotated[
        list[str] | None, data_option("LABEL...", "Long file: the groups to use, in order.")
    ] = None
    weights: Annotated[
        str | None, data_option("COL", "How many observations each row stands for.")
    ] = None
    no_weights: Annotated[
        bool,
        typer.Option("--no-weights", help="Each row is one observation.", rich_help_panel=DATA),
    ] = False
    levels: Annotated[
        list[str] | None,
        data_option("ANSWER...", "Answers that are words, from lowest to highest."),
    ] = None

    def source_file(self) -> str | None:
        return self.file

    def selection(self) -> Selection:
        return Selection(
            columns=_names(self.columns),
            values=tuple(self.value or ()),
            group=self.group,
            groups=_names(self.groups),
            weights=self.weights,
            unweighted=self.no_weights,
            levels=_levels(self.levels or []),
        )


@dataclass(frozen=True, kw_only=True)
class EventColumns(FileColumns):
    event: Annotated[
        list[str] | None,
        data_option("COL", "1 for an event, 0 if censored. Wide file: a column for each sample."),
    ] = None
    event_value: Annotated[
        str | None, data_option("LABEL", "The flag that means an event, such as dead.")
    ] = None
    strata: Annotated[
        list[str] | None,
        data_option("COL", "Permute within these strata. Wide file: a column for each sample."),
    ] = None

    def selection(self) -> Selection:
        return replace(
            super().selection(),
            events=tuple(self.event or ()),
            event_value=self.event_value,
            strata=tuple(self.strata or ()),
        )


def _names(typed: list[str] | None) -> tuple[str, ...]:
    """`A,B` is two names, as `--x 1,2` is two numbers; "Gain, kg" is one."""
    if typed and len(typed) == 1 and " " not in typed[0]:
        return tuple(typed[0].split(","))
    return tuple(typed or ())


def _levels(typed: list[str]) -> tuple[str, ...]:
    """One answer is no scale, so its commas part several, whatever spaces they have."""
    return tuple(map(str.strip, typed[0].split(",") if len(typed) == 1 else typed))


def source(path: str, form: FileForm, refuse_missing: bool) -> DataFile:
    for flag, rows in (("--skip-rows", form.skip_rows), ("--skip-footer", form.skip_footer)):
        if rows and rows < 0:
            raise ValueError(f"{flag} must not be negative.")
    return DataFile(
        path,
        sheet=form.sheet,
        encoding=form.encoding,
        delimiter=form.delimiter,
        decimal=form.decimal,
        header=form.header,
        skip_rows=form.skip_rows or 0,
        skip_footer=form.skip_footer,
        missing=tuple(form.missing or ()),
        refuse_missing=refuse_missing,
        transpose=form.transpose,
    )
