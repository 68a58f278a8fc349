"""Covariances that random sources would give, from the sensors' geometry."""

import mne
import numpy as np
from scipy.spatial.distance import pdist, squareform

from ..analytic.coils import Coils
from ..analytic.sphere import meg_gain
from ..geometry.surface import icosphere
from ..io._mne import prepare_coils
from ..io.info import channel_locs, has_position
from ..utils.arrays import Bools, Floats, dot, norm, unit

_LAYER_RADII = (0.2, 0.4, 0.6, 0.8)  # over the scalp's radius
# Radius over the distance to the nearest sensor, and the subdivisions that it needs.
_MEG_LAYERS = {0.5: 2, 0.8: 3}
_LENGTHS = (1.0, 4.0, 16.0)  # over the spacing of the contacts


def positions(info: mne.Info) -> tuple[Floats, Bools]:
    """Return the channels' positions, and which of them are known."""
    pos = channel_locs(info, info["ch_names"])[:, :3]
    return pos, has_position(pos)


def sphere_center(pos: Floats) -> Floats | None:
    """Fit a sphere; return None if the points lie in a plane and so define none."""
    middle = pos.mean(axis=0)
    offsets = pos - middle
    if len(pos) < 4 or np.linalg.matrix_rank(offsets, rtol=0.02) < 3:
        return None
    squares = dot(offsets, offsets)
    return middle + np.linalg.lstsq(2 * offsets, squares - squares.mean())[0]


def electrode_cosines(pos: Floats) -> Floats:
    """Return the cosines of the angles between electrodes, seen from the centre."""
    center = sphere_center(pos)
    # A ring or a handful of electrodes: the head frame's origin is near enough.
    directions = unit(pos if center is None else pos - center)
    return np.clip(directions @ directions.T, -1, 1)


def dipole_layer(cosines: Floats, radius: float) -> Floats:
    """Return the correlation from radial dipoles on a sphere of a relative radius.

    It is Σ (2n + 1) r²ⁿ Pₙ(cos β) from n = 1, over its value at β = 0.
    """
    q = radius**2
    series = (1 - q**2) / (1 - 2 * q * cosines + q**2) ** 1.5 - 1
    return series * (1 - q) ** 2 / (q * (3 - q))


def geometric_patterns(kind: str, info: mne.Info) -> list[Floats]:
    """Return a modality's patterns; channels without a position are left at zero."""
    pos, known = positions(info)
    if len(np.unique(pos[known], axis=0)) < 4:
        return []
    if kind == "meg":
        return _meg_patterns(info, pos) if known.all() else []
    if kind == "eeg":
        cosines = electrode_cosines(pos[known])
        small = [dipole_layer(cosines, radius) for radius in _LAYER_RADII]
    else:
        distance = squareform(pdist(pos[known]))
        spacing = np.median(np.where(distance > 0, distance, np.inf).min(axis=1))
        small = [np.exp(-distance / (length * spacing)) for length in _LENGTHS]
    patterns = np.zeros((len(small), len(pos), len(pos)))
    patterns[np.ix_(np.arange(len(small)), known, known)] = small
    return list(patterns)


def _meg_patterns(info: mne.Info, pos: Floats) -> list[Floats]:
    """Put random dipoles on two spheres in the helmet; no head position is needed."""
    center = sphere_center(pos)
    locs = np.array([ch["loc"] for ch in info["chs"]])
    if center is None or not (np.isfinite(locs).all() and locs[:, 9:].any(1).all()):
        return []
    info = info.copy()
    info["dev_head_t"] = mne.Transform("meg", "head")
    try:
        defs = prepare_coils(info, ignore_ref=True)["defs"]
    except RuntimeError:  # a coil type that MNE has no definition of
        return []
    coils = Coils(
        np.concatenate([coil["rmag"] for coil in defs]) - center,
        np.concatenate([coil["cosmag"] * coil["w"][:, None] for coil in defs]),
        np.array([len(coil["w"]) for coil in defs]),
    )
    nearest = norm(coils.points).min()
    layers = [r * nearest * icosphere(n).points for r, n in _MEG_LAYERS.items()]
    gains = [meg_gain(coils, layer).reshape(len(pos), -1) for layer in layers]
    return [gain @ gain.T for gain in gains]


def taper(info: mne.Info) -> Floats | None:
    """Return factors that damp the sample's correlations between far sensors."""
    pos, known = positions(info)
    if len(np.unique(pos[known], axis=0)) < 4:
        return None
    distance = pdist(pos[known])
    length = 0.75 * np.median(distance[distance > 0])
    factors = np.eye(len(pos))
    factors[np.ix_(known, known)] = np.exp(-0.5 * (squareform(distance) / length) ** 2)
    return factors
