"""A model's frame, and the transforms to it from the head's and from files'."""

from contextlib import suppress
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.transforms import apply_trans
from mne.utils import logger, warn
from numpy.typing import ArrayLike

from ..utils.arrays import Floats, norm
from ..utils.checks import PathType, check_file, check_option
from ._mne import read_mri_head_t
from .archive import State
from .freesurfer import (
    MNI305_TO_MNI152,
    SIMULATED,
    is_fsaverage,
    mri_file,
    scanner_to_surface,
    subject_folder,
    surface_from_world,
    surface_to_mni,
)
from .images import in_m, load_image, stated_frame

FRAMES = {"mri": FIFF.FIFFV_COORD_MRI, "head": FIFF.FIFFV_COORD_HEAD}
WORLD_FRAME = "the image's world frame"
#: The frames that a file can state, in words.
STATED = {
    "scanner": "scanner RAS",
    "mni305": "MNI305",
    "mni152": "MNI152",
    "template": "a template's frame",
}
#: From each MNI frame to MNI305, in m.
TO_MNI305 = {"mni305": np.eye(4), "mni152": np.linalg.inv(in_m(MNI305_TO_MNI152))}
_SURFACE_RAS = "surface RAS of "
#: In m: how far an affine registration moves a brain that is in MNI already.
_REGISTRATION_ERROR = 0.005
#: In m: two headers that place a brain this nearly alike belong to one MRI.
_SAME_MRI = 1e-4


@dataclass(frozen=True, eq=False)
class Frame:
    """The frame that a head's positions are in.

    Attributes
    ----------
    kind : "mri" | "head"
        Which of MNE's frames it counts as.
    world_t : array, shape (4, 4) | None
        The transform in m from the world frame of the head's images to this frame, if
        it is known.
    name : str
        A description for messages, such as "surface RAS of sample".
    world : str
        Which of `STATED` that world frame is, or "" if nothing says so.
    mni_t : array, shape (4, 4) | None
        The transform in m from MNI305 to this frame, if it is known.
    subject : str | None
        The subject whose anatomy it is.
    voxels : tuple | None
        If that subject's MRI is a cube: the number of voxels along an edge, and their
        size in m.
    simulated : bool
        Whether that subject is a warped template, whose MRI is simulated.
    """

    kind: str
    world_t: Floats | None = None
    name: str = ""
    world: str = ""
    mni_t: Floats | None = None
    subject: str | None = None
    voxels: tuple[int, float] | None = None
    simulated: bool = False

    def __post_init__(self) -> None:
        check_option("coord_frame", self.kind, FRAMES)

    def __str__(self) -> str:
        return f"{self.kind} frame" + f" ({self.name})" * bool(self.name)

    def from_image(
        self,
        subject: str | None,
        subjects_dir: PathType | None,
        affine: ArrayLike | None,
        stated: str = "",
    ) -> Floats:
        """Return the transform in m from a file's frame, which it calls ``stated``.

        ``affine`` overrides what the file says. ``subject`` names the subject whose
        surface RAS this frame is.
        """
        if affine is not None:
            if subject is not None:
                raise ValueError("Give subject or affine, not both.")
            return _read_affine(affine)
        frame = self if subject is None else self.of_subject(subject, subjects_dir)
        if (matrix := frame.from_stated(stated)) is not None:
            return matrix
        if stated not in ("", "scanner"):
            advice = (
                "Pass affine, the transform in mm from the file's frame to the model's"
            )
            if stated in TO_MNI305 and frame.kind == "mri" and not frame.world:
                advice += ", or subject"
            raise ValueError(f"{frame.why_not(stated)} {advice}.")
        raise ValueError(frame.why_not_scanner())

    def why_not_scanner(self) -> str:
        """Say why the model cannot place an image in scanner RAS, and what to pass."""
        if self.kind == "head":
            return (
                "The model is in the head frame, and does not know the image's world "
                "frame. Pass affine, the transform in mm from the image's world frame "
                "to the head frame."
            )
        cause, remedy = "The model was not made from a subject", "subject, or affine"
        if is_fsaverage(self.subject):
            cause = "The model is a template, and the image does not say it is in MNI"
            remedy = "affine (the identity for an image in MNI305)"
        elif self.subject:
            cause = f"The model's subject, {self.subject!r}, has no MRI (mri/T1.mgz)"
            remedy = "affine, the transform in mm from that frame to the model's"
        return (
            f"{cause}, so the place of the image's world frame (scanner RAS) in the "
            f"model is not known. The two can differ by centimetres. Pass {remedy}."
        )

    def of_subject(self, subject: str, subjects_dir: PathType | None) -> "Frame":
        """Return this frame, taking it to be the surface RAS of ``subject``."""
        if self.name == WORLD_FRAME:
            raise ValueError(
                f"The model is in {WORLD_FRAME}, not in a subject's surface RAS. Leave "
                "subject out here, or give it when making the model."
            )
        if self.kind == "head":
            if is_fsaverage(subject) and self.mni_t is not None:
                return replace(self, world_t=self.mni_t, world="scanner")
            raise ValueError(
                "The model is in the head frame, so subject cannot place the image in "
                "it. Pass affine, the transform in mm from the image's world frame to "
                "the head frame."
            )
        frame = require_mri(subject, subjects_dir)
        if not self.subject or self.world_t is None or frame.world_t is None:
            return frame
        if (shift := shift_between(self.world_t, frame.world_t)) > _SAME_MRI:
            warn(
                f"The model was made from the subject {self.subject!r}, but the "
                f"MRI in {subject_folder(subject, subjects_dir)} places the image "
                f"{1e3 * shift:.1f} mm away from where that subject's did. Leave "
                "subject out to use the model's own frame."
            )
        return frame

    def from_stated(self, stated: str) -> Floats | None:
        """Return the map, in m, from one of `STATED` or from "", if it is known."""
        if stated == "scanner" and self.world not in ("", "scanner"):
            warn(
                "The file says that it is in scanner RAS, but the model is in "
                f"{STATED[self.world]}. The two are taken as one frame. If they "
                "differ, pass affine."
            )
        if stated in ("", "scanner", self.world):
            return self.world_t
        if stated not in TO_MNI305 or self.mni_t is None:
            # A head that names no frame may well be a template's.
            return None if self.world else self.world_t
        matrix = self.mni_t @ TO_MNI305[stated]
        if (
            self.world == "scanner"
            and self.world_t is not None
            and not is_fsaverage(self.subject)
            and shift_between(matrix, self.world_t) < _REGISTRATION_ERROR
        ):  # the subject's own MRI was in MNI, and its header is the exact way
            return self.world_t
        logger.info(f"Taking the file from {STATED[stated]} to the model's frame")
        return matrix

    def why_not(self, stated: str) -> str:
        """Say why `from_stated` knows no map."""
        why = f"the model is in the {self}, and no transform between the two is known"
        if self.subject and stated in TO_MNI305:
            why = f"{self.subject!r} has no readable mri/transforms/talairach.xfm"
        return f"The file says that it is in {STATED[stated]}, but {why}."

    def state(self) -> State:
        """Return what `from_state` needs."""
        return {
            "coord_frame": self.kind,
            "world_t": self.world_t,
            "frame_name": self.name,
            "world": self.world,
            "mni_t": self.mni_t,
            "subject": self.subject,
            "voxels": self.voxels,
            "simulated": self.simulated,
        }

    @classmethod
    def from_state(cls, state: State) -> "Frame":
        """Make the frame whose `state` this is, in any format version."""
        name = state.get("frame_name", "")
        # Before version 3, only the name told the subject.
        subject = name.partition(_SURFACE_RAS)[2] or None
        voxels = state.get("voxels")
        return cls(
            state["coord_frame"],
            state["world_t"],
            name,
            state.get("world", "scanner" if subject else ""),
            state.get("mni_t"),
            state.get("subject", subject),
            voxels and (int(voxels[0]), float(voxels[1])),
            state.get("simulated", False),
        )


def template_frame(kind: str = "mri", mni_t: Floats | None = None) -> Frame:
    """Return fsaverage's frame, or that which ``mni_t`` takes fsaverage to."""
    matrix = np.eye(4) if mni_t is None else mni_t
    return Frame(kind, mni_t=matrix, subject="fsaverage", voxels=(256, 1e-3))


def subject_frame(folder: Path) -> Frame:
    """Return a subject's surface RAS, with the transforms to it that its files give."""
    frame = template_frame() if is_fsaverage(folder.name) else Frame("mri")
    frame = replace(
        frame, name=_SURFACE_RAS + folder.name, world="scanner", subject=folder.name
    )
    frame = replace(frame, simulated=(folder / SIMULATED).is_file())
    if (path := mri_file(folder)) is None:
        return frame
    header = (image := load_image(path, "MRI")).header
    grid = set(zip(header.get_data_shape()[:3], header.get_zooms()[:3], strict=True))
    count, size = min(grid)
    voxels = (int(count), float(size) / 1e3) if len(grid) == 1 else None
    frame = replace(frame, world_t=surface_from_world(image), voxels=voxels)
    with suppress(FileNotFoundError, ValueError):  # `why_not` reports it if needed
        frame = replace(frame, mni_t=np.linalg.inv(surface_to_mni(folder)))
    return frame


def require_mri(subject: str, subjects_dir: PathType | None) -> Frame:
    """Return the `subject_frame` of a subject whose scanner RAS must be known."""
    frame = subject_frame(folder := subject_folder(subject, subjects_dir))
    if frame.world_t is not None:
        return frame
    world_t = np.eye(4) if is_fsaverage(subject) else scanner_to_surface(folder)
    return replace(frame, world_t=world_t)


def frame_of_world(
    subject: str | None, subjects_dir: PathType | None, name: str, stated: str = ""
) -> Frame:
    """Return the frame of a head that is made of something in a world frame.

    That is the subject's surface RAS, or else the world frame itself, as ``name``.
    """
    if subject is not None:
        return require_mri(subject, subjects_dir)
    mni_t = np.linalg.inv(TO_MNI305[stated]) if stated in TO_MNI305 else None
    return Frame("mri", np.eye(4), name, stated, mni_t)


def frame_of_image(
    image: Any, subject: str | None, subjects_dir: PathType | None
) -> tuple[Frame, Floats]:
    """Return the frame of a head that is made of images, and the map from theirs."""
    images = image if isinstance(image, list | tuple) else [image]
    said = {stated_frame(load_image(item, "segmentation")) for item in images} - {""}
    stated = said.pop() if len(said) == 1 else ""
    frame = frame_of_world(subject, subjects_dir, WORLD_FRAME, stated)
    if (matrix := frame.from_stated(stated)) is None:
        raise ValueError(
            f"{frame.why_not(stated)} Leave subject out. Or, if the image is in the "
            "subject's scanner RAS, record that with image.set_sform(image.affine, "
            '"scanner").'
        )
    return frame, matrix


def shift_between(first: Floats, second: Floats) -> float:
    """Return how far apart two maps put the points of a brain, on average, in m."""
    points = 0.06 * np.vstack([np.eye(3), -np.eye(3)])
    return float(norm(apply_trans(first, points) - apply_trans(second, points)).mean())


def is_trans(mri_head_t: mne.Transform, trans: str | None) -> bool:
    """Tell whether a transform is "fsaverage", or the identity of ``None``."""
    return shift_between(mri_head_t["trans"], read_mri_head_t(trans)["trans"]) < 1e-5


def _read_affine(affine: ArrayLike) -> Floats:
    """Check a map from mm to mm, and return it in m."""
    matrix = np.array(affine, float)
    if (
        matrix.shape != (4, 4)
        or not np.isfinite(matrix).all()
        or not np.allclose(matrix[3], [0, 0, 0, 1])
    ):
        raise ValueError(f"affine must be a finite 4 x 4 transform; got {affine!r}.")
    scales = np.linalg.svd(matrix[:3, :3], compute_uv=False)
    if scales.min() < 0.2 or scales.max() > 5:
        raise ValueError(
            f"affine scales by {scales.min():.3g} to {scales.max():.3g}. It must "
            "convert mm to mm, from the image's world frame to the model's frame."
        )
    return in_m(matrix)


def read_trans(trans: Any) -> mne.Transform:
    """Return the MRI-to-head transform, checked."""
    if isinstance(trans, str | PathLike) and trans != "fsaverage":
        trans = check_file(trans, "trans")
    mri_head_t = read_mri_head_t(trans)
    check_rigid("trans", mri_head_t["trans"])
    return mri_head_t


def check_rigid(name: str, matrix: Floats) -> None:
    """Require a rotation and a shift in metres."""
    if not np.isfinite(matrix).all():
        raise ValueError(f"{name} has entries that are not finite.")
    scales = np.linalg.svd(matrix[:3, :3], compute_uv=False)
    if np.abs(scales - 1).max() > 1e-3 or np.linalg.det(matrix[:3, :3]) < 0:
        raise ValueError(
            f"{name} must be a rotation and a shift, but it scales by "
            f"{scales.min():.4g} to {scales.max():.4g}, with the determinant "
            f"{np.linalg.det(matrix[:3, :3]):.4g}. Scale the anatomy instead, "
            "as mne.scale_mri does."
        )
    if (shift := np.linalg.norm(matrix[:3, 3])) > 3:
        raise ValueError(
            f"{name} shifts by {shift:.4g} m. Is it in mm? It must be in metres."
        )


def head_to(frame: str, mri_head_t: mne.Transform) -> Floats:
    """Return the 4 x 4 matrix from the head frame to "head" or "mri"."""
    return np.eye(4) if frame == "head" else np.linalg.inv(mri_head_t["trans"])
