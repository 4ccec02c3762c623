"""The array's response to a point source, and how well it fits an observation."""

import numpy as np

from nearfield.units import Complex, Real

MAX_THETA = np.pi / 2 - 1e-4
"""On the array's axis the two AoDs do not fix the range, so positions stay this far from it."""
MAX_SINE = float(np.sin(MAX_THETA))
BLOCK = 2**15
"""Array entries to work on at once, so that temporaries stay in the cache."""
TINY = 1e-300


def paths(offsets_m: Real, sine: Real, range_m: Real) -> tuple[Real, Real]:
    """Each antenna's distance (..., M) from a source, and its excess over antenna 1's, in metres.

    `sine` is sin θ1, within ±MAX_SINE. It and `range_m` are (..., 1). The excess is not taken as a
    difference, so it keeps its digits at any range.
    """
    squares = offsets_m * (offsets_m - 2.0 * range_m * sine)
    distance_m = np.sqrt(squares + range_m * range_m)
    return distance_m, squares / (distance_m + range_m)


def sine_of(theta_1: Real) -> Real:
    """sin θ1, held off the array's axis."""
    return np.asarray(np.clip(np.sin(theta_1), -MAX_SINE, MAX_SINE))


def energy(samples: Complex) -> Real:
    """The squared norm (...,) of samples (..., M)."""
    return np.asarray(np.vecdot(samples, samples).real)


def unit(samples: Complex) -> Complex:
    """Samples (..., M) scaled to norm 1. Silence stays zero."""
    return np.asarray(samples / np.sqrt(energy(samples) + TINY)[..., None])


def explained(samples: Complex, distance_m: Real, excess_m: Real, wavenumber: float) -> Real:
    """|hᴴy|² / ‖h‖², (...,): the energy of y (..., M) that a source with these paths explains."""
    response = np.exp((-1j * wavenumber) * excess_m) / distance_m
    return np.asarray(np.abs(np.vecdot(response, samples)) ** 2 / energy(response))


def shares(
    observation: Complex, offsets_m: Real, wavenumber: float, sine: Real, range_m: Real
) -> Real:
    """The share (P,) of one observation's (M,) energy that each of P positions explains."""
    observation = unit(observation)
    result = np.empty(len(sine))
    for part in blocks(len(sine), BLOCK // len(offsets_m)):
        geometry = paths(offsets_m, sine[part, None], range_m[part, None])
        result[part] = explained(observation, *geometry, wavenumber)
    return result


def likelihood_map(
    observation: Complex, offsets_m: Real, wavelength_m: float, theta_1: Real, range_m: Real
) -> Real:
    """The share (A, R), from 0 to 1, of an observation's (M,) energy that the LoS fit explains.

    The source is put at each of the directions `theta_1` (A,), in radians, and ranges (R,).
    """
    sines, ranges = np.meshgrid(sine_of(theta_1), range_m, indexing="ij")
    flat = shares(observation, offsets_m, 2 * np.pi / wavelength_m, sines.ravel(), ranges.ravel())
    return np.minimum(flat, 1.0).reshape(sines.shape)


def blocks(count: int, size: int) -> list[slice]:
    """Slices that cover `count` items, `size` at a time, or one at a time if that is less."""
    size = max(size, 1)
    return [slice(start, start + size) for start in range(0, count, size)]
