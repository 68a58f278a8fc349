"""The heads, sensors and sources that are benchmarked."""

from pathlib import Path

import mne
import numpy as np
from mne.io.constants import FIFF
from scipy.spatial.transform import Rotation

from mne_headmodels.analytic.sphere import eeg_gain
from mne_headmodels.geometry.surface import icosphere
from mne_headmodels.utils.arrays import blocks, unit

RADII, SIGMA = np.array([0.080, 0.085, 0.092]), np.array([0.3, 0.006, 0.3])


def spiral(n, lowest=-0.4):
    z, angle = np.linspace(0.99, lowest, n), 2.39996 * np.arange(n)
    ring = np.sqrt(1 - z**2)
    return np.c_[ring * np.cos(angle), ring * np.sin(angle), z]


def shells(ico, radii=RADII, sigma=SIGMA):
    """Return BEM surfaces, each turned so that no vertices line up."""
    ball, surfaces = icosphere(ico), []
    for k, (radius, s, id_) in enumerate(zip(radii, sigma, (1, 3, 4), strict=True)):
        turn = Rotation.from_quat(np.random.default_rng(k).normal(size=4))
        surface = dict(
            rr=radius * turn.apply(ball.points), tris=ball.tris, id=id_, sigma=s
        )
        surface.update(np=len(ball.points), ntri=len(ball.tris), coord_frame=5)
        surfaces.append(mne.surface.complete_surface_info(surface))
    return surfaces[::-1]


def sources(n, least=0.0, radius=RADII[0]):
    """Return sources: an eighth at 0.98 of the radius, the rest even in volume."""
    rng = np.random.default_rng(0)
    depth = np.cbrt(rng.uniform(least**3, 0.98**3, n))
    depth[: n // 8] = 0.98
    outward = unit(rng.normal(size=(n, 3)))
    return mne.setup_volume_source_space(
        pos=dict(rr=radius * depth[:, None] * outward, nn=outward)
    )


def electrodes(n, radius=RADII[-1]):
    info = mne.create_info(n, 100.0, "eeg")
    for ch, place in zip(info["chs"], radius * spiral(n), strict=True):
        ch["loc"][:3] = place
    return info


def helmet(n_sites):
    """Return Vectorview triplets 20 mm off the scalp, tilted to see volume currents."""
    info = mne.create_info(3 * n_sites, 100.0, ["grad", "grad", "mag"] * n_sites)
    info["dev_head_t"] = mne.Transform("meg", "head")
    outward, rng = spiral(n_sites), np.random.default_rng(0)
    for k, ez in enumerate(unit(outward + 0.2 * rng.normal(size=outward.shape))):
        ex = unit(np.cross(ez, [0.3, 0.5, 0.1]))
        ey = np.cross(ez, ex)
        for ch, axes in zip(
            info["chs"][3 * k :], ([ex, ey], [ey, -ex], [ex, ey]), strict=False
        ):
            ch["loc"] = np.r_[0.112 * outward[k], *axes, ez]
        info["chs"][3 * k + 2]["coil_type"] = FIFF.FIFFV_COIL_VV_MAG_T3
    return info


def sphere_eeg(ico=4, n_sensors=128, n_sources=8000, radii=RADII, sigma=SIGMA):
    src = sources(n_sources, radius=radii[0])
    return electrodes(n_sensors, radii[-1]), None, src, shells(ico, radii, sigma)


def sphere_meg(ico=4, n_sensors=306, n_sources=8000):
    return helmet(n_sensors // 3), None, sources(n_sources, least=0.5), shells(ico)


def sample(data):
    root = Path(data)
    surfaces = mne.make_bem_model("sample", ico=None, subjects_dir=root / "subjects")
    for surface in surfaces:  # numba refuses FreeSurfer's byte order
        surface["tris"] = surface["tris"].astype(int)
    return (
        mne.io.read_info(root / "MEG/test-ave.fif.gz"),
        mne.read_trans(root / "MEG/sample_audvis_trunc-trans.fif"),
        mne.read_source_spaces(root / "subjects/sample/bem/sample-derived-src.fif.gz"),
        surfaces,
    )


def exact_eeg(radii=RADII, sigma=SIGMA):
    pos = sources(8000, radius=radii[0])[0]["rr"]
    parts = [
        eeg_gain(np.array(radii), np.array(sigma), spiral(128), pos[k])
        for k in blocks(8000, 250)
    ]
    return np.hstack(parts)


def exact_meg():
    sphere = mne.make_sphere_model((0, 0, 0), None)
    fwd = mne.make_forward_solution(*sphere_meg()[:3], sphere)
    return fwd["sol"]["data"].reshape(306, -1, 3)


def error(gain, reference, eeg=False):
    """Return each source's relative error in %, over sensors and orientations."""
    if eeg:
        gain, reference = gain - gain.mean(0), reference - reference.mean(0)
    return (
        100
        * np.linalg.norm(gain - reference, axis=(0, 2))
        / np.linalg.norm(reference, axis=(0, 2))
    )
