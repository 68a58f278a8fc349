"""Files of electrodes that are no tables: those that MNE reads, and Slicer's JSON."""

import json
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory

import mne
import numpy as np
from mne.channels import DigMontage, read_custom_montage
from mne.io.constants import FIFF
from mne.utils import logger

from ..utils.arrays import Floats
from ..utils.checks import blaming, format_names
from .bids import CoordSystem
from .cells import read_text
from .devices import Device, device_of

FIDUCIALS = ("nasion", "lpa", "rpa")
#: The unit of a file that has only directions.
RADIUS = "the head's radius"
#: Takes positions to right, anterior and superior axes.
TO_RAS = {
    "RAS": np.eye(3),
    "LPS": np.diag([-1.0, -1.0, 1.0]),
    "ALS": np.array([[0.0, -1, 0], [1, 0, 0], [0, 0, 1]]),
}
# Unless head_size is None, MNE scales every head to that size.
_AS_IS = partial(read_custom_montage, head_size=None)
_DIRECTIONS = partial(read_custom_montage, head_size=1.0), RADIUS
#: By a file's ending: its reader, and the unit of the result if the format has one.
_READERS: dict[str, tuple[Callable[[Path], DigMontage], str]] = {
    **dict.fromkeys((".loc", ".locs", ".eloc", ".csd", ".elp", ".txt"), _DIRECTIONS),
    ".elc": (_AS_IS, ""),
    ".bvef": (_AS_IS, ""),
    ".hpts": (partial(mne.channels.read_dig_hpts, unit="m"), "mm"),
    ".bvct": (mne.channels.read_dig_captrak, "m"),
    ".xml": (mne.channels.read_dig_egi, ""),
}
#: MNE reads a .txt as BESA's angles, whatever its header says.
_ANGLES = re.compile(r"(?i)\w+\s+theta\s+phi(\s+\S+(\s+[-+]?[\d.]+){2})+\s*")


@dataclass(frozen=True, eq=False)
class Points:
    """What a file of electrodes holds, in its own unit and frame.

    Attributes
    ----------
    path : Path
        The file.
    places, landmarks : dict
        The electrodes, and the points that are marked as landmarks, by name.
    units : set of str
        The units that the file states.
    frame : str
        The frame that it states, or "unknown".
    system : CoordSystem
        Its name for that frame, and what a sidecar adds.
    devices : dict
        The stated device of each electrode.
    shape : array, shape (n, 3)
        More points of the head.
    is_cap : bool
        Whether the format is one for scalp electrodes.
    """

    path: Path
    places: dict[str, Floats]
    landmarks: dict[str, Floats]
    units: set[str]
    frame: str
    system: CoordSystem = field(default_factory=CoordSystem)
    devices: dict[str, Device] = field(default_factory=dict)
    shape: Floats = field(default_factory=lambda: np.empty((0, 3)))
    is_cap: bool = False


def read_montage(path: Path) -> Points | None:
    """Read a file by its format's own reader, or return None if it is a table."""
    suffix = path.suffix.lower()
    if path.name.endswith((".fif", ".fif.gz")):
        with blaming(f"{path} is not a readable montage"):
            return _points(path, mne.channels.read_dig_fif(path, verbose="error"), "m")
    if suffix == ".json":
        return _read_markups(path)
    if suffix not in _READERS:
        return None
    (reader, unit), text = _READERS[suffix], read_text(path)
    if suffix == ".txt" and not _ANGLES.fullmatch(text):
        return None
    if suffix == ".txt" and re.search(r"\d\.\d*[1-9]", text):
        logger.warning(f"MNE's reader cuts the angles in {path.name} to whole degrees")
    if stated := re.search(r"UnitPosition\s+(\S+)", text):  # MNE knows no cm there
        unit, text = stated[1].lower(), text.replace(stated[0], "UnitPosition m")
    with (
        TemporaryDirectory() as folder,
        blaming(f"{path} is not a readable {suffix} file"),
    ):
        # MNE opens text in the platform's encoding, and XML in the one that it names.
        copy = Path(folder, f"montage{suffix}")
        if text.lstrip().startswith("<"):
            import_module("defusedxml.ElementTree")  # MNE's CapTrak reader forgets to
            copy.write_bytes(path.read_bytes())
        else:
            copy.write_text("\n".join(map(str.strip, text.splitlines())) + "\n")
        points = _points(path, reader(copy), unit)
    found = len(points.places) + len(points.landmarks)
    stated = re.search(r"NumberPositions\s*=\s*(\d+)", text)
    if stated and int(stated[1]) != found:
        raise ValueError(
            f"{path} announces {stated[1]} positions, but {found} have a label of "
            "their own. Write each label on its own line."
        )
    return points


def _points(path: Path, montage: DigMontage, unit: str) -> Points:
    found = montage.get_positions()
    # BrainVision puts an electrode with no position at the origin.
    places = {str(k): np.where(v.any(), v, np.nan) for k, v in found["ch_pos"].items()}
    own = [point for point in montage.dig if point["kind"] == FIFF.FIFFV_POINT_EEG]
    keys = zip(FIDUCIALS, ("Nz", "LPA", "RPA"), strict=True)
    marks = {name: found[key] for key, name in keys if found[key] is not None}
    if len(marks) < 3:  # MNE takes out those that it knows by name, but not "Nasion"
        places, marks = places | marks, {}
    return Points(
        path,
        places,
        marks,
        {unit} - {""},
        found["coord_frame"],
        devices=dict(zip(montage.ch_names, map(device_of, own), strict=True)),
        shape=np.reshape([] if found["hsp"] is None else found["hsp"], (-1, 3)),
        is_cap=True,
    )


def _read_markups(path: Path) -> Points:
    """Read the point lists of Slicer, whose world is the scanner's."""
    text, rows, units = read_text(path), list[tuple[str, Floats]](), set[str]()
    with blaming(f"{path} is not a markups file of Slicer"):
        for markup in json.loads(text)["markups"]:
            axes = TO_RAS[markup["coordinateSystem"]]
            unit = markup.get("coordinateUnits", "mm")
            units.add(unit if isinstance(unit, str) else unit[0])
            for point in markup["controlPoints"]:
                placed = point.get("positionStatus", "defined") == "defined"
                place = point["position"] if placed else [np.nan] * 3
                rows.append((point["label"], axes @ place))
    counts = Counter(name for name, _ in rows)
    if twice := [name for name in counts if counts[name] > 1]:
        raise ValueError(
            f"{path} has several points named {format_names(twice)}. Give each point "
            "its own name."
        )
    return Points(path, dict(rows), {}, units, "ras")
