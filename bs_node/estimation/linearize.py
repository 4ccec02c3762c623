"""A quadratic model of the fit around many points at once.

A point is (sin θ1, 1 / r), in which the response's phase is nearly linear. With u = sin θ1 and
t = l / r, an antenna at offset l is r ρ from the source, where ρ² = 1 − 2 u t + t². Its response
is exp(−j k r (ρ − 1)) / ρ.
"""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from nearfield.units import Complex, Real

Point: TypeAlias = tuple[float, float]
"""sin θ1, and 1 / r in 1/m."""

_DAMPING = 1e-12
"""Keeps the curvature positive where rounding is all that is left of it."""


class Model(NamedTuple):
    """A step δ from the point raises ln(share) by about 2 gᵀδ − δᵀGδ."""

    share: float
    """Of the observation's energy, that the best complex gain explains."""
    slope: Point
    """g."""
    curvature: Point
    """The diagonal of G, the Gauss-Newton matrix with the gain eliminated."""
    coupling: float
    """The other entry of G."""


class Linearizer:
    """Makes the models for an array with offsets (M,)."""

    def __init__(self, offsets_m: Real, wavelength_m: float) -> None:
        self._powers = offsets_m ** np.arange(3)[:, None]
        self._wavenumber = 2 * np.pi / wavelength_m

    def models(self, observations: Complex, points: Sequence[Point]) -> list[Model]:
        """The model at each of C points, for its own observation (C, M) of norm 1."""
        # One estimate's time goes on the number of array calls, not on their size. So everything
        # that is a polynomial in l comes from one product.
        k = self._wavenumber
        terms: list[float] = []
        for u, q in points:
            terms += (
                *(1.0, 0.0, 0.0),  # ÷ ρ: the amplitude, a
                *(0.0, -k, 0.0),  # ÷ ρ²: a ∂(k r ρ) / ∂u
                *(1.0, -u * q, 0.0),  # ÷ ρ², less a: a ∂(r ρ − r) / ∂r
                *(0.0, q, 0.0),  # ÷ ρ³: ∂a / ∂u
                *(0.0, u, -q),  # ÷ ρ³: ∂a / ∂q
                *(1.0, -2 * u * q, q * q),  # ρ²
                *(0.0, -2 * u * k, q * k),  # ÷ (ρ + 1): k r (ρ − 1)
            )
        polynomials = np.array(terms).reshape(-1, 7, 3) @ self._powers
        # Rows go outermost: calls on contiguous arrays cost less.
        rows = polynomials.swapaxes(0, 1).copy()
        rho = np.sqrt(rows[5])
        aligned = np.exp(1j * (rows[6] / (rho + 1.0))) * observations
        amplitude = 1.0 / rho
        squared = amplitude * amplitude
        cubed = squared * amplitude
        rows[0] = amplitude
        rows[1] *= squared
        rows[2] = rows[2] * squared - amplitude
        rows[3:5] *= cubed
        rows[5], rows[6] = aligned.real, aligned.imag
        rows = rows.swapaxes(0, 1)
        grams = (rows[:, :5] @ rows.mT).tolist()
        return [_model(gram, -k / (q * q)) for gram, (_, q) in zip(grams, points, strict=True)]


def _model(gram: list[list[float]], scale: float) -> Model:
    """From the five rows' products with each other and with the observation.

    Row 2 times `scale` is the phase's derivative by 1 / r.
    """
    fit = [complex(row[5], row[6]) for row in gram]
    norm, phase_u, phase_q, level_u, level_q, _, _ = gram[0]
    phase_u, phase_q = phase_u / norm, phase_q * scale / norm
    level_u, level_q = level_u / norm, level_q / norm
    gain = fit[0] or 1.0
    slope_u = (fit[3] / gain).real - level_u - (fit[1] / gain).imag
    slope_q = (fit[4] / gain).real - level_q - (fit[2] / gain).imag * scale
    uu = (gram[1][1] + gram[3][3]) / norm
    qq = (gram[2][2] * scale * scale + gram[4][4]) / norm
    uq = (gram[1][2] * scale + gram[3][4]) / norm - phase_u * phase_q - level_u * level_q
    curvature = (
        uu * (1 + _DAMPING) - phase_u**2 - level_u**2,
        qq * (1 + _DAMPING) - phase_q**2 - level_q**2 + 1e-100,
    )
    return Model(abs(fit[0]) ** 2 / norm, (slope_u, slope_q), curvature, uq)
