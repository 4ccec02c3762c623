"""A sweep from its folder's state to its files."""

from collections.abc import Callable, Iterable, Iterator, Sequence

from nfemu.display.progress import progress
from nfemu.studies.columns import Columns
from nfemu.studies.folder import Folder
from nfemu.studies.sweep import tables
from nfemu.studies.sweep.backends import Job, jobs, resume_at
from nfemu.studies.sweep.plot import write_plot
from nfemu.studies.sweep.points import Point
from nfemu.studies.sweep.store import Store
from nfemu.studies.sweep.summary import Summary, summarize

FILES = "trials.npy", "trials.csv", "summary.csv", "summary.png", "summary.pdf"
MAT_FILE = "sweep.mat"


def run_sweep(
    folder: Folder,
    points: Sequence[Point],
    trials: int,
    backend: Callable[[Iterable[Job]], Iterator[Columns]],
    mat: bool,
    note: Callable[[str], None],
) -> list[Summary]:
    """Run the trials that the folder lacks, write its files, and return each point's summary."""
    store = Store(folder.file("trials.npy"), len(points), trials)
    store.done = resume_at(points, trials, store.done)
    if store.done:
        note(f"resuming: {store.done} of {store.total} trials are in {folder.path}")
    if store.done < store.total:
        with progress(store.total, "trials", store.done) as advance:
            for columns in backend(jobs(points, trials, store.done)):
                advance(store.append(columns))

    summaries = [summarize(store, index) for index in range(len(points))]
    tables.write_summary(folder.file("summary.csv"), points, summaries)
    tables.write_trials(folder.file("trials.csv"), points, store)
    write_plot([folder.file("summary.png"), folder.file("summary.pdf")], points, summaries)
    if mat:
        tables.write_mat(folder.file(MAT_FILE), points, store, summaries)
    return summaries
