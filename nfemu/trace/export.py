"""A trace's arrays and records, in the formats of other tools."""

from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from nearfield.units import Complex
from nfemu.output.files import replacing
from nfemu.output.spreadsheet import write_csv
from nfemu.record import Geometry, Record, score
from nfemu.trace.capture import write_capture
from nfemu.trace.file import Entry
from nfemu.trace.rounds import Round, rounds_in
from protocol.errors import InputError
from protocol.messages import CsiRs, Srs

_COLUMNS = (
    *("ue", "round", "status", "reason"),
    *(f"{side}_{name}" for side in ("truth", "estimate") for name in Geometry._fields),
    *("nmse_db", "rate_bps_hz", "ideal_rate_bps_hz", "dl_bits", "ul_bits"),
    *("wire_bytes", "latency_ms", "soundings", "warnings"),
)


def exporter(path: Path) -> Callable[[Path, Iterable[Entry]], int]:
    """What writes a file of that suffix, and returns how many rounds or messages it holds."""
    writers = {".npz": _arrays, ".mat": _arrays, ".csv": _records, ".pcap": write_capture}
    if path.suffix.lower() not in writers:
        raise InputError(f"{path}: its suffix chooses the format: {', '.join(writers)}")
    return writers[path.suffix.lower()]


def _records(path: Path, entries: Iterable[Entry]) -> int:
    count = 0

    def rows() -> Iterator[tuple[object, ...]]:
        nonlocal count
        for entry in entries:
            if entry.kind == "record":
                count += 1
                yield _row(entry.record)

    write_csv(path, _COLUMNS, rows())
    return count


def _row(record: Record) -> tuple[object, ...]:
    unknown = [None] * len(Geometry._fields)
    return (
        *(record.ue, record.round, record.status, record.reason),
        *(record.truth or unknown),
        *(record.estimate or unknown),
        *(record.nmse_db, record.rate_bps_hz, record.ideal_rate_bps_hz, *record.payload_bits),
        *(record.wire_bytes, record.latency_ms, record.soundings, " ".join(record.warnings)),
    )


def _arrays(path: Path, entries: Iterable[Entry]) -> int:
    rounds = [_of_round(each) for each in rounds_in(entries)]
    if not rounds:
        raise InputError("the trace has no finished round, so there are no arrays to write")
    arrays: dict[str, Any] = {}
    for name in rounds[0]:
        values = [each[name] for each in rounds]
        if name in ("ue", "round"):
            arrays[name] = np.array(values)
        elif any(value is not None for value in values):
            arrays[name] = _stack(values)
    with replacing(path) as draft, draft.open("wb") as file:
        if path.suffix.lower() == ".npz":
            np.savez_compressed(file, **arrays)
        else:
            from scipy.io import savemat

            numbers = {"ue": arrays["ue"].astype(object), "round": arrays["round"].astype(float)}
            savemat(file, arrays | numbers, do_compression=True, oned_as="column")
    return len(rounds)


def _of_round(found: Round) -> dict[str, Any]:
    report, record = found.report, score(found.report, 0.0)

    def last(pilots: list[Srs] | list[CsiRs]) -> Complex | None:
        return pilots[-1].samples.array if pilots else None

    return {
        "ue": report.ue,
        "round": report.round,
        "H": record.true_channel,
        "H_rebuilt": record.rebuilt_channel,
        "nmse_db": record.nmse_db,
        "truth": record.truth,
        "estimate": record.estimate,
        "srs_sent": last(found.sent(Srs)),
        "srs_received": [each.samples.array for each in found.heard(Srs)] or None,
        "csi_rs_ports": next((each.ports for each in found.sent(CsiRs)), None),
        "csi_rs_sent": last(found.sent(CsiRs)),
        "csi_rs_received": last(found.heard(CsiRs)),
        "bs_offsets_m": report.bs_offsets_m or None,
        "ue_offsets_m": report.ue_offsets_m,
    }


def _stack(values: list[Any]) -> Any:
    """Along a new first axis. NaN fills in for what a round lacks, or has fewer of."""
    present = {index: np.asarray(value) for index, value in enumerate(values) if value is not None}
    shape = np.max([each.shape for each in present.values()], axis=0).astype(int)
    kind = complex if any(map(np.iscomplexobj, present.values())) else float
    stacked = np.full((len(values), *shape), np.nan, kind)
    for index, each in present.items():
        stacked[index, ...][tuple(slice(size) for size in each.shape)] = each
    return stacked
