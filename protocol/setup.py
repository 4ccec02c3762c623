"""The radios and the BS's choices, as a scheme, a codec or an estimator sees them."""

from dataclasses import dataclass

from nearfield.band import NARROW, Band
from nearfield.units import Orientation, Real, Search
from protocol.errors import SettingError


@dataclass(frozen=True, eq=False, kw_only=True)
class Setup:
    """What both sides know before the first round. The UE learns the BS's part over the link."""

    bs_offsets_m: Real
    """Each BS antenna's distance from the first, (M,)."""
    ue_offsets_m: Real
    """Each UE antenna's distance from the first, (N,)."""
    ports: tuple[int, ...]
    """The BS antennas that send the CSI-RS, counted from 1, unless a round chooses others."""
    ul_wavelength_m: float
    dl_wavelength_m: float
    srs_length: int
    csi_rs_length: int
    search: Search
    orientation: Orientation
    min_range_m: float
    max_range_m: float
    csi_rs_power_mw: float
    """Of all ports together."""
    data_power_mw: float
    """The power at which rates are scored."""
    band: Band = NARROW
    """The subcarriers, which lie alike about the UL and the DL carrier."""

    @property
    def port_offsets_m(self) -> Real:
        """Each of `ports`' distance from the first BS antenna."""
        return self.bs_offsets_m[[port - 1 for port in self.ports]]

    def require_outer_ports(self) -> None:
        """Raise `SettingError` unless the ports span the whole array."""
        if (self.ports[0], self.ports[-1]) != (1, last := len(self.bs_offsets_m)):
            raise SettingError(
                "acquisition.csi_rs_ports", f"must include the outermost antennas, 1 and {last}"
            )
