"""A three-shell head from the fsaverage surfaces that MNE ships."""

import mne
import numpy as np
from mne.transforms import apply_trans
from mne.utils import logger, warn
from nibabel.affines import from_matvec

from ...anatomy.digitised import head_points
from ...anatomy.head import Anatomy
from ...geometry.surface import Surface
from ...geometry.validate import closed_surface
from ...io.frames import read_trans, template_frame
from ...io.info import read_info
from ...io.types import InfoLike
from ...meshing.shells.fill import RESOLUTIONS
from ...mri.skull_prior import read_fsaverage_surfaces
from ...tissues.conductivity import ShellConductivities
from ...tissues.shells import name_shells
from ...utils.arrays import Floats, dot, norm, trust, unit
from ...utils.checks import check_option
from ...utils.logs import Verbose, verbose
from ..fem import FEMModel, mesh_anatomy

# The skull takes this share of the way from the brain to the scalp, up to a
# thickness in m.
_SKULL_SHARE, _SKULL_THICKNESS = 0.45, 0.0065
# Standard deviations in the fit to a head: a point's distance from the scalp
# and the template's shift, in m, and the log of an axis's scale over the mean.
_POINT_SD, _SHIFT_SD, _SHAPE_SD = 0.004, 0.010, 0.05


@verbose
def make_template_model(
    info: InfoLike | None = None,
    *,
    conductivity: ShellConductivities | None = None,
    resolution: str = "normal",
    verbose: Verbose = None,
) -> FEMModel:
    """Make a three-shell model of fsaverage, with no download.

    The scalp and the inner skull are those that MNE ships. MNE ships no outer skull,
    so the skull fills 45% of the distance between the two, and at most 6.5 mm.

    Parameters
    ----------
    info : mne.Info | path-like | None
        With ``None`` the model is fsaverage itself, in its MRI frame, for
        ``trans="fsaverage"`` and fsaverage's source spaces. Otherwise it is
        scaled along three axes and shifted to fit the electrodes and digitised
        points. It is then in the head frame: use ``trans=None``, and sources
        from `setup_volume_source_space`, whose positions can be converted to MNI.
    conductivity : mapping | sequence of float | path-like | None
        As in `make_fem_model`; by default MNE's 0.3, 0.006 and 0.3 S/m.
    resolution : "coarse" | "normal" | "fine"
        As in `make_fem_model`.
    %(verbose)s

    Returns
    -------
    model : FEMModel
        The model, with the tissues brain, skull and scalp.
    """
    check_option("resolution", resolution, RESOLUTIONS)
    tissues = name_shells([None] * 3, conductivity)
    shells, frame = fsaverage_shells(), template_frame()
    if info is not None:
        matrix = _to_head(shells[-1], read_info(info))
        shells = [Surface(apply_trans(matrix, s.points), s.tris) for s in shells]
        frame = template_frame("head", matrix)
    return mesh_anatomy(Anatomy(frame, tuple(shells), tissues), resolution)


def fsaverage_shells() -> list[Surface]:
    """Return the inner skull, the outer skull and the scalp, in the MRI frame."""
    brain, scalp = (
        closed_surface(s.points, s.tris, name)
        for name, s in zip(("brain", "scalp"), read_fsaverage_surfaces(), strict=True)
    )
    # Grow the skull from a smoothed brain, so that it does not fold in creases.
    average = brain.averaging
    thickness = np.minimum(
        _SKULL_SHARE * scalp.rough_distance(brain.points), _SKULL_THICKNESS
    )
    points = brain.points
    for _ in range(4):
        normals = Surface(points, brain.tris).vertex_normals
        points = points + average @ (normals * thickness[:, None]) / 4
        for _ in range(3):
            points = average @ points
    return [brain, Surface(points, brain.tris), scalp]


def _to_head(scalp: Surface, info: mne.Info) -> Floats:
    """Return the map that takes fsaverage to the head of an Info."""
    to_head = read_trans("fsaverage")["trans"]
    if (points := head_points(info)) is None:
        return to_head
    scalp = Surface(apply_trans(to_head, scalp.points), scalp.tris)
    return _fit(scalp, points) @ to_head


def _fit(scalp: Surface, points: Floats) -> Floats:
    """Return the scales and shift that fit points, by robust closest-point steps."""
    points = points[:: len(points) // 1000 + 1]
    prior = np.zeros((6, 6))
    prior[:3, :3] = (np.eye(3) - 1 / 3) / _SHAPE_SD
    prior[3:, 3:] = np.eye(3) / _SHIFT_SD
    # The log of each axis's scale, then the shift.
    x = np.r_[np.full(3, np.log(np.median(norm(points)) / 0.105)), np.zeros(3)]
    for _ in range(25):
        scale = np.exp(x[:3])
        tri, bary = scalp.locate((points - x[3:]) / scale)
        feet = scale * scalp.interpolate(scalp.points, tri, bary)
        normals = unit(scalp.area_vectors[tri] / scale)
        miss = dot(points - x[3:] - feet, normals)
        weight = trust(miss, _POINT_SD) / _POINT_SD  # which discounts the nose
        slopes = np.hstack([normals * feet, normals]) * weight[:, None]
        x += np.linalg.lstsq(
            np.vstack([slopes, prior]), np.r_[miss * weight, -prior @ x]
        )[0]
    scale, residual = np.exp(x[:3]), 1e3 * np.median(np.abs(miss))
    message = (
        "The template, scaled by {:.2f}, {:.2f} and {:.2f}, ".format(*scale)
        + f"is a median {residual:.1f} mm from the head's {len(points)} points"
    )
    if residual > 10 or scale.max() > 1.5 * scale.min():
        warn(f"{message}. That is a poor fit; check the montage.")
    else:
        logger.info(message)
    return from_matvec(np.diag(scale), x[3:])
