"""The UE's half of the multipath scheme."""

from protocol.bits import Fields
from protocol.multipath import MultipathHalf
from protocol.plugins import register
from protocol.scheme import UeRound, UeScheme
from ue_node.estimation.path_directions import DirectionFit


@register("multipath")
class Multipath(MultipathHalf, UeScheme):
    """Fits a direction and a gain to each path that the BS has sent."""

    def feedback(self, round: UeRound) -> Fields:
        round.require_ports(2)
        header, geometry = self.format.read_downlink(round.downlink)
        noise = round.noise_mw / round.port_power_mw
        arrays_m = round.port_offsets_m, self.setup.ue_offsets_m
        fit = DirectionFit(self.format, round.wideband_channel, noise, *arrays_m)
        return self.format.feedback(header, geometry, fit.report(header, geometry))
