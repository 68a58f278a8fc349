"""A subject in memory, and its files as MNE and FreeSurfer lay them out."""

from dataclasses import dataclass
from pathlib import Path

import mne
import nibabel
import numpy as np
from mne.io.constants import FIFF
from nibabel.freesurfer.io import write_morph_data
from numpy.typing import NDArray

from ..geometry.surface import Surface
from ..io.freesurfer import SIMULATED
from ..io.info import FIDUCIAL_IDENTS
from ..mri.atlas import Hemisphere
from ..mri.skull_prior import Shells
from ..utils.arrays import Bools, Floats, Ints

#: FreeSurfer's conformed grid, and its map from voxels to surface RAS in mm.
SHAPE = (256, 256, 256)
VOXEL_TO_SURFACE = np.array(
    [[-1.0, 0, 0, 128], [0, 0, 1, -128], [0, -1, 0, 128], [0, 0, 0, 1]]
)


@dataclass(frozen=True, eq=False)
class Subject:
    """All that a subject's folder holds. Lengths are in mm.

    Attributes
    ----------
    t1 : array of uint8, shape `SHAPE`
        The whole head, with white matter near 110.
    brain : array of bool, shape `SHAPE`
        The voxels that ``brain.mgz`` keeps.
    aseg : array of int, shape `SHAPE`
        The tissues, in FreeSurfer's numbers.
    affine : array, shape (4, 4)
        From voxels to scanner RAS: `VOXEL_TO_SURFACE`, and then a rigid motion.
    scanner_to_mni : array, shape (4, 4)
        From scanner RAS to MNI305.
    shells : Shells
        The inner skull, outer skull and skin, in surface RAS.
    hemispheres : tuple of Hemisphere
        Left and right, in surface RAS. Their vertex numbers and spheres are
        fsaverage's, so ``sphere`` is the registered sphere too.
    fiducials : array, shape (3, 3)
        The LPA, nasion and RPA, in surface RAS.
    simulated : bool
        Whether it is a warped template.
    """

    t1: NDArray[np.uint8]
    brain: Bools
    aseg: Ints
    affine: Floats
    scanner_to_mni: Floats
    shells: Shells
    hemispheres: tuple[Hemisphere, ...]
    fiducials: Floats
    simulated: bool = False


def write_files(data: Subject, subject: str, folder: Path) -> None:
    """Write all of a subject's files into a folder that does not exist yet."""
    for name in ("mri/transforms", "surf", "bem", "label"):
        (folder / name).mkdir(parents=True)
    volumes = {"T1": data.t1, "brain": data.t1 * data.brain, "aseg": data.aseg}
    for name, values in volumes.items():
        image = nibabel.MGHImage(values.astype(np.uint8), data.affine)
        nibabel.save(image, folder / f"mri/{name}.mgz")
    rows = (" ".join(f"{x:.8f}" for x in row) for row in data.scanner_to_mni[:3])
    (folder / "mri/transforms/talairach.xfm").write_text(
        "MNI Transform File\n\nTransform_Type = Linear;\nLinear_Transform =\n"
        + "\n".join(rows)
        + ";\n"
    )
    for side, hemi in zip(("lh", "rh"), data.hemispheres, strict=True):
        for name in ("white", "pial", "inflated", "sphere", "sphere.reg"):
            surface = Surface(getattr(hemi, name.removesuffix(".reg")), hemi.tris)
            _write_surface(folder / f"surf/{side}.{name}", surface, image)
        write_morph_data(folder / f"surf/{side}.curv", hemi.curv, len(hemi.tris))
    write_shells(data.shells, subject, folder / "bem", image)
    points = [
        dict(kind=FIFF.FIFFV_POINT_CARDINAL, ident=ident, r=point / 1e3)
        for ident, point in zip(FIDUCIAL_IDENTS, data.fiducials, strict=True)
    ]
    path = folder / f"bem/{subject}-fiducials.fif"
    mne.io.write_fiducials(path, points, "mri", verbose=False)
    if data.simulated:
        (folder / SIMULATED).write_text("These images are simulated from a template.\n")


def write_shells(
    shells: Shells, subject: str, folder: Path, image: nibabel.MGHImage
) -> None:
    """Write the three surfaces, and the skin as MNE's head surface."""
    for name, surface in vars(shells).items():
        _write_surface(folder / f"{name}.surf", surface, image)
    skin, path = shells.outer_skin, folder / f"{subject}-head.fif"
    mne.write_head_bem(path, skin.points / 1e3, skin.tris.copy(), verbose=False)


def _write_surface(path: Path, surface: Surface, image: nibabel.MGHImage) -> None:
    """Write a surface with its image's geometry, by which viewers place it."""
    header = image.header
    geometry = dict(
        head=np.array([2, 0, 20]),
        valid="1  # volume info valid",
        filename="../mri/T1.mgz",
        volume=image.shape[:3],
        voxelsize=header["delta"],
        **dict(zip(("xras", "yras", "zras"), header["Mdc"], strict=True)),
        cras=header["Pxyz_c"],
    )
    mne.write_surface(
        path, surface.points, surface.tris, "mne-headmodels", geometry, verbose=False
    )
