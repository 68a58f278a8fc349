"""The template's head: what MNE ships of fsaverage, in MNI305 and in mm."""

from dataclasses import dataclass
from functools import cache
from importlib.resources import files

import mne
import numpy as np
from mne.transforms import apply_trans

from ..geometry.surface import Surface
from ..utils.arrays import Floats
from ..utils.frozen import freeze


@dataclass(frozen=True, eq=False)
class Shells:
    """Three nested surfaces, in mm."""

    inner_skull: Surface
    outer_skull: Surface
    outer_skin: Surface


@dataclass(frozen=True, eq=False)
class TemplateHead:
    """The inner skull and the skin, and the LPA, nasion and RPA as (3, 3)."""

    inner_skull: Surface
    skin: Surface
    fiducials: Floats


def _path(name: str) -> str:
    return str(files("mne") / "data" / "fsaverage" / f"fsaverage-{name}.fif")


def read_fsaverage_surfaces() -> tuple[Surface, ...]:
    """Read fsaverage's inner skull and skin from MNE's package, in metres."""
    return tuple(
        Surface(surface["rr"], surface["tris"].astype(np.intp))
        for name in ("inner_skull-bem", "head")
        for surface in mne.read_bem_surfaces(_path(name), verbose=False)
    )


@cache
def load_template_head() -> TemplateHead:
    """Return fsaverage's head, in mm."""
    inner_skull, skin = (
        Surface(1e3 * surface.points, surface.tris)
        for surface in read_fsaverage_surfaces()
    )
    points = mne.io.read_fiducials(_path("fiducials"), verbose=False)[0]
    fiducials = 1e3 * np.array([point["r"] for point in points], float)
    freeze(inner_skull.points, skin.points, fiducials)
    return TemplateHead(inner_skull, skin, fiducials)


def place_fiducials(skin: Surface, to_mni: Floats) -> Floats:
    """Return the points of a head's skin that are nearest the template's fiducials."""
    fiducials = load_template_head().fiducials
    return skin.project(apply_trans(np.linalg.inv(to_mni), fiducials))
