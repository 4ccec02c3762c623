"""The section of a scenario that a UE reads: [ue]."""

from pydantic import Field

from protocol import limits
from protocol.model import UeOffsets
from protocol.radio import RadioSettings


class UeSettings(RadioSettings):
    """A UE's array, powers and patience."""

    antennas: int = Field(
        default=8, ge=1, le=limits.MAX_UE_ANTENNAS, description="N, evenly spaced."
    )
    aperture_m: float = Field(
        default=0.105,
        ge=0,
        le=limits.MAX_LENGTH_M,
        description="From the first antenna to the last.",
    )
    offsets_m: UeOffsets | None = Field(
        default=None,
        description="Each antenna's distance from the first, for any linear array, in place of "
        "antennas and aperture_m.",
    )
    timeout_s: float = Field(
        default=20.0,
        gt=0,
        le=86_400,
        description="How long the UE retries one request before the round fails.",
    )
