"""Take an Info's positions from the frame that it states to the head's."""

import mne
import numpy as np
from mne.utils import logger, warn

from ..anatomy.head import Anatomy
from ..io.dig import describe_dig, dig_frame, move_to_head
from ..io.frames import TO_MNI305, head_to, is_trans
from ..utils.arrays import Floats

#: In m: the box around fsaverage's inner skull, and how far a remeshed one may be.
_FSAVERAGE_BOX = np.array([[-75.4, -113.3, -72.3], [76.3, 74.9, 88.4]]) / 1e3
_NEAR = 0.003
_IN_MODEL = (
    "If the positions are in the model's own frame, give their montage "
    'coord_frame="{}".'
)


def in_head_frame(
    info: mne.Info, mri_head_t: mne.Transform, anatomy: Anatomy
) -> mne.Info:
    """Return the Info, or a copy whose positions are truly in the head frame."""
    stated, names = dig_frame(info)
    if not names:
        return info
    if stated == "mri":
        matrix = mri_head_t["trans"]
    else:
        model_head_t = np.linalg.inv(head_to(anatomy.frame.kind, mri_head_t))
        matrix = model_head_t @ _to_model(stated, mri_head_t, anatomy)
    logger.info(f"{describe_dig(stated)}; taking them to the head frame")
    return move_to_head(info, names, matrix)


def _to_model(stated: str, mri_head_t: mne.Transform, anatomy: Anatomy) -> Floats:
    frame, no_trans = anatomy.frame, is_trans(mri_head_t, None)
    said, own = describe_dig(stated), _IN_MODEL.format(frame.kind)
    if stated == "mni305":
        if frame.world in TO_MNI305:  # MNE has one name for every kind of MNI
            return np.eye(4)
        if frame.mni_t is not None:
            return frame.mni_t
        if not frame.world:
            if is_trans(mri_head_t, "fsaverage") or has_fsaverage_skull(anatomy):
                return head_to(frame.kind, mri_head_t) @ mri_head_t["trans"]
            if no_trans:
                warn(
                    f"{said}, and nothing says that the model is in MNI too. The two "
                    f"are taken as one frame. {own} Otherwise make the model from its "
                    "subject."
                )
                return np.eye(4)
        raise ValueError(
            f"{said}, but the model has no transform from MNI. Make the model from a "
            "subject that has mri/transforms/talairach.xfm, or use "
            f"make_template_model(). {own}"
        )
    if stated == "scanner":
        fitting = frame.world in ("", "scanner") and (frame.kind == "mri" or no_trans)
        if frame.world_t is not None and fitting:
            return frame.world_t
        raise ValueError(
            f"{said}, which can be centimetres from the model's frame. Make the model "
            "from its subject, or convert the montage with "
            f"mne_bids.convert_montage_to_mri. {own}"
        )
    if not no_trans:
        raise ValueError(
            f"{said}, so trans cannot be applied to them. If they are in the model's "
            "own frame, pass trans=None. Otherwise set a montage with fiducials, or "
            'with the coord_frame that they are in: "head", "mri", "ras" or "mni_tal".'
        )
    return np.eye(4)


def has_fsaverage_skull(anatomy: Anatomy) -> bool:
    """Recognise fsaverage's BEM surfaces, which do not name their subject."""
    if not anatomy.shells or anatomy.frame.kind != "mri":
        return False
    points = anatomy.skull[0].triangulated().points
    box = np.array([points.min(axis=0), points.max(axis=0)])
    return bool(abs(box - _FSAVERAGE_BOX).max() < _NEAR)
