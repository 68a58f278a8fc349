"""Read a region's shape from an image or a closed surface."""

from collections.abc import Mapping
from os import PathLike
from typing import Any, NamedTuple

import numpy as np
from mne.transforms import apply_trans
from mne.utils import logger, warn
from nibabel.affines import voxel_sizes
from nibabel.spatialimages import SpatialImage
from scipy import ndimage

from ..anatomy.head import Anatomy
from ..geometry.distance import Grid
from ..geometry.masks import box_around, voxels_of
from ..geometry.surface import Surface
from ..geometry.validate import watertight
from ..geometry.voxels import smooth_field
from ..io.frames import FRAMES, Frame
from ..io.images import load_image, read_volume, shifted, stated_frame
from ..io.surfaces import holds_surfaces, read_surface_file, read_surfaces
from ..utils.arrays import Floats
from ..utils.checks import PathType, blaming, check_file, check_points, count_of

#: Over the cranial cavity's radius: the radius of the least piece that is meshed, and
#: the largest voxel in which a surface is kept.
_SPECK, _STEP = 0.02, 0.0125
#: In voxels: the room that smoothing needs around a mask.
_MARGIN = 8


class Placement(NamedTuple):
    """The user's word on a file's frame, as `Frame.from_image` takes it."""

    subject: str | None
    subjects_dir: PathType | None
    affine: Any

    def to_model(self, frame: Frame, stated: str) -> Floats:
        """Return the map, in m, from a file's world frame to the model's."""
        known = self.subject, self.affine, frame.world_t, frame.mni_t
        if stated not in ("", "scanner") or any(k is not None for k in known):
            return frame.from_image(*self, stated)
        risk = (
            "the model knows no MRI. The mask's coordinates are taken as the model's, "
            "although scanner RAS and MNE's MRI frame can differ by centimetres. Pass "
            "subject or affine to place the mask"
        )
        if stated:
            warn(f"The mask says that it is in scanner RAS, but {risk}.")
        elif frame.kind == "mri":
            logger.warning(f"The mask does not state its frame, and {risk}")
        return np.eye(4)


class Shape(NamedTuple):
    """A `Region`'s field and affine, and the whole mask's volume and centre."""

    field: Floats
    affine: Floats
    volume: float
    center: Floats


def read_shape(mask: Any, anatomy: Anatomy, placement: Placement) -> Shape:
    """Return any kind of mask in the model's frame."""
    frame = anatomy.frame
    if isinstance(mask, str | PathLike):
        path = check_file(mask, "mask")
        if holds_surfaces(path) or path.suffix.lower() == ".obj":
            return _from_surface(*_read_file(path, frame, placement), anatomy)
    if isinstance(mask, str | PathLike | SpatialImage):
        image = load_image(mask, "mask")
        to_model = placement.to_model(frame, stated_frame(image))
        data, affine = read_volume(image, "mask")
        return _from_voxels(data, to_model @ affine, anatomy.cavity.radius)
    return _from_surface(*_read_arrays(mask, anatomy, placement), anatomy)


def _read_file(path: Any, frame: Frame, placement: Placement) -> tuple[Floats, Any]:
    if ".fif" in path.suffixes or path.suffix == ".h5":
        if len(found := read_surfaces(path)) != 1:
            raise ValueError(
                f"A mask is one surface, but {path} has {len(found)}. Read the file "
                "with mne.read_bem_surfaces, and pass one of its surfaces."
            )
        return _place(found[0]["rr"], found[0], frame, placement), found[0]["tris"]
    with blaming(f"{path} is damaged, or holds no surface"):
        file = read_surface_file(path)
    points, stated = file.points, file.stated
    knows_mri = placement.subject is not None or frame.world_t is not None
    if placement.affine is None and not stated:
        if file.scanner_t is None or not knows_mri:
            return points, file.tris
        # Each volume has a surface RAS of its own, and the mask's may be any.
        points = apply_trans(np.linalg.inv(file.scanner_t), points)
    return apply_trans(placement.to_model(frame, stated), points), file.tris


def _read_arrays(
    mask: Any, anatomy: Anatomy, placement: Placement
) -> tuple[Floats, Any]:
    if isinstance(mask, Surface):
        mask = mask.points, mask.tris
    if isinstance(mask, tuple | list) and len(mask) == 2:
        mask = {"rr": mask[0], "tris": mask[1]}
    if not (isinstance(mask, Mapping) and "rr" in mask and "tris" in mask):
        raise TypeError(
            'mask must be a nibabel image, a closed surface as a dict with "rr" and '
            f'"tris" or as that pair, or the path of either; got {type(mask).__name__}.'
        )
    points = check_points("the mask's surface", mask["rr"])
    # MNE has surfaces in both units, and no region is ten times its head's size.
    if np.ptp(points, axis=0).max() > 20 * anatomy.scalp.radius:
        logger.info("Taking the mask's surface to be in mm")
        points = points / 1e3
    return _place(points, mask, anatomy.frame, placement), mask["tris"]


def _place(
    points: Floats, surface: Mapping[str, Any], frame: Frame, placement: Placement
) -> Floats:
    if placement.affine is not None:
        return apply_trans(placement.to_model(frame, ""), points)
    for kind, number in FRAMES.items():
        if surface.get("coord_frame") == number and kind != frame.kind:
            raise ValueError(
                f"The mask's surface is in the {kind} frame, but the model is in the "
                f"{frame}. Pass affine, from the surface's frame to the model's in mm."
            )
    return points


def _from_surface(points: Floats, tris: Any, anatomy: Anatomy) -> Shape:
    """Sample the distance from the flat triangles, as far as they are in the head."""
    tris = np.asarray(tris)
    if (
        tris.shape[1:] != (3,)
        or tris.dtype.kind not in "iu"
        or not (tris.size and 0 <= tris.min() <= tris.max() < len(points))
    ):
        raise ValueError(
            "The mask's triangles must be integers of shape (n, 3) that number its "
            f"{len(points)} vertices from 0."
        )
    points, same = np.unique(points, axis=0, return_inverse=True)
    surface = watertight(points, same.ravel()[tris], "mask's")
    radius, scalp = anatomy.cavity.radius, anatomy.scalp.triangulated().points
    _require_size(surface.volume, radius)
    ends = np.array([points.min(axis=0), points.max(axis=0)])
    ends = ends.clip(scalp.min(axis=0), scalp.max(axis=0))
    step = min(_STEP * radius, np.ptp(points, axis=0).max() / 40)
    grid = Grid.around(ends, step, 3 * step)
    places = grid.origin + step * np.indices(grid.shape).reshape(3, -1).T
    depth = surface.distance(places, 3 * step)
    depth[~surface.contains(places)] *= -1
    field = depth.reshape(grid.shape).astype(np.float32)
    return Shape(field, grid.affine, surface.volume, points.mean(axis=0))


def _from_voxels(data: Any, affine: Floats, radius: float) -> Shape:
    """Smooth the voxels' steps away, and leave out specks."""
    if data.dtype.kind not in "biuf":
        raise ValueError(f"The mask must hold real numbers; it has {data.dtype}.")
    if not (given := np.isfinite(data) & (data > 0)).any():
        raise ValueError("The mask is empty: none of its voxels is above zero.")
    box = box_around(given, 0)
    share = np.where(given[box], data[box], 0).astype(np.float32)
    if (share == np.rint(share)).all():  # labels, and not shares of a voxel
        share = share.clip(max=1)
    share = np.pad(share / max(share.max(), 1), _MARGIN)
    affine = shifted(affine, [s.start - _MARGIN for s in box])
    if not (inside := share > 0.5).any():
        raise ValueError(
            "The mask is empty: its values are read as shares of a voxel, and none is "
            "over 0.5. Threshold the image first."
        )
    voxel = abs(np.linalg.det(affine))
    pieces = ndimage.label(inside, np.ones((3, 3, 3)))[0]
    volumes = np.bincount(pieces[inside]) * voxel
    specks = (volumes > 0) & (volumes < _require_size(volumes.max(), radius))
    if specks.any():
        logger.info(
            f"Leaving out {count_of(specks.sum(), 'piece')} of the mask, too small to "
            "mesh"
        )
        share[specks[pieces]] = 0
    field = _in_metres(smooth_field(share), affine)
    center = apply_trans(affine, voxels_of(inside).mean(axis=0))
    return Shape(field, affine, float(volumes[~specks].sum()), center)


def _require_size(volume: float, radius: float) -> float:
    """Require the least volume that can be meshed, and return that."""
    if volume < (least := 4 / 3 * np.pi * (_SPECK * radius) ** 3):
        raise ValueError(
            f"The mask is too small to mesh: it has {1e9 * volume:.2g} mm³ in one "
            f"piece, and the least in this head is {1e9 * least:.2g} mm³. Check its "
            "units."
        )
    return least


def _in_metres(field: Floats, affine: Floats) -> Floats:
    """Scale a depth in voxels by their size along its gradient."""
    sizes = voxel_sizes(affine)
    if np.ptp(sizes) < 0.01 * sizes.min():
        return field * np.float32(sizes.mean())
    squares = [ndimage.uniform_filter(g**2) + 1e-6 for g in np.gradient(field)]
    slopes = sum(square / size**2 for square, size in zip(squares, sizes, strict=True))
    return (field * np.sqrt(sum(squares) / slopes)).astype(np.float32)
