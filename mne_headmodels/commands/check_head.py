"""The surfaces' part of ``mne-headmodels check``: each by itself, then in pairs."""

from argparse import Namespace
from collections.abc import Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from ..anatomy.cortex import Cortex, read_cortex
from ..anatomy.head import Anatomy
from ..anatomy.nesting import nest
from ..anatomy.skull_choice import choose_shells
from ..anatomy.subject import read_subject_surfaces
from ..anatomy.subject_checks import find_cuts, find_repairs
from ..geometry.surface import Surface
from ..geometry.validate import closed_surface
from ..io.frames import FRAMES, Frame
from ..io.freesurfer import subject_folder
from ..io.surfaces import read_surfaces
from ..models.adapt import read_model
from ..models.base import HeadModel
from ..models.shells import ShellModel
from ..sensors.place import KINDS
from ..tissues.defaults import CONDUCTIVITIES
from ..tissues.names import match_keys
from ..tissues.plausible import warn_implausible
from ..tissues.shells import name_shells, override, shell_names
from ..tissues.tables import load_conductivity
from ..utils.findings import Findings
from .check_volume import check_mesh, check_segmentation
from .inputs import load_head, parse_conductivity

#: The valid parts of the head, and the topics that can be checked against them.
Checked = tuple[HeadModel | None, set[str]]
TOPICS = {*KINDS, "sources"}


def check_head(args: Namespace, findings: Findings) -> Checked:
    """Check the head that the flags name, and --conductivity."""
    if args.segmentation or args.mesh:
        model = (check_mesh if args.mesh else check_segmentation)(args, findings)
        return model, TOPICS if model else set()
    head, checked = None, _partial([])
    if args.bem:
        if (head := findings.attempt("surfaces", load_head, args)) is not None:
            checked = _check_conductor(head, findings)
    elif args.subject and (
        folder := findings.attempt(
            "subject", subject_folder, args.subject, args.subjects_dir
        )
    ):
        checked = _check_subject(folder, args.skull or "auto", findings)
    shells = checked[0].anatomy.shells if checked[0] else ()
    if args.conductivity:
        findings.attempt("conductivity", _check_conductivity, args, head, len(shells))
    if shells and not any(f[:2] == ("surfaces", "error") for f in findings.items):
        volumes = ", ".join(f"{1e6 * s.triangulated().volume:,.0f}" for s in shells)
        findings.add("surfaces", "ok", f"closed, around {volumes} ml")
    return checked


def _check_conductivity(args: Namespace, head: Any, n_shells: int) -> None:
    conductivity = parse_conductivity(args.conductivity)
    if head is not None and not isinstance(head, HeadModel):
        name_shells([None] * max(n_shells, 1), conductivity)
        return
    usual = {name: default.value for name, default in CONDUCTIVITIES.items()}
    tissues = usual if head is None else head.conductivity
    changes = match_keys(load_conductivity(conductivity, tissues), tissues)
    warn_implausible(override(tissues, changes), changes)


def _close(surfaces: Mapping[str, Any], findings: Findings) -> list[Surface | None]:
    return [
        findings.attempt("surfaces", closed_surface, s["rr"], s["tris"], name)
        for name, s in surfaces.items()
    ]


def _partial(shells: Sequence[Surface | None], frame: str = "mri") -> Checked:
    """Return a model in which a valid shell stands in for each one with an error."""
    n, sound = len(shells), [shell for shell in shells if shell]
    if not sound:
        return None, set()
    needs = {"MEG": shells[-1:], "EEG": shells[-1:], "sources": shells[:1]}
    needs["contacts"] = shells[max(n - 3, 0) : max(n - 1, 1)]
    sigma = [0.006 if 0 < k == n - 2 else 0.3 for k in range(n)]
    stand_ins = tuple(shell or sound[-1] for shell in shells)
    model = ShellModel(Anatomy(Frame(frame), stand_ins, name_shells(sigma, None)))
    return model, {topic for topic, some in needs.items() if all(some)}


def _check_conductor(head: Any, findings: Findings) -> Checked:
    if (whole := findings.attempt("surfaces", read_model, head)) is not None:
        for message in whole.repairs if isinstance(head, HeadModel) else ():
            findings.add("repair", "warning", message)
        return whole, TOPICS
    if isinstance(head[0], Path):
        files = [findings.attempt("surfaces", read_surfaces, path) for path in head]
        if not all(files):
            return _partial([])
        head = [surface for found in files for surface in found or ()]
    ids = {surface.get("id") for surface in head}
    by_id = len(ids) == len(head) and None not in ids
    head = sorted(head, key=lambda s: s["id"] if by_id else np.ptp(s["rr"], 0).sum())
    n = len(head)
    names = shell_names(n) if n <= 4 else [f"shell_{k + 1}" for k in range(n)]
    shells = _close(dict(zip(names, head, strict=True)), findings)
    sound = [(name, shell) for name, shell in zip(names, shells, strict=True) if shell]
    for pair in pairwise(sound):
        findings.attempt("surfaces", nest, dict(pair))
    in_head = head[0].get("coord_frame") == FRAMES["head"]
    return _partial(shells, "head" if in_head else "mri")


def _check_subject(folder: Path, skull: str, findings: Findings) -> Checked:
    cortex = findings.attempt("cortex", _read_cortex, folder, findings)
    chosen = findings.attempt("surfaces", choose_shells, folder, skull, cortex)
    if chosen and (origin := chosen[1]):
        findings.add("skull", "ok", origin)
        findings.attempt("surfaces", find_cuts, chosen[0], cortex)
        return _partial(chosen[0])
    surfaces = findings.attempt("surfaces", read_subject_surfaces, folder)
    shells = _close(surfaces, findings) if surfaces else [None]
    if len(sound := [shell for shell in shells if shell]) == 3:
        # The surfaces alone first, to tell their faults from those of the cortex.
        repairs = findings.attempt("surfaces", find_repairs, sound, None)
        if cortex is not None and repairs is not None:
            both = findings.attempt("cortex", find_repairs, sound, cortex)
            repairs = both or repairs
        for message in repairs or ():
            findings.add("repair", "warning", message)
        findings.attempt("surfaces", find_cuts, sound, cortex)
    return _partial(shells)


def _read_cortex(folder: Path, findings: Findings) -> Cortex | None:
    try:
        cortex = read_cortex(folder, "auto")
    except FileNotFoundError as error:
        advice = "A model of it can have only brain, skull and scalp."
        findings.add("cortex", "warning", f"{error} {advice}")
        return None
    findings.add("cortex", "ok", f"from the {'surfaces' if cortex.white else 'aseg'}")
    return cortex
