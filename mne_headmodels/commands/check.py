"""``mne-headmodels check``: list what is wrong with a subject's inputs."""

from argparse import Namespace
from typing import Any

import mne
import numpy as np

from ..analytic.contacts import Contacts
from ..forward.sources import confine, positions, read_sources
from ..io.frames import FRAMES, head_to, read_trans
from ..models.adapt import read_model
from ..models.base import HeadModel
from ..sensors.survey import survey_sensors
from ..utils.checks import count_of
from ..utils.findings import Findings
from ..utils.logs import log_level
from .check_head import TOPICS, Checked, check_head
from .check_volume import check_tensors
from .flags import given, split_subjects
from .inputs import load_info, load_sources, load_trans, require_trans, sensor_options
from .messages import reword
from .model import check_tensor_flags, find_kind


def run_check(args: Namespace) -> int:
    """Print each subject's findings; the status is 1 if any has an error."""
    if given(args, "subject", "bem", "segmentation", "mesh") or not args.tensors:
        find_kind(args)
    else:
        check_tensor_flags(args)
    failed, runs = [], split_subjects(args)
    for run in runs:
        name = (
            run.subject
            or (run.bem or run.segmentation or [run.mesh or run.tensors])[0].name
        )
        print(f"Checking {name}", flush=True)
        with log_level("INFO" if args.verbose else "WARNING"):
            findings = _check(run)
        faulty = {topic for topic, level, _ in findings.items if level != "ok"}
        for topic, level, message in findings.items:
            level = "note" if level == "ok" and topic in faulty else level
            print(f"  {level:<8}{topic}: {reword(message)}")
        errors, warnings = (findings.count(level) for level in ("error", "warning"))
        print(f"  {count_of(errors, 'error')}, {count_of(warnings, 'warning')}")
        failed += [name] * bool(errors)
    if failed:
        raise ValueError(f"The inputs of {', '.join(failed)} have errors.")
    return 0


def require_fit(args: Namespace, head: Any, info: Any, trans: Any, src: Any) -> None:
    """Raise the first error that `check` would list for sensors and sources."""
    findings = Findings()
    with log_level("WARNING"):
        _check_fit(args, (read_model(head), TOPICS), info, trans, src, findings)
    for finding in findings.items:
        if finding.level == "error":
            raise ValueError(finding.message)


def _check(args: Namespace) -> Findings:
    findings = Findings()
    head = check_head(args, findings)
    if args.tensors:
        check_tensors(args, head[0], findings)
    frame = head[0].coord_frame if head[0] else "mri"
    trans = findings.attempt("trans", load_trans, args)
    if trans is not None:
        shift = 1e3 * np.linalg.norm(trans["trans"][:3, 3])
        findings.add("trans", "ok", f"rigid, with a shift of {shift:.1f} mm")
    info = findings.attempt("sensors", load_info, args)
    src = findings.attempt("sources", load_sources, args) if args.src else None
    if trans is None and info is not None and frame == "mri":
        findings.attempt("trans", require_trans, args, "The model is")
        findings.add("sensors", "skipped", "checking them needs --trans")
        info = None
    frames = {space["coord_frame"] for space in src or ()}
    if trans is None and frames - {FRAMES[frame]}:
        findings.attempt("trans", require_trans, args, "The model or the sources are")
        findings.add("sources", "skipped", "checking them needs --trans")
        src = None
    _check_fit(args, head, info, trans, src, findings)
    return findings


def _check_fit(
    args: Namespace,
    head: Checked,
    info: mne.Info | None,
    trans: Any,
    src: mne.SourceSpaces | None,
    findings: Findings,
) -> None:
    """Check the sensors and sources against the surfaces that have no error."""
    (model, sound), contacts, options = head, Contacts(), sensor_options(args)
    mri_head_t = read_trans(trans)
    head_model_t = head_to(model.coord_frame if model else "mri", mri_head_t)
    groups = info and findings.attempt("sensors", options.pick, info)
    for kind, names in (groups or {}).items():
        if model is None or kind not in sound:
            findings.add(
                kind, "skipped", "a surface that these sensors need has an error"
            )
            continue
        placement = survey_sensors(
            info,
            kind,
            names,
            head_model_t,
            model.anatomy,
            model.implants,
            options,
            findings,
            mri_head_t=mri_head_t,
        )
        if placement.sensors is not None:
            findings.add(kind, "ok", placement.describe())
            contacts = placement.sensors.probes.contacts  # they are the last kind
    if src is not None and "sources" not in sound:
        findings.add("sources", "skipped", "the inner skull has an error")
    elif src is not None:
        inputs = args, model, mri_head_t, src, contacts, findings
        findings.attempt("sources", _check_sources, *inputs)


def _check_sources(
    args: Namespace,
    model: HeadModel,
    mri_head_t: mne.Transform,
    src: mne.SourceSpaces,
    contacts: Contacts,
    findings: Findings,
) -> None:
    src = read_sources(src, mri_head_t)
    total, head_model_t = len(positions(src)), head_to(model.coord_frame, mri_head_t)
    confine(src, model, head_model_t, args.mindist or 0.0, args.on_outside, contacts)
    findings.add("sources", "ok", f"{len(positions(src)):,} of {total:,} are kept")
    owner = src[0].get("subject_his_id")
    if args.subject and owner and owner != args.subject:
        findings.add("sources", "warning", f"they belong to the subject {owner!r}")
