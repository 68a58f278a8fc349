"""Read diffusion tensors by each program's convention, into the world frame."""

from typing import Any

import numpy as np
from mne.utils import logger, warn
from nibabel.affines import voxel_sizes

from ..utils.arrays import Floats, dot, norm
from ..utils.checks import check_option
from ..utils.frozen import freeze
from .images import affine_in_mm, find_dtifit, open_image, read_dtifit, read_voxels
from .volume import TensorVolume, is_positive_definite

#: Which of an image's six volumes holds each entry of the matrix.
_ORDERS = {
    "fsl": np.array([[0, 1, 2], [1, 3, 4], [2, 4, 5]]),
    "mrtrix": np.array([[0, 3, 4], [3, 1, 5], [4, 5, 2]]),
    "nifti": np.array([[0, 1, 3], [1, 2, 4], [3, 4, 5]]),
    "dipy": np.array([[0, 1, 3], [1, 2, 4], [3, 4, 5]]),
}
_SAMPLE = 20_000  # voxels; enough for a share or a mean


def read_tensors(image: Any, convention: str) -> TensorVolume:
    """Read the tensors of `HeadModel.with_diffusion_tensors` into their world frame."""
    check_option("convention", convention, _ORDERS)
    components, affine = _read_components(image, convention)
    missing = np.count_nonzero(components, axis=-1) == 0
    _check_order(components[~missing], convention)
    turn = turn_to_world(affine, convention)
    tensors = np.zeros((*missing.shape, 3, 3))
    valid = np.zeros(missing.shape, bool)
    for k, plane in enumerate(~missing):
        with np.errstate(all="ignore"):
            turned = turn @ components[k][plane][:, _ORDERS[convention]] @ turn.T
        tensors[k][plane], valid[k][plane] = turned, is_positive_definite(turned)
    freeze(tensors, valid, missing, affine)
    volume = TensorVolume(tensors, valid, missing, affine)
    logger.info(
        f"Read {valid.sum():,} tensors; {(~valid & ~missing).sum():,} more are not "
        f"finite and positive definite, and {missing.sum():,} voxels are empty"
    )
    if convention in ("nifti", "dipy") and np.linalg.det(affine) > 0:
        _check_handedness(volume, turn[:, 0], convention)
    return volume


def _read_components(image: Any, convention: str) -> tuple[Floats, Floats]:
    if (parts := find_dtifit(image)) is not None:
        if convention != "fsl":
            raise ValueError(
                f"dtifit's V1-V3 and L1-L3 need convention='fsl', got {convention!r}."
            )
        return read_dtifit(parts)
    image = open_image(image)
    if image.shape[3:] not in ((6,), (1, 6)):
        raise ValueError(
            "A tensor image must have the shape (x, y, z, 6) or (x, y, z, 1, 6), got "
            f"{image.shape}. Give the fitted tensors, not the diffusion-weighted "
            "images or a map such as FA."
        )
    affine = affine_in_mm(image)
    return read_voxels(image).reshape(*image.shape[:3], 6), affine


def _check_order(rows: Floats, convention: str) -> None:
    """Refuse components whose diagonal is elsewhere than the convention has it."""
    rows = rows[np.isfinite(rows).all(axis=1)]
    if not len(rows):
        raise ValueError("The tensor image is empty: each voxel is zero or not finite.")
    if len(rows) > _SAMPLE:
        rows = np.random.default_rng(0).choice(rows, _SAMPLE)
    share = {k: is_positive_definite(rows[:, v]).mean() for k, v in _ORDERS.items()}
    own, best = share[convention], max(share.values())
    said = f"Only {own:.0%} of the tensors are positive definite as {convention!r}"
    # Not by a fixed share, since noise around an unmasked head fits no order.
    if best > 2 * own:
        better = " or ".join(repr(name) for name in share if share[name] == best)
        raise ValueError(f"{said}, but {best:.0%} are as {better}. Check convention.")
    if own == 0:
        raise ValueError(
            f"{said}, or in any other order. Check that the image holds diffusion "
            "tensors."
        )


def turn_to_world(affine: Floats, convention: str) -> Floats:
    """Return the orthogonal matrix whose columns are the convention's axes."""
    if convention == "mrtrix":
        return np.eye(3)
    # The polar factor of the unit axes, so that a long voxel edge has no more say
    # over a shear than a short one.
    left, _, right = np.linalg.svd(affine[:3, :3] / voxel_sizes(affine))
    turn = left @ right
    if convention == "fsl" and np.linalg.det(turn) > 0:
        turn[:, 0] *= -1
    return turn


def _check_handedness(volume: TensorVolume, axis: Floats, convention: str) -> None:
    """Warn if the fibres run on better when mirrored along the first voxel axis.

    Nothing in a file tells whether its b-vectors were in FSL's frame.
    """
    where = np.argwhere(volume.valid)
    if len(where) < _SAMPLE:  # too small to be a brain
        return
    where = np.random.default_rng(0).choice(where, _SAMPLE, replace=False)
    main = np.linalg.eigh(volume.tensors[*where.T])[1][..., 2]
    mirrored = main - 2 * np.outer(main @ axis, axis)
    gain = _onward(volume, where, main, mirrored) - _onward(volume, where, main, main)
    gain = gain[np.isfinite(gain)]
    if gain.sum() > 8 * np.linalg.norm(gain) + 1e-6 * len(gain):  # standard errors
        warn(
            "The fibres would run on more smoothly if the tensors were mirrored along "
            f"the first voxel axis, so they are probably in FSL's frame, not in that "
            f"of {convention!r}. That happens when DIPY fits with FSL's b-vectors. If "
            "so, save the components in the order [0, 1, 3, 2, 4, 5] and use "
            "convention='fsl'."
        )


def _onward(volume: TensorVolume, where: Any, main: Floats, way: Floats) -> Floats:
    """Return the share of diffusion along ``main``, 1.5 voxels on both ways."""
    axes = volume.affine[:3, :3]
    step = 1.5 * norm(axes.T).max() * way @ np.linalg.inv(axes).T
    to = np.rint([where + step, where - step]).astype(np.intp)
    index = np.moveaxis(np.clip(to, 0, np.array(volume.valid.shape) - 1), -1, 0)
    there = np.where(volume.valid[*index, None, None], volume.tensors[*index], np.nan)
    along = dot(main, dot(there, main[:, None]))
    return (along / np.trace(there, axis1=-2, axis2=-1)).mean(axis=0)
