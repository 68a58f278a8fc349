"""A FreeSurfer subject's grey and white matter, as fields on a grid."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from operator import call
from pathlib import Path
from typing import Any

import numpy as np
from mne.transforms import apply_trans
from mne.utils import logger, warn
from nibabel.affines import voxel_sizes

from ..geometry.distance import Grid, signed_distance
from ..geometry.masks import box_around, dilate, rim, voxels_of
from ..geometry.sampling import sharpened
from ..geometry.surface import Surface
from ..geometry.validate import watertight
from ..geometry.voxels import smooth_field
from ..io.freesurfer import cortex_file, first_file, scanner_to_surface
from ..io.images import read_volume, shifted
from ..io.surfaces import read_surfaces
from ..mri.atlas_labels import CSF, HEAD_LABELS, OUTER_CSF
from ..utils.arrays import Bools, Floats, Ints
from ..utils.parallel import thread_map

# FreeSurfer's labels. An aparc+aseg numbers the cortex from 1000 on, and a wmparc
# the white matter from 3000 to 5002.
_CORTEX, _CEREBRAL_WHITE = (3, 42), (2, 41, 77, 78, 79)
_FLUID = (4, 5, 14, 15, 24, 31, 43, 44, 63, 72)  # ventricles, with the choroid plexus
_BRAIN_STEM = (16, 173, 174, 175, 178)
#: Cerebellar white matter, ventral diencephalon, optic chiasm, corpus callosum.
_OTHER_WHITE = (*_BRAIN_STEM, 7, 46, 28, 60, 85, 251, 252, 253, 254, 255)
#: Thalamus, basal ganglia, hippocampus and amygdala.
_NUCLEI = (9, 10, 11, 12, 13, 17, 18, 26, 48, 49, 50, 51, 52, 53, 54, 58)
_REACH = 2  # voxels


@dataclass(frozen=True, eq=False)
class Cortex:
    """What a subject's folder has of its brain, in surface RAS and in m.

    Attributes
    ----------
    white, pial : list of Surface
        Each hemisphere's, or none.
    aseg : array | None
        The labels.
    affine : array, shape (4, 4)
        From their voxel indices.
    """

    white: list[Surface]
    pial: list[Surface]
    aseg: Ints | None
    affine: Floats

    @property
    def voxel(self) -> float:
        """The longest edge of the voxels that the cortex comes from, or 0."""
        return 0.0 if self.white else float(voxel_sizes(self.affine).max())

    @cached_property
    def _cranial(self) -> Bools:
        """The voxels of the brain without its stem, which leaves the skull."""
        if self.aseg is None:
            return np.zeros((1, 1, 1), bool)
        return (self.aseg > 0) & ~_labelled(self.aseg, _FLUID + _BRAIN_STEM)

    def outline(self) -> Floats:
        """Return points of the brain's outside, but not the brain stem's."""
        places = apply_trans(self.affine, voxels_of(rim(self._cranial)))
        return np.vstack([*(surface.points for surface in self.pial), places])

    def volume_outside(self, surface: Surface) -> float:
        """Return how much of the aseg's brain, without its stem, a surface cuts off."""
        voxels = voxels_of(self._cranial)
        stride = len(voxels) // 100_000 + 1
        outside = ~surface.contains(apply_trans(self.affine, voxels[::stride]))
        return float(stride * outside.sum() * abs(np.linalg.det(self.affine)))

    def fields(self, grid: Grid) -> tuple[Floats, Floats]:
        """Return fields that are positive in the brain, and in its white matter."""
        ends = [surface.points for surface in self.white + self.pial]
        if self.aseg is not None:
            corners = np.indices((2, 2, 2)).reshape(3, -1).T * self.aseg.shape
            ends.append(apply_trans(self.affine, corners))
        part, place = grid.crop(np.vstack(ends), _REACH + 1)
        margins = [
            (s.start, n - s.stop) for s, n in zip(place, grid.shape, strict=True)
        ]
        brain, white = (np.pad(f, margins, "edge") for f in self._fields(part))
        return brain, white

    def _fields(self, grid: Grid) -> tuple[Floats, Floats]:
        voxel = np.float32(voxel_sizes(self.affine).min())

        def field(shape: Surface | Bools) -> Floats:
            if isinstance(shape, Surface):
                return sharpened(signed_distance(shape, grid, _REACH))
            depth = smooth_field(shape, folded=not self.white)
            return grid.resample(voxel * depth, self.affine)

        shapes: list[Surface | Bools] = [*self.white, *self.pial, *self._masks()]
        fields = thread_map(field, shapes)
        if not self.white:
            return fields[0], fields[1]
        white = np.maximum(fields[0], fields[1])
        brain = np.maximum(np.maximum(fields[2], fields[3]), white)
        if self.aseg is None:
            return brain, white
        deep, fluid, deep_white, not_white = fields[4:]
        brain = np.minimum(np.maximum(brain, deep), -fluid)
        return brain, np.minimum(np.maximum(white, deep_white), -not_white)

    def _masks(self) -> list[Bools]:
        """Return the brain and its white matter, or what they add to the surfaces."""
        if (aseg := self.aseg) is None:
            return []
        fluid = _labelled(aseg, _FLUID)
        white = _labelled(aseg, _CEREBRAL_WHITE + _OTHER_WHITE)
        tissue = (aseg > 0) & ~fluid
        if not self.white:
            return [tissue, white]
        # The surfaces close each hemisphere across the nuclei and the ventricles.
        # Away from the cortex the labels are more exact, so they fill that seam.
        cortex = _labelled(aseg, _CORTEX)
        deep = tissue & ~cortex & ~(dilate(cortex) & _labelled(aseg, _CEREBRAL_WHITE))
        return [deep, fluid, deep & white, _labelled(aseg, _NUCLEI) | fluid]


def _labelled(aseg: Ints, labels: tuple[int, ...]) -> Bools:
    return np.isin(np.arange(aseg.max() + 1), labels)[aseg]


def read_cortex(folder: Path, cortex: str) -> Cortex:
    """Read the white and pial surfaces and the aseg, as far as ``cortex`` asks."""
    brain = _read_cortex(folder, cortex)
    logger.info(f"Taking the cortex from the {'surfaces' if brain.white else 'aseg'}")
    if brain.aseg is None:
        logger.warning(
            "The subject has no aseg, so the model has no ventricles. The space of the "
            "cerebellum and the brain stem is modelled as CSF"
        )
    return brain


def find_cortex(folder: Path) -> Cortex | None:
    """Read a subject's brain if its files allow, for checking the inner skull."""
    try:
        return _read_cortex(folder, "auto")
    except FileNotFoundError:
        return None
    except ValueError as error:
        warn(f"The inner skull cannot be checked against the brain. {error}")
        return None


def _read_cortex(folder: Path, cortex: str) -> Cortex:
    paths = {
        f"{hemi}.{kind}": cortex_file(folder, f"{hemi}.{kind}")
        for kind in ("white", "pial")
        for hemi in ("lh", "rh")
    }
    lacking = [f"surf/{name}" for name, path in paths.items() if path is None]
    aseg_path = first_file(folder / "mri", "aseg.mgz", "aparc+aseg.mgz")
    if cortex == "surfaces" and lacking:
        raise FileNotFoundError(
            f'{folder} lacks {", ".join(lacking)}, which cortex="surfaces" needs.'
        )
    use_surfaces = cortex != "aseg" and not lacking
    if not use_surfaces and aseg_path is None:
        also = f", and {', '.join(lacking)}" if cortex == "auto" else ""
        raise FileNotFoundError(
            f"{folder} lacks mri/aseg.mgz{also}, so grey and white matter cannot be "
            'modelled. tissues=("brain", "skull", "scalp") needs neither.'
        )
    # MNE's reader sets the log's level, which threads must not do.
    read = {n: read_surfaces(p)[0] for n, p in paths.items() if use_surfaces and p}
    jobs: list[Callable[[], Any]] = [
        partial(watertight, s["rr"], s["tris"], name) for name, s in read.items()
    ]
    if aseg_path is None:
        surfaces = thread_map(call, jobs)
        return Cortex(surfaces[:2], surfaces[2:], None, np.eye(4))
    jobs = [partial(_read_aseg, aseg_path), *jobs, partial(scanner_to_surface, folder)]
    (aseg, affine), *surfaces, to_surface = thread_map(call, jobs)
    return Cortex(surfaces[:2], surfaces[2:], aseg, to_surface @ affine)


def _read_aseg(path: Path) -> tuple[Ints, Floats]:
    data, affine = read_volume(path, "aseg")
    if not (filled := (data > 0.5) & ~np.isin(data, HEAD_LABELS)).any():
        raise ValueError(f"{path} is empty: it labels no voxel as brain.")
    box = box_around(filled, 0)
    aseg = np.pad(np.rint(np.where(filled[box], data[box], 0)).astype(np.int32), 4)
    aseg[aseg == OUTER_CSF] = CSF
    aseg[aseg >= 1000] = np.where(np.isin(aseg[aseg >= 1000] // 1000, (3, 4, 5)), 2, 3)
    return aseg.astype(np.int16, order="C"), shifted(affine, [s.start - 4 for s in box])
