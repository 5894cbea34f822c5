"""What every test command does: read, test, write, draw."""

from dataclasses import dataclass
from typing import Any, ClassVar

from exactperm.cli import console, destinations
from exactperm.cli.options.method import TestOptions, test_option
from exactperm.cli.options.plotting import PlotKinds
from exactperm.cli.options.reading import FileColumns, FileForm, source
from exactperm.cli.options.running import Resumable
from exactperm.designs import catalogue
from exactperm.designs.compare import described, run_design, with_needs
from exactperm.execution.progress import bar_shown
from exactperm.execution.settings import Execution
from exactperm.io.reading import DataFile, Samples, Selection
from exactperm.results import records
from exactperm.results.findings import Findings
from exactperm.results.result import Result
from exactperm.results.wording.outcome import Confidence
from exactperm.results.wording.remarks import remarks
from exactperm.statistics.entry import Entry


def statistic_option(examples: str) -> Any:
    return test_option("NAME", f"{examples} See: exactperm statistics.", True)


@dataclass(frozen=True, kw_only=True)
class TestCommand(FileForm, Resumable, PlotKinds, TestOptions, FileColumns):
    """The bases are in the reverse of the order in which --help shows their options."""

    design: ClassVar[str]

    def check(self) -> None:
        self.entry()
        super().check()

    def chosen(self) -> tuple[str, Any]:
        """The design and the statistic, as far as they are known before the data are read."""
        return self.design, self.statistic

    def entry(self) -> Entry:
        design, statistic = self.chosen()
        return catalogue.find(statistic, design)

    def read(self, source: DataFile, selection: Selection) -> Samples:
        raise NotImplementedError

    def test(self, samples: Samples, **options: Any) -> Result:
        return run_design(self.design, samples, **options)

    def confidence(self, result: Result) -> Confidence | None:
        return None

    def pairs(self, result: Result, execution: Execution) -> Result | None:
        """The tests between pairs of groups that follow `result`, if any do."""
        return None

    def samples(self) -> Samples:
        if self.file is None:
            typed = ", or numbers with --x and --y" if hasattr(self, "x") else ""
            raise ValueError(f"No data: give a FILE, or - for standard input{typed}.")
        selection = with_needs(self.selection(), self.entry())
        if self.nan_policy == "propagate" and not selection.many:
            raise ValueError(
                "--nan-policy propagate is for typed numbers and many columns; use omit or raise."
            )
        return self.read(source(self.file, self, self.nan_policy == "raise"), selection)

    def run(self) -> None:
        # Data may be typed at the terminal, where a bar would write over them.
        with bar_shown(Execution(progress=self.progress and self.file != "-")):
            samples = self.samples()
            with self.execution(self.checkpoint) as execution:
                result = self.test(samples, execution=execution, **self.test_options())
                result = described(result, samples)
                pairs = self.pairs(result, execution)
        self.answer(
            Findings(
                result, self.confidence(result), pairs, self.confidence(pairs) if pairs else None
            )
        )

    def answer(self, found: Findings) -> None:
        """Write it, and draw it if that was asked for."""
        if self.chosen_format == "html":
            from exactperm.cli.page import page_of
            from exactperm.io.writing import page

            is_seeded = self.rng is not None or self.method in (None, "auto")
            destinations.write_lines(page.lines(page_of(found, self.file, is_seeded)), self.output)
        elif self.chosen_format == "csv":
            # CSV has no place for them, and nothing is done to the data in silence.
            for result in found.results:
                for note in (*result._description.notes, *remarks(result)):
                    console.say(f"note: {note}")
            self.write(lambda: records.table(found.document()), found.document)
        else:
            self.write(found.views, found.document)
        if self.plot is not None and (self.plot_kind or self.usual_plot) == "data":
            from exactperm.results.data_picture import of_findings

            self.save_picture(of_findings(found))
        else:
            self.draw(found.result)
