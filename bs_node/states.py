"""The states of a round at the BS, and what it does with each request in each state.

The BS only answers. A request that has no entry here is refused as `out_of_turn`.
"""

from enum import IntEnum, auto


class State(IntEnum):
    """What the round waits for."""

    OPENING = auto()
    NEXT_SOUNDING = auto()
    FEEDBACK = auto()
    DONE = auto()


class Request(IntEnum):
    """What a UE's message is to its round."""

    NEW_PILOT = auto()
    """The `csi_rs_request`, or the `srs` that is due."""
    REPEATED_PILOT = auto()
    FEEDBACK = auto()


class Action(IntEnum):
    """What the BS does. After the first two, it answers as the last two do."""

    RUN_DOWNLINK = auto()
    """Leads to NEXT_SOUNDING if the scheme is in doubt, and otherwise to FEEDBACK."""
    RUN_RECONSTRUCT = auto()
    """Leads to DONE."""
    SEND_DOWNLINK = auto()
    """`srs_request`; or `aods` if there is one, `csi_rs_pattern` and `csi_rs`."""
    SEND_ACK = auto()
    """`estimate` and `ack`."""


ACTIONS = {
    (State.OPENING, Request.NEW_PILOT): Action.RUN_DOWNLINK,
    (State.NEXT_SOUNDING, Request.NEW_PILOT): Action.RUN_DOWNLINK,
    (State.NEXT_SOUNDING, Request.REPEATED_PILOT): Action.SEND_DOWNLINK,
    (State.FEEDBACK, Request.REPEATED_PILOT): Action.SEND_DOWNLINK,
    (State.FEEDBACK, Request.FEEDBACK): Action.RUN_RECONSTRUCT,
    (State.DONE, Request.REPEATED_PILOT): Action.SEND_DOWNLINK,
    (State.DONE, Request.FEEDBACK): Action.SEND_ACK,
}
