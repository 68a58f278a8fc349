"""Where the sources of an estimate are, in the subject's frames and in MNI's."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import mne
import numpy as np
from mne.transforms import apply_trans
from mne.utils import logger, warn

from ..io.estimates import ON_CORTEX, read_src
from ..io.frames import FRAMES, STATED, TO_MNI305, is_trans, read_trans, require_mri
from ..io.freesurfer import (
    is_fsaverage,
    mri_file,
    scanner_to_surface,
    subject_folder,
    surface_to_mni,
)
from ..io.grids import to_grid_frame, untied_frame
from ..io.surfaces import read_surfaces
from ..io.types import SourcesLike
from ..utils.arrays import Floats, Ints
from ..utils.checks import PathType, check_file

#: Source spaces, or an object that holds them with its transform.
PlacesLike = SourcesLike | mne.Forward | mne.minimum_norm.InverseOperator
_MIDLINE = 1e-6  # m


@dataclass(frozen=True, eq=False)
class Places:
    """An estimate's sources. Anatomy is read only when a position is asked for."""

    vertices: tuple[Ints, ...]
    on_cortex: bool
    src: mne.SourceSpaces | None
    mri_head_t: mne.Transform | None
    subject: str | None
    subjects_dir: PathType | None
    has_trans: bool = False  # whether the user gave mri_head_t

    def __len__(self) -> int:
        return sum(map(len, self.vertices))

    @cached_property
    def hemispheres(self) -> list[dict[str, Any]]:
        """The two cortical surfaces, each with ``rr`` and ``tris``; or none."""
        if not self.on_cortex:
            return []
        advice = "The sources' positions are needed. Pass src."
        return list(self.src)[:2] if self.src else self._white(advice)

    @cached_property
    def pos(self) -> Floats:
        """The positions in m, in the source space's own frame."""
        if self.src is None and (len(self.vertices) != 2 or not self.on_cortex):
            raise ValueError(
                "A volume or mixed estimate does not hold its sources' positions. Pass "
                "src."
            )
        return self.gather([space["rr"] for space in self.src or self.hemispheres])

    @cached_property
    def anatomical(self) -> tuple[Floats, str]:
        """The positions out of the head frame, and their frame: "mri" or `STATED`."""
        if self.src is None:
            return self.pos, "mri"
        space = self.src[0]
        untied, in_head = untied_frame(space), space["coord_frame"] == FRAMES["head"]
        if space["type"] == "vol" and untied != "head":
            # A grid keeps its way to its MRI, which for a scaled template no trans is.
            return apply_trans(to_grid_frame(space), self.pos), untied or "mri"
        if not in_head:
            return self.pos, "mri"
        if self.mri_head_t is not None and not self._lacks_trans(untied):
            return apply_trans(np.linalg.inv(self.mri_head_t["trans"]), self.pos), "mri"
        if untied:
            raise ValueError(
                "The grid is of a model in the head frame that knows no MRI, so its "
                "sources have no place in an MRI or in MNI. Pass trans and subject. "
                "Without an MRI, make the grid in make_template_model(info), whose "
                "transform to MNI is known."
            )
        advice = (
            "src is in the head frame: pass trans, or the forward solution or inverse "
            "operator itself as src."
        )
        if self.src.kind != "surface":
            raise ValueError(advice)
        return self.gather([surface["rr"] for surface in self._white(advice)]), "mri"

    def _lacks_trans(self, untied: str | None) -> bool:
        """Tell whether the transform is only the ``trans=None`` of a head's grid."""
        if self.has_trans or not is_trans(self.mri_head_t, None):
            return False
        if (
            not untied
            and self.src
            and not self.on_cortex
            and not self.src[0].get("subject_his_id")
        ):
            warn(
                "The sources were solved with trans=None and name no subject, so "
                "their head coordinates are taken as MRI coordinates. Pass trans. If "
                'the two frames are the same, pass mne.Transform("head", "mri").'
            )
        return bool(untied)

    def in_space(self, space: str) -> Floats:
        """Return the positions in one of an atlas's frames, in m."""
        pos, own = self.anatomical
        if own == space:
            return pos
        if own in TO_MNI305 and space in TO_MNI305:
            return apply_trans(np.linalg.inv(TO_MNI305[space]) @ TO_MNI305[own], pos)
        if space == "mni152":
            return apply_trans(np.linalg.inv(TO_MNI305[space]), self.in_space("mni305"))
        if is_fsaverage(self.subject):
            return apply_trans(TO_MNI305.get(own, np.eye(4)), pos)
        if self.subject is not None:
            return apply_trans(self._between(self.subject, own, space), pos)
        if own != "mri":
            raise ValueError(
                f"The sources are in {STATED[own]}, with no known transform to "
                f'{space!r}. Pass subject ("fsaverage" if they are in MNI), or read '
                "the atlas with space."
            )
        if space == "scanner":
            raise ValueError(
                "The atlas is in a subject's scanner RAS, but neither stc nor src "
                "names a subject. Pass subject, or read the atlas with space."
            )
        logger.warning(
            "Neither stc nor src names a subject, so the sources' MRI coordinates "
            "are taken as MNI coordinates. If they are not, pass subject"
        )
        return pos

    def mri_file(self) -> Path | None:
        """Return the MRI of a subject other than fsaverage, if it is at hand."""
        root = mne.utils.get_subjects_dir(self.subjects_dir)
        if root is None or self.subject is None or is_fsaverage(self.subject):
            return None
        return mri_file(Path(root) / self.subject)

    def left_share(self) -> Floats:
        """Return 1 for sources on the left, 0 on the right, and 1/2 on the midline."""
        share = np.zeros(len(self))
        if not self.on_cortex or len(self.vertices) > 2:
            x = self.in_space("mni305")[:, 0]
            share = np.where(abs(x) < _MIDLINE, 0.5, x < 0)
        if self.on_cortex:
            left, right = map(len, self.vertices[:2])
            share[:left], share[left : left + right] = 1, 0
        return share

    def _between(self, subject: str, own: str, space: str) -> Floats:
        """Return the map from one frame to another, by way of a subject's MRI."""
        if mne.utils.get_subjects_dir(self.subjects_dir) is None:
            raise ValueError(
                f"The MRI of {subject!r} is needed to take the sources to the frame "
                f"{space!r}. Pass subjects_dir."
            )
        folder = subject_folder(subject, self.subjects_dir)
        matrix: Floats = np.eye(4)
        if own != "mri":
            matrix = require_mri(subject, folder.parent).from_image(
                None, None, None, own
            )
        if space == "scanner":
            return np.linalg.inv(scanner_to_surface(folder)) @ matrix
        return matrix if space == "mri" else surface_to_mni(folder) @ matrix

    def _white(self, advice: str) -> list[dict[str, Any]]:
        if not self.subject or mne.utils.get_subjects_dir(self.subjects_dir) is None:
            raise ValueError(
                f"{advice} Or give subject and subjects_dir, to take the sources' "
                "positions from the white surface."
            )
        folder, surfaces = subject_folder(self.subject, self.subjects_dir), []
        for hemi, vertices in zip(("lh", "rh"), self.vertices, strict=False):
            path = check_file(folder / f"surf/{hemi}.white", "white surface")
            surfaces += read_surfaces(path)
            if vertices.max(initial=0) >= len(surfaces[-1]["rr"]):
                raise ValueError(f"stc has vertices that {path} lacks. {advice}")
        return surfaces

    def gather(self, arrays: list[Floats]) -> Floats:
        """Take the sources' rows of an array for each space."""
        pairs = zip(arrays, self.vertices, strict=True)
        return np.concatenate([array[rows] for array, rows in pairs], dtype=float)


def locate(
    stc: Any, src: Any, trans: Any, subject: str | None, subjects_dir: PathType | None
) -> Places:
    """Check that an estimate, its source space and its subject belong together."""
    src, mri_head_t = (None, None) if src is None else read_src(src)
    if trans is not None:
        mri_head_t = read_trans(trans)
    said = {"subject": subject, "stc": stc.subject}
    if src is not None:
        said["src"] = src[0].get("subject_his_id")
    said = {key: name for key, name in said.items() if name}
    in_mni = not isinstance(stc, ON_CORTEX) and all(map(is_fsaverage, said.values()))
    if len(set(said.values())) > 1 and not in_mni:
        listed = ", ".join(f"{key} has {name!r}" for key, name in said.items())
        raise ValueError(
            f"The subjects differ: {listed}. Pass the source space that the estimate "
            "was made on, and that subject's name."
        )
    on_cortex = isinstance(stc, ON_CORTEX)
    if src is not None:
        _check_vertices(stc.vertices, on_cortex, src)
    vertices = tuple(np.array(part) for part in stc.vertices)
    subject = next(iter(said.values()), None)
    return Places(
        vertices, on_cortex, src, mri_head_t, subject, subjects_dir, trans is not None
    )


def _check_vertices(vertices: Any, on_cortex: bool, src: mne.SourceSpaces) -> None:
    advice = "Pass the source space that the estimate was made on."
    if len(vertices) != len(src) or on_cortex != (src[0]["type"] == "surf"):
        raise ValueError(
            f"stc is not of this source space: it has {len(vertices)} parts "
            f"{'with' if on_cortex else 'without'} a cortex, and src is {src.kind} "
            f"with {len(src)}. {advice}"
        )
    pairs = zip(vertices, src, strict=True)
    if lacking := sum(len(np.setdiff1d(v, space["vertno"])) for v, space in pairs):
        raise ValueError(
            f"stc is not of this source space: src lacks {lacking:,} of its vertices. "
            + advice
        )
