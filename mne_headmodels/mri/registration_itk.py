"""SimpleITK's bias correction and registrations, on volumes.

Each filter runs in one thread, since sums over threads would make the results
depend on the computer.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from nibabel.affines import from_matvec, voxel_sizes

from ..utils.arrays import Bools, Floats
from ..utils.checks import import_optional
from .volume import Volume

_RADIUS = 60.0  # mm


def import_itk() -> Any:
    """Import SimpleITK, or say how to install it."""
    return import_optional("SimpleITK", 'Measuring a T1 (the extra "mri")')


def _image(data: Any, affine: Floats) -> Any:
    kind = np.uint8 if data.dtype == bool else np.float32
    image = import_itk().GetImageFromArray(np.ascontiguousarray(data.T, kind))
    sizes = voxel_sizes(affine)
    image.SetSpacing(sizes.tolist())
    image.SetDirection((affine[:3, :3] / sizes).ravel().tolist())
    image.SetOrigin(affine[:3, 3].tolist())
    return image


def _alone(process: Any) -> Any:
    process.SetNumberOfThreads(1)
    process.SetNumberOfWorkUnits(1)
    return process


def fit_bias(volume: Volume, mask: Bools, levels: int) -> Volume:
    """Return the smooth factor that N4 finds in the voxels of ``mask``."""
    sitk = import_itk()
    image = _image(np.maximum(volume.data, 1e-6), volume.affine)
    n4 = _alone(sitk.N4BiasFieldCorrectionImageFilter())
    n4.SetMaximumNumberOfIterations([15] * levels)
    n4.SetConvergenceThreshold(0.0)
    n4.SetBiasFieldFullWidthAtHalfMaximum(0.25)
    n4.Execute(image, _image(mask & (volume.data > 0), volume.affine))
    field = sitk.GetArrayFromImage(n4.GetLogBiasFieldAsImage(image)).T
    return Volume(np.exp(field - field[mask].mean()), volume.affine)


def fit_affine(
    fixed: Volume, mask: Bools, moving: Volume, start: Floats, *, shear: bool
) -> Floats:
    """Improve a map from ``fixed`` to ``moving`` by their correlation in ``mask``.

    Without ``shear``, the map can only turn, move and grow.
    """
    sitk = import_itk()
    # In units of the brain's radius, around its centre, all parameters weigh alike.
    center = fixed.affine[:3] @ np.r_[np.argwhere(mask).mean(axis=0), 1]
    to_unit = from_matvec(np.eye(3) / _RADIUS, -center / _RADIUS)
    margin = np.ceil(30 / voxel_sizes(moving.affine)).astype(int).tolist()
    fixed, moving = fixed.moved(to_unit), moving.moved(to_unit @ np.linalg.inv(start))
    change = sitk.AffineTransform(3) if shear else sitk.Similarity3DTransform()
    method = _alone(sitk.ImageRegistrationMethod())
    method.SetMetricAsCorrelation()
    method.SetMetricFixedMask(_image(mask, fixed.affine))
    method.MetricUseFixedImageGradientFilterOff()
    method.MetricUseMovingImageGradientFilterOff()
    method.SetInterpolator(sitk.sitkLinear)
    step = float(voxel_sizes(fixed.affine).min())
    method.SetOptimizerAsRegularStepGradientDescent(
        step / 3, step / 100, 50, relaxationFactor=0.6, gradientMagnitudeTolerance=1e-12
    )
    method.SetInitialTransform(change, inPlace=True)
    # Empty space around the image keeps every voxel of the mask in the metric.
    padded = sitk.ConstantPad(_image(moving.data, moving.affine), margin, margin)
    method.Execute(_image(fixed.data, fixed.affine), padded)
    found = from_matvec(np.reshape(change.GetMatrix(), (3, 3)), change.GetTranslation())
    return start @ np.linalg.solve(to_unit, found @ to_unit)


def fit_demons(
    fixed: Volume, moving: Volume, schedule: Sequence[tuple[float, int, float]]
) -> list[Volume]:
    """Return the shifts in x, y and z that take each point of ``fixed`` to ``moving``.

    The two volumes have one grid. ``schedule`` lists the voxel size, the number of
    steps of the demons, and the width in voxels by which each step smooths the shifts.
    """
    sitk, field = import_itk(), None
    for step, count, width in schedule:
        target, source = fixed.coarse(step), moving.coarse(step)
        images = [_image(volume.data, target.affine) for volume in (target, source)]
        demons = _alone(sitk.FastSymmetricForcesDemonsRegistrationFilter())
        demons.SetNumberOfIterations(count)
        demons.SetMaximumRMSError(0.0)
        demons.SetStandardDeviations(width)
        demons.SetIntensityDifferenceThreshold(0.15)  # noise must not push
        demons.SetMaximumUpdateStepLength(0.3)
        if field is not None:
            images += [
                sitk.Resample(field, images[0], useNearestNeighborExtrapolator=True)
            ]
        field = demons.Execute(*images)
    return [
        Volume(part, target.affine)
        for part in sitk.GetArrayFromImage(field).T.astype(np.float32)
    ]
