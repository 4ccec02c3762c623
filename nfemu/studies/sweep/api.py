"""`nfemu.sweep`."""

import os
import warnings
from collections.abc import Iterable, Mapping
from typing import Any, Literal, SupportsIndex

from nfemu.scenario.loading import Overrides, Source, load_scenario
from nfemu.studies.arguments import out_folder, whole_number, worker_count
from nfemu.studies.sweep.points import plain_axes, points
from nfemu.studies.sweep.running import Sweep
from nfemu.studies.table import Table
from protocol.errors import InputError


def sweep(
    scenario: Source = None,
    *,
    vary: Mapping[str, Iterable[Any]] | None = None,
    trials: SupportsIndex = 1600,
    overrides: Overrides = (),
    workers: SupportsIndex | None = None,
    scheduler: str | None = None,
    via: Literal["batch", "zmq"] = "batch",
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
) -> Table:
    """Run a Monte-Carlo study, as `nfemu sweep` does, and return a row for each point.

    `vary` maps dotted keys to their values, such as `{"ue.power_dbm": [-5, 0, 5]}`. The result's
    `trials` holds every trial. With `out`, the command's files are written to that folder, and the
    same call resumes from them. The call blocks, and may be made inside a running event loop.
    Raises `InputError` for bad input, or `NetworkError` if a worker or a node fails.
    """

    def tell(kind: str, text: str) -> None:
        if kind != "note":
            warnings.warn(text, stacklevel=4)  # Past `Sweep.run` and `sweep`.

    if via not in ("batch", "zmq"):
        raise InputError(f'via must be "batch" or "zmq", not {via!r}')
    if not isinstance(scheduler, str | None):
        raise InputError(f'scheduler must be an address, "tcp://HOST:PORT", not {scheduler!r}')
    if (workers is not None) + (scheduler is not None) + (via == "zmq") > 1:
        raise InputError('workers, scheduler and via="zmq" exclude each other')
    trials = whole_number("trials", trials, 10**9)
    workers, folder = worker_count(workers), out_folder(out)
    base, axes = load_scenario(scenario, overrides), plain_axes({} if vary is None else vary)
    study = Sweep(base, axes, points(base, axes, "vary"), trials, workers, scheduler, via)
    return study.run(folder, tell, overwrite=overwrite, with_trials=True)
