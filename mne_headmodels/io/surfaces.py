"""MNE's, FreeSurfer's and GIfTI's files of surfaces, and the frames that they state."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import mne
import nibabel
import numpy as np
from mne.transforms import apply_trans
from mne.utils import logger

from ..utils.arrays import Floats, Ints
from ..utils.checks import PathType, blaming, check_file
from .frames import STATED, Frame, frame_of_world, subject_frame
from .freesurfer import SURFACE_AXES, owner_of, scanner_to_surface
from .images import CODED_FRAMES

_FREESURFER = b"\xff\xff\xfe"  # how its surface files start
# FreeSurfer's tags after the triangles: the scanner flag in its old and its new
# form, and the volume's geometry.
_OLD_FLAG, _FLAG, _GEOMETRY = 2, 4, 20


@dataclass(frozen=True, eq=False)
class SurfaceFile:
    """A surface as its file has it.

    Attributes
    ----------
    points : array, shape (n, 3)
        In m.
    tris : array, shape (m, 3)
        The triangles.
    stated : str
        Which of `STATED` the points are in, or "" for surface RAS or no statement.
    scanner_t : array, shape (4, 4) | None
        From scanner RAS to the surface RAS of the volume that the file describes.
    """

    points: Floats
    tris: Ints
    stated: str = ""
    scanner_t: Floats | None = None


def holds_surfaces(path: Path) -> bool:
    """Tell a file of surfaces from a saved model, whatever that is named."""
    with path.open("rb") as file:
        start = file.read(4)
    named = _is_mne_file(path) or _is_gifti(path)
    return start.startswith(_FREESURFER) or (named and start[:2] != b"PK")


def _is_mne_file(path: Path) -> bool:
    return path.name.lower().endswith((".fif", ".fif.gz", ".h5"))


def _is_gifti(path: Path) -> bool:
    return path.name.lower().endswith((".gii", ".gii.gz"))


def read_surfaces(fname: PathType) -> list[dict[str, Any]]:
    """Read a file of surfaces, in m, and take one in scanner RAS to surface RAS.

    Each has the entries that `frame_of_surfaces` reads.
    """
    path = check_file(fname, "surface")
    owner = owner_of(path)
    with blaming(f"{path} is damaged, or holds no surfaces"):
        if _is_mne_file(path):
            surfaces = mne.read_bem_surfaces(path, verbose=False)
            return [surface | {"owner": owner} for surface in surfaces]
        file = read_surface_file(path)
    surface = {"rr": file.points, "tris": file.tris, "owner": owner}
    if file.stated != "scanner":
        # In a subject's folder, the place says more than a GIfTI writer's default.
        return [surface | {"stated": "" if owner else file.stated}]
    matrix = scanner_to_surface(owner) if owner else file.scanner_t
    if matrix is None:
        raise ValueError(
            f"{path} is in scanner RAS, which can be centimetres from MNE's MRI frame, "
            "and the file does not say how to convert it. Put the file in the bem "
            "folder of its subject, whose MRI then gives the conversion."
        )
    logger.info(f"Taking {path.name} from scanner RAS to surface RAS")
    return [surface | {"rr": apply_trans(matrix, file.points)}]


def frame_of_surfaces(surfaces: Sequence[Mapping[str, Any]], kind: str) -> Frame:
    """Return the frame of some surfaces, as far as their files tell it."""
    stated = {surface.get("stated", "") for surface in surfaces} - {""}
    owners = {surface.get("owner") for surface in surfaces} - {None}
    if len(stated) + bool(owners) > 1:
        names = [STATED[name] for name in sorted(stated)]
        names += ["surface RAS"] if owners else []
        raise ValueError(
            f"The surfaces are in different frames: {', '.join(names)}. Convert them "
            "to one frame."
        )
    if stated:
        return frame_of_world(None, None, STATED[min(stated)], min(stated))
    owner = owners.pop() if len(owners) == 1 and kind == "mri" else None
    return subject_frame(owner) if owner else Frame(kind)


def read_surface_file(path: Path) -> SurfaceFile:
    """Read a FreeSurfer, OBJ or GIfTI surface, and leave it in its own frame."""
    if _is_gifti(path):
        return _read_gifti(path)
    points, tris = mne.read_surface(path, verbose=False)[:2]
    with path.open("rb") as file:
        if file.read(3) != _FREESURFER:
            return SurfaceFile(points / 1e3, tris)
        file.readline(), file.readline()
        file.seek(8 + 12 * (len(points) + len(tris)), 1)
        return SurfaceFile(points / 1e3, tris, *_read_tags(file))


def _read_tags(file: BinaryIO) -> tuple[str, Floats | None]:
    """Read FreeSurfer's footer, which nibabel gives up on if the flag is set."""

    def number(size: int = 4) -> int:
        return int.from_bytes(file.read(size), "big")

    stated, matrix = "", None
    while (tag := number()) in (_OLD_FLAG, _FLAG, _GEOMETRY):
        if tag != _GEOMETRY:
            stated = "scanner" if number(4 if tag == _OLD_FLAG else number(8)) else ""
            continue
        lines = [file.readline().decode("latin-1").partition("=") for _ in range(8)]
        said = {key.strip(): value.split() for key, _, value in lines}
        if said.get("valid", [])[:1] == ["1"] and "cras" in said:
            matrix = _to_surface([said[f"{k}ras"] for k in "xyzc"])
    return stated, matrix


def _read_gifti(path: Path) -> SurfaceFile:
    image: Any = nibabel.load(path)
    points, tris = (
        image.get_arrays_from_intent(k)[0] for k in ("pointset", "triangle")
    )
    stated = CODED_FRAMES.get(points.coordsys.dataspace, "") if points.coordsys else ""
    said = [[points.meta.get(f"VolGeom{k}_{to}") for to in "RAS"] for k in "XYZC"]
    matrix = _to_surface(said) if all(map(all, said)) else None
    return SurfaceFile(np.array(points.data, float) / 1e3, tris.data, stated, matrix)


def _to_surface(geometry: Any) -> Floats | None:
    """Return scanner RAS to surface RAS, in m, from a volume's axes and centre."""
    *axes, center = np.array(geometry, float)
    if not np.isclose(abs(np.linalg.det(axes)), 1, atol=0.01):
        return None
    matrix = np.eye(4)
    matrix[:3, :3] = SURFACE_AXES @ np.linalg.inv(np.transpose(axes))
    matrix[:3, 3] = -matrix[:3, :3] @ center / 1e3
    return matrix
