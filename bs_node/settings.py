"""The sections of a scenario that a BS reads: [bs], [acquisition] and [quantization]."""

from functools import lru_cache
from typing import Annotated, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from bs_node.estimation import search_bytes
from nearfield.units import SPEED_OF_LIGHT_M_S, Orientation, Scheme, Search
from protocol import limits
from protocol.codecs import CodecConfig, CodecName, configure
from protocol.errors import SettingError
from protocol.model import BsOffsets, Length, PilotLength, Settings, Wavelength
from protocol.radio import RadioSettings

MAX_SEARCH_BYTES = 2 * 2**30

Frequency = Annotated[float, Field(ge=0.001, le=10_000)]
Range = Annotated[float, Field(ge=1e-3, le=limits.MAX_LENGTH_M)]


class SearchRegion(NamedTuple):
    """The arguments of a `Locator`."""

    offsets_m: tuple[float, ...]
    wavelength_m: float
    min_range_m: float
    max_range_m: float
    search: Search


@lru_cache(maxsize=16)
def _search_bytes(region: SearchRegion) -> int:
    return search_bytes(np.array(region.offsets_m), *region[1:])


class BsRadio(RadioSettings):
    """The BS's array, powers and carriers."""

    antennas: int = Field(
        default=64, ge=2, le=limits.MAX_BS_ANTENNAS, description="M, evenly spaced."
    )
    aperture_m: Length = Field(default=2.0, description="From the first antenna to the last.")
    offsets_m: BsOffsets | None = Field(
        default=None,
        description="Each antenna's distance from the first, for any linear array, in place of "
        "antennas and aperture_m.",
    )
    ul_wavelength_m: Wavelength = Field(default=0.03, description="The UL carrier.")
    dl_wavelength_m: Wavelength = Field(default=0.03, description="The DL carrier.")
    ul_frequency_ghz: Frequency | None = Field(
        default=None, description="In place of ul_wavelength_m."
    )
    dl_frequency_ghz: Frequency | None = Field(
        default=None, description="In place of dl_wavelength_m."
    )

    @model_validator(mode="after")
    def _carriers(self) -> Self:
        for link, frequency_ghz in (("ul", self.ul_frequency_ghz), ("dl", self.dl_frequency_ghz)):
            if frequency_ghz is not None:
                wavelength_m = SPEED_OF_LIGHT_M_S / (frequency_ghz * 1e9)
                self._derive(f"{link}_wavelength_m", wavelength_m, f"{link}_frequency_ghz")
        return self


class AcquisitionSettings(Settings):
    """The BS's choices. The UE learns its part over the link."""

    scheme: Scheme = Field(
        default="two-stage",
        description="two-stage, or dl-only: no SRS, and the UE estimates the whole pose.",
    )
    search: Search = Field(
        default="refined",
        description="refined: the likelihood's true maximum. grid: the paper's points, unrefined.",
    )
    min_range_m: Range = Field(default=1.0, description="The shortest range searched.")
    max_range_m: Range = Field(default=10.0, description="The longest range searched, d_R.")
    orientation: Orientation = Field(
        default="half-plane",
        description="half-plane: φ from 0° to 180°. plane: the full circle. sphere: φ and ω.",
    )
    srs_length: PilotLength = Field(default=1, description="Samples in an SRS.")
    max_soundings: int = Field(
        default=1,
        ge=1,
        le=limits.MAX_SOUNDINGS,
        description="The most SRS in a round. The BS asks for another while the lobe is in doubt.",
    )
    csi_rs_ports: tuple[int, ...] | None = Field(
        default=None,
        max_length=limits.MAX_PORTS,
        description="BS antennas that send the CSI-RS, counted from 1. Default: 1 and M; for "
        "dl-only, 1, 4, M − 4 and M.",
    )
    csi_rs_length: PilotLength | None = Field(
        default=None, description="Samples in the CSI-RS. Default: twice the number of ports."
    )

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.min_range_m >= self.max_range_m:
            raise SettingError("max_range_m", f"must be above min_range_m, {self.min_range_m:g}")
        return self


class QuantizationSettings(Settings):
    """How angles become bits."""

    codec: CodecName = Field(
        default="uniform",
        description="uniform: the paper's. compact: about half the bits. none: 64-bit floats.",
    )
    aod_bits: tuple[int, ...] | None = Field(
        default=None, description="Widths of the two position fields. The default suits the codec."
    )
    orientation_bits: tuple[int, ...] | None = Field(
        default=None,
        description="One width, or two for sphere. The default suits codec and orientation.",
    )


class BsSettings(Settings):
    """All that a BS is told. A whole scenario is one too."""

    bs: BsRadio = Field(default_factory=BsRadio)
    acquisition: AcquisitionSettings = Field(default_factory=AcquisitionSettings)
    quantization: QuantizationSettings = Field(default_factory=QuantizationSettings)

    @property
    def ports(self) -> tuple[int, ...]:
        """The antennas that send the CSI-RS, counted from 1, rising."""
        last = self.bs.antennas
        if self.acquisition.csi_rs_ports is not None:
            return tuple(sorted(self.acquisition.csi_rs_ports))
        if self.acquisition.scheme == "two-stage":
            return 1, last
        return (1, 4, last - 4, last) if last > 8 else tuple(range(1, last + 1))

    @property
    def csi_rs_length(self) -> int:
        """Samples in each port's CSI-RS."""
        return self.acquisition.csi_rs_length or 2 * len(self.ports)

    @property
    def search_region(self) -> SearchRegion:
        """What the BS's search tables depend on."""
        radio, choice = self.bs, self.acquisition
        ranges_m = choice.min_range_m, choice.max_range_m
        offsets_m = tuple(radio.offsets.tolist())
        return SearchRegion(offsets_m, radio.ul_wavelength_m, *ranges_m, choice.search)

    def codec_config(self) -> CodecConfig:
        """The codec as the BS signals it, with every default filled in."""
        choice, bits = self.acquisition, self.quantization
        return configure(
            bits.codec,
            choice.scheme,
            choice.orientation,
            bits.aod_bits,
            bits.orientation_bits,
            self.bs.aperture_m,
            choice.min_range_m,
            choice.max_range_m,
            self.bs.dl_wavelength_m,
        )

    @model_validator(mode="after")
    def _workable(self) -> Self:
        self._check_pilots()
        self._check_search()
        try:
            self.codec_config()
        except SettingError as error:
            raise SettingError(f"quantization.{error.key}", error.problem) from None
        return self

    def _check_pilots(self) -> None:
        ports, last, key = self.ports, self.bs.antennas, "acquisition.csi_rs_ports"
        if not all(1 <= port <= last for port in ports) or len(set(ports)) < len(ports):
            raise SettingError(key, f"must be distinct antennas from 1 to {last} (bs.antennas)")
        if 1 not in ports or last not in ports:
            raise SettingError(key, f"must include the outermost antennas, 1 and {last}")
        if self.acquisition.scheme == "dl-only" and len(ports) < 3:
            raise SettingError(key, 'must be three antennas or more for the scheme "dl-only"')
        if self.csi_rs_length < len(ports):
            raise SettingError(
                "acquisition.csi_rs_length",
                f"must be at least the number of ports, {len(ports)}, to keep them orthogonal",
            )
        for name, length, rows in (
            ("srs_length", self.acquisition.srs_length, last),
            ("csi_rs_length", self.csi_rs_length, len(ports)),
        ):
            if rows * length > limits.MAX_SAMPLES:
                raise SettingError(
                    f"acquisition.{name}",
                    f"must be at most {limits.MAX_SAMPLES // rows} with {rows} antennas",
                )

    def _check_search(self) -> None:
        choice = self.acquisition
        if choice.scheme == "dl-only":
            return
        needed = _search_bytes(self.search_region)
        if needed > MAX_SEARCH_BYTES:
            other = 'use "refined", or ' if choice.search == "grid" else ""
            raise SettingError(
                "acquisition.search",
                f'"{choice.search}" would need {needed / 2**30:.3g} GiB of memory for this array, '
                f"and {MAX_SEARCH_BYTES / 2**30:g} GiB is allowed; {other}take fewer antennas, a "
                "smaller aperture, a longer wavelength or a larger acquisition.min_range_m",
            )
