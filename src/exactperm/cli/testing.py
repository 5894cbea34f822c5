"""What every test command does: read, test, write, draw."""

from dataclasses import asdict, dataclass
from typing import Any, ClassVar

from exactperm.cli import console
from exactperm.cli.options.method import TestOptions, test_option
from exactperm.cli.options.plotting import Plotting
from exactperm.cli.options.reading import FileColumns, FileForm, source
from exactperm.cli.options.running import Resumable
from exactperm.designs import catalogue
from exactperm.designs.compare import described, run_design, with_needs
from exactperm.execution.progress import bar_shown
from exactperm.execution.settings import Execution
from exactperm.io.reading import DataFile, Samples, Selection
from exactperm.results import records
from exactperm.results.plain_data import plain
from exactperm.results.report import report_of
from exactperm.results.result import Result
from exactperm.results.wording.outcome import Confidence
from exactperm.results.wording.remarks import remarks
from exactperm.statistics.entry import Entry


def statistic_option(examples: str) -> Any:
    return test_option("NAME", f"{examples} See: exactperm statistics.", True)


@dataclass(frozen=True, kw_only=True)
class TestCommand(FileForm, Resumable, Plotting, TestOptions, FileColumns):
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
        self._write(result, self.confidence(result))
        self.draw(result)

    def _write(self, result: Result, confidence: Confidence | None) -> None:
        def document() -> dict[str, Any]:
            return {**result.to_dict(), "confidence_interval": _interval(confidence)}

        if self.chosen_format == "csv":
            # CSV has no place for them, and nothing is done to the data in silence.
            for note in (*result._description.notes, *remarks(result)):
                console.say(f"note: {note}")
            self.write(lambda: records.table(document()), document)
        else:
            self.write(lambda: report_of(result, confidence), document)


def _interval(confidence: Confidence | None) -> dict[str, Any] | None:
    if confidence is None or confidence.interval is None:
        return None
    parts = {name: plain(part) for name, part in asdict(confidence.interval).items()}
    return {"confidence_level": confidence.level, **parts, "alternative": confidence.alternative}
