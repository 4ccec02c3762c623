"""Records as text: one in full, or one to a line."""

from nfemu.display.table import number, paragraph, table
from nfemu.record import Geometry, Record
from protocol.text import printable

_WARNINGS = {
    "ambiguous": "ambiguous: a second lobe fits about as well",
    "poor_fit": "poor_fit: a pilot does not fit the scheme's model, or is too weak",
    "track_lost": "track_lost: the UE was not where expected, and was found anew",
    "weak_srs": "weak_srs: the SRS is so weak that noise may spoil the estimate",
}
_LABELS = "range (m)", "theta_1 (deg)", "theta_M (deg)", "azimuth (deg)", "elevation (deg)"

LINE_HEADER = (
    f"{'ue':<12} {'round':>6} {'range m':>8} {'theta_1':>8} {'azimuth':>8} {'NMSE dB':>8} "
    f"{'rate':>6} {'ms':>7}"
)


def errors(truth: Geometry, estimate: Geometry) -> Geometry:
    """Estimate less truth. Azimuths wrap, and ω's mirror image is no error."""
    plain = Geometry(*(found - true for true, found in zip(truth, estimate, strict=True)))
    return plain._replace(
        azimuth_deg=(plain.azimuth_deg + 180) % 360 - 180,
        elevation_deg=abs(90 - truth.elevation_deg) - abs(90 - estimate.elevation_deg),
    )


def pose_rows(record: Record) -> list[list[str]]:
    """A header, then truth beside estimate, of a round that found a pose."""
    assert record.estimate is not None
    unknown = [None] * len(_LABELS)
    error = errors(record.truth, record.estimate) if record.truth else unknown
    return [["", "truth", "estimate", "error"]] + [
        [label, number(true, ".3f"), number(found, ".3f"), number(off, "+.3f")]
        for label, true, found, off in zip(
            _LABELS, record.truth or unknown, record.estimate, error, strict=True
        )
    ]


def score_rows(record: Record) -> list[list[str]]:
    """The scores of a round that succeeded, each after its name."""
    bits, aged = record.payload_bits, []
    if record.aged_nmse_db is not None:
        aged.append(f"NMSE {record.aged_nmse_db:.1f} dB")
    if record.aged_rate_bps_hz is not None:
        aged.append(f"rate {record.aged_rate_bps_hz:.2f} bit/s/Hz")
    return [
        *([] if record.precoder is None else [["layers", str(record.precoder.shape[-1])]]),
        ["SGCS", number(record.sgcs, ".3f")]
        if record.nmse_db is None
        else ["NMSE", f"{record.nmse_db:.1f} dB"],
        ["rate", f"{record.rate_bps_hz:.2f} bit/s/Hz ({record.ideal_rate_bps_hz:.2f} with true H)"],
        *([["a round later", ", ".join(aged)]] if aged else []),
        *([["paths", str(len(record.paths))]] if record.paths else []),
        ["payload", f"{bits.dl} bits down, {bits.ul} up"],
        ["latency", f"{number(record.latency_ms, '.1f')} ms"],
        *(["warning", _WARNINGS.get(name, name)] for name in record.warnings),
    ]


def in_full(record: Record) -> str:
    """Truth beside estimate, then the scores."""
    if record.status == "failed":
        return paragraph(f"The round failed: {record.reason}", "  ")
    if record.estimate is None:
        return table(score_rows(record), "<<")
    lines = [table(pose_rows(record), "<>>>"), "", table(score_rows(record), "<<")]
    if record.truth and record.truth.elevation_deg > 90 >= record.estimate.elevation_deg:
        lines.append("An elevation and its mirror image about 90 degrees give the same channel.")
    return "\n".join(lines)


def as_line(record: Record) -> str:
    """One line under `LINE_HEADER`, with the BS's estimate."""
    start, found = f"{printable(record.ue):<12} {record.round:>6}", record.estimate
    if record.status == "failed":
        return f"{start} failed: {printable(record.reason or '')}"
    return (
        f"{start} {number(found and found.range_m, '.3f'):>8} "
        f"{number(found and found.theta_1_deg, '.2f'):>8} "
        f"{number(found and found.azimuth_deg, '.2f'):>8} {number(record.nmse_db, '.1f'):>8} "
        f"{record.rate_bps_hz:>6.2f} {number(record.latency_ms, '.1f'):>7} "
        + ",".join(record.warnings)
    ).rstrip()
