"""From MEG channels to coils that are checked against a head."""

import mne
import numpy as np
from mne.transforms import apply_trans
from mne.utils import warn
from scipy import sparse

from ..analytic.coils import Coils
from ..anatomy.head import Anatomy
from ..io._mne import prepare_coils
from ..io.frames import check_rigid
from ..io.info import compensation_grade, pick_names
from ..utils.arrays import Floats, norm
from .checks import check_distinct, require_positions


def read_coils(
    info: mne.Info, head_model_t: Floats, ignore_ref: bool
) -> tuple[Coils, Floats, sparse.csr_array]:
    """Return the coils, their centres, and the matrix from coils to channels."""
    if info["dev_head_t"] is None:
        raise ValueError(
            'MEG needs a device-to-head transform, but info["dev_head_t"] is None, as '
            "in an empty-room recording. Take it from the subject's recording, or pass "
            "meg=False."
        )
    check_rigid('info["dev_head_t"]', info["dev_head_t"]["trans"])
    names = pick_names(info, meg=True, ref_meg=not ignore_ref)
    chs = [ch for ch in info["chs"] if ch["ch_name"] in names]
    locs = np.array([ch["loc"] for ch in chs])
    placed = np.isfinite(locs).all(axis=1) & locs[:, 9:].any(axis=1)
    require_positions(
        "MEG", names, placed, 'Drop them, or set their positions in info["chs"].'
    )
    kinds = [ch["coil_type"] for ch in chs]
    check_distinct("MEG", names, np.c_[locs, kinds], info["bads"])
    prepared = prepare_coils(info, ignore_ref)
    defs, compensator = prepared["defs"], prepared["compensator"]
    grade = max(map(compensation_grade, chs))
    if grade and compensator is None and not ignore_ref:
        warn(
            f"The MEG data have grade {grade} compensation, but info has lost its "
            "reference channels, so the gain is not compensated. Use an info that "
            "still has the reference channels."
        )
    moments = np.concatenate([coil["cosmag"] * coil["w"][:, None] for coil in defs])
    coils = Coils(
        apply_trans(head_model_t, np.concatenate([coil["rmag"] for coil in defs])),
        apply_trans(head_model_t, moments, move=False),
        np.array([len(coil["w"]) for coil in defs]),
    )
    mixing = sparse.csr_array(
        sparse.eye_array(len(defs)) if compensator is None else compensator
    )
    if prepared["post_picks"] is not None:
        mixing = mixing[prepared["post_picks"]]
    return coils, apply_trans(head_model_t, [coil["r0"] for coil in defs]), mixing


def check_coils(centers: Floats, anatomy: Anatomy, on_inside: str) -> None:
    """Require coils' centres outside the head, and near it."""
    if (farthest := norm(centers).max()) > 10:
        raise ValueError(
            f"An MEG sensor is {farthest:.3g} m from the head. The sensors' positions "
            "must be in metres, not mm."
        )
    if not anatomy.shells:
        return
    scalp = anatomy.scalp
    if (nearest := scalp.clearance(centers).min()) > 0.2 + 2 * scalp.radius:
        raise ValueError(
            f"The nearest MEG sensor is {nearest:.3g} m from the head. Check trans and "
            'info["dev_head_t"].'
        )
    inside = centers[scalp.contains(centers)]
    if len(inside) and on_inside != "ignore":
        depth = norm(scalp.project(inside) - inside).max()
        message = (
            f"Found {len(inside)} of {len(centers)} MEG sensors inside the head, up to "
            f'{1e3 * depth:.1f} mm deep. Check trans and info["dev_head_t"].'
        )
        if on_inside == "raise":
            raise RuntimeError(message)
        warn(message)
