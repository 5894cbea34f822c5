"""The input file, how it is written, and which of its columns to use."""

from dataclasses import dataclass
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


@dataclass(frozen=True, kw_only=True)
class FileColumns(BaseCommand):
    file: Annotated[
        str | None,
        typer.Argument(
            metavar="FILE",
            help="CSV or other text, a workbook, SPSS, SAS or Stata; - is standard input.",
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

    def source_file(self) -> str | None:
        return self.file

    def selection(self) -> Selection:
        return Selection(
            columns=_names(self.columns),
            values=tuple(self.value or ()),
            group=self.group,
            groups=_names(self.groups),
        )


def _names(typed: list[str] | None) -> tuple[str, ...]:
    """`A,B` is two names, as `--x 1,2` is two numbers; "Gain, kg" is one."""
    if typed and len(typed) == 1 and " " not in typed[0]:
        return tuple(typed[0].split(","))
    return tuple(typed or ())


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
    )
