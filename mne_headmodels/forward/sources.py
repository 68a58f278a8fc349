"""Source spaces: read them, and keep their sources in the brain."""

from typing import Any

import mne
import numpy as np
from mne.transforms import apply_trans
from mne.utils import logger, warn

from ..analytic.contacts import Contacts
from ..anatomy.brain import Brain
from ..anatomy.head import Anatomy
from ..implants.implants import Implants
from ..io.frames import Frame, shift_between
from ..io.freesurfer import is_fsaverage
from ..io.grids import copy_sources, keep_sources, to_grid_frame
from ..io.objects import read_object
from ..models.base import HeadModel
from ..utils.arrays import Bools, Floats, unit
from ..utils.checks import check_number, check_option, check_points

#: The default ``cortical_depth``: the middle of grey matter.
MID_GRAY = 0.5
#: The share of a cortex that an inner skull of the same head leaves outside, at most.
_MANY_OUTSIDE = 0.05


def read_sources(src: Any, mri_head_t: mne.Transform) -> mne.SourceSpaces:
    """Return a copy of ``src`` in the head frame."""
    src = copy_sources(
        read_object("src", src, mne.SourceSpaces, mne.read_source_spaces)
    )
    for key in ("working_dir", "command_line"):
        src.info.pop(key, None)
    for space in src:
        keep_sources(space, np.ones(np.count_nonzero(space["inuse"]), bool))
    if not any(space["nuse"] for space in src):
        raise ValueError("The source space has no sources in use.")
    _check_units(check_points("the source space", positions(src)))
    for space in src:
        mne.transform_surface_to(space, "head", mri_head_t)
    return src


def positions(src: mne.SourceSpaces) -> Floats:
    """Return the positions of the sources in use."""
    return np.concatenate([space["rr"][space["vertno"]] for space in src], dtype=float)


def check_depth(cortical_depth: Any) -> float:
    """Require a share of the cortex's thickness."""
    depth = check_number(
        "cortical_depth", cortical_depth, "cortical thicknesses", zero=True
    )
    if depth > 1:
        raise ValueError(
            "cortical_depth must be from 0, the white surface, to 1, the pial one; "
            f"got {depth:g}."
        )
    return depth


def source_points(
    src: mne.SourceSpaces, brain: Brain, head_model_t: Floats, cortical_depth: float
) -> Floats:
    """Return where the gain of the sources in use is taken, in the head frame."""
    pos, depth = positions(src), check_depth(cortical_depth)
    for space, part in zip(src, _parts(src), strict=True):
        if space["type"] != "surf" or not depth:
            continue
        normals = np.asarray(space["nn"][space["vertno"]], float)
        normals = unit(np.where(np.isfinite(normals), normals, 0.0))
        there, turn = apply_trans(head_model_t, pos[part]), head_model_t[:3, :3]
        pos[part] += (brain.in_cortex(there, normals @ turn.T, depth) - there) @ turn
    return pos


def confine(
    src: mne.SourceSpaces,
    model: HeadModel,
    head_model_t: Floats,
    mindist: float,
    on_outside: str,
    contacts: Contacts | None = None,
) -> None:
    """Drop or move, in place, the sources that are outside or too near the skull.

    They also keep clear of ``contacts``, which the model does not hold yet.
    """
    brain = Implants(contacts=contacts or Contacts()).confine(model.brain)
    limit = check_number("mindist", mindist, "mm", zero=True) / 1e3
    check_option("on_outside", on_outside, ("drop", "move", "raise"))
    pos = apply_trans(head_model_t, positions(src))
    outside = ~brain.contains(pos)
    cause, certain = _find_mismatch(src, model.anatomy.frame, head_model_t)
    if outside.any():
        _report_outside(pos, outside, brain, model.anatomy, on_outside, cause)
    if cause and (certain or outside.mean() > _MANY_OUTSIDE):
        warn(
            f"{cause} {outside.sum()} of the {len(pos)} sources are outside the brain."
        )
    if outside.any() and on_outside == "move":
        pos[outside] = brain.move_in(pos[outside], limit)
        moved = apply_trans(np.linalg.inv(head_model_t), pos)
        for space, part in zip(src, _parts(src), strict=True):
            space["rr"][space["vertno"][outside[part]]] = moved[part][outside[part]]
        outside = ~brain.contains(pos)
    close = np.zeros_like(outside)
    if limit:
        close = ~outside & (brain.clearance(pos) < limit)
        logger.info(f"Dropped {close.sum()} sources within {mindist:g} mm of the skull")
    keep = ~outside & ~close
    if not keep.any():
        raise ValueError(
            f"None of the {len(pos)} sources is left with mindist={mindist:g} mm."
        )
    for space, part in zip(src, _parts(src), strict=True):
        keep_sources(space, keep[part])


def _parts(src: mne.SourceSpaces) -> list[slice]:
    stops = np.cumsum([space["nuse"] for space in src])
    return [slice(stop - s["nuse"], stop) for s, stop in zip(src, stops, strict=True)]


def _check_units(points: Floats) -> None:
    reach = np.abs(points).max()
    if reach > 10 or (reach < 5e-4 and len(points) >= 10):
        raise ValueError(
            f"The source space reaches {reach:.3g} m from its origin. Positions must "
            "be in metres, not mm."
        )


def _find_mismatch(
    src: mne.SourceSpaces, frame: Frame, head_model_t: Floats
) -> tuple[str, bool]:
    """Say why sources may be in another anatomy than the model's, and if they are."""
    subject = src[0].get("subject_his_id")
    own = None  # for a grid, the map from its MRI to the model
    if src[0]["type"] == "vol":
        own = head_model_t @ np.linalg.inv(to_grid_frame(src[0]))
    if frame.kind == "head" and frame.mni_t is not None:
        if own is not None and shift_between(own, frame.mni_t) < 1e-4:
            return "", False
        return (
            "The template was scaled to the head's points and is in the head frame, "
            "but the sources were not laid in it. Take them from "
            "setup_volume_source_space(model); or, for fsaverage's own cortex, use "
            'make_template_model() with no info, and trans="fsaverage".'
        ) * bool(subject or src[0]["type"] == "surf"), is_fsaverage(subject)
    if not subject or (is_fsaverage(subject) and is_fsaverage(frame.subject)):
        return "", False
    if frame.subject not in (None, subject):
        return (
            f"The sources are of the subject {subject!r}, but the model is of "
            f"{frame.subject!r}."
        ), False
    if frame.subject is None and frame.name and not is_fsaverage(subject):
        return (
            f"The sources are in the surface RAS of {subject!r}, but the model is in "
            f"the {frame}. If that is scanner RAS, make the model with subject."
        ), False
    return "", False


def _report_outside(
    pos: Floats,
    outside: Bools,
    brain: Brain,
    anatomy: Anatomy,
    on_outside: str,
    cause: str,
) -> None:
    distance = brain.farthest(pos[outside])
    message = (
        f"{outside.sum()} of the {len(pos)} sources are outside the brain, "
        f"by up to {1e3 * distance:.1f} mm"
    )
    if on_outside == "raise" or (
        outside.all() and (on_outside == "drop" or distance > anatomy.cavity.radius)
    ):
        raise ValueError(
            f"{message}. Check trans, and that the source space is this head's and in "
            f'metres; on_outside="move" moves sources in. {cause}'.strip()
        )
    logger.warning(
        f"{message}; they are {'dropped' if on_outside == 'drop' else 'moved in'}"
        + f". {cause}" * bool(cause)
    )
