"""The Cramér-Rao bound of diffusion tensors under non-central chi noise."""

import math
from os import PathLike
from typing import Any

import numpy as np
from mne.utils import logger
from nibabel.spatialimages import SpatialImage
from numpy.typing import ArrayLike

from ..io.images import load_image, read_data
from ..io.types import ImageLike, TensorsLike
from ..utils.arrays import Bools, Floats, blocks
from ..utils.checks import PathType, check_count
from ..utils.frozen import freeze
from ..utils.logs import Verbose, verbose
from ..utils.memory import require_memory
from ..utils.parallel import thread_map
from .conventions import read_tensors, turn_to_world
from .gradients import SIX, bilinear, read_gradients
from .images import affine_in_mm, tensor_frame
from .noise import MAX_COILS, information
from .result import DiffusionCRB
from .volume import is_positive_definite

_BYTES_PER_TENSOR = 1200  # the bound, and what is derived from it
_ATTENUATIONS = (2e-3, 100.0)  # of the largest b times the mean diffusivity
_SINGULAR = 1e-13


@verbose
def compute_dti_crb(
    tensor: ArrayLike | TensorsLike,
    bvals: ArrayLike | PathType,
    bvecs: ArrayLike | PathType,
    snr: ArrayLike | ImageLike,
    *,
    n_coils: int = 1,
    convention: str | None = None,
    verbose: Verbose = None,
) -> DiffusionCRB:
    """Bound the error of any unbiased estimate of diffusion tensors.

    The images are the root sum of squares of equally sensitive coils with
    independent Gaussian noise (Beltrachini, 2012). The unweighted signal S0 is taken
    as known, so no volume with b = 0 is needed.

    Parameters
    ----------
    tensor : array, shape (..., 3, 3) | nibabel image | path-like
        The true tensors in mm²/s, or an image as `with_diffusion_tensors` takes
        it. The results are NaN for tensors that are zero, not finite or not
        positive definite.
    bvals : float | array, shape (n,) | path-like
        The b-values in s/mm².
    bvecs : array, shape (n, 3) | path-like
        Unit directions; FSL's layout (3, n) is taken too. An array is in the
        frame of ``tensor``, which for an image is that of its ``convention``.
        If ``tensor`` is an image, a file is taken to be in FSL's frame, as ``.bvec``
        files are.
    snr : float | array, shape (...) | nibabel image | path-like
        S0 over the noise's SD in each coil, for all tensors or for each. Where
        it is 0 the results are NaN.
    n_coils : int
        The number of coils, from 1 (Rician noise) to 1024.
    convention : "fsl" | "mrtrix" | "nifti" | "dipy" | None
        How an image stores its tensors. The results are then in the image's world
        frame. An array takes ``None``.
    %(verbose)s

    Returns
    -------
    crb : DiffusionCRB
        The bounds: ``cov``, ``mse``, ``fa_std``, ``cone_angle()`` and more, each with
        a value for every tensor.
    """
    n_coils = check_count("n_coils", n_coils, 1, MAX_COILS)
    b, directions = read_gradients(bvals, bvecs)
    tensors, affine = _read_tensors(tensor, convention)
    if affine is not None:
        frame = "fsl" if isinstance(bvecs, str | PathLike) else str(convention)
        directions = directions @ turn_to_world(affine, frame).T
    snr = _read_snr(snr, tensors.shape[:-2], affine)
    valid = _find_valid(tensors, snr, b.max())
    design = b[:, None] * bilinear(directions, directions)
    six, snr = tensors[valid][:, *SIX], snr[valid]
    parts = thread_map(
        lambda part: _bound(six[part], snr[part], design, n_coils),
        blocks(len(six), max(200_000 // len(b), 1)),
    )
    cov = np.full((*valid.shape, 6, 6), np.nan)
    cov[valid] = np.concatenate(parts)
    freeze(cov, tensors, valid)
    stated = "" if affine is None else tensor_frame(tensor)
    return DiffusionCRB(cov, tensors, valid, affine, stated)


def _bound(six: Floats, snr: Floats, design: Floats, n_coils: int) -> Floats:
    """Invert J = Σ F(a) a² g gᵀ, where a is the amplitude along each gradient g."""
    amplitude = np.sqrt(n_coils) * snr[:, None] * np.exp(-six @ design.T)
    weights = information(amplitude, n_coils) * amplitude**2
    outer = (design[:, :, None] * design[:, None]).reshape(-1, 36)
    values, vectors = np.linalg.eigh((weights @ outer).reshape(-1, 6, 6))
    known = values[:, 0] > np.maximum(_SINGULAR * values[:, -1], 1e-150)
    values[~known] = 1
    cov = (vectors / values[:, None]) @ vectors.swapaxes(1, 2)
    return np.where(known[:, None, None], (cov + cov.swapaxes(1, 2)) / 2, np.inf)


def _read_tensors(tensor: Any, convention: str | None) -> tuple[Floats, Floats | None]:
    if convention is not None and not isinstance(tensor, np.ndarray):
        volume = read_tensors(tensor, convention)
        _require_room(volume.valid.shape)
        return volume.tensors, volume.affine
    if convention is not None or isinstance(tensor, str | PathLike | SpatialImage):
        raise ValueError(
            "An image of tensors needs convention ('fsl', 'mrtrix', 'nifti' or "
            "'dipy'), and an array takes none."
        )
    if (shape := np.shape(tensor))[-2:] != (3, 3):
        raise ValueError(f"tensor must have the shape (..., 3, 3), got {shape}.")
    _require_room(shape[:-2])
    tensors = np.array(tensor, float)
    finite = tensors[np.isfinite(tensors).all(axis=(-2, -1))]
    skew = abs(finite - finite.swapaxes(1, 2)).max(axis=(1, 2))
    if n_bad := np.count_nonzero(skew > 1e-4 * abs(finite).max(axis=(1, 2))):
        raise ValueError(f"{n_bad:,} of the tensors are not symmetric.")
    return tensors, None


def _require_room(shape: tuple[int, ...]) -> None:
    count = math.prod(shape)
    require_memory(
        _BYTES_PER_TENSOR * count,
        f"The bound for {count:,} tensors",
        "Crop the image, or pass the tensors inside a mask.",
    )


def _read_snr(snr: Any, shape: tuple[int, ...], affine: Floats | None) -> Floats:
    if isinstance(snr, str | PathLike | SpatialImage):
        image = load_image(snr, "SNR image")
        if affine is not None and abs(affine_in_mm(image) - affine).max() > 1e-3:
            raise ValueError(
                "The images of the SNR and the tensors differ in affine. Resample the "
                "SNR image to the tensors' grid."
            )
        snr = read_data(image, "SNR image")
    snr = np.asarray(snr, float)
    if not ((snr >= 0) & (snr <= 1e12)).all() or not snr.any():
        raise ValueError("snr must be positive and finite; it is S0 / sigma, not dB.")
    if snr.shape not in ((), shape):
        raise ValueError(
            f"snr must be one number or have the tensors' shape {shape}, got "
            f"{snr.shape}."
        )
    return np.broadcast_to(snr, shape)


def _find_valid(tensors: Floats, snr: Floats, b: float) -> Bools:
    present = tensors.any(axis=(-2, -1)) & (snr > 0)
    valid = np.asarray(present & is_positive_definite(tensors))
    if not valid.any():
        raise ValueError(
            "No tensor is finite and positive definite where snr is above zero, so "
            "there is nothing to bound. Check tensor and snr."
        )
    typical = np.median(np.trace(tensors[valid], axis1=1, axis2=2)) / 3
    if not _ATTENUATIONS[0] <= b * typical <= _ATTENUATIONS[1]:
        raise ValueError(
            f"The largest b ({b:g}) times the median diffusivity ({typical:.3g}) is "
            f"{b * typical:.3g}, not about 1. The units must be s/mm² and mm²/s."
        )
    if n_bad := np.count_nonzero(present & ~valid):
        logger.warning(
            f"{n_bad:,} of the {present.sum():,} tensors are not finite and positive "
            "definite, so their bounds are NaN"
        )
    return valid
