"""A subject with no MRI: the template, warped to a digitised head."""

from dataclasses import replace

import mne
import numpy as np
from mne.transforms import apply_trans
from mne.utils import logger, warn
from scipy.spatial import ConvexHull

from ..anatomy.digitised import head_points
from ..geometry.surface import Surface
from ..io.dig import read_fiducials
from ..io.frames import read_trans
from ..io.images import in_m, in_mm
from ..io.info import channel_locs, has_position, pick_names, read_info
from ..io.types import InfoLike
from ..mri.atlas import load_atlas
from ..mri.skull_envelope import estimate_shells, template_envelope
from ..mri.skull_prior import Shells, load_template_head
from ..mri.warp import Landmarks, Warp, fit_warp
from ..mri.warp_images import simulate_images
from ..utils.arrays import Floats, norm
from ..utils.checks import PathType
from ..utils.logs import Verbose, verbose
from .files import SHAPE, VOXEL_TO_SURFACE, Subject
from .folder import check_folder, write_subject

#: The 10-20 system's ring around fsaverage's head, in mm.
_RING = {
    "fpz": (0, 88, 4),
    "fp1": (-30, 84, 3),
    "fp2": (30, 84, 3),
    "f7": (-71, 40, 0),
    "f8": (71, 40, 0),
    **dict.fromkeys(("t7", "t3"), (-84, -19, -2)),
    **dict.fromkeys(("t8", "t4"), (84, -19, -2)),
    "o1": (-30, -118, -2),
    "o2": (30, -118, -2),
    "oz": (0, -122, 0),
}
_MOST_POINTS = 1000
#: Head circumferences in mm: that at about three years, and the limits of a human's.
_INFANT, _HUMAN = 490.0, (230.0, 750.0)


@verbose
def make_template_subject(
    subject: str,
    subjects_dir: PathType | None = None,
    *,
    info: InfoLike | None = None,
    overwrite: bool = False,
    verbose: Verbose = None,
) -> mne.Transform:
    """Write a subject for a head with no MRI, from the templates in MNE and nilearn.

    It has fsaverage5's cortex, the MNI152 brain with its cerebellum and deep
    structures, fsaverage's skin, a typical adult skull, and a T1 that is simulated
    from those. Nothing is downloaded.

    Parameters
    ----------
    subject : str
        The new subject's name.
    subjects_dir : path-like | None
        The folder to put it in, as in MNE.
    info : mne.Info | path-like | None
        The electrodes and digitised points to which the template is warped. With
        ``None`` the subject has fsaverage's size and frame.
    overwrite : bool
        Whether to replace a subject that this package wrote. One that FreeSurfer
        made is never replaced.
    %(verbose)s

    Returns
    -------
    trans : mne.Transform
        From the head frame to the subject's MRI frame.
    """
    check_folder(subject, subjects_dir, overwrite)
    start = in_mm(read_trans("fsaverage")["trans"])
    warp, fiducials = Warp.identity(start), None
    if info is not None:
        info = read_info(info)
        warp, fiducials = _fit_head(info, start), read_fiducials(info)
    to_mri = np.linalg.inv(warp.to_head)
    if fiducials is None:
        fiducials = warp.apply(load_template_head().fiducials)
    else:  # with these, MNE's co-registration finds the same transform
        fiducials = apply_trans(to_mri, fiducials)
    write_subject(_warp_template(warp, fiducials), subject, subjects_dir, overwrite)
    return mne.Transform("head", "mri", in_m(to_mri))


def _warp_template(warp: Warp, fiducials: Floats) -> Subject:
    envelope, halves = template_envelope(), load_atlas().hemispheres
    shells = vars(estimate_shells(envelope, load_template_head().skin)).values()
    warped = Shells(*(Surface(warp.apply(s.points), s.tris) for s in shells))
    hemispheres = tuple(
        replace(
            half,
            white=warp.apply(half.white),
            pial=warp.apply(half.pial),
            inflated=warp.scale * half.inflated,
        )
        for half in halves
    )
    # MNE's MNI transform is affine, so it is the one that suits the cortex best.
    white = np.vstack([half.white for half in halves])
    moved, to_mni = np.c_[warp.apply(white), np.ones(len(white))], np.eye(4)
    to_mni[:3] = np.linalg.lstsq(moved, white)[0].T
    miss = norm(moved @ to_mni[:3].T - white).mean()
    logger.info(f"MNI coordinates of the cortex are right to a mean {miss:.1f} mm")
    pial = [Surface(half.pial, half.tris) for half in hemispheres]
    images = simulate_images(warp, warped, pial, VOXEL_TO_SURFACE, SHAPE)
    return Subject(
        *images, VOXEL_TO_SURFACE, to_mni, warped, hemispheres, fiducials, True
    )


def _fit_head(info: mne.Info, start: Floats) -> Warp:
    if (points := head_points(info)) is None:
        return Warp.identity(np.eye(4))
    points, skin = 1e3 * points, load_template_head().skin
    points = points[:: len(points) // _MOST_POINTS + 1]
    warp = fit_warp(skin, points, _find_landmarks(info, points), start)
    _check_fit(warp, Surface(warp.apply(skin.points), skin.tris), points)
    return warp


def _find_landmarks(info: mne.Info, points: Floats) -> Landmarks:
    """Return what keeps the template from sliding over the points.

    That is the head frame itself, whose axes pass through the fiducials. But a
    montage on a sphere often has its equator there, a few cm too high on the head.
    """
    names = [n for n in pick_names(info, eeg=True) if n.lower() in _RING]
    ring = 1e3 * channel_locs(info, names)[:, :3]
    placed = has_position(ring)
    if placed.sum() >= 3 and np.median(ring[placed, 2]) < 0.12 * np.median(
        norm(points)
    ):
        logger.info(
            "The montage has its fiducials level with Fpz and T7, which is too high "
            "for a real head. Placing the template by the electrodes' names instead."
        )
        template = np.array([_RING[name.lower()] for name in names], float)[placed]
        axes = [0, 1, 2] * len(template)
        return Landmarks(np.repeat(template, 3, axis=0), axes, ring[placed].ravel())
    fiducials = np.repeat(load_template_head().fiducials, 2, axis=0)
    return Landmarks(fiducials, [1, 2, 0, 2, 1, 2], np.zeros(6))


def _check_fit(warp: Warp, skin: Surface, points: Floats) -> None:
    """Log the fit, and warn of a poor one or of an infant's head."""
    template = load_template_head().skin.points
    around = ConvexHull(skin.points[np.abs(template[:, 2] - 5) < 12, :2]).area
    if not _HUMAN[0] < around < _HUMAN[1]:
        raise ValueError(
            f"The points give a head circumference of {around / 10:.0f} cm, which is "
            "not a human's. Check the montage's units and its head size."
        )
    points = apply_trans(np.linalg.inv(warp.to_head), points)
    miss = np.median(norm(skin.project(points) - points))
    bend = norm(skin.points - warp.scale * template).max()
    message = (
        "The template, scaled by {:.2f}, {:.2f} and {:.2f}".format(*warp.scale)
        + f" and bent by up to {bend:.0f} mm, is {around / 10:.0f} cm around and a "
        f"median {miss:.1f} mm from the head's {len(points)} points"
    )
    if miss > 4 or bend > 25 or warp.scale.max() > 1.4 * warp.scale.min():
        warn(f"{message}. That is a poor fit; check the montage.")
    else:
        logger.info(message)
    if around < _INFANT:
        warn(
            f"The head is {around / 10:.0f} cm around, which is an infant's, but the "
            "template assumes adult bone and an adult brain. An infant's skull is "
            "thinner, conducts better and has fontanelles; see 'Infants' in the "
            "manual's page on subjects."
        )
