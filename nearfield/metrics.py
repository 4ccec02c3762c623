"""How good a rebuilt channel is: NMSE and rate."""

import numpy as np

from nearfield.units import Complex, Real


def nmse(channel: Complex, estimate: Complex) -> Real:
    """‖H − βĤ‖² / ‖H‖² with the best complex β, as a ratio (...,). Inputs are (..., N, M)."""
    axes = (-2, -1)
    energy = np.sum(_power(estimate), axis=axes)
    beta = np.sum(channel * estimate.conj(), axis=axes) / np.where(energy > 0, energy, 1.0)
    error = channel - np.asarray(beta)[..., None, None] * estimate
    return np.asarray(np.sum(_power(error), axis=axes) / np.sum(_power(channel), axis=axes))


def water_fill(gains: Real, power_mw: float) -> Real:
    """Powers (..., S) in mW that maximize Σ log(1 + p g), for gains (..., S) in falling order."""
    # Floors are taken from the best stream's, so that a weak link's power is not rounded away.
    floors = 1.0 / np.maximum(gains, 1e-200)
    floors -= floors[..., :1]
    levels = (power_mw + np.cumsum(floors, axis=-1)) / np.arange(1, gains.shape[-1] + 1)
    return np.asarray(np.maximum(levels.min(axis=-1, keepdims=True) - floors, 0.0))


def rate(channel: Complex, estimate: Complex, power_mw: float, noise_mw: float) -> Real:
    """The DL rate (...,) in bit/s/Hz, for matrices (..., N, M).

    The BS sends on the right singular vectors of `estimate`, with water-filled powers. The UE
    applies a linear MMSE receiver that knows the true `channel`.
    """
    _, singular, right = np.linalg.svd(estimate, full_matrices=False)
    powers = water_fill(singular**2 / noise_mw, power_mw)
    effective = (channel @ right.conj().mT) * np.sqrt(powers / noise_mw)[..., None, :]
    # With G the effective channel, 1 + SINR_s = 1 / [(I + GᴴG)⁻¹]_ss. G's own SVD gives that
    # diagonal without forming a matrix that is singular to rounding at high SNR.
    _, strength, modes = np.linalg.svd(effective, full_matrices=False)
    errors = np.sum(_power(modes) / (1.0 + strength**2)[..., None], axis=-2)
    return np.asarray(np.maximum(-np.sum(np.log2(errors), axis=-1), 0.0))


def ideal_rate(channel: Complex, power_mw: float, noise_mw: float) -> Real:
    """The rate (...,) in bit/s/Hz when the BS knows the channel (..., N, M) exactly."""
    gains = np.linalg.svd(channel, compute_uv=False) ** 2 / noise_mw
    return np.asarray(np.sum(np.log2(1.0 + water_fill(gains, power_mw) * gains), axis=-1))


def _power(values: Complex) -> Real:
    return np.asarray(values.real**2 + values.imag**2)
