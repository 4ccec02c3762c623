"""What each step is for, in plain sentences, under each scheme."""

from typing import NamedTuple

from protocol.messages import Tap


class Computation(NamedTuple):
    """A step in which a node works, and nothing is sent."""

    summary: str
    purpose: str


_ANY_SCHEME = {
    "capability_report": "The UE tells the BS how its antennas are placed, and which schemes and "
    "codecs it knows. This is needed once, and again if the BS restarts.",
    "resource_config": "The BS chooses the scheme, the pilots' lengths and the bit widths. They "
    "hold for all later rounds.",
    "srs": "The UE sends a known pilot from its one transmitting antenna. From it the BS can "
    "measure the channel of that antenna alone.",
    "srs_request": "Two positions fit the SRS about equally well, so the BS asks for another SRS.",
    "csi_rs_request": "This scheme has no uplink pilot, so the UE opens the round by asking for "
    "the downlink pilots.",
    "aods": "The BS sends the bits that its scheme wants the UE to have before the CSI-RS.",
    "csi_rs_pattern": "The BS says which of its antennas are about to send pilots, and where "
    "they are.",
    "csi_rs": "Those BS antennas send orthogonal pilots, so each UE antenna can measure its "
    "channel from each of them.",
    "feedback": "The UE reports what its scheme has made of the CSI-RS, as bits.",
    "ack": "The BS confirms that it has its CSI, which ends the round.",
    "reject": "The receiver of a message could not use it, and says why.",
}
_CODEBOOK = {
    "csi_rs": "Every port sends a pilot of its own, since the UE needs the whole channel to choose "
    "beams. This is the scheme's main cost.",
    "feedback": "The UE reports how many layers it can take, and a beam for each. The BS learns "
    "neither the channel nor the pose.",
}
_MESSAGES = {
    "two-stage": {
        "srs": "The UE sends a known pilot from its one transmitting antenna. The wavefront is "
        "curved across the BS's array, so it shows both the direction and the range.",
        "aods": "The BS tells the UE where it is, in effect as its directions from the array's "
        "two ends. The UE is then left with only its orientation to find.",
        "csi_rs": "A few BS antennas send pilots. The phases along the UE's array show the angle "
        "at which each of them arrives.",
        "feedback": "The UE reports its orientation, which the BS cannot see from one "
        "transmitting antenna.",
    },
    "dl-only": {
        "csi_rs": "Several BS antennas send pilots. They are all that the UE has to find both its "
        "position and its orientation.",
        "feedback": "The UE reports its whole pose, since the BS has measured nothing.",
    },
    "tracking": {
        "srs": "The UE sends a known pilot from its one transmitting antenna, so that the BS can "
        "correct the position that it has predicted.",
        "aods": "The BS tells the UE its coarse position. While that stays the same, it sends "
        "only that there is no news.",
        "csi_rs": "A few BS antennas send pilots. The phases along the UE's array show how it "
        "has turned.",
        "feedback": "The UE corrects the azimuth that the BS has extrapolated. While it turns "
        "smoothly, a few bits are enough.",
    },
    "multipath": {
        "srs": "The UE sends a known pilot on every subcarrier. Paths arrive with different "
        "delays and wavefronts, so the BS can tell them apart.",
        "aods": "The BS lists the paths that it has found: where each seems to come from, and "
        "how late it is.",
        "csi_rs": "A few BS antennas send pilots on every subcarrier, so that the UE can measure "
        "each listed path.",
        "feedback": "For each path, the UE reports its gain and the angles at which it arrives.",
    },
    "type1": _CODEBOOK,
    "polar": _CODEBOOK,
    "type2": _CODEBOOK
    | {
        "feedback": "The UE reports a set of beams, and the amplitudes and phases with which each "
        "layer combines them. The BS learns neither the channel nor the pose."
    },
}

_NO_SRS = Computation(
    "has no SRS, and only prepares the CSI-RS",
    "There is no uplink pilot in this scheme, so the BS has nothing to estimate yet.",
)
_ANY_COMPUTATIONS = {
    "S.2": Computation(
        "works on the SRS", "The BS's half of the scheme decides which bits and pilots to send."
    ),
    "S.6": Computation(
        "works out its feedback", "The UE's half of the scheme turns the CSI-RS into bits."
    ),
    "S.8": Computation(
        "reconstructs its CSI", "The BS's half of the scheme turns the feedback into CSI."
    ),
}
_ORIENTATION = Computation(
    "finds its orientation from the CSI-RS",
    "The UE takes the position that the BS has sent, and searches for the orientation that fits "
    "the CSI-RS best.",
)
_FROM_POSE = Computation(
    "reconstructs H from the pose",
    "The pose fixes the distance between every pair of antennas. So the BS can compute every "
    "entry of the line of sight's channel, though few were measured.",
)
_PRECODER = Computation(
    "builds the precoder from the feedback",
    "The BS looks the reported beams up in the codebook that both sides share.",
)
_COMPUTATIONS = {
    "two-stage": {
        "S.2": Computation(
            "finds the UE's position from the SRS",
            "The BS searches for the range and direction whose wavefront fits the SRS best.",
        ),
        "S.6": _ORIENTATION,
        "S.8": _FROM_POSE,
    },
    "dl-only": {
        "S.6": Computation(
            "finds its whole pose from the CSI-RS",
            "The UE searches for the position and orientation that together fit the CSI-RS best.",
        ),
        "S.8": _FROM_POSE,
    },
    "tracking": {
        "S.2": Computation(
            "updates the UE's position from the SRS",
            "The BS looks for the UE near the position that it predicted. If it has no "
            "prediction, or the SRS does not fit it, the BS searches everywhere.",
        ),
        "S.6": Computation(
            "updates its azimuth from the CSI-RS",
            "The UE filters this round's fit with its earlier ones. It then compares the result "
            "with the azimuth that the BS will extrapolate.",
        ),
        "S.8": Computation(
            "updates its track, and predicts the pose",
            "The BS joins its filtered position with the corrected azimuth. It computes the "
            "channel from that pose, and predicts the next round's pose.",
        ),
    },
    "multipath": {
        "S.2": Computation(
            "finds the paths in the SRS",
            "A reflection looks like a line of sight from the UE's mirror image. The BS fits such "
            "sources to the SRS, one after another.",
        ),
        "S.6": Computation(
            "fits each path to the CSI-RS",
            "For each listed path, the UE finds the gain and the angles of arrival.",
        ),
        "S.8": Computation(
            "reconstructs H from the paths",
            "The BS adds up the paths, for every pair of antennas and every subcarrier.",
        ),
    },
    **{
        scheme: {
            "S.6": Computation(
                "chooses the rank and the beams",
                f"The UE estimates the channel, and picks {choice} that give the highest rate.",
            ),
            "S.8": _PRECODER,
        }
        for scheme, choice in (
            ("type1", "the far-field beams"),
            ("type2", "the combinations of far-field beams"),
            ("polar", "the beams, each focused on a point,"),
        )
    },
}

_FATES = {
    "lost": "It was lost on the way, so the UE will repeat its request.",
    "duplicated": "This is an extra copy that the link has made. It changes no result.",
    "refused": "The channel emulator refused it.",
}


def of_message(kind: str, scheme: str | None, tap: Tap, retry: bool) -> str:
    """What a message of that type is for, and what has become of it."""
    own = _MESSAGES.get(scheme or "", {}).get(kind) or _ANY_SCHEME.get(kind)
    sentences = [own, "The UE repeats it, since no full answer came in time." * retry]
    sentences += [_FATES.get(tap.fate), tap.reason and f"The reason: {tap.reason}."]
    return " ".join(filter(None, sentences))


def of_computation(step: str, scheme: str | None, without_srs: bool) -> Computation:
    """What a node does in step S.2, S.6 or S.8."""
    if step == "S.2" and without_srs:
        return _NO_SRS
    return _COMPUTATIONS.get(scheme or "", {}).get(step, _ANY_COMPUTATIONS[step])
