"""A subject's quality, as the parts of a report's section."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..io.freesurfer import mri_file, scanner_to_surface
from ..io.images import read_volume
from ..models.plot import Backdrop
from ..utils.findings import Findings
from ..utils.plotting import PLANES
from .parts import alerts, table
from .subject_plot import plot_cortex, plot_layers, plot_slices
from .subject_survey import survey_subject

_FIGURES = (
    "Thicknesses are medians, over the upper head or over the cortex. The ranges are "
    "wide. They catch a failed measurement, and say nothing about health."
)


def describe_subject(
    folder: Path, notes: Sequence[str]
) -> tuple[dict[str, Any], Findings]:
    """Return the section's HTML and figures by their titles, and what was found."""
    survey = survey_subject(folder)
    cortex, findings = survey.cortex, survey.findings
    if cortex is None and not survey.shells:
        causes = " ".join(f.message for f in findings.items if f.topic != "transform")
        raise ValueError(f"{folder} has nothing to report on. {causes}")
    backdrop = findings.attempt("MRI", _read_backdrop, folder)
    parts: dict[str, Any] = {"Warnings on the subject": alerts(notes, findings)}
    if rows := [(m.name, *m.describe(), m.verdict) for m in survey.measures]:
        headings = "Figure", "Found", "Normal range", "Verdict"
        parts["Figures"] = table(headings, rows) + f"<p>{_FIGURES}</p>"
    surfaces = {name: [shell] for name, shell in survey.shells.items()}
    brain = [shell.points for shell in survey.shells.values()][:1]
    if cortex is not None:
        brain.append(cortex.outline())
        if cortex.white:
            surfaces = {"white": cortex.white, "pial": cortex.pial} | surfaces
    for axis, (plane, _) in PLANES.items():
        figure = plot_slices(surfaces, np.vstack(brain), backdrop, axis)
        parts[f"{plane} slices"] = figure
    if survey.layers:
        parts["Thickness around the brain, from above"] = plot_layers(survey.layers)
    if cortex is not None and survey.thickness:
        parts["Thickness of the cortex"] = plot_cortex(cortex.white, survey.thickness)
    return parts, findings


def _read_backdrop(folder: Path) -> Backdrop:
    to_surface = scanner_to_surface(folder)
    data, affine = read_volume(mri_file(folder), "MRI")
    return np.nan_to_num(data.astype(np.float32)), to_surface @ affine
