"""The template brain: nilearn's MNI152 images and fsaverage5's cortex, in MNI305."""

from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import Any

import nibabel
import numpy as np

from ..io.freesurfer import MNI305_TO_MNI152
from ..io.images import shifted
from ..utils.arrays import Floats, Ints
from ..utils.frozen import freeze
from .atlas_labels import label_template

_BOX = np.s_[18:179, 20:215, :162]  # the brain, and a margin


@dataclass(frozen=True, eq=False)
class Hemisphere:
    """One hemisphere's surfaces, which share their vertex numbers, in mm.

    Attributes
    ----------
    white, pial, inflated, sphere : array, shape (n_vertices, 3)
        The positions.
    curv : array, shape (n_vertices,)
        The white surface's mean curvature in 1/mm; positive in sulci.
    tris : array, shape (n_tris, 3)
        The triangles, anticlockwise from outside.
    """

    white: Floats
    pial: Floats
    inflated: Floats
    sphere: Floats
    curv: Floats
    tris: Ints


@dataclass(frozen=True, eq=False)
class Atlas:
    """The template, in fsaverage's frame (MNI305) and in mm. Arrays are read-only.

    Attributes
    ----------
    t1 : array, shape (nx, ny, nz)
        The brain's intensity, up to 1; 0 outside the brain.
    gray, white : array, shape (nx, ny, nz)
        The probabilities of grey and white matter.
    labels : array of uint8, shape (nx, ny, nz)
        The structures in FreeSurfer's numbers; not 0 wherever ``t1`` is not.
    affine : array, shape (4, 4)
        From voxel indices to MNI305. The voxels are about 1 mm, and near RAS.
    hemispheres : tuple of Hemisphere
        fsaverage5's left and right cortex.
    """

    t1: Floats
    gray: Floats
    white: Floats
    labels: Ints
    affine: Floats
    hemispheres: tuple[Hemisphere, Hemisphere]


@cache
def load_atlas() -> Atlas:
    """Read the template from nilearn's package, and label it."""
    images = [
        _load(f"mni_icbm152_{kind}_tal_nlin_sym_09a_converted.nii.gz")
        for kind in ("t1", "gm", "wm")
    ]
    t1, gray, white = (
        np.ascontiguousarray(image.dataobj.get_unscaled()[_BOX] / np.float32(255))
        for image in images
    )
    affine = shifted(images[0].affine, [part.start or 0 for part in _BOX])
    left, right = read_hemisphere("left"), read_hemisphere("right")
    cortex = nibabel.affines.apply_affine(
        MNI305_TO_MNI152, np.r_[left.white, right.white]
    )
    labels = label_template(t1, gray, white, affine[:3, 3], cortex)
    affine = np.linalg.solve(MNI305_TO_MNI152, affine)
    freeze(t1, gray, white, labels, affine)
    return Atlas(t1, gray, white, labels, affine, (left, right))


def _load(name: str) -> Any:
    return nibabel.load(str(files("nilearn") / "datasets" / "data" / name))


def read_hemisphere(side: str) -> Hemisphere:
    """Read the "left" or "right" cortex of fsaverage5 from nilearn's package."""
    white, pial, inflated, sphere, curv = (
        _load(f"fsaverage5/{kind}_{side}.gii.gz").darrays
        for kind in ("white", "pial", "infl", "sphere", "curv")
    )
    arrays = [a[0].data.astype(float) for a in (white, pial, inflated, sphere, curv)]
    arrays.append(white[1].data.astype(np.intp))
    freeze(*arrays)
    return Hemisphere(*arrays)
