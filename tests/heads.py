"""Heads, sensors and error measures for the tests."""

from pathlib import Path

import mne
import numpy as np
import pytest
from mne.io.constants import FIFF
from scipy.spatial import ConvexHull
from scipy.spatial.transform import Rotation

from mne_headmodels.geometry.surface import Surface, icosphere
from mne_headmodels.utils.arrays import unit

RADII = (0.080, 0.085, 0.092)
SIGMA = (0.3, 0.006, 0.3)
IDS = {1: [1], 2: [1, 4], 3: [1, 3, 4], 4: [1, 2, 3, 4]}


def shared(name):
    """Return a path among the real data beside the checkout, or skip."""
    path = Path(__file__).parents[2] / "shared" / name
    if not path.exists():
        pytest.skip(f"needs the data set ../shared/{name}")
    return path


def ball(radius, subdivisions=3, seed=0):
    """Return a sphere, turned so that its vertices face no other's."""
    sphere = icosphere(subdivisions)
    turn = Rotation.from_quat(np.random.default_rng(seed).normal(size=4))
    return Surface(radius * turn.apply(sphere.points), sphere.tris)


def cube(width):
    points = width * (np.array(list(np.ndindex(2, 2, 2))) - 0.5)
    return points, ConvexHull(points).simplices  # wound at random


def sphere_surfaces(radii=RADII, sigma=SIGMA, subdivisions=3):
    """Return concentric spheres as MNE lists BEM surfaces, outermost first."""
    surfaces = []
    for k, (radius, s, id_) in enumerate(
        zip(radii, sigma, IDS[len(radii)], strict=True)
    ):
        shell = ball(radius, subdivisions, seed=k)
        surface = dict(rr=shell.points, tris=shell.tris, sigma=s, id=id_)
        surface.update(np=len(shell.points), ntri=len(shell.tris), coord_frame=5)
        surfaces.append(mne.surface.complete_surface_info(surface, verbose=False))
    return surfaces[::-1]


def warp(points):
    """Turn a sphere into a head with no symmetry."""
    x, y, z = points.T
    return points * [0.9, 1.1, 0.95] + np.c_[0.6 * y * z, -0.8 * z * z, 1.2 * x * y]


def head_surfaces(subdivisions=3):
    surfaces = sphere_surfaces(subdivisions=subdivisions)
    for surface in surfaces:
        surface["rr"] = warp(surface["rr"])
        del surface["nn"]
        mne.surface.complete_surface_info(surface, copy=False, verbose=False)
    return surfaces


def spiral(n, lowest=-0.3):
    """Return evenly spread directions, from the top down to a height."""
    z, angle = np.linspace(0.99, lowest, n), 2.39996 * np.arange(n)
    return np.c_[
        np.sqrt(1 - z**2) * np.cos(angle), np.sqrt(1 - z**2) * np.sin(angle), z
    ]


def directions(n, seed=0):
    return unit(np.random.default_rng(seed).normal(size=(n, 3)))


def make_info(eeg=(), meg=(), coil=FIFF.FIFFV_COIL_POINT_MAGNETOMETER, normals=None):
    """Return an Info of MEG sensors, tilted by default, and then of electrodes."""
    names = [f"MEG{k}" for k in range(len(meg))] + [f"EEG{k}" for k in range(len(eeg))]
    info = mne.create_info(names, 200.0, ["mag"] * len(meg) + ["eeg"] * len(eeg))
    for ch, place in zip(info["chs"], [*meg, *eeg], strict=True):
        ch["loc"] = np.r_[place, np.zeros(9)]
    if len(meg):
        info["dev_head_t"] = mne.Transform("meg", "head")
        if normals is None:
            normals = unit(unit(np.array(meg)) + 0.6 * directions(len(meg), seed=5))
        for ch, ez in zip(info["chs"], normals, strict=False):
            ex = unit(np.cross(ez, [0.3, 0.5, 0.1]))
            ch["loc"][3:], ch["coil_type"] = np.r_[ex, np.cross(ez, ex), ez], coil
    return info


def discrete(pos):
    pos = np.array(pos, float)
    return mne.setup_volume_source_space(pos=dict(rr=pos, nn=directions(len(pos))))


def rigid(seed, fro="head", to="mri"):
    rng = np.random.default_rng(seed)
    matrix = np.eye(4)
    matrix[:3, :3] = Rotation.from_quat(rng.normal(size=4)).as_matrix()
    matrix[:3, 3] = rng.normal(0, 0.02, 3)
    return mne.Transform(fro, to, matrix)


def gain_of(fwd):
    return fwd["sol"]["data"].reshape(fwd["nchan"], -1, 3)


def error(gain, reference, eeg=False):
    """Return each source's relative error in %, over sensors and orientations."""
    if eeg:
        gain, reference = gain - gain.mean(0), reference - reference.mean(0)
    return 100 * np.sqrt(
        ((gain - reference) ** 2).sum((0, 2)) / (reference**2).sum((0, 2))
    )
