"""A subject's folder from one T1 image."""

from pathlib import Path

import numpy as np
from mne.utils import logger
from nibabel.affines import apply_affine

from ..io.freesurfer import WHITE_INTENSITY
from ..io.types import ImageLike
from ..mri.atlas_labels import CSF
from ..mri.cortex import fit_cortex
from ..mri.masks import enclosed, grow, shrink
from ..mri.registration import register
from ..mri.registration_itk import import_itk
from ..mri.scan import conformed_affine, read_scan, resample_scan
from ..mri.skull import measure_shells
from ..mri.skull_prior import load_template_head, place_fiducials
from ..mri.tissues import measure_tissues
from ..mri.tissues_aseg import label_voxels
from ..mri.volume import Volume
from ..utils.checks import PathType
from ..utils.logs import Verbose, verbose
from ..utils.parallel import limit_threads
from .files import SHAPE, VOXEL_TO_SURFACE, Subject
from .folder import check_folder, write_subject


@verbose
def make_subject(
    t1: ImageLike,
    subject: str,
    subjects_dir: PathType | None = None,
    *,
    overwrite: bool = False,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> Path:
    """Measure a head in a T1 image, and write it as a subject's folder for MNE.

    It takes a minute or two, downloads nothing, and needs the extra ``mri``. It
    raises an error if the scan is not a T1 of a whole head, and warns if the result
    looks implausible.

    Parameters
    ----------
    t1 : path-like | nibabel image
        A T1-weighted image of the whole head, in any orientation and with voxels of
        up to 4 mm; about 1 mm is best. It may be defaced, but not skull-stripped.
    subject : str
        The name of the new subject.
    subjects_dir : path-like | None
        The folder to put it in. ``None`` is MNE's ``SUBJECTS_DIR``.
    overwrite : bool
        Whether to replace a subject that this package made. One that FreeSurfer
        made is never replaced.
    %(n_jobs)s
    %(verbose)s

    Returns
    -------
    folder : pathlib.Path
        The subject's folder. It has the T1, the tissues, the MNI transform, the
        skull, the skin, the fiducials, and a cortex with fsaverage6's vertex numbers.
    """
    check_folder(subject, subjects_dir, overwrite)
    with limit_threads(n_jobs):
        scan = read_scan(t1)
        import_itk()
        data = measure_subject(scan)
    logger.info("[6/6] Writing the files")
    return write_subject(data, subject, subjects_dir, overwrite)


def measure_subject(scan: Volume) -> Subject:
    """Return all that a subject's folder holds."""
    logger.info("[1/6] Finding the brain")
    scanner_to_mni = register(scan)
    skin = load_template_head().skin.points
    head = apply_affine(np.linalg.inv(scanner_to_mni), skin[skin[:, 2] > -90])
    affine = conformed_affine(scan, head, VOXEL_TO_SURFACE)
    to_mni = scanner_to_mni @ affine @ np.linalg.inv(VOXEL_TO_SURFACE)
    to_head = np.linalg.inv(to_mni)

    logger.info("[2/6] Correcting the bias field, and finding the tissues")
    tissues = measure_tissues(scan.moved(scanner_to_mni))

    logger.info("[3/6] Fitting the cortex")
    hemispheres = fit_cortex(tissues, to_head)

    logger.info("[4/6] Labelling the brain")
    aseg = label_voxels(tissues, hemispheres, to_head, VOXEL_TO_SURFACE, SHAPE)
    brain = aseg > 0
    image = resample_scan(scan, affine, SHAPE, 1)
    rough = image.coarse(4.0).moved(scanner_to_mni)
    bias = tissues.bias.on(rough.affine, rough.data.shape, mode="nearest")
    t1 = WHITE_INTENSITY * image.data / bias.like(image.moved(scanner_to_mni))
    t1 = np.rint(np.minimum(t1, 255))  # as in the file, where clean air is exactly 0

    logger.info("[5/6] Measuring the skull and the scalp")
    shells = measure_shells(t1, brain, VOXEL_TO_SURFACE, to_mni)
    aseg[enclosed(shells.inner_skull, VOXEL_TO_SURFACE, SHAPE) & ~brain] = CSF
    return Subject(
        t1.astype(np.uint8),
        shrink(grow(brain, 4), 3) & (aseg > 0),
        aseg,
        affine,
        scanner_to_mni,
        shells,
        hemispheres,
        place_fiducials(shells.outer_skin, to_mni),
    )
