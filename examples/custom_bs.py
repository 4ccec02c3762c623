"""A BS with an AoD estimator of its own: python examples/custom_bs.py tcp://127.0.0.1:5750"""

import sys

import numpy as np
from scipy.optimize import minimize

import bs_node
from nearfield import Pose, los_channel, theta_m_of

settings = bs_node.BsSettings()  # Or nfemu.load_scenario("mine.toml").
offsets_m, wavelength_m = settings.bs.offsets, settings.bs.ul_wavelength_m


def response(range_m, theta_1):
    """Unit vectors (..., M): what the array hears from there."""
    h = los_channel(Pose(range_m, theta_1), offsets_m, np.zeros(1), wavelength_m)[..., 0, :]
    return h / np.linalg.norm(h, axis=-1, keepdims=True)


grid = np.stack(np.meshgrid(1 / np.linspace(0.1, 0.35, 16), np.linspace(-1.2, 1.2, 720)), -1)
grid = grid.reshape(-1, 2)
table = response(*grid.T).conj()


def estimate(srs):
    """From the correlated SRS (M,) to θ1 and θM in radians: a coarse grid, then a simplex."""
    srs = srs / np.linalg.norm(srs)
    start = grid[np.abs(table @ srs).argmax()]
    options = {"initial_simplex": start + np.array([[0, 0], [0.2, 0], [0, 0.002]]), "xatol": 1e-5}
    best = minimize(
        lambda at: -abs(np.vdot(response(*at), srs)), start, method="Nelder-Mead", options=options
    )
    return best.x[1], theta_m_of(*best.x, offsets_m[-1])


bs_node.serve(sys.argv[1], settings, estimator=estimate)
