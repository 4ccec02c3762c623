"""From what an examination saw to a verdict for each check."""

from collections.abc import Iterable, Iterator
from typing import Literal, NamedTuple

from nfemu.conform import accuracy
from nfemu.conform.examination import Examination
from nfemu.conform.misreadings import likeliest_mistake
from nfemu.conform.stages import Stage
from nfemu.trace.rounds import Round
from protocol.messages import AirMessage, Reject, RoundMessage

_ENCODING_CODES = {"bad_frame", "bad_version", "unknown_type", "bad_message", "too_large"}
_ORDER_CODES = {"out_of_turn", "forbidden", "not_attached", "no_estimate"}
_POWER_DB, _SAME_SEQUENCE = 0.1, 0.999
_GROSS = 100.0
"""A squared error of so many times the predicted one, or the node's usual one, is no noise."""
_RECOVERIES = {
    "retry": "a round succeeds although each request, and an answer to each, is lost once",
    "duplicates": "rounds succeed although messages are repeated, reordered and late",
    "restart": "a round succeeds although the peer restarts in the middle of it",
}


class Verdict(NamedTuple):
    """One check."""

    check: str
    result: Literal["pass", "fail", "skip"]
    expected: str
    seen: str


def verdicts(exam: Examination, margin_db: float) -> list[Verdict]:
    """Every check, in order. `margin_db` is how far above the bounds the errors may lie."""
    rounds = exam.stages["clean"].rounds
    usual = accuracy.error_ratios(exam.tested, rounds)
    return [
        _attach(exam),
        _silence(exam),
        _encoding(exam),
        _order(exam),
        *_payload(exam, rounds),
        _pilot_power(exam, rounds),
        _accuracy(usual, margin_db),
        *(_recovery(exam, name, usual) for name in _RECOVERIES),
    ]


def _verdict(check: str, expected: str, fault: str | None, otherwise: str) -> Verdict:
    return Verdict(check, "fail" if fault else "pass", expected, fault or otherwise)


def _skipped(check: str, expected: str, why: str = "no round succeeded") -> Verdict:
    return Verdict(check, "skip", expected, why)


def _attach(exam: Examination) -> Verdict:
    expected = f"attach_{exam.tested} within {exam.timeout_s:g} s"
    if exam.attach is None:
        return Verdict("attach", "fail", expected, f"none: {exam.stages['clean'].failure}")
    return Verdict(
        "attach", "pass", expected, f"attached, with {len(exam.attach.offsets_m)} antennas"
    )


def _silence(exam: Examination) -> Verdict:
    clean = exam.stages["clean"]
    passed = [m for each in clean.traffic if isinstance(m := each.arrived, AirMessage)]
    fault = clean.failure
    if fault and passed:
        fault += f"; the last message was the {passed[-1].sender.upper()}'s {passed[-1].type}"
    expected = "no silence: on a clean link, every round goes on to its end"
    return _verdict("silence", expected, fault, f"{len(clean.rounds)} rounds succeeded")


def _refusals(exam: Examination, stages: Iterable[Stage], codes: set[str]) -> Iterator[str]:
    """What the channel emulator or our node refused of the node under test."""
    for tap, message in (seen for stage in stages for seen in stage.traffic):
        theirs = tap.source in (exam.tested, "unknown")
        if theirs and tap.code in codes:
            yield f"{tap.code}: {tap.reason}"
        elif not theirs and isinstance(message, Reject) and message.code in codes:
            yield f"{message.code}: its {message.of}: {message.reason}"


def _encoding(exam: Examination) -> Verdict:
    expected = "every frame is a valid message of the agreed shape and widths"
    fault = next(_refusals(exam, exam.stages.values(), _ENCODING_CODES), None)
    if fault is None and exam.attach is None:
        return _skipped("encoding", expected, "it sent nothing")
    return _verdict("encoding", expected, fault, "none was refused")


def _order(exam: Examination) -> Verdict:
    clean = exam.stages["clean"]
    two_stage = not any(each.config and each.config.scheme == "dl-only" for each in clean.rounds)
    steps = ["srs" if two_stage else "csi_rs_request", "feedback"]
    if exam.tested == "bs":
        steps = [*["aods"] * two_stage, "csi_rs_pattern", "csi_rs", "ack"]
    expected = f"in each round: {', '.join(steps)}"
    fault = next(_refusals(exam, [clean], _ORDER_CODES), None)
    for found in clean.rounds:
        own = (m.type for m in found.sent(RoundMessage) if m.sender == exam.tested)
        if (seen := [kind for kind in dict.fromkeys(own) if kind != "srs_request"]) != steps:
            fault = fault or f"in round {found.report.round}: {', '.join(seen)}"
    if fault is None and not clean.rounds:
        return _skipped("order", expected)
    return _verdict("order", expected, fault, "so it was")


def _payload(exam: Examination, rounds: list[Round]) -> Iterator[Verdict]:
    checks = {
        "aod_order": "the AoDs' fields are theta_1, then theta_M",
        "bit_order": "fields are packed in order, each with its high bit first",
    }
    usable = [each for each in rounds if each.scenario() and each.config]
    why, mistake, fits = "no round succeeded", None, False
    if usable and usable[0].config and usable[0].config.codec.name == "none":
        why = "the codec none has floats, not codes"
    elif usable:
        mistake, fits = likeliest_mistake(exam.tested, usable)
        why = "the answers are wrong for another reason"
    for check, expected in checks.items():
        if mistake and mistake.check == check:
            yield Verdict(check, "fail", expected, f"its answers fit only if {mistake.words}")
        elif mistake or fits:
            yield Verdict(check, "pass", expected, "its answers fit that")
        else:
            yield _skipped(check, expected, why)


def _pilot_power(exam: Examination, rounds: list[Round]) -> Verdict:
    radio = (
        exam.scenario.bs if exam.tested == "bs" else next(iter(exam.scenario.roster(1).values()))
    )
    expected = (
        f"the agreed sequences, at {radio.power_dbm:g} dBm over all ports "
        f"({exam.tested}.power_dbm), within {_POWER_DB} dB"
    )
    powers, share = accuracy.pilot_findings(exam.tested, rounds)
    if not powers:
        return _skipped("pilot_power", expected, "it sent no pilot in a good round")
    worst = max(powers, key=lambda power: abs(power - radio.power_dbm))
    seen = f"{round(worst, 2) + 0.0:.2f} dBm"
    if share < _SAME_SEQUENCE:
        seen += f", of which only {share:.1%} is the agreed sequence"
    right = abs(worst - radio.power_dbm) <= _POWER_DB and share >= _SAME_SEQUENCE
    return Verdict("pilot_power", "pass" if right else "fail", expected, seen)


def _accuracy(ratios: dict[str, list[float]], margin_db: float) -> Verdict:
    expected = f"squared errors within {margin_db:g} dB of the CRLB and what adds to it"
    if not ratios:
        return _skipped("accuracy", expected, "no round succeeded at a known pose")
    count = len(ratios["azimuth"])
    slack_db = accuracy.sampling_db(count)
    excess = {name: accuracy.excess_db(values) for name, values in ratios.items()}
    return Verdict(
        "accuracy",
        "pass" if max(excess.values()) <= margin_db + slack_db else "fail",
        f"{expected}, and {slack_db:.1f} dB for chance in {count} rounds",
        ", ".join(f"{name} {value:+.1f} dB" for name, value in excess.items()),
    )


def _recovery(exam: Examination, check: str, usual: dict[str, list[float]]) -> Verdict:
    stage, expected = exam.stages[check], _RECOVERIES[check]
    if not (stage.rounds or stage.failure):
        return _skipped(check, expected, "rounds fail on a clean link")
    fault = stage.failure
    for name, ratios in accuracy.error_ratios(exam.tested, stage.rounds).items():
        if max(ratios) > _GROSS * max(1.0, *usual.get(name, [1.0])):
            fault = fault or f"a round ended, but with a wrong {name}: were two rounds mixed?"
    return _verdict(check, expected, fault, f"it did, after {', '.join(stage.faults)}")
