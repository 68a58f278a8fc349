"""Atlases of probability maps or labels."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from mne.transforms import apply_trans
from mne.utils import logger
from scipy import sparse

from ..io.freesurfer import is_fsaverage
from ..io.images import load_image, read_data, stated_frame, world_affine
from ..io.types import ImageLike
from ..utils.arrays import Floats
from ..utils.checks import PathType, check_option, count_of
from ..utils.frozen import freeze
from ..utils.logs import Verbose, verbose
from ..utils.memory import require_memory
from .atlas_names import name_maps, name_values

SPACES = ("mni305", "mni152", "scanner", "mri")
#: In m. A source midway between voxels takes the same one in any voxel order.
_NUDGE = 1e-6 * np.array([1.0, 0.83, 0.61])
#: In mm: the outer voxels of FSL's MNI152 at 1 and 2 mm, and of ICBM's 2009a and c.
_MNI_BOXES = np.array(
    [
        [[-91, -126, -72], [90, 91, 109]],
        [[-90, -126, -72], [90, 90, 108]],
        [[-98, -134, -72], [98, 98, 116]],
        [[-96, -132, -78], [96, 96, 114]],
    ]
)
_SAME_VIEW = 0.002  # m
_SLACK = 1.01  # resampling and scaled integers overshoot a little


@dataclass(frozen=True, eq=False, repr=False)
class ProbabilisticAtlas:
    """Each region's probability in each voxel; see `read_probabilistic_atlas`.

    Attributes
    ----------
    space : "mni305" | "mni152" | "scanner" | "mri"
        The frame of the image's world coordinates.
    split_hemispheres : bool
        Whether each map gives a left and a right region.
    """

    space: str
    split_hemispheres: bool
    _names: tuple[str, ...]
    _maps: sparse.csr_array  # (n_voxels, n_maps), the first voxel axis fastest
    _shape: tuple[int, ...]
    _affine: Floats
    _assumed: bool = False  # neither the header nor the user stated the space

    def __repr__(self) -> str:
        grid, maps = " × ".join(map(str, self._shape)), count_of(len(self.names), "map")
        return f"<ProbabilisticAtlas | {maps}, {grid} voxels, {self.space}>"

    @property
    def names(self) -> list[str]:
        """The maps' names."""
        return list(self._names)

    def sample(self, pos: Floats) -> sparse.csr_array:
        """Return the probabilities (n_maps, n_pos) in the voxels that hold ``pos``."""
        voxels = np.rint(apply_trans(np.linalg.inv(self._affine), pos + _NUDGE))
        inside = ((voxels >= 0) & (voxels < self._shape)).all(axis=1)
        index = np.ravel_multi_index(
            tuple(voxels.astype(np.intp).T), self._shape, "clip", "F"
        )
        found = sparse.csr_array(self._maps[index].T.multiply(inside))
        found.eliminate_zeros()
        return found

    def space_for(self, mri: PathType | None) -> str:
        """Return `space`, or "scanner" if that was assumed of a copy of this MRI.

        nibabel drops the frame's code when it saves a subject's volume as NIfTI.
        """
        if self._assumed and mri is not None:
            image = load_image(mri, "MRI")
            box = _box(image.shape, world_affine(image, "MRI"))
            # A field of view around the origin may as well be fsaverage's.
            off_center = abs(box.mean(axis=0)).max() > _SAME_VIEW
            same = abs(box - _box(self._shape, self._affine)).max() < _SAME_VIEW
            if off_center and same:
                logger.info(
                    "The atlas has the field of view of the subject's MRI, so it is "
                    "taken to be in scanner RAS"
                )
                return "scanner"
        return self.space

    def center(self) -> Floats:
        """Return the middle of the voxels that are in a region, in m."""
        used = np.flatnonzero(np.diff(self._maps.indptr))
        middle = np.mean(np.unravel_index(used, self._shape, order="F"), axis=1)
        return apply_trans(self._affine, middle)


@verbose
def read_probabilistic_atlas(
    image: ImageLike,
    names: Iterable[str] | Mapping[int, str] | PathType | None,
    *,
    space: str = "auto",
    split_hemispheres: bool = True,
    verbose: Verbose = None,
) -> ProbabilisticAtlas:
    """Read an atlas of probability maps, or a label volume.

    Parameters
    ----------
    image : nibabel image | path-like
        A 4-D image with a map for each region, in fractions or, if any value is over
        1, in percent. Or a 3-D image with a whole number for each region, and 0 for
        no region. NaN counts as 0.
    names : list of str | mapping | path-like | None
        A name for each map, or for each non-zero value in rising order. A path may be
        FSL's XML file, or a text file with a name on each line. A label volume also
        takes ``{value: name}``, which may list only some values, or ``None`` for
        FreeSurfer's names.
    space : "auto" | "mni305" | "mni152" | "scanner" | "mri"
        The frame of the image's world coordinates. ``"mni305"`` is what MNE
        calls MNI: fsaverage's frame. ``"mni152"``, about 2 mm from it, is that of
        FSL's atlases. ``"scanner"`` is the subject's scanner RAS, and ``"mri"``
        its surface RAS. ``"auto"`` is what a NIfTI's code states, and ``"scanner"``
        for FreeSurfer's ``.mgz``. If the code is only "aligned", it is ``"mni305"``,
        unless the image has the field of view of the subject's own MRI.
    split_hemispheres : bool
        Whether each map gives two regions, ``name-lh`` and ``name-rh``. Pass
        ``False`` if left and right already have maps of their own.
    %(verbose)s

    Returns
    -------
    atlas : ProbabilisticAtlas
        The atlas, for `roi_activation_index` and `extract_roi_time_course`.
    """
    check_option("space", space, ("auto", *SPACES))
    image = load_image(image, "atlas")
    shape, affine = tuple(map(int, image.shape)), world_affine(image, "atlas")
    if len(shape) not in (3, 4):
        raise ValueError(
            f"The atlas must have 3 or 4 dimensions, but its shape is {shape}."
        )
    if space == "auto":
        space = _stated_space(image, _box(shape, affine))
    table = name_maps(names, shape[3]) if len(shape) == 4 else None
    scaled = getattr(image.dataobj, "slope", 1) != 1
    require_memory(
        (10 if scaled else 2 * image.dataobj.dtype.itemsize) * math.prod(shape),
        f"An atlas of shape {shape}",
        "Use its 2 mm version.",
    )
    data = read_data(image, "atlas")
    if table is not None:
        maps = _probabilities(data)
    elif (np.nan_to_num(data) % 1).any():
        table, maps = name_maps(names, 1), _probabilities(data[..., None])
    else:
        table, maps = _labels(np.nan_to_num(data).ravel("F"), names)
    freeze(affine)
    atlas = ProbabilisticAtlas(
        space or "mni305",
        bool(split_hemispheres),
        tuple(table.values()),
        maps,
        shape[:3],
        affine,
        not space,
    )
    logger.info(f"Read {atlas}")
    return atlas


def _box(shape: Any, affine: Floats) -> Floats:
    """Return the lowest and the highest coordinates of an image's voxel centres."""
    corners = apply_trans(affine, list(product(*((0, n - 1) for n in shape[:3]))))
    return np.array([corners.min(axis=0), corners.max(axis=0)])


def _stated_space(image: Any, box: Floats) -> str:
    stated = stated_frame(image)
    folders = Path(image.get_filename() or "").absolute().parts[-3:-1]
    if folders[1:] == ("mri",) and is_fsaverage(folders[0]):
        return "mni305"  # fsaverage's scanner RAS, which is not the subject's
    if stated == "template":
        raise ValueError(
            "The atlas says that it is in the frame of a template other than MNI's. "
            'If it is near enough, pass space="mni152" or "mni305"; if the subject '
            'was made from that template, space="scanner".'
        )
    if stated == "scanner" and abs(1e3 * box - _MNI_BOXES).max(axis=(1, 2)).min() < 0.1:
        # FreeSurfer and ANTs write this code on everything, as on Schaefer's atlases.
        logger.warning(
            "The atlas says that it is in scanner RAS, but has exactly the grid of an "
            "MNI template, so it is taken to be in MNI. Pass space to state the frame"
        )
        return ""
    return stated


def _probabilities(data: Any) -> sparse.csr_array:
    columns = [
        sparse.csc_array(np.nan_to_num(one).ravel("F")[:, None].astype(float))
        for one in np.moveaxis(data, 3, 0)
    ]
    maps = sparse.hstack(columns, format="csc").tocsr()
    low, high = maps.data.min(initial=0), maps.data.max(initial=0)
    if high == 0 or high > 100 * _SLACK or low < (1 - _SLACK) * high:
        raise ValueError(
            "The atlas must hold probabilities, as fractions or in percent, but its "
            f"values go from {low:g} to {high:g}."
        )
    maps.data = np.maximum(maps.data, 0) / (100 if high > _SLACK else 1)
    return maps


def _labels(data: Any, names: Any) -> tuple[dict[int, str], sparse.csr_array]:
    voxels = np.flatnonzero(data)
    if not len(voxels):
        raise ValueError("The atlas is empty: every voxel is zero.")
    values, which = np.unique(data[voxels].astype(np.int64), return_inverse=True)
    table = name_values(names, values.tolist())
    place = {value: k for k, value in enumerate(table)}
    column = np.array([place.get(value, -1) for value in values])[which]
    named = column >= 0
    if not named.any():
        raise ValueError(
            "None of the named values occurs in the label volume, whose values go from "
            f"{values[0]} to {values[-1]}. Check names."
        )
    entries = np.ones(named.sum()), (voxels[named], column[named])
    return table, sparse.csr_array(entries, (len(data), len(table)))
