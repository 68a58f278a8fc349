"""The sections of a head model and of a subject in an ``mne.Report``."""

from collections.abc import Sequence
from html import escape
from os import PathLike
from typing import Any

import mne
import numpy as np

from ..io.frames import head_to, read_trans
from ..io.freesurfer import subject_folder
from ..io.info import read_info
from ..io.types import InfoLike, TransLike
from ..meshing.quality import Quality, measure_cells
from ..models.base import HeadModel
from ..models.fem import FEMModel
from ..models.io import read_head_model
from ..sensors.place import SensorOptions
from ..sensors.survey import Placement, survey_sensors
from ..tissues.conductivity import describe
from ..utils.checks import PathType
from ..utils.findings import Findings
from ..utils.logs import Verbose, verbose
from .parts import add_parts, alerts, table
from .plot import plot_quality, plot_sensors
from .subject import describe_subject

_TITLE = "Head model"
_SHAPE = (
    "A cell's shape is 1 for a regular tetrahedron and 0 for a flat one. Its Jacobian "
    "ratio is 1 if its edges are straight, and zero or less if the cell is folded."
)


@verbose
def add_to_report(
    report: mne.Report,
    model: HeadModel | PathType | None = None,
    info: InfoLike | None = None,
    trans: TransLike = None,
    *,
    subject: str | None = None,
    subjects_dir: PathType | None = None,
    title: str = _TITLE,
    notes: Sequence[str] = (),
    tags: Sequence[str] = ("head-model",),
    replace: bool = False,
    verbose: Verbose = None,
) -> None:
    """Add a section on a head model, on a subject's quality, or one on each.

    A model's section has its warnings, tissues, sensors and mesh quality. A subject's
    has its surfaces over the T1, maps of thickness, and measurements beside their
    normal ranges. Nothing is solved, and no display is needed.

    Parameters
    ----------
    report : mne.Report
        The report, which is changed in place.
    model : HeadModel | path-like | None
        The head model to describe.
    info : mne.Info | path-like | None
        Channels to draw and to check against the model. A fault that would stop
        a forward solution is listed among the warnings.
    %(trans)s
    subject : str | None
        A subject from `make_subject`, `make_template_subject` or FreeSurfer. Its
        files are shown as they are, and what is missing is listed as a warning.
    %(subjects_dir)s
    title : str
        The title of the model's section. A subject's section is named after the
        subject, unless you give a title and no model.
    notes : sequence of str
        More warnings to list, such as those that making the model gave.
    tags, replace
        As in `mne.Report.add_html`.
    %(verbose)s
    """
    if not isinstance(report, mne.Report):
        raise TypeError(f"report must be an mne.Report, got {type(report).__name__}.")
    if model is None and subject is None:
        raise TypeError("Pass a head model, or a subject's name as subject=.")
    if model is None and (info is not None or trans is not None):
        raise ValueError("info and trans are checked against a model; pass one too.")
    if subject is None and subjects_dir is not None:
        raise ValueError("subjects_dir has no effect without subject. Pass both.")
    notes = [notes] if isinstance(notes, str) else notes
    head = None if model is None else _read_model(model)
    info, mri_head_t = None if info is None else read_info(info), read_trans(trans)
    if subject is not None:
        folder = subject_folder(subject, subjects_dir)
        parts = describe_subject(folder, notes if head is None else ())[0]
        name = title if head is None and title != _TITLE else f"Subject {subject}"
        add_parts(report, parts, section=name, tags=tags, replace=replace)
    if head is not None:
        parts = _describe_model(head, info, mri_head_t, notes)
        add_parts(report, parts, section=title, tags=tags, replace=replace)


def _read_model(model: Any) -> HeadModel:
    if isinstance(model, str | PathLike):
        model = read_head_model(model)
    if not isinstance(model, HeadModel):
        raise TypeError(
            f"model must be a head model or its file, got {type(model).__name__}."
        )
    if not model.anatomy.shells:
        raise ValueError("A sphere model with no layers has nothing to report on.")
    return model


def _describe_model(
    model: HeadModel,
    info: mne.Info | None,
    mri_head_t: mne.Transform,
    notes: Sequence[str],
) -> dict[str, Any]:
    findings = Findings()
    placements = {} if info is None else _place(model, info, mri_head_t, findings)
    quality = measure_cells(model.meshed().mesh) if model.is_meshed else None
    parts: dict[str, Any] = {
        "Warnings": alerts([*model.repairs, *notes], findings),
        "Tissues": _tissues(model, quality),
        "Slices": model.plot(show=False),
    }
    if placements:
        rows = [(kind, p.describe()) for kind, p in placements.items()]
        parts["Sensors"] = table(("Kind", "Found"), rows)
        parts["Sensor positions"] = plot_sensors(model.anatomy, placements)
    if quality is not None:
        parts["Mesh quality"] = _mesh(model.meshed(), quality)
        parts["Cell shapes and sizes"] = plot_quality(quality)
    return parts


def _place(
    model: HeadModel, info: mne.Info, mri_head_t: mne.Transform, findings: Findings
) -> dict[str, Placement]:
    options = SensorOptions()
    head = head_to(model.coord_frame, mri_head_t), model.anatomy, model.implants
    return {
        kind: survey_sensors(
            info, kind, names, *head, options, findings, mri_head_t=mri_head_t
        )
        for kind, names in options.pick(info).items()
    }


def _tissues(model: HeadModel, quality: Quality | None) -> str:
    volumes: Any
    if quality is not None:
        n = len(model.conductivity)
        volumes = np.bincount(model.meshed().mesh.tissue, quality.volume, n)
    else:
        shells = [shell.triangulated().volume for shell in model.anatomy.shells]
        volumes = np.diff(shells, prepend=0)
    rows = [
        (name, describe(sigma), f"{1e6 * volume:,.{0 if volume > 1e-5 else 2}f}")
        for (name, sigma), volume in zip(
            model.conductivity.items(), volumes, strict=True
        )
    ]
    facts = model.facts()
    lines = "<br>".join(
        f"<b>{escape(key)}:</b> {escape(text)}"
        for key, text in facts.items()
        if key != "Conductivity"
    )
    headings = "Tissue", "Conductivity (S/m)", "Volume (ml)"
    return table(headings, rows) + f"<p>{lines}</p>"


def _mesh(model: FEMModel, quality: Quality) -> str:
    rows = [
        (
            name,
            f"{own.sum():,}",
            f"{1e3 * np.median(quality.edge[own]):.1f}",
            f"{np.median(quality.shape[own]):.2f}",
            f"{quality.shape[own].min():.2g}",
            f"{quality.jacobian[own].min():.2f}",
        )
        for k, name in enumerate(model.conductivity)
        if (own := model.mesh.tissue == k).any()
    ]
    headings = "Tissue", "Cells", "Median edge (mm)", "Median shape", "Worst shape"
    return table((*headings, "Least Jacobian ratio"), rows) + f"<p>{_SHAPE}</p>"
