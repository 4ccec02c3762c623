"""How well an orientation explains the CSI-RS, and the derivatives of that fit.

Every port lies in the xy-plane, so ψ enters the channel only through its shadow on that plane,
(ψx, ψy): a point of the unit disc. With v_p the vector from port p to the UE's first antenna,
antenna n is at r² = |v_p|² + l_n² + 2 l_n w_p from that port, where w_p = shadow · v_p.

Vectors in the plane are complex numbers, x + jy. Trials run along an array's last axis, which keeps
numpy's inner loops long when antennas and ports are few.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nearfield.channel import NEAREST_M
from nearfield.units import Complex, Real

BLOCK = 2**15
"""Elements in one working array, unless a single hypothesis needs more."""

_TINY = 1e-300


def shadow_of(azimuth: ArrayLike, elevation: ArrayLike = np.pi / 2) -> Complex:
    """ψx + jψy."""
    return np.asarray(1j * np.sin(elevation) * np.exp(np.multiply(-1j, azimuth)))


@dataclass(frozen=True)
class Fit:
    """The share of the observed energy that a shadow explains, for each of B trials."""

    samples: Complex
    """(N, P, B), of unit energy, with the phase of each port's path to antenna 1 taken out."""
    rays_m: Complex
    """(P, B): v_p."""
    offsets_m: Real
    """(N,): l_n."""
    wavenumber: float
    """2π / λ, in radians per metre."""
    gain_per_port: bool

    @classmethod
    def of(
        cls,
        observations: Complex,
        range_m: Real,
        theta_1: Real,
        ue_offsets_m: Real,
        port_offsets_m: Real,
        wavelength_m: float,
        gain_per_port: bool,
    ) -> Self:
        """From observations (B, N, P) of any scale, and positions (B,)."""
        wavenumber = 2 * np.pi / wavelength_m
        rays_m = range_m * np.exp(1j * theta_1) - 1j * port_offsets_m[:, None]
        # Scaling by the peak first keeps the squares of very small samples from vanishing.
        size = np.abs(observations)
        peak = np.maximum(size.max(axis=(1, 2)), _TINY)
        norm = peak * np.sqrt(np.maximum(((size / peak[:, None, None]) ** 2).sum(axis=(1, 2)), 1))
        turn = np.exp(1j * wavenumber * np.abs(rays_m)) / norm
        samples = np.multiply(observations.transpose(1, 2, 0), turn, order="C")
        return cls(samples, rays_m, ue_offsets_m, wavenumber, gain_per_port)

    def take(self, trials: NDArray[np.intp] | slice) -> "Fit":
        """The same fit for some of the trials, which may repeat."""
        samples, rays_m = self.samples[..., trials], self.rays_m[:, trials]
        return Fit(samples, rays_m, self.offsets_m, self.wavenumber, self.gain_per_port)

    def first_antennas(self, count: int) -> "Fit":
        """The fit to the UE's first `count` antennas alone."""
        if count == len(self.offsets_m):
            return self
        return replace(self, samples=self.samples[:count], offsets_m=self.offsets_m[:count])

    def shares(self, shadows: Complex, precision: type[np.floating[Any]] = np.float64) -> Real:
        """The fit (B, A) at shadows (B, A). Single precision is several times as fast."""
        antennas, ports, trials = self.samples.shape
        across = max(1, BLOCK // (antennas * ports))
        down = max(1, across // max(shadows.shape[1], 1))
        shares = np.empty(shadows.shape)
        for row in range(0, trials, down):
            rows = slice(row, row + down)
            part = self if trials <= down else self.take(rows)
            for column in range(0, shadows.shape[1], across):
                block = rows, slice(column, column + across)
                shares[block] = part._shares(shadows[block], precision)
        return shares

    def _shares(self, shadows: Complex, precision: type[np.floating[Any]]) -> Real:
        rays_m = self.rays_m[..., None]
        phase, weight = _paths(
            (rays_m * shadows.conj()).real.astype(precision),
            np.abs(rays_m).astype(precision),
            self.offsets_m.astype(precision)[:, None, None, None],
            float(self.wavenumber),
        )
        cos, sin = np.cos(phase) * weight, np.sin(phase) * weight
        samples = self.samples[..., None]
        real, imag = samples.real.astype(precision), samples.imag.astype(precision)
        axes = 0 if self.gain_per_port else (0, 1)
        power = (real * cos - imag * sin).sum(axes) ** 2 + (real * sin + imag * cos).sum(axes) ** 2
        shares = power / (weight * weight).sum(axes)
        return np.asarray(shares.sum(0) if self.gain_per_port else shares)

    def expand(self, shadow: Complex) -> tuple[Real, Complex, Real, Complex]:
        """The fit at shadows (B,), to second order: (share, gradient, mean, skew), each (B,).

        A step s changes the share by Re(gradient s*) + (mean |s|² + Re(skew s*²)) / 2.
        """
        rays_m, offsets_m = self.rays_m, self.offsets_m[:, None, None]
        phase, weight = _paths(
            (rays_m * shadow.conj()).real, np.abs(rays_m), offsets_m, self.wavenumber
        )
        # Each port's correlation and model energy, then their two derivatives with respect to w_p.
        terms = self.samples * np.exp(1j * phase) * weight
        stretch, square = offsets_m * weight, weight * weight
        shrink = stretch * weight
        rate = (1j * self.wavenumber) * stretch - shrink
        match, energy = terms.sum(0), square.sum(0)
        match_1 = (terms * rate).sum(0)
        match_2 = (terms * (rate * (rate - shrink) + shrink * shrink)).sum(0)
        square = square * shrink
        energy_1, energy_2 = -2 * square.sum(0), 8 * (square * shrink).sum(0)

        if not self.gain_per_port:
            match, energy = match.sum(0, keepdims=True), energy.sum(0, keepdims=True)
        gain = match / energy
        back = gain.conj()
        power = (gain * back).real
        slope = 2 * (back * match_1).real - power * energy_1
        bend = 2 * (back * match_2).real - power * energy_2
        # The best gain moves with the shadow, which flattens the peak.
        drift = match_1 - gain * energy_1
        along, against = drift * rays_m, drift.conj() * rays_m
        if not self.gain_per_port:
            along, against = along.sum(0, keepdims=True), against.sum(0, keepdims=True)
        bend = bend * rays_m
        mean = (bend * rays_m.conj()).real.sum(0)
        mean += ((np.abs(along) ** 2 + np.abs(against) ** 2) / energy).sum(0)
        skew = (bend * rays_m).sum(0) / 2 + (along * against / energy).sum(0)
        return (power * energy).sum(0), (slope * rays_m).sum(0), mean / 2, skew


def _paths(
    projection_m: Real, first_m: Real, offsets_m: Real, wavenumber: float
) -> tuple[Real, Real]:
    """The phase of each path beyond antenna 1's, in radians, and 1 / its length in metres."""
    excess = offsets_m * (offsets_m + 2 * projection_m)
    distance_m = np.sqrt(np.maximum(first_m * first_m + excess, NEAREST_M**2))
    # r − |v| as a quotient, which loses no digits when the UE is far away.
    return wavenumber * excess / (distance_m + first_m), 1 / distance_m
