"""The coordsystem.json that goes with a BIDS table of electrodes."""

import json
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from .cells import read_text

#: The frame of each system that has one. MNE has none for MNI152.
_FRAMES = {
    "head": "captrak|elektaneuromag|neuromag(elektamegin)?|chietiitab",
    "ctf_head": "ctf|eeglab(-?hj)?|4dbti|kityokogawa",
    "ras": "acpc|scanras",
    "mni_tal": "fsaverage[3-6]?|mni305",
    "mni152": r"mni152\w*|mnicolin27|ixi549space",
}


def frame_of(system: str) -> str:
    """Return the frame of a BIDS coordinate system."""
    found = (k for k, names in _FRAMES.items() if re.fullmatch(names, system, re.I))
    return next(found, "unknown")


class Landmarks(NamedTuple):
    """Named points, with their own coordinate system and unit, if those are stated."""

    places: dict[str, Any]
    system: str
    unit: str


@dataclass(frozen=True)
class CoordSystem:
    """A system's name and unit, if stated, and the sets of landmarks, best first."""

    name: str = ""
    unit: str = ""
    landmarks: tuple[Landmarks, ...] = ()


def find_sidecar(table: Path) -> Path | None:
    """Return the nearest coordsystem.json that shares the most of a table's name."""
    *entities, suffix = table.name.lower().split(".")[0].split("_")
    if suffix != "electrodes":
        return None
    spaces = {entity for entity in entities if entity.startswith("space-")}
    folders = table.absolute().parents[:4]
    # Within a data set, a table inherits from the folders above it.
    roots = (
        k for k, f in enumerate(folders) if (f / "dataset_description.json").is_file()
    )
    for folder in (table.parent, *folders[1 : next(roots, 0) + 1]):
        fitting = {}
        for path in sorted(folder.iterdir()):
            *own, end = path.name.lower().split("_")
            if end == "coordsystem.json" and set(own) <= set(entities):
                fitting[spaces <= set(own), len(own)] = path
        if fitting:
            return fitting[max(fitting)]
    return None


def read_coordsystem(table: Path) -> CoordSystem:
    """Read what the sidecar of a table says, or else the space in the table's name."""
    found = re.search(r"(?i)(?:^|_)space-([^_]+).*_electrodes\.", table.name)
    space = found[1] if found else ""
    if (path := find_sidecar(table)) is None:
        return CoordSystem(space)
    try:
        entries = {k.lower(): v for k, v in json.loads(read_text(path)).items()}
    except (json.JSONDecodeError, AttributeError) as error:
        raise ValueError(f"{path} is not a valid JSON object: {error}.") from error

    def entry(key: str) -> str:
        value = str(entries.get(key) or "").strip()
        return "" if value.lower() == "n/a" else value

    scalp = table.absolute().parent.name == "eeg" and entry("eegcoordinatesystem")
    kind = "ieeg" if any(k.startswith("ieeg") for k in entries) and not scalp else "eeg"
    name = entry(f"{kind}coordinatesystem") or space
    if space and "space-" not in path.name.lower() and name.lower() != space.lower():
        return CoordSystem(space)  # the sidecar is another table's
    # BIDS's fiducials may be markers stuck on near the anatomical landmarks.
    landmarks = tuple(
        Landmarks(
            places,
            entry(f"{key}coordinatesystem"),
            entry(f"{key}coordinateunits").lower(),
        )
        for key in ("anatomicallandmark", "fiducials")
        if isinstance(places := entries.get(f"{key}coordinates"), dict)
    )
    return CoordSystem(name, entry(f"{kind}coordinateunits").lower(), landmarks)
