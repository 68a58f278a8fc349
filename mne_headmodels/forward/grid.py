"""Lay a grid inside a model's brain, and find the MRI that it belongs to."""

from collections.abc import Sequence
from dataclasses import replace

import mne
import numpy as np
from mne.utils import logger

from ..io.frames import (
    FRAMES,
    WORLD_FRAME,
    Frame,
    read_trans,
    require_mri,
    template_frame,
)
from ..io.freesurfer import is_fsaverage
from ..io.grids import keep_sources, tie_grid
from ..io.types import TransLike
from ..models.adapt import ModelLike, read_model
from ..models.base import HeadModel
from ..tissues.names import match_name
from ..utils.arrays import Bools, Floats, norm
from ..utils.checks import PathType, check_number, check_option, select
from ..utils.logs import Verbose, verbose

MAX_GRID_POINTS = 10_000_000


@verbose
def setup_volume_source_space(
    model: ModelLike,
    pos: float = 5.0,
    *,
    mindist: float = 5.0,
    tissues: str | Sequence[str] | None = None,
    subject: str | None = None,
    subjects_dir: PathType | None = None,
    trans: TransLike = None,
    add_interpolator: bool = True,
    verbose: Verbose = None,
) -> mne.SourceSpaces:
    """Lay a grid of sources inside a model's brain, as a volume source space.

    Parameters
    ----------
    model : HeadModel | ConductorModel | list | path-like
        A head model, or anything that `make_fem_model` takes.
    pos : float
        The grid's spacing in mm.
    mindist : float
        The least distance from the inner skull in mm, measured as in MNE.
    tissues : str | sequence of str | None
        Keep only the points in these tissues, such as ``"gray"``. By default all
        that may hold sources, which is also what ``"brain"`` means.
    subject : str | None
        The subject whose MRI the grid is tied to, for a model that knows none. A
        model that was made from a subject knows it, and the template's is fsaverage.
    %(subjects_dir)s
    trans : mne.Transform | path-like | "fsaverage" | None
        The head-to-MRI transform, which ``subject`` needs if the model is in the
        head frame.
    add_interpolator : bool
        Whether to add the matrix from the grid to the MRI's voxels, which morphing
        and ``mri_resolution=True`` need. For a 1 mm MRI it takes about 200 MB.
    %(verbose)s

    Returns
    -------
    src : mne.SourceSpaces
        The grid, in the model's frame. Its images are in the subject's frames, or
        with no subject in the model's own.
    """
    model = read_model(model)
    frame, mri_t = find_mri(model.anatomy.frame, subject, subjects_dir, trans)
    src = lay_grid(model, pos, mindist, tissues)
    tie_grid(src[0], frame, mri_t, bool(add_interpolator))
    where = f"tied to the MRI of {frame.subject}"
    if frame.subject is None:
        where = f"whose images are in the model's {frame}; pass subject for an MRI's"
    logger.info(f"{src[0]['nuse']} sources on a {pos:g} mm grid, {where}")
    return src


def lay_grid(
    model: HeadModel,
    pos: float,
    mindist: float,
    tissues: str | Sequence[str] | None = None,
) -> mne.SourceSpaces:
    """Return the grid as a discrete source space; lengths are in mm."""
    spacing = check_number("pos", pos, "mm") / 1e3
    limit = check_number("mindist", mindist, "mm", zero=True) / 1e3
    chosen = _read_tissues(model, tissues)
    brain, points = model.brain, model.anatomy.cavity.triangulated().points
    center = (points.min(axis=0) + points.max(axis=0)) / 2
    radius = 1.01 * norm(points - center).max()
    if (size := (2 * radius / spacing) ** 3) > MAX_GRID_POINTS:
        raise ValueError(
            f"A grid with pos={pos:g} mm has {size:.2g} points around this brain; "
            f"the limit is {MAX_GRID_POINTS:,}. Is pos in mm?"
        )
    src = mne.setup_volume_source_space(
        pos=pos, sphere=(*center, radius), mindist=0.0, verbose=False
    )
    space = src[0]
    grid = space["rr"][space["vertno"]]
    keep, where = brain.contains(grid), "the brain"
    keep[keep] = brain.clearance(grid[keep]) >= limit
    if (chosen != model.holds_sources).any():
        keep[keep] = brain.among(grid[keep], chosen)
        where += f" and in {' or '.join(select(list(model.conductivity), chosen))}"
    if not keep.any():
        raise ValueError(
            f"No point of a {pos:g} mm grid is {mindist:g} mm inside {where}."
        )
    keep_sources(space, keep)
    neighbors = space["neighbor_vert"]
    neighbors[(space["inuse"][neighbors] == 0) | (space["inuse"][:, None] == 0)] = -1
    space["coord_frame"] = FRAMES[model.coord_frame]
    return src


def _read_tissues(model: HeadModel, tissues: str | Sequence[str] | None) -> Bools:
    """Mark the tissues that are asked for."""
    names, sources = list(model.conductivity), model.holds_sources
    if tissues is None:
        return sources
    groups = {"brain": sources}
    groups |= {name: np.isin(names, name) for name in select(names, sources)}
    chosen = np.zeros_like(sources)
    for typed in [tissues] if isinstance(tissues, str) else list(tissues) or [""]:
        check_option("tissues", name := match_name(typed, groups), groups)
        chosen |= groups[name]
    return chosen


def find_mri(
    own: Frame, subject: str | None, subjects_dir: PathType | None, trans: TransLike
) -> tuple[Frame, Floats]:
    """Return the frame that knows the MRI, and the map from that to the model's."""
    if trans is not None and (subject is None or own.kind != "head"):
        raise ValueError(
            "trans ties a model in the head frame to a subject's MRI. Give it with "
            "subject, and only for such a model."
        )
    if subject is None:
        if own.kind == "head" and own.mni_t is not None:  # the scaled template
            return own, own.mni_t
        return own, np.eye(4)
    if (
        own.subject not in (None, subject)
        and trans is None
        and not (is_fsaverage(own.subject) and is_fsaverage(subject))
    ):
        raise ValueError(
            f"The model is of the subject {own.subject!r}, not {subject!r}."
        )
    if subjects_dir is None and is_fsaverage(subject):
        frame = replace(template_frame(), world_t=np.eye(4), subject=subject)
    else:
        frame = require_mri(subject, subjects_dir)
    if trans is not None:
        return frame, read_trans(trans)["trans"]
    if is_fsaverage(subject) and own.mni_t is not None:
        return frame, own.mni_t
    if own.kind == "head":
        raise ValueError(
            f"The model is in the head frame. Pass trans, to the MRI of {subject!r}."
        )
    if own.subject is None and (own.world or own.name == WORLD_FRAME):
        # The model is in the world frame of the subject's images.
        return frame, np.linalg.inv(frame.from_image(None, None, None, own.world))
    return frame, np.eye(4)
