"""Measure what a subject's folder holds, and compare it with normal ranges."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
from mne.transforms import apply_trans
from mne.utils import warn

from ..anatomy.cortex import Cortex, find_cortex
from ..anatomy.skull import read_envelope
from ..anatomy.subject import read_shells, read_subject_surfaces
from ..anatomy.subject_checks import MOST_LOST, describe_cut, find_cuts, find_repairs
from ..anatomy.watershed import describe_watershed
from ..geometry.surface import Surface
from ..geometry.validate import watertight
from ..io.freesurfer import surface_to_mni
from ..mri.cortex import MOST_ASYMMETRY, NORMAL_THICKNESS
from ..mri.registration_checks import NORMAL_SIZE
from ..mri.skull import NORMAL_RANGES
from ..mri.skull_rays import vault
from ..utils.arrays import Floats, norm
from ..utils.findings import Findings


class Measure(NamedTuple):
    """A figure of a subject, and the range in which it is normal."""

    name: str
    value: float
    low: float
    high: float
    unit: str

    @property
    def verdict(self) -> str:
        """Which of "normal", "low" and "high" the figure is."""
        if self.low <= self.value <= self.high:
            return "normal"
        return "low" if self.value < self.low else "high"

    def describe(self, digits: int = 1) -> tuple[str, str]:
        """Return the figure and its range as text."""
        return (
            f"{self.value:z.{digits}f}{self.unit}",
            f"{self.low:.{digits}f} to {self.high:.{digits}f}{self.unit}",
        )


@dataclass(eq=False)
class Survey:
    """A subject's surfaces, as far as they can be read, and what was found of them.

    Attributes
    ----------
    shells : dict of Surface
        The inner skull, the outer skull and the skin, in surface RAS and in m.
    cortex : Cortex | None
        The brain.
    layers : dict of array, shape (n_rays,)
        The thickness of each layer around the brain, in mm, where each of the rays
        of `mri.skull_rays` crosses it.
    thickness : list of array, shape (n_vertices,)
        That of each hemisphere's cortex, in mm.
    measures : list of Measure
        The figures.
    findings : Findings
        The warnings and errors.
    """

    shells: dict[str, Surface] = field(default_factory=dict)
    cortex: Cortex | None = None
    layers: dict[str, Floats] = field(default_factory=dict)
    thickness: list[Floats] = field(default_factory=list)
    measures: list[Measure] = field(default_factory=list)
    findings: Findings = field(default_factory=Findings)


def survey_subject(folder: Path) -> Survey:
    """Measure a subject. A missing or faulty file stops only what needs it."""
    survey = Survey()
    attempt = survey.findings.attempt
    survey.cortex = attempt("cortex", find_cortex, folder)
    attempt("surfaces", _read_shells, survey, folder)
    if len(survey.shells) == 3:
        attempt("surfaces", _check_watershed, survey)
        attempt("surfaces", _check_shells, survey, folder)
        attempt("surfaces", _measure_layers, survey, folder)
    attempt("cortex", _measure_cortex, survey)
    attempt("transform", _measure_size, survey, folder)
    for measure in survey.measures:
        if measure.verdict != "normal":
            value, normal = measure.describe(2)
            message = f"{measure.name}: {value}, where {normal} is normal."
            survey.findings.add("figures", "warning", message)
    return survey


def _read_shells(survey: Survey, folder: Path) -> None:
    # Surfaces that cross are kept, since the pictures show where they do.
    for name, surface in read_subject_surfaces(folder).items():
        survey.shells[name] = watertight(surface["rr"], surface["tris"], name)


def _check_watershed(survey: Survey) -> None:
    if signs := describe_watershed(list(survey.shells.values())):
        warn(
            f"The outer skull is watershed's: {signs}. Run make_bem_surfaces to "
            "measure the skull in the T1, as make_fem_model_from_subject does by "
            "default."
        )


def _check_shells(survey: Survey, folder: Path) -> None:
    shells, brain = read_shells(folder), survey.cortex
    if brain is not None and brain.aseg is not None:
        lost = 100 * brain.volume_outside(shells[0]) / shells[0].volume
        name = "Brain outside the inner skull"
        survey.measures.append(Measure(name, lost, 0, 100 * MOST_LOST, "%"))
    if brain is not None and (fault := describe_cut(shells[0], brain)):
        warn(
            f"{fault}. Run make_bem_surfaces for an inner skull that holds the whole "
            "brain."
        )
    find_cuts(shells, brain)
    for repair in find_repairs(shells, None):
        warn(f"{repair}, in any model of this subject.")


def _measure_layers(survey: Survey, folder: Path) -> None:
    """Measure the layers as `mri.skull` does, so that its ranges hold."""
    envelope = read_envelope(folder)
    rays, size = envelope.rays, envelope.size
    radii = [
        rays.cast(Surface(apply_trans(rays.to_mni, 1e3 * shell.points), shell.tris))
        for shell in survey.shells.values()
    ]
    layers = size * np.diff([envelope.depth(r) for r in radii], axis=0, prepend=0)
    for (name, (low, high)), layer in zip(NORMAL_RANGES.items(), layers, strict=True):
        survey.layers[name] = layer
        median = float(np.median(layer[vault() == 1]))
        survey.measures.append(
            Measure(f"Thickness of the {name}", median, size * low, size * high, " mm")
        )


def _measure_cortex(survey: Survey) -> None:
    if (cortex := survey.cortex) is None or not cortex.white:
        warn("The subject lacks white or pial surfaces, so its cortex is not judged.")
        return
    left, right = (surface.volume for surface in cortex.white)
    name = "Asymmetry of the white surfaces' volumes"
    asymmetry = 100 * abs(left - right) / (left + right)
    survey.measures.append(Measure(name, asymmetry, 0, 100 * MOST_ASYMMETRY, "%"))
    pairs = list(zip(cortex.white, cortex.pial, strict=True))
    if any(white.points.shape != pial.points.shape for white, pial in pairs):
        raise ValueError(
            "The white and pial surfaces differ in their numbers of vertices, so the "
            "cortex's thickness is not known."
        )
    survey.thickness = [1e3 * norm(pial.points - white.points) for white, pial in pairs]
    median = float(np.median(np.concatenate(survey.thickness)))
    survey.measures.append(
        Measure("Thickness of the cortex", median, *NORMAL_THICKNESS, " mm")
    )


def _measure_size(survey: Survey, folder: Path) -> None:
    size = 100 * np.mean(1 / np.linalg.svdvals(surface_to_mni(folder)[:3, :3]))
    low, high = (100 * limit for limit in NORMAL_SIZE)
    survey.measures.append(Measure("Size against the template", size, low, high, "%"))
