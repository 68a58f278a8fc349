"""``mne-headmodels forward``: solve a head, and write the forward solution."""

from argparse import Namespace
from dataclasses import asdict
from typing import Any

import mne

from ..forward.grid import setup_volume_source_space
from ..forward.make import make_forward_solution
from ..io.frames import FRAMES, Frame
from ..io.freesurfer import mri_file
from ..io.info import pick_names
from ..models.adapt import read_model
from ..models.base import HeadModel
from ..utils.checks import import_optional
from .check import require_fit
from .flags import find_subject, keywords
from .inputs import (
    load_head,
    load_info,
    load_sources,
    load_trans,
    parse_conductivity,
    require_trans,
    sensor_options,
)
from .model import from_conductor
from .outputs import FORWARD_ENDINGS, check_names, check_outputs, write_report, writing


def run_forward(args: Namespace, notes: list[str]) -> None:
    """Write one subject's forward solution."""
    if (args.src is None) == (args.pos is None):
        raise ValueError("Give either --src for a source space, or --pos for a grid.")
    check_outputs(args, out=FORWARD_ENDINGS, report=(".html",))
    if args.out.suffix == ".h5":
        import_optional("h5io", "An .h5 file")
    conductivity = parse_conductivity(args.conductivity)
    trans, info, head = load_trans(args), load_info(args), load_head(args)
    if info is None:
        raise ValueError("Give the sensors: --meas, or --electrodes with --ch-type.")
    picked = sensor_options(args).pick(info).values()
    check_names(args.out, [name for names in picked for name in names] + info["bads"])
    src = _sources(args, head, trans)
    options = keywords(args, "mindist", "on_outside", "cortical_depth", "solver")
    options |= asdict(sensor_options(args))
    if not isinstance(head, HeadModel) or args.resolution:
        require_fit(args, head, info, trans, src)  # before the surfaces are meshed
    model = from_conductor(head, conductivity, args.resolution)
    print(model, flush=True)
    fwd = make_forward_solution(info, trans, src, model, **options)
    print(f"{fwd['nchan']} channels, {fwd['nsource']} sources", flush=True)
    with writing(args.out, args.overwrite) as temporary:
        mne.write_forward_solution(temporary, fwd, verbose=False)
    if args.report:
        shown = set(fwd["info"]["ch_names"])
        shown.update(pick_names(info, ref_meg=not args.ignore_ref))
        rows = [k for k, name in enumerate(info["ch_names"]) if name in shown]
        write_report(args, model, mne.pick_info(info, rows), trans, notes)


def _sources(args: Namespace, head: Any, trans: Any) -> mne.SourceSpaces:
    with mne.use_log_level("ERROR"):
        frame = read_model(head).anatomy.frame
    if frame.kind == "mri":
        require_trans(args, "The model is")
    if args.src is None:
        options = keywords(args, "mindist") | _subject_of_grid(args, frame, trans)
        return setup_volume_source_space(head, args.pos, **options)
    src = load_sources(args)
    if any(space["coord_frame"] != FRAMES["head"] for space in src):
        require_trans(args, "The sources are")
    return src


def _subject_of_grid(args: Namespace, frame: Frame, trans: Any) -> dict[str, Any]:
    """Return the options that tie a grid to the MRI of --subject, where that applies.

    A model may know its own MRI, and --subject may be only a name for the paths.
    """
    folder = find_subject(args)
    if folder is None or mri_file(folder) is None or frame.subject is not None:
        return {}
    options = {"subject": args.subject, "subjects_dir": folder.parent}
    if frame.kind == "mri":
        return options
    return {} if trans is None else options | {"trans": trans}
