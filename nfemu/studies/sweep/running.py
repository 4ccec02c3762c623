"""A sweep from its points to its results. The command and `nfemu.sweep` both run this."""

from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from nfemu.display.progress import progress
from nfemu.scenario import Scenario
from nfemu.scenario.checks import check_run
from nfemu.studies.failures import failed_rounds
from nfemu.studies.folder import Folder, study_folder
from nfemu.studies.manifest import file_state, files_of
from nfemu.studies.sweep import backends, tables
from nfemu.studies.sweep.cluster import on_dask
from nfemu.studies.sweep.points import Axes, Point
from nfemu.studies.sweep.store import Store
from nfemu.studies.sweep.summary import Summary, summarize
from nfemu.studies.table import Table
from protocol.errors import InputError

STORE = "trials.npy"
FILES = STORE, "trials.csv", "summary.csv", "summary.png", "summary.pdf"
MAT_FILE = "sweep.mat"


@dataclass(frozen=True)
class Sweep:
    """What to compute, and where its trials run."""

    base: Scenario
    axes: Axes
    points: list[Point]
    trials: int
    workers: int | None
    scheduler: str | None
    via: str

    def run(
        self,
        out: Path | None,
        tell: Callable[[str, str], None],
        *,
        overwrite: bool,
        mat: bool = False,
        with_trials: bool = False,
    ) -> Table:
        """Run the trials that the folder `out` lacks, write its files, and return the summary.

        `tell` gets a kind ("note", "warning" or "failed") and a text for the user.
        """
        variants = [point.scenario for point in self.points]
        states = {path: file_state(path) for path in files_of(variants)}
        for text in dict.fromkeys(self._cautions(variants)):
            tell("warning", text)

        with ExitStack() as stack:
            if out is None:
                folder, path = None, Path(stack.enter_context(TemporaryDirectory()), STORE)
            else:
                opening = study_folder(
                    out,
                    "sweep",
                    self.base,
                    {"vary": list(self.axes.items()), "trials": self.trials},
                    overwrite=overwrite,
                    resume=True,
                    names=[*FILES, *[MAT_FILE] * mat],
                    variants=variants,
                )
                folder = stack.enter_context(opening)
                path = folder.file(STORE)

            store = Store(path, len(self.points), self.trials)
            if store.damaged:
                tell("warning", f"{path} is damaged after {store.done} trials; the rest run again")
            store.done = backends.resume_at(self.points, self.trials, store.done)
            if folder and store.done:
                tell("note", f"resuming: {store.done} of {store.total} trials are in {out}")
                if caution := folder.keep_results(adding=store.done < store.total):
                    tell("warning", caution)
            reason = self._compute(store, states) if store.done < store.total else None

            summaries = [summarize(store, index) for index in range(len(self.points))]
            if folder:
                self._write(folder, store, summaries, mat)
            trials = tables.trial_columns(self.points, store) if with_trials else None

        if failed := sum(each["failed"] or 0 for each in summaries):
            tell("failed", failed_rounds(int(failed), store.total, reason))
        return Table((p.values | s for p, s in zip(self.points, summaries, strict=True)), trials)

    def _cautions(self, variants: list[Scenario]) -> Iterator[str]:
        for each in variants:
            yield from check_run(each, each.roster(1), self.trials)
        if len(self.base.ues) > 1:
            yield f"a sweep follows one UE: {next(iter(self.base.roster()))}, the first listed"
        if self.via != "zmq" and any(any(dict(each.channel.faults).values()) for each in variants):
            yield "channel.faults acts on messages, so it takes --via zmq to have an effect"

    def _compute(self, store: Store, states: dict[str, tuple[int, int]]) -> str | None:
        """Returns why the first failed round failed, if one did.

        Each job reads the scenario's files again, so they must stay as `states` found them.
        """
        first_reason = None
        with (
            progress(store.total, "trials", store.done) as advance,
            closing(self._results(store.done)) as results,
        ):
            for columns, reason in results:
                first_reason = first_reason or reason
                for path in files_of([self.points[store.done // self.trials].scenario]):
                    if file_state(path) != states[path]:
                        raise InputError(f"{path} was changed while the sweep ran")
                advance(store.append(columns))
        return first_reason

    def _results(self, done: int) -> Generator[backends.Done, None, None]:
        jobs = backends.jobs(self.points, self.trials, done)
        if self.scheduler is not None:
            yield from on_dask(jobs, self.scheduler)
        elif self.via == "zmq":
            yield from backends.over_zeromq(jobs)
        else:
            yield from backends.on_processes(jobs, self.workers)

    def _write(self, folder: Folder, store: Store, summaries: list[Summary], mat: bool) -> None:
        from nfemu.studies.sweep.plot import write_plot  # matplotlib is slow to import.

        tables.write_summary(folder.file("summary.csv"), self.points, summaries)
        tables.write_trials(folder.file("trials.csv"), self.points, store)
        write_plot([folder.file("summary.png"), folder.file("summary.pdf")], self.points, summaries)
        if mat:
            tables.write_mat(folder.file(MAT_FILE), self.points, store, summaries)
