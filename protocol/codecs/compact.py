"""The `compact` codec.

With one gain per port, all that the UE measures is the cosine between ψ and the ray from each
port. So it needs the parallax θ1 − θM roughly, and its direction from the BS hardly at all. It fits
ψ at that stand-in position. The BS knows both the stand-in and the real one, and carries ψ over.

Vectors in the xy-plane are complex numbers, x + jy. ψ's shadow is its part in that plane.
"""

import math

import numpy as np

from nearfield.channel import NEAREST_M
from nearfield.geometry import Pose
from nearfield.units import Complex, Real
from protocol import limits
from protocol.codecs.base import Codec
from protocol.codecs.cells import Cells, Codes, columns
from protocol.codecs.config import CodecConfig

_TURN = 2 * np.pi
_LEAST_PARALLAX = 1e-9
_TINY = 1e-100


def log_parallax_limits(
    aperture_m: float, min_range_m: float, max_range_m: float
) -> tuple[float, float]:
    """The interval of ln(θ1 − θM) that is quantized, with the angle in radians.

    It runs from the nearest UE at broadside to the farthest at about 75° off it.
    """
    far, near = (
        max(2 * math.atan2(aperture_m, 2 * range_m), _LEAST_PARALLAX)
        for range_m in (max_range_m, min_range_m)
    )
    return math.log(far / 4), math.log(near)


class CompactCodec(Codec):
    """Position as direction and parallax, and ψ as the UE sees it from there."""

    gain_per_port = True

    def __init__(self, config: CodecConfig) -> None:
        super().__init__(config)
        self._sphere = config.orientation == "sphere"
        self._half = config.orientation == "half-plane"
        self.fitted_orientation = "sphere" if self._sphere else "plane"
        span = log_parallax_limits(config.bs_aperture_m, config.min_range_m, config.max_range_m)
        self._sine = Cells(-1.0, 1.0, config.aod_bits[0])
        self._log_parallax = Cells(*span, config.aod_bits[1])
        self._circle = Cells(0.0, _TURN, config.orientation_bits[0], wraps=True)
        self._half_circle = Cells(0.0, np.pi, config.orientation_bits[0])
        self._along = Cells(-1.0, 1.0, config.orientation_bits[0])
        self._across = Cells(-1.0, 1.0, config.orientation_bits[-1])
        self._ends_m = np.array([[0], [1j * config.bs_aperture_m]])

    def encode_aods(self, range_m: Real, theta_1: Real) -> Codes:
        point_m = range_m * np.exp(1j * theta_1)
        aperture_m = self.config.bs_aperture_m
        sine = np.sin(np.angle(point_m - 0.5j * aperture_m))
        parallax = np.abs(np.angle(point_m * (point_m - 1j * aperture_m).conj()))
        return columns(self._sine.encode(sine), self._log_parallax.encode(np.log(parallax + _TINY)))

    def decode_aods(self, codes: Codes) -> tuple[Real, Real]:
        point_m = self._stand_in(codes)
        range_m = np.minimum(np.maximum(np.abs(point_m), NEAREST_M), limits.MAX_LENGTH_M)
        return range_m, np.asarray(np.angle(point_m))

    def encode_orientation(self, azimuth: Real, elevation: Real, aod_codes: Codes) -> Codes:
        if not self._sphere:
            return columns(self._circle.encode(azimuth))
        seen = np.sin(elevation) * _pointing(azimuth) / self._sight(aod_codes)
        return columns(self._along.encode(seen.real), self._across.encode(seen.imag))

    def decode_orientation(
        self, codes: Codes, aod_codes: Codes, range_m: Real, theta_1: Real
    ) -> tuple[Real, Real]:
        assumed = np.exp(1j * np.angle(self._stand_in(aod_codes) - self._ends_m))
        rays_m = range_m * np.exp(1j * theta_1) - self._ends_m
        rays = np.exp(1j * np.angle(rays_m))
        if self._sphere:
            cosines = _dot(self._shadow(codes, aod_codes), assumed)
            return _angles(_shadow_with(cosines, rays))
        reported = _pointing(self._circle.decode(codes[..., 0]))
        seen = reported * assumed.conj()
        # Ports count by their received power, 1 / d², and so by the other port's d².
        weights = np.abs(rays_m[::-1]) ** 2 * seen.imag
        normal = (weights * rays).sum(0)
        reach = (weights * seen.real).sum(0) / (np.abs(normal) + _TINY)
        heading = np.angle(normal) + np.arccos(np.minimum(np.maximum(reach, -1), 1))
        azimuth = _into_half_plane(heading, rays) if self._half else _wrap(np.pi / 2 - heading)
        return azimuth, np.full_like(azimuth, np.pi / 2)

    def encode_pose(self, pose: Pose) -> Codes:
        codes = super().encode_pose(pose)
        if self._half:
            codes[..., 2] = self._half_circle.encode(pose.azimuth)
        return codes

    def decode_pose(self, codes: Codes) -> Pose:
        position = self.decode_aods(codes[..., :2])
        if self._sphere:
            return Pose(*position, *_angles(self._shadow(codes[..., 2:], codes[..., :2])))
        cells = self._half_circle if self._half else self._circle
        return Pose(*position, cells.decode(codes[..., 2]))

    def _sight(self, aod_codes: Codes) -> Complex:
        """Unit vectors (B,) from the middle of the BS array toward the stand-in."""
        return np.asarray(np.exp(1j * np.arcsin(self._sine.decode(aod_codes[..., 0]))))

    def _stand_in(self, aod_codes: Codes) -> Complex:
        """The points (B,) on those lines where the array subtends the parallax, in metres."""
        sight = self._sight(aod_codes)
        lean = sight.real / np.tan(np.exp(self._log_parallax.decode(aod_codes[..., 1])))
        return np.asarray(self.config.bs_aperture_m / 2 * (1j + np.exp(np.arcsinh(lean)) * sight))

    def _shadow(self, codes: Codes, aod_codes: Codes) -> Complex:
        seen = self._along.decode(codes[..., 0]) + 1j * self._across.decode(codes[..., 1])
        return np.asarray(_into_disc(seen) * self._sight(aod_codes))


def _shadow_with(cosines: Real, rays: Complex) -> Complex:
    """The shadows (B,) that make these cosines (2, B) with these unit rays (2, B)."""
    half = np.angle(rays[0] * rays[1].conj()) / 2
    along = (cosines[0] + cosines[1]) / (2 * np.cos(half))
    across = (cosines[0] - cosines[1]) / (2 * np.copysign(np.abs(np.sin(half)) + _TINY, half))
    return np.asarray(_into_disc(along + 1j * across) * rays[1] * np.exp(1j * half))


def _into_disc(seen: Complex) -> Complex:
    """Shorten a shadow to length 1 by its part across the line of sight, which H hardly feels."""
    along = np.minimum(np.maximum(seen.real, -1), 1)
    room = np.sqrt(1 - along * along)
    return np.asarray(along + 1j * np.minimum(np.maximum(seen.imag, -room), room))


def _into_half_plane(heading: Real, rays: Complex) -> Real:
    """Azimuths (B,) in [0, π] for headings (B,) from the x-axis, which may lie behind it.

    The UE searched the full circle. It may have overshot an end, taken ψ's mirror image about the
    line of sight, or taken one endfire for the other, which half-wavelength spacing cannot tell
    apart: it sees cosines modulo 2. Whichever of the three changes the cosines least is undone.
    """
    mirrored = np.angle(rays).sum(0) - heading
    options = np.exp(1j * np.array([heading, mirrored, mirrored + np.pi]))
    allowed = np.minimum(np.maximum(np.angle(options), -np.pi / 2), np.pi / 2)
    change = _dot((np.exp(1j * allowed) - options[0])[:, None], rays)
    miss = (((change + 1) % 2 - 1) ** 2).sum(1)
    return np.asarray(np.pi / 2 - np.choose(miss.round(12).argmin(0), allowed))


def _pointing(azimuth: Real) -> Complex:
    return np.asarray(1j * np.exp(-1j * azimuth))


def _angles(shadow: Complex) -> tuple[Real, Real]:
    return _wrap(np.arctan2(shadow.real, shadow.imag)), np.arcsin(np.minimum(np.abs(shadow), 1))


def _wrap(azimuth: Real) -> Real:
    # A tiny negative angle comes out of the first remainder as 2π itself.
    return np.asarray(azimuth % _TURN % _TURN)


def _dot(a: Complex, b: Complex) -> Real:
    return np.asarray((a * b.conj()).real)
