"""A comparison from its arguments to its files, for `nfemu compare` and `nfemu.compare`."""

import math
import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from numbers import Real
from pathlib import Path
from typing import Literal, SupportsIndex

from nfemu.display.progress import progress
from nfemu.output.spreadsheet import write_csv
from nfemu.scenario import Scenario
from nfemu.scenario.checks import check_run
from nfemu.scenario.loading import Overrides, Source
from nfemu.studies.arguments import default_trials, out_folder, whole_number, worker_count
from nfemu.studies.compare.entries import Entry, entries
from nfemu.studies.compare.measure import measure
from nfemu.studies.compare.overrides import load_with_options
from nfemu.studies.compare.rows import Block, Row, row_of, title
from nfemu.studies.failures import failed_rounds
from nfemu.studies.folder import study_folder
from nfemu.studies.pool import Pool
from nfemu.studies.table import Table
from protocol.errors import InputError

MAX_ROUNDS, MAX_UES = 10**6, 256
_MAX_WIDEBAND_ENTRIES = 2**22
"""Of all UEs' channels in one trial, which a worker holds several times over."""
_TRIALS = 400
_TABLE = "compare.csv"


def compare(
    scenario: Source = None,
    *,
    schemes: str | Iterable[str] | None = None,
    trials: SupportsIndex | None = None,
    ues: SupportsIndex | None = None,
    receiver: Literal["linear", "sic"] | None = None,
    block_uses: SupportsIndex = 5000,
    bits_per_use: float = 1.0,
    overrides: Overrides = (),
    workers: SupportsIndex | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
) -> Table:
    """Put schemes side by side, as `nfemu compare` does: a row for each scheme or variant.

    Without `schemes`, it takes every one that suits the scenario, plug-ins too. Without `trials`,
    it takes 400, or fewer in a wide band. With `ues`, rows have the sum rate of that many UEs. With
    `receiver`, every row's rate is for that receiver. With `out`, the command's files are written
    to that folder. Raises `InputError` for bad input.
    """
    if not (isinstance(bits_per_use, Real) and 1e-6 <= float(bits_per_use) < math.inf):
        raise InputError(f"bits_per_use must be a finite number from 1e-6, not {bits_per_use!r}")
    rows = run_comparison(
        scenario,
        overrides,
        None if schemes is None else scheme_names(schemes),
        None if trials is None else whole_number("trials", trials, MAX_ROUNDS),
        None if ues is None else whole_number("ues", ues, MAX_UES),
        receiver,
        Block(whole_number("block_uses", block_uses, 10**12), float(bits_per_use)),
        worker_count(workers),
        out_folder(out),
        overwrite,
        lambda text: warnings.warn(text, stacklevel=4),
    )
    return Table(rows)


def scheme_names(given: str | Iterable[str]) -> list[str]:
    """From a list, or from text with commas. Raises `InputError`."""
    if not isinstance(given, Iterable):
        raise InputError(f"schemes must be a list of names, not {given!r}")
    names = given.split(",") if isinstance(given, str) else map(str, given)
    return [name.strip() for name in names if name.strip()]


def run_comparison(
    source: Source,
    overrides: Overrides,
    schemes: list[str] | None,
    trials: int | None,
    ues: int | None,
    receiver: str | None,
    block: Block,
    workers: int | None,
    out: Path | None,
    overwrite: bool,
    warn: Callable[[str], None],
) -> list[Row]:
    """The rows, in the order of `schemes` or else with the built-in schemes first."""
    scenario, options = load_with_options(source, overrides)
    trials = trials or default_trials(_TRIALS, scenario.bs.subcarriers)
    if (rounds := trials * (ues or 1)) > MAX_ROUNDS:
        raise InputError(f"trials times UEs must be at most {MAX_ROUNDS}, not {rounds}")
    if receiver not in (None, "linear", "sic"):
        raise InputError(f"receiver must be linear or sic, not {receiver!r}")
    _check_size(scenario, ues or 1)
    moving = any(map(scenario.world().follows_path, scenario.roster(ues or 1)))
    chosen = entries(scenario, schemes, warn, options, receiver, moving)
    variants = [entry.scenario for entry in chosen]
    # A scheme with a codec searches for the pose, so it has the most to be warned of.
    checked = next((each for each in variants if each.codec), variants[0])
    for text in check_run(checked, scenario.roster(ues or 1), trials):
        warn(text)
    for text in _cautions(scenario, chosen, ues):
        warn(text)

    with ExitStack() as stack:
        if out:
            from nfemu.studies.compare.plots import file_names, write_plots

            names = [_TABLE, *file_names(ues, moving)]
            settings = {"rows": [f"{each.scheme} {each.variant}".strip() for each in chosen]}
            run = {"trials": trials, "ues": ues, "receiver": receiver}
            opening = study_folder(
                out,
                "compare",
                scenario,
                settings | run | {"block": block._asdict()},
                overwrite=overwrite,
                resume=True,
                names=names,
                variants=variants,
            )
            folder = stack.enter_context(opening)
        with Pool(workers) as pool, progress(rounds * len(chosen), "rounds") as advance:
            measured = measure(chosen, trials, ues, pool, advance)
        rows = [row_of(*pair, block, ues, receiver) for pair in zip(chosen, measured, strict=True)]
        if out:
            write_csv(folder.file(_TABLE), list(rows[0]), (row.values() for row in rows))
            write_plots(folder.file, rows, moving)

    for row in rows:
        if row["failed"]:
            warn(f"{title(row)}: {failed_rounds(row['failed'], rounds, row['reason'])}")
        if (row.get("sum_rate_bps_hz") or 0) > 1.001 * (row.get("ideal_sum_rate_bps_hz") or 0):
            warn(f"{title(row)} passes the ideal sum rate, as zero forcing suits these UEs badly")
    return rows


def _check_size(scenario: Scenario, ues: int) -> None:
    radio, antennas = scenario.bs, sum(ue.antennas for ue in scenario.roster(ues).values())
    entries = radio.subcarriers * radio.antennas * antennas
    if radio.subcarriers > 1 and entries > _MAX_WIDEBAND_ENTRIES:
        raise InputError(
            f"the channels of {ues} UEs on {radio.subcarriers} subcarriers have {entries} entries, "
            f"and {_MAX_WIDEBAND_ENTRIES} are allowed; take fewer UEs or lower bs.subcarriers"
        )


def _cautions(scenario: Scenario, chosen: Sequence[Entry], ues: int | None) -> Iterator[str]:
    """What the scenario sets, and the comparison leaves out."""
    own = scenario.acquisition.scheme
    for key in "csi_rs_ports", "csi_rs_length":
        if getattr(scenario.acquisition, key) and any(each.scheme != own for each in chosen):
            yield f"acquisition.{key} reaches only the scenario's own scheme, {own}"
    if (listed := len(scenario.ues)) > (ues or 1):
        names = ", ".join(scenario.roster(ues or 1))
        yield f"of the {listed} listed UEs, this compares only {names}; --ues {listed} takes all"
    if any(dict(scenario.channel.faults).values()):
        yield "channel.faults acts on messages, so it has no effect on a comparison"
