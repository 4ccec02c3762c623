"""Newton's method from a point on a lobe to its top, without leaving the searched region."""

import numpy as np

from nearfield.units import Complex, Orientation, Real
from ue_node.estimation.orientation_model import Fit, shadow_of

_MAX_STEPS = 30
_SETTLED_PHASE = 2e-2
"""A step that turns the last antenna's phase by less, in radians, is taken on trust and ends the
climb. Newton's method then leaves an error near the square of this."""
_FLAT = 1e-12


def climb(fit: Fit, start: Real | Complex, orientation: Orientation) -> tuple[Real | Complex, Real]:
    """The top (B,) of the lobe under each start (B,), and the share explained there.

    Points are azimuths in radians, or shadows for "sphere".
    """
    phase_per_step = max(fit.wavenumber * fit.offsets_m[-1], 4.0)
    settled = _SETTLED_PHASE / phase_per_step

    def propose(fit: Fit, point: Real | Complex) -> tuple[Real, Real | Complex, Real]:
        if orientation == "sphere":
            return _in_disc(fit, np.asarray(point, dtype=np.complex128))
        return _on_circle(fit, point.real, 1 / phase_per_step, orientation == "half-plane")

    point = start.copy()
    share, step, rise = propose(fit, point)
    for _ in range(_MAX_STEPS):
        (moving,) = (np.abs(step) > settled).nonzero()
        if not len(moving):
            return point + step, share + rise
        ahead = point[moving] + step[moving]
        found = propose(fit.take(moving), ahead)
        better = found[0] >= share[moving]
        if not better.all():
            step[moving] /= 4
            rise[moving] = 0
            moving, ahead = moving[better], ahead[better]
            found = found[0][better], found[1][better], found[2][better]
        point[moving] = ahead
        share[moving], step[moving], rise[moving] = found
    done = np.abs(step) <= settled
    return point + step * done, share + rise * done


def _on_circle(fit: Fit, azimuth: Real, longest: float, half: bool) -> tuple[Real, Real, Real]:
    """The share at each azimuth, the step to take from it, and the rise that it promises."""
    shadow = shadow_of(azimuth)
    share, gradient, mean, skew = fit.expand(shadow)
    back = shadow.conj()
    pull = gradient * back
    slope, fall = -pull.imag, pull.real - mean + (skew * back * back).real
    step = slope / np.maximum(fall, np.abs(slope) / longest + _FLAT)
    if half:
        step = np.minimum(np.maximum(step, -azimuth), np.pi - azimuth)
    return share, step, step * (slope - fall * step / 2)


def _in_disc(fit: Fit, shadow: Complex) -> tuple[Real, Complex, Real]:
    """The same for shadows. The step goes to the top of a concave model within the unit disc."""
    share, gradient, mean, skew = fit.expand(shadow)
    # Along the Hessian's own axes the model is two parabolas.
    axis = np.exp(0.5j * np.angle(skew))
    here, slope = _parts(shadow / axis), _parts(gradient / axis)
    fall = np.abs(mean + np.abs(skew) * [[1], [-1]]) + _FLAT
    target = slope + fall * here
    # A top outside the disc is drawn to the rim by a Lagrange multiplier. 1 / radius is concave
    # and nearly linear in it, so Newton's method rises to the root in a few steps.
    stiffness = fall + np.maximum((np.abs(target) - fall).max(0), 0)
    for _ in range(4):
        square = (target / stiffness) ** 2
        radius_2 = square.sum(0)
        excess = np.maximum(np.sqrt(radius_2) - 1, 0)
        stiffness = stiffness + excess * radius_2 / ((square / stiffness).sum(0) + _FLAT**2)
    top = target / stiffness
    step = top / np.maximum(np.hypot(top[0], top[1]), 1) - here
    rise = (step * (slope - fall * step / 2)).sum(0)
    return share, (step[0] + 1j * step[1]) * axis, rise


def _parts(vectors: Complex) -> Real:
    return np.array([vectors.real, vectors.imag])
