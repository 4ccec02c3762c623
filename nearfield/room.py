"""Specular paths in an empty box, by the image method.

A ray that reflects off walls is as long as the straight line to a mirror image of its end. Along
each axis, image k lies |k| reflections away, toward the upper wall if k > 0. The field is followed
along that straight line, which crosses one mirrored wall for each reflection.
"""

from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np
from numpy.typing import NDArray

from nearfield.channel import NEAREST_M, free_space_gain
from nearfield.materials import Material, reflection
from nearfield.units import SPEED_OF_LIGHT_M_S, Complex, Real

Images = NDArray[np.int64]
"""(paths, 3): each image's k along x, y and z."""


@cache
def images(reflections: int) -> Images:
    """Those with up to so many reflections, the line of sight first: 1, 7, 25, 63, ... of them."""
    every = np.array(list(product(range(-reflections, reflections + 1), repeat=3)))
    counts = np.abs(every).sum(axis=1)
    return np.concatenate([every[counts == count] for count in range(reflections + 1)])


@dataclass(frozen=True, eq=False)
class Box:
    """A room whose six walls are parallel to the axes, and alike."""

    min_corner_m: Real
    """(3,)"""
    max_corner_m: Real
    """(3,)"""
    material: Material
    thickness_m: float

    def paths(
        self, bs_m: Real, ue_m: Real, wavelength_m: float, indices: Images
    ) -> tuple[Complex, Real]:
        """The gain at the carrier and the delay in seconds, (N, M, paths), by way of these images.

        The antennas at (M, 3) and (N, 3) lie inside. They are isotropic and vertically polarized.
        """
        size_m, is_mirrored = self.max_corner_m - self.min_corner_m, indices % 2 == 1
        mirrored_m = self.min_corner_m + self.max_corner_m - ue_m[:, None]
        images_m = np.where(is_mirrored, mirrored_m, ue_m[:, None]) + indices * size_m
        rays_m = images_m[:, None] - bs_m[:, None]
        lengths_m = np.maximum(np.sqrt(np.vecdot(rays_m, rays_m)), NEAREST_M)
        gains = free_space_gain(lengths_m, wavelength_m)
        counts = np.abs(indices).sum(axis=1)
        for count in np.unique(counts[counts > 0]):
            chosen = counts == count
            directions = rays_m[:, :, chosen] / lengths_m[:, :, chosen, None]
            axes, cosines = self._walls_met(bs_m, directions, indices[chosen])
            gains[:, :, chosen] *= self._vertical_field(directions, axes, cosines, wavelength_m)
        # The floor's or the ceiling's image of the UE's antenna is upside down.
        return np.where(is_mirrored[:, 2], -gains, gains), lengths_m / SPEED_OF_LIGHT_M_S

    def _walls_met(
        self, bs_m: Real, directions: Real, indices: Images
    ) -> tuple[NDArray[np.intp], Real]:
        """The axis of each wall's normal, and the cosine of incidence, in the order of meeting.

        The rays are (N, M, paths, 3), and all reflect equally often: (N, M, paths, reflections).
        """
        axes = np.array([np.repeat(range(3), np.abs(index)) for index in indices])
        earlier = np.array([np.concatenate([np.arange(abs(k)) for k in each]) for each in indices])
        upward = np.take_along_axis(indices, axes, axis=1) > 0
        first_walls_m = np.where(upward, self.max_corner_m[axes], self.min_corner_m[axes])
        size_m = self.max_corner_m - self.min_corner_m
        depths_m = np.abs(first_walls_m - bs_m[:, axes]) + earlier * size_m[axes]
        cosines = np.abs(np.take_along_axis(directions, axes[None, None], axis=-1))
        order = np.argsort(depths_m / cosines, axis=-1)
        axes = np.take_along_axis(axes[None, None], order, axis=-1)
        return axes, np.take_along_axis(cosines, order, axis=-1)

    def _vertical_field(
        self, directions: Real, axes: NDArray[np.intp], cosines: Real, wavelength_m: float
    ) -> Complex:
        """What the walls leave of a vertical field of 1, in that polarization: (N, M, paths)."""
        x, y, z = np.moveaxis(directions, -1, 0)
        azimuth = np.arctan2(y, x)
        cos, sin = np.cos(azimuth), np.sin(azimuth)
        # Each axis, as a wall's normal, in the ray's own vertical and horizontal unit vectors.
        normals_vertical, normals_horizontal = (-z * cos, -z * sin, 1.0), (-sin, cos, 0.0)
        permittivity = self.material.permittivity(wavelength_m)
        vertical, horizontal = np.ones(x.shape, np.complex128), np.zeros(x.shape, np.complex128)
        for axis, cosine in zip(np.moveaxis(axes, -1, 0), np.moveaxis(cosines, -1, 0), strict=True):
            te, tm = reflection(cosine, permittivity, self.thickness_m / wavelength_m)
            v, h = np.choose(axis, normals_vertical), np.choose(axis, normals_horizontal)
            # The field's part along the normal's projection is TM, whose sign the mirror turns.
            along = (v * vertical + h * horizontal) / np.maximum(v * v + h * h, 1e-30)
            change = (tm + te) * along
            vertical, horizontal = te * vertical - change * v, te * horizontal - change * h
        return vertical
