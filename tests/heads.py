"""Heads, sensors and error measures for the tests."""

import warnings
from itertools import pairwise
from pathlib import Path

import mne
import nibabel
import numpy as np
import pytest
from mne.io.constants import FIFF
from mne.transforms import apply_trans
from numpy.polynomial.legendre import legval
from scipy.spatial import ConvexHull
from scipy.spatial.transform import Rotation

import mne_headmodels as mh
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


def invented_forward(gain, info, trans, src, frame="head"):
    """Return the forward solution of numbers that need not have a real gain's size."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The gain is orders of magnitude off")
        return mh.forward_from_gain(gain, info, trans, src, coord_frame=frame)


def gain_of(fwd):
    return fwd["sol"]["data"].reshape(fwd["nchan"], -1, 3)


def error(gain, reference, eeg=False):
    """Return each source's relative error in %, over sensors and orientations."""
    if eeg:
        gain, reference = gain - gain.mean(0), reference - reference.mean(0)
    return 100 * np.sqrt(
        ((gain - reference) ** 2).sum((0, 2)) / (reference**2).sum((0, 2))
    )


#: A head of five concentric tissues, innermost first: radii in m, and S/m.
LAYERS = dict(white=0.066, gray=0.070, csf=0.073, skull=0.079, scalp=0.086)
LAYER_SIGMA = dict(white=0.14, gray=0.33, csf=1.79, skull=0.006, scalp=0.3)


def voxel_centers(size=2.0, reach=90):
    """Return the centres in m of a grid around the origin, and its affine."""
    size = np.broadcast_to(size, 3)
    shape = (2 * reach / size).astype(int)
    affine = np.diag([*size, 1.0])
    affine[:3, 3] = (0.7 - shape / 2) * size
    return apply_trans(affine, np.moveaxis(np.indices(shape), 0, -1)) / 1e3, affine


def label_ball(radii=None, size=2.0):
    """Return concentric labels, from 1 for the innermost, and their affine."""
    radii = list(LAYERS.values() if radii is None else radii)
    points, affine = voxel_centers(size)
    labels = np.searchsorted(radii, np.linalg.norm(points, axis=-1)) + 1
    return (labels % (len(radii) + 1)).astype(np.uint8), affine


def layered_eeg(electrodes, pos, radii, sigma):
    """Return the exact gain for sources in any isotropic layer of concentric spheres.

    It is the gradient, by differences, of an electrode's lead potential.
    """
    radii, sigma = np.array(list(radii)), np.array(list(sigma))
    n = np.arange(1.0, 200)
    rising, falling = [np.ones_like(n)], [np.zeros_like(n)]
    for x, inner, outer in zip(radii / radii[-1], sigma, sigma[1:], strict=False):
        p, q = rising[-1] * x**n, falling[-1] / x ** (n + 1)
        slope = inner / outer * (n * p - (n + 1) * q)
        rising.append(((n + 1) * (p + q) + slope) / (2 * n + 1) / x**n)
        falling.append((n * (p + q) - slope) / (2 * n + 1) * x ** (n + 1))
    fed = (2 * n + 1) / (4 * np.pi * sigma[-1] * radii[-1])
    fed /= n * rising[-1] - (n + 1) * falling[-1]
    gain = np.empty((len(electrodes), len(pos), 3))
    for k, point in enumerate(pos):
        layer = np.searchsorted(radii, np.linalg.norm(point))
        near = point + 1e-6 * np.array([np.eye(3), -np.eye(3)]).reshape(6, 3)
        x = np.linalg.norm(near, axis=1)[:, None] / radii[-1]
        terms = fed * rising[layer] * x**n
        if layer:
            terms += fed * falling[layer] / x ** (n + 1)
        series = np.c_[np.zeros(6), terms].T
        u = legval(unit(np.array(electrodes)) @ unit(near).T, series, tensor=False)
        gain[:, k] = (u[:, :3] - u[:, 3:]) / 2e-6
    return gain


def sarvas(info, pos):
    sphere = mne.make_sphere_model((0, 0, 0), None)
    return gain_of(
        mne.make_forward_solution(info, None, discrete(pos), sphere, eeg=False)
    )


def cells_of(model, name):
    return np.flatnonzero(model.intact.tissue == list(model.conductivity).index(name))


def tissue_volumes(model):
    """Return each tissue's volume in m³, by the straight cells."""
    mesh = model.mesh
    corners = mesh.nodes[mesh.corners]
    volume = np.linalg.det(corners[:, 1:] - corners[:, :1]) / 6
    assert volume.min() > 0
    totals = np.bincount(mesh.tissue, volume, len(model.conductivity))
    return dict(zip(model.conductivity, totals, strict=True))


def write_subject(root, name="ball", shift=(0, 0, 0), aseg=None, **surfaces):
    """Write a FreeSurfer subject; scanner RAS is its surface RAS plus ``shift`` mm."""
    for folder in "bem", "surf", "mri":
        (root / name / folder).mkdir(parents=True, exist_ok=True)
    for key, surface in surfaces.items():
        file = f"surf/{key.replace('_', '.')}" if key[1] == "h" else f"bem/{key}.surf"
        mne.write_surface(root / name / file, 1e3 * surface.points, surface.tris)
    tkr = np.array([[-2, 0, 0, 96], [0, 0, 2, -96], [0, -2, 0, 96], [0, 0, 0, 1.0]])
    points = apply_trans(tkr, np.moveaxis(np.indices((96,) * 3), 0, -1)) / 1e3
    tkr[:3, 3] += shift
    volumes = dict(T1=100 * (np.linalg.norm(points, axis=-1) < 0.086))
    if aseg:
        volumes["aseg"] = aseg(points)
    for key, data in volumes.items():
        nibabel.save(
            nibabel.MGHImage(data.astype("i4"), tkr), root / name / f"mri/{key}.mgz"
        )
    return dict(subject=name, subjects_dir=root)


def tensor_image(tensors, affine):
    """Return world-frame tensors (x, y, z, 3, 3) as MRtrix stores them."""
    six = tensors[..., [0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]]
    return nibabel.Nifti1Image(six.astype("f4"), affine)


def with_contacts(info=None, **groups):
    """Return an Info with more channels: ``G=("ecog", places)`` gives G1, G2, ..."""
    chs = [(c["ch_name"], c["kind"], c) for c in ([] if info is None else info["chs"])]
    names = [
        f"{g}{k + 1}" for g, (_, places) in groups.items() for k in range(len(places))
    ]
    types = [kind for kind, places in groups.values() for _ in places]
    old = [] if info is None else info.get_channel_types()
    out = mne.create_info([name for name, *_ in chs] + names, 200.0, old + types)
    places = [place for _, group in groups.values() for place in group]
    for ch, (*_, source) in zip(out["chs"], chs, strict=False):
        ch.update(source)
    for ch, place in zip(out["chs"][len(chs) :], places, strict=True):
        ch["loc"] = np.r_[place, np.zeros(9)]
    if info is not None:
        out["dev_head_t"] = info["dev_head_t"]
    return out


def patch(rows, columns, pitch, radius, turn=(0, 0, 0)):
    """Return a grid, row by row, on the top of a sphere; ``turn`` is in radians."""
    v, u = (
        pitch
        / radius
        * (
            np.indices((rows, columns)).reshape(2, -1).T
            - (np.array([rows, columns]) - 1) / 2
        ).T
    )
    top = np.c_[np.sin(u) * np.cos(v), np.sin(v), np.cos(u) * np.cos(v)]
    return radius * Rotation.from_rotvec(turn).apply(top)


def layered_contacts(contacts, pos, radii, sigma, n_terms=3000):
    """Return the exact gain of points anywhere in concentric spheres."""
    near = (np.array(pos)[:, None] + 1e-6 * np.r_[np.eye(3), -np.eye(3)]).reshape(-1, 3)
    u = layered_potentials(contacts, near, radii, sigma, n_terms)
    u = u.reshape(len(contacts), -1, 2, 3)
    return (u[:, :, 0] - u[:, :, 1]) / 2e-6


def layered_potentials(contacts, near, radii, sigma, n_terms=3000):
    """Return the potentials at points of 1 A from each contact, by a series.

    For each degree the radial Green's function is the solution that is regular at
    the centre times the one that lets no current out, over their Wronskian. Both
    are carried as logarithms. The last terms fade out, so that the series also holds
    at a contact's own radius.
    """
    radii, sigma = np.array(list(radii)), np.array(list(sigma))
    n = np.arange(1.0, n_terms)

    def step(log, flux, s, ratio):
        """Carry ln u and σ r u' / u through one tissue, to ``ratio`` times r."""
        rising = (flux / s + n + 1) / (2 * n + 1)
        up, down = ratio ** (
            (2 * n + 1) * np.array([[ratio < 1], [-1.0 * (ratio > 1)]])
        )
        p, q = rising * up, (1 - rising) * down
        grown = np.log(ratio) * (n if ratio > 1 else -n - 1)
        return log + grown + np.log(p + q), s * (n * p - (n + 1) * q) / (p + q)

    def carry(start, flux, end):
        between = radii[(radii - start) * (radii - end) < 0]
        stops, log = [start, *sorted(between, reverse=bool(end < start)), end], 0 * n
        for a, b in pairwise(stops):
            if a != b:
                s = sigma[np.searchsorted(radii, (a + b) / 2)]
                log, flux = step(log, flux, s, b / a)
        return log, flux

    def terms(r, rc):
        low, high = sorted([r, rc])
        inner = carry(low / 2 if low < radii[0] else radii[0], sigma[0] * n, low)[1]
        rise, inner = carry(low, inner, high)
        outer = carry(radii[-1], 0 * n, high)[1]
        series = (2 * n + 1) * np.exp(-rise) / (4 * np.pi * high * (inner - outer))
        # Degree 0: the current crosses each sphere outside the contact.
        edges = np.clip(np.r_[0, radii], high, None)
        return np.r_[np.sum(-np.diff(1 / edges) / sigma) / (4 * np.pi), series * fade]

    fade = np.exp(-30 * (n / n_terms) ** 16)
    levels = np.linalg.norm(contacts, axis=1).round(12)
    heights = np.minimum(np.linalg.norm(near, axis=1), radii[-1])
    u = np.empty((len(contacts), len(near)))
    for level in np.unique(levels):
        series = np.array([terms(r, level) for r in heights]).T
        cosine = unit(np.array(contacts)[levels == level]) @ unit(near).T
        u[levels == level] = legval(cosine, series, tensor=False)
    return u
