"""Carrying ψ from the position where the UE fitted it to the position where the UE is.

Vectors in the xy-plane are complex numbers, x + jy, and ψ's shadow is its part in that plane.
`reported` (B,) is the fitted shadow. `assumed_m` (2, B) holds the vectors from the BS's two ends to
where the UE took its first antenna to be, and `rays_m` (2, B) those to where it is, in metres.
"""

import numpy as np
from numpy.typing import ArrayLike

from nearfield.units import Complex, Real

_TINY = 1e-100
_SAME_COSINES = 0.02
"""Two orientations whose cosines differ by less, as a root mean square, look alike to the UE."""


def real_cosines(reported: Complex, assumed_m: Complex, rays_m: Complex, middle_m: float) -> Real:
    """The cosines (2, B) between ψ and the real rays that give what the UE measured.

    The wavefront is curved, so what the UE measures is the angle at the middle of its array,
    `middle_m` along it. The sine rule leads from there to the angle at its first antenna.
    """
    fitted = np.arccos(_within(_dot(reported, unit(assumed_m)), 1.0))
    measured = np.angle(np.abs(assumed_m) * np.exp(1j * fitted) + middle_m)
    lean = middle_m * np.sin(measured) / (np.abs(rays_m) + _TINY)
    return np.asarray(np.cos(measured + np.arcsin(np.minimum(lean, 1))))


def in_disc(cosines: Real, rays_m: Complex) -> Complex:
    """The shadows (B,) that make these cosines (2, B) with the real rays."""
    half = np.angle(rays_m[0] * rays_m[1].conj()) / 2
    along = (cosines[0] + cosines[1]) / (2 * np.cos(half))
    across = (cosines[0] - cosines[1]) / (2 * np.copysign(np.abs(np.sin(half)) + _TINY, half))
    return np.asarray(shorten(along + 1j * across) * unit(rays_m[1]) * np.exp(1j * half))


def on_circle(cosines: Real, rays_m: Complex, reported: Complex, assumed_m: Complex) -> Complex:
    """The unit shadows (B,) for which the UE's fit would peak at the reported ones.

    One angle cannot match both cosines, so the UE's fit is a least-squares one, with each port
    weighted by its power. At its peak, Σ weight · sine · (real cosine − fitted cosine) = 0.
    """
    # Power falls as 1 / d², so the other port's d² is a weight in the same ratio.
    weights = np.abs(rays_m[::-1]) ** 2 * (reported / unit(assumed_m)).imag
    normal = (weights * unit(rays_m)).sum(0)
    reach = (weights * cosines).sum(0) / (np.abs(normal) + _TINY)
    return np.asarray(np.exp(1j * (np.angle(normal) + np.arccos(_within(reach, 1.0)))))


def toward_half_plane(shadow: Complex, rays: Complex) -> Complex:
    """Unit shadows (B,) moved to x ≥ 0 wherever that leaves the cosines about the same.

    The UE searched the full circle. It may have overshot an end, taken ψ's mirror image about the
    line of sight, or taken one endfire for the other: half-wavelength spacing sees cosines modulo
    2. Anything else is a grating lobe of a sparser array. That stays: its H is nearly right.
    """
    if (shadow.real >= 0).all():
        return shadow
    mirrored = rays[0] * rays[1] * shadow.conj()
    options = np.exp(1j * _within(np.angle(np.array([shadow, mirrored, -mirrored])), np.pi / 2))
    change = (_dot((options - shadow)[:, None], rays) + 1) % 2 - 1
    miss = (change * change).mean(1)
    move = (shadow.real < 0) & (miss.min(0) < _SAME_COSINES**2)
    return np.where(move, np.choose(miss.argmin(0), options), shadow)


def shorten(seen: Complex) -> Complex:
    """Shadows along + j across the line of sight, cut to length 1 across it, where H feels less."""
    along = _within(seen.real, 1.0)
    return np.asarray(along + 1j * _within(seen.imag, np.sqrt(1 - along * along)))


def unit(vectors: Complex) -> Complex:
    """The same directions with length 1. A zero vector points along x."""
    return np.asarray(np.exp(1j * np.angle(vectors)))


def _within(values: ArrayLike, limit: Real | float) -> Real:
    return np.asarray(np.minimum(np.maximum(values, -limit), limit))


def _dot(a: Complex, b: Complex) -> Real:
    return np.asarray((a * b.conj()).real)
