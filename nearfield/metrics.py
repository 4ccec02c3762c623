"""How good a rebuilt channel is: NMSE and rate."""

import numpy as np

from nearfield.units import Complex, Real

_GRAM_SNR = 1e7
"""Up to this SNR, Gram matrices cost the rate under 1e-7 of a bit. They are quicker than SVDs."""


def nmse(channel: Complex, estimate: Complex) -> Real:
    """‖H − βĤ‖² / ‖H‖² with the best complex β, as a ratio (...,). Inputs are (..., N, M)."""
    energy = _energy(estimate)
    beta = np.vecdot(_flat(estimate), _flat(channel)) / np.where(energy > 0, energy, 1.0)
    error = channel - np.asarray(beta)[..., None, None] * estimate
    return np.asarray(_energy(error) / _energy(channel))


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
    if _gram_will_do(power_mw / noise_mw, channel, estimate):
        return _rate_from_gram(channel, estimate, power_mw, noise_mw)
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
    if _gram_will_do(power_mw / noise_mw, channel):
        gains = np.maximum(np.linalg.eigvalsh(channel @ channel.conj().mT)[..., ::-1], 0) / noise_mw
    else:
        gains = np.linalg.svd(channel, compute_uv=False) ** 2 / noise_mw
    return np.asarray(np.sum(np.log2(1.0 + water_fill(gains, power_mw) * gains), axis=-1))


def _gram_will_do(snr: float, *matrices: Complex) -> bool:
    energies = np.concatenate([_energy(each).ravel() for each in matrices])
    rows, columns = matrices[0].shape[-2:]
    return rows <= columns and bool(((energies > 0) & (snr * energies < _GRAM_SNR)).all())


def _rate_from_gram(channel: Complex, estimate: Complex, power_mw: float, noise_mw: float) -> Real:
    """The right singular vectors are ĤᴴU / s, where ĤĤᴴ = U s² Uᴴ."""
    adjoint = estimate.conj().mT
    squares, left = np.linalg.eigh(estimate @ adjoint)
    squares, left = np.maximum(squares[..., ::-1], 1e-300), left[..., ::-1]
    powers = water_fill(squares / noise_mw, power_mw)
    effective = (channel @ adjoint @ left) * np.sqrt(powers / noise_mw / squares)[..., None, :]
    errors = np.linalg.inv(np.eye(powers.shape[-1]) + effective.conj().mT @ effective)
    return np.asarray(np.maximum(-np.log2(errors.diagonal(0, -2, -1).real).sum(axis=-1), 0.0))


def _flat(matrices: Complex) -> Complex:
    return matrices.reshape(*matrices.shape[:-2], matrices.shape[-2] * matrices.shape[-1])


def _energy(matrices: Complex) -> Real:
    flat = _flat(matrices)
    return np.asarray(np.vecdot(flat, flat).real)


def _power(values: Complex) -> Real:
    return np.asarray(values.real**2 + values.imag**2)
