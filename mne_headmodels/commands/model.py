"""``mne-headmodels model``: make a head model, edit it and save it."""

from argparse import Namespace
from typing import Any

import mne
import numpy as np

from ..dti.conventions import read_tensors
from ..implants.add_grids import group_contacts
from ..models.adapt import make_fem_model
from ..models.base import HeadModel
from ..models.make.ellipsoid_fit import fit_ellipsoid_model
from ..models.make.mesh import make_fem_model_from_mesh
from ..models.make.segmentation import make_fem_model_from_segmentation
from ..models.make.subject import make_fem_model_from_subject
from ..models.make.template import make_template_model
from ..tissues.tables import load_conductivity
from ..utils.checks import check_number
from ..utils.logs import log_level
from .flags import flag, given, keywords, refuse
from .inputs import (
    load_head,
    load_info,
    load_trans,
    parse_conductivity,
    parse_tissues,
    require_trans,
)
from .outputs import check_outputs, write_report, writing

#: For each kind of head, the options that it takes.
_OPTIONS = {
    "ellipsoid": {"thickness"},
    "bem": {"resolution"},
    "segmentation": {"tissues", "resolution", "max_leak", "source_tissues"},
    "mesh": {"tissues", "mesh_unit", "source_tissues"},
    "template": {"resolution"},
    "subject": {"tissues", "resolution", "cortex", "skull"},
}
_EDITS = {
    "grid": ("grid_thickness", "grid_margin", "contact_diameter"),
    "hole": ("hole_conductivity",),
}
_LONGEST = 0.4  # m


def run_model(args: Namespace, notes: list[str]) -> None:
    """Write one subject's model."""
    kind = find_kind(args)
    check_outputs(args, out=(), report=(".html",))
    trans, info = load_trans(args), load_info(args)
    head = load_head(args) if args.bem else None
    fitted = kind in ("template", "ellipsoid") and head is None and info is not None
    if info is not None and not fitted and getattr(head, "coord_frame", "") != "head":
        require_trans(args, "The model is")
    _check_edits(args, info)
    model = _edit(_make(kind, args, head, info), args, info, trans)
    print(model, flush=True)
    with writing(args.out, args.overwrite) as temporary:
        model.save(temporary)
    write_report(args, model, info, trans, notes)


def find_kind(args: Namespace) -> str:
    """Return the kind of head that the flags ask for, and refuse unused flags."""
    offered = [kind for kind in _OPTIONS if kind in args]  # `check` has fewer flags
    if not (kinds := given(args, *offered)):
        raise ValueError(
            f"Say which head to use. Give one of {', '.join(map(flag, offered))}."
        )
    # A subject may go with any head, and an ellipsoid may be fitted to surfaces.
    allowed = {"subject", "bem"} if kinds[0] == "ellipsoid" else {"subject"}
    if others := [kind for kind in kinds[1:] if kind not in allowed]:
        raise ValueError(f"Give {flag(kinds[0])} or {flag(others[0])}, not both.")
    idle = set().union(*_OPTIONS.values()) - _OPTIONS[kinds[0]]
    refuse(args, sorted(idle & set(vars(args))), f"on a model from {flag(kinds[0])}")
    if kinds[0] == "segmentation" and not args.tissues:
        raise ValueError("--segmentation needs --tissues, to name its labels or maps.")
    check_tensor_flags(args)
    return kinds[0]


def check_tensor_flags(args: Namespace) -> None:
    """Require --tensors and its options to come together."""
    if not args.tensors:
        refuse(args, ("convention", "tensor_tissues", "mapping"), "without --tensors")
    elif args.convention is None:
        raise ValueError(
            "--tensors needs --convention, because programs store the components in "
            "different orders and frames. Choose fsl, mrtrix, nifti or dipy."
        )


def _check_edits(args: Namespace, info: mne.Info | None) -> None:
    """Refuse what can be known to fail before the head is meshed."""
    for edit, options in _EDITS.items():
        if not given(args, edit):
            refuse(args, options, f"without {flag(edit)}")
    if args.tensors:
        with log_level("ERROR"):
            read_tensors(args.tensors, args.convention)
    if args.grid is not None:
        if info is None:
            raise ValueError("--grid needs the contacts: --meas or --electrodes.")
        group_contacts(info, args.grid or "ecog")
    for name in given(args, "hole", *_EDITS["grid"]):
        if not np.abs(getattr(args, name)).max() < _LONGEST:
            raise ValueError(f"{flag(name)} must be in metres, not mm.")
    if args.hole_conductivity is not None:
        check_number("--hole-conductivity", args.hole_conductivity, "S/m")


def head_options(kind: str, args: Namespace) -> dict[str, Any]:
    """Return the arguments that the flags give to the function of a kind of head."""
    flags = (_OPTIONS[kind] - {"mesh_unit"}) & set(vars(args))
    options = keywords(args, *flags, unit="mesh_unit")
    options["conductivity"] = parse_conductivity(args.conductivity)
    if args.tissues:
        options["tissues"] = parse_tissues(args.tissues)
    if kind in ("segmentation", "mesh", "subject"):
        options |= keywords(args, "subject", "subjects_dir", "mesh")
    if images := args.segmentation:
        options["image"] = images if images[1:] else images[0]
    return options


def _make(kind: str, args: Namespace, head: Any, info: mne.Info | None) -> HeadModel:
    options = head_options(kind, args)
    if kind == "bem":
        return from_conductor(head, options["conductivity"], args.resolution)
    if kind == "segmentation":
        return make_fem_model_from_segmentation(**options)
    if kind == "mesh":
        return make_fem_model_from_mesh(**options)
    if kind == "template":
        return make_template_model(info, **options)
    if kind == "subject":
        return make_fem_model_from_subject(**options)
    if head is None and info is None:
        raise ValueError("--ellipsoid needs --meas, --electrodes or --bem to fit.")
    return fit_ellipsoid_model(info if head is None else head, **options)


def from_conductor(head: Any, conductivity: Any, resolution: str | None) -> HeadModel:
    """Mesh surfaces; keep a saved model's mesh, unless another is asked for."""
    if not isinstance(head, HeadModel):
        return make_fem_model(
            head, conductivity=conductivity, resolution=resolution or "normal"
        )
    changes = load_conductivity(conductivity, head.conductivity)
    model = head.with_conductivity(**changes) if changes else head
    if resolution in (None, getattr(model, "resolution", None)):
        return model
    return make_fem_model(model, resolution=str(resolution))


def add_tensors(model: HeadModel, args: Namespace) -> HeadModel:
    """Return the model with what --tensors names."""
    options = keywords(args, "convention", "mapping", tissue="tensor_tissues")
    # Most detailed models know how an image's frame relates to theirs.
    if model.anatomy.frame.world_t is None or model.anatomy.is_nested:
        options |= keywords(args, "subject", "subjects_dir")
    return model.with_diffusion_tensors(args.tensors, **options)


def _edit(model: HeadModel, args: Namespace, info: Any, trans: Any) -> HeadModel:
    if args.tensors:
        model = add_tensors(model, args)
    for *center, radius in args.hole or ():
        options = keywords(args, conductivity="hole_conductivity")
        model = model.with_skull_hole(center, radius, **options)
    if args.grid is not None:
        options = keywords(
            args, "contact_diameter", thickness="grid_thickness", margin="grid_margin"
        )
        model = model.with_subdural_grid(info, trans, args.grid or "ecog", **options)
    return model
