"""How well poses fit the samples under one common gain, and the climb to a lobe's top.

Samples (N, P) have unit energy here, so a residual is the share of it that is left unexplained.
Candidates run along the last axis, where numpy is fastest.
"""

from dataclasses import dataclass

import numpy as np

from nearfield.channel import NEAREST_M
from nearfield.geometry import Pose
from nearfield.units import Complex, Real
from ue_node.estimation.joint_lattice import Index, Setup

_BLOCK_TERMS = 2**14
_FIRST_DAMPING = 1e-6
_SETTLED = 1e-7
"""A climb has ended when a step promises less than this share of the residual."""


def rough_residuals(setup: Setup, samples: Complex, poses: Pose) -> Real:
    """The residuals (C,) of poses (C,), with sines in single precision."""
    points = _points(poses)
    flat = samples.ravel()
    weights = np.array([flat.real, flat.imag], dtype=np.float32)
    residuals = np.empty(points.shape[1])
    block = max(_BLOCK_TERMS // samples.size, 1)
    for start in range(0, len(residuals), block):
        distance_m = _distances(setup, points[:, start : start + block]).reshape(flat.size, -1)
        amplitude = (distance_m.min(axis=0) / distance_m).astype(np.float32)
        cycles = distance_m / setup.wavelength_m
        phase = (cycles - np.rint(cycles)).astype(np.float32) * np.float32(2 * np.pi)
        cos, sin = weights @ (amplitude * np.cos(phase)), weights @ (amplitude * np.sin(phase))
        fit = (cos[0] - sin[1]) ** 2 + (cos[1] + sin[0]) ** 2
        residuals[start : start + block] = 1 - fit / np.einsum("ic,ic->c", amplitude, amplitude)
    return residuals


@dataclass(eq=False)
class Climbers:
    """Candidates (C,) on their way up, by damped Gauss-Newton steps that stay in the region."""

    points: Real
    """(4, C): θ1, 1/r, φ and sin ω. H is smooth in sin ω at 90°, where it is flat in ω."""
    residual: Real
    normal: Real
    """(C, K, K): the Gauss-Newton matrix."""
    gradient: Real
    """(C, K): half the residual's downhill slope."""
    damping: Real

    @classmethod
    def at(cls, setup: Setup, samples: Complex, poses: Pose) -> "Climbers":
        """Start from poses (C,)."""
        points = _points(poses)
        damping = np.full(points.shape[1], _FIRST_DAMPING)
        return cls(points, *_linearize(setup, samples, points), damping)

    def __getitem__(self, index: Index) -> "Climbers":
        _, *others = vars(self).values()
        return Climbers(self.points[:, index], *(field[index] for field in others))

    def pose(self) -> Pose:
        """Where they are, with φ in [0, 2π) and ω in [0, π/2]."""
        theta_1, nearness, azimuth, tilt = self.points
        # Twice, because a tiny negative angle first rounds to 2π itself.
        azimuth = (azimuth + np.pi * (tilt < 0)) % (2 * np.pi) % (2 * np.pi)
        return Pose(1 / nearness, theta_1, azimuth, np.arcsin(np.abs(tilt)))

    def promise(self) -> Real:
        """How much (C,) a free step would lower each residual, were the model linear."""
        return np.asarray(np.einsum("ci,ci->c", self._solve(self._damped()), self.gradient))

    def step(self, setup: Setup, samples: Complex) -> bool:
        """Try one step each, keep those that fit better, and say whether any has further to go."""
        count = self.gradient.shape[1]
        low, high = _region(setup)
        here, matrix = self.points[:count].T, self._damped()
        move = self._solve(matrix)
        # What would leave the region is pinned to its edge, and the rest is solved again.
        allowed = np.clip(move, low[:count] - here, high[:count] - here)
        if (pinned := allowed != move).any():
            scale = np.einsum("cii->ci", matrix)
            matrix = np.where(pinned[..., None], matrix * np.eye(count), matrix)
            move = self._solve(matrix, np.where(pinned, allowed * scale, self.gradient))
        promise = np.abs(np.einsum("ci,ci->c", move, self.gradient))

        points = self.points.copy()
        points[:count] += move.T
        points = np.clip(points, low[:, None], high[:, None])
        bend = _bend(setup, self.points, points)
        points[0] += bend
        points[2] -= bend
        points = np.clip(points, low[:, None], high[:, None])

        residual, normal, gradient = _linearize(setup, samples, points)
        better = residual < self.residual
        self.points[:, better], self.residual[better] = points[:, better], residual[better]
        self.normal[better], self.gradient[better] = normal[better], gradient[better]
        self.damping = np.clip(self.damping * np.where(better, 0.2, 30.0), 1e-12, 1e12)
        return bool(np.any(promise > _SETTLED * self.residual + 1e-22))

    def _damped(self) -> Real:
        scale = np.einsum("cii->ci", self.normal)
        scale = scale + 1e-12 * scale.max(axis=1, keepdims=True) + 1e-100
        extra = (self.damping[:, None] * scale)[..., None] * np.eye(scale.shape[1])
        return np.asarray(self.normal + extra)

    def _solve(self, matrix: Real, target: Real | None = None) -> Real:
        target = self.gradient if target is None else target
        return np.asarray(np.linalg.solve(matrix, target[..., None])[..., 0], dtype=np.float64)


def _path_difference(setup: Setup, points: Real) -> tuple[Real, Real, Real]:
    """(r_1 − r_M) / L (C,) at points (4, C), and its derivatives by θ1 and by 1/r."""
    sine, cosine, span = np.sin(points[0]), np.cos(points[0]), setup.aperture_m * points[1]
    ratio = np.maximum(np.hypot(cosine, sine - span), 1e-9)
    difference = (2 * sine - span) / (1 + ratio)
    return difference, cosine / ratio, setup.aperture_m * (difference**2 - 1) / (2 * ratio)


def _bend(setup: Setup, start: Real, end: Real) -> Real:
    """The change (C,) of θ1 that makes a straight step follow its lobe, which is a hyperbola."""
    before, by_angle, by_nearness = _path_difference(setup, start)
    after, slope, _ = _path_difference(setup, end)
    meant = before + by_angle * (end[0] - start[0]) + by_nearness * (end[1] - start[1])
    return np.asarray((meant - after) * slope / (slope**2 + 1e-4))


def _region(setup: Setup) -> tuple[Real, Real]:
    first, last = (0.0, np.pi) if setup.orientation == "half-plane" else (-np.inf, np.inf)
    low = np.array([-np.pi / 2, 1 / setup.max_range_m, first, -1.0])
    return low, np.array([np.pi / 2, 1 / setup.min_range_m, last, 1.0])


def _points(poses: Pose) -> Real:
    return np.array([poses.theta_1, 1 / poses.range_m, poses.azimuth, np.sin(poses.elevation)])


def _distances(setup: Setup, points: Real) -> Real:
    """Distances (N, P, C) in metres."""
    theta_1, nearness, azimuth, tilt = points
    ue_m = setup.ue_offsets_m[:, None, None]
    x = np.cos(theta_1) / nearness + ue_m * (tilt * np.sin(azimuth))
    y = np.sin(theta_1) / nearness + ue_m * (tilt * np.cos(azimuth))
    squares = (y - setup.port_offsets_m[:, None]) ** 2
    squares += np.maximum(x * x + ue_m**2 * (1 - tilt * tilt), NEAREST_M**2)
    return np.asarray(np.sqrt(squares))


def distance_slopes(setup: Setup, points: Real) -> tuple[Real, Real]:
    """Distances (NP, C) in metres at points (4, C), and their derivatives (K, NP, C)."""
    theta_1, nearness, azimuth, tilt = points
    ue_m, ports_m = setup.ue_offsets_m[:, None, None], setup.port_offsets_m[:, None]
    range_m, distance_m = 1 / nearness, _distances(setup, points)
    along, across = np.sin(azimuth + theta_1), np.cos(azimuth + theta_1)
    swing = ue_m * (tilt * range_m * across)
    halves = [
        swing - ports_m * (range_m * np.cos(theta_1)),
        (ports_m * np.sin(theta_1) - range_m - ue_m * (tilt * along)) * range_m**2,
        swing + ue_m * (ports_m * (tilt * np.sin(azimuth))),
    ]
    if setup.orientation == "sphere":
        halves.append(ue_m * (range_m * along - ports_m * np.cos(azimuth)))
    slopes = np.array(halves) / distance_m
    return distance_m.reshape(-1, len(tilt)), slopes.reshape(len(halves), -1, len(tilt))


def _linearize(setup: Setup, samples: Complex, points: Real) -> tuple[Real, Real, Real]:
    """Residuals (C,), Gauss-Newton matrices (C, K, K) and gradients (C, K), gain eliminated."""
    distance_m, slopes = distance_slopes(setup, points)
    amplitude = 1 / distance_m
    amplitude /= np.sqrt(np.einsum("ic,ic->c", amplitude, amplitude))
    cycles = distance_m / setup.wavelength_m
    aligned = samples.reshape(-1, 1) * np.exp(2j * np.pi * (cycles - np.rint(cycles)))
    gain = np.einsum("ic,ic->c", amplitude, aligned)
    error = aligned - gain * amplitude
    residual = np.sum(error.real**2 + error.imag**2, axis=0)

    # A longer path turns a sample's phase and lowers its amplitude: two real problems.
    parts = np.array([slopes * setup.wavenumber, slopes / distance_m])
    parts -= np.einsum("akic,ic->akc", parts, amplitude**2)[:, :, None]
    parts *= amplitude
    error *= gain.conj()
    gradient = -np.einsum("akic,aic->ck", parts, np.array([error.imag, error.real]))
    normal = np.einsum("akic,alic->ckl", parts, parts) * (np.abs(gain) ** 2)[:, None, None]
    return residual, normal, gradient
