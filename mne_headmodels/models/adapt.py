"""The one place that turns MNE's conductor objects and files into head models."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from os import PathLike
from typing import Any

import numpy as np
from mne.utils import warn

from ..anatomy.cuts import report_cut_shells
from ..anatomy.head import Anatomy
from ..anatomy.nesting import nest
from ..anatomy.watershed import describe_watershed
from ..geometry.shell import Sphere
from ..geometry.validate import check_width, closed_surface
from ..io.frames import FRAMES, Frame
from ..io.surfaces import frame_of_surfaces, holds_surfaces, read_surfaces
from ..meshing.shells.fill import RESOLUTIONS
from ..tissues.conductivity import ShellConductivities
from ..tissues.plausible import warn_implausible
from ..tissues.shells import SURFACE_IDS, combine, name_shells, surface_ids, users_names
from ..utils.checks import PathType, check_file, check_option, check_points
from ..utils.logs import Verbose, verbose
from .base import HeadModel
from .fem import FEMModel, mesh_anatomy
from .io import read_head_model
from .shells import ShellModel
from .sphere import SphereModel

#: A head model; MNE's sphere, BEM or surfaces; or the files of those.
ModelLike = (
    HeadModel | Mapping[str, Any] | Sequence[Mapping[str, Any] | PathType] | PathType
)


@verbose
def make_fem_model(
    bem: ModelLike,
    *,
    conductivity: ShellConductivities | None = None,
    resolution: str = "normal",
    verbose: Verbose = None,
) -> FEMModel:
    """Mesh nested shells as a finite-element head model.

    Parameters
    ----------
    bem : ConductorModel | list | path-like | HeadModel
        A BEM solution, a list of BEM surfaces (in m) or of FreeSurfer surface
        files, a ``-bem.fif`` or ``-bem-sol.fif`` file, a layered sphere model,
        or a head model to mesh again. The surfaces must be closed, and may have any
        triangulation.
    conductivity : mapping | sequence of float | path-like | None
        The conductivities in S/m, as a mapping from tissue names, a list that starts
        with the innermost shell, or the path of a table. ``None`` keeps those of
        ``bem``. One shell is named ``brain``. A second adds ``scalp``, a third
        ``skull``, and a fourth ``csf``. For more than four shells, pass a mapping
        that names each of them, innermost first.
    resolution : "coarse" | "normal" | "fine"
        The size and order of the elements, relative to the head's size. It
        does not depend on how finely the input is triangulated.
    %(verbose)s

    Returns
    -------
    model : FEMModel
        The model, in the frame of its input. If two surfaces cross by up to 11% of
        the innermost surface's radius, the outer one is moved outward. The model's
        ``repairs`` list those changes.
    """
    check_option("resolution", resolution, RESOLUTIONS)
    bem = load_conductor(bem)
    if not isinstance(bem, HeadModel):
        anatomy = read_anatomy(bem, conductivity)
        if len(anatomy.shells) > 4:
            users_names(len(anatomy.shells), conductivity)
        return mesh_anatomy(anatomy, resolution)
    if not bem.anatomy.is_nested or getattr(bem, "tensors", None):
        raise ValueError(
            "Only nested shells can be meshed again, but this model has detailed "
            "tissues or diffusion tensors. Make it again from its original input, with "
            "the resolution that you want."
        )
    own = bem.anatomy.tissues
    tissues = name_shells(list(own.values()), conductivity, list(own))
    model = mesh_anatomy(replace(bem.anatomy, tissues=tissues), resolution)
    return model.with_implants(bem.implants, bem.conductivity)


def read_model(bem: ModelLike) -> HeadModel:
    """Return any conductor as a checked head model, without meshing it."""
    if isinstance(bem := load_conductor(bem), HeadModel):
        return bem
    return (SphereModel if _is_sphere(bem) else ShellModel)(read_anatomy(bem))


def is_bem(model: HeadModel) -> bool:
    """Tell whether `read_model` made a model of MNE's BEM surfaces."""
    return type(model) is ShellModel


def load_conductor(bem: ModelLike) -> Any:
    """Read a conductor if it is given by its path."""
    if not isinstance(bem, str | PathLike):
        return bem
    path = check_file(bem, "head model")
    return read_surfaces(path) if holds_surfaces(path) else read_head_model(path)


def _is_sphere(bem: object) -> bool:
    return isinstance(bem, Mapping) and bool(bem.get("is_sphere"))


def read_anatomy(bem: Any, conductivity: Any = None) -> Anatomy:
    """Check MNE's sphere or surfaces, and take their shells."""
    if _is_sphere(bem):
        return _sphere_anatomy(bem, conductivity)
    if isinstance(bem, Mapping):
        bem = bem.get("surfs", [bem])
    if not isinstance(bem, list | tuple) or len(bem) == 0:
        raise TypeError(
            "Expected a BEM solution, a list of BEM surfaces, a sphere model, a head "
            f"model or the file of one; got {bem!r:.60}."
        )
    surfaces: list[Any] = []
    for item in bem:
        surfaces += read_surfaces(item) if isinstance(item, str | PathLike) else [item]
    return _surface_anatomy(surfaces, conductivity)


def _sphere_anatomy(sphere: Mapping[str, Any], conductivity: Any) -> Anatomy:
    layers = sphere["layers"]
    center = check_points("the sphere's centre", [sphere["r0"]])[0]
    frame = Frame(_frame([sphere]), np.eye(4))
    if len(layers) == 0:  # MEG depends on neither a sphere's radius nor its tissues
        return Anatomy(frame, (), name_shells([None], None), center=center)
    radii = [float(layer["rad"]) for layer in layers]
    for radius in radii:
        check_width("sphere", 2 * radius)
    if any(inner >= outer for inner, outer in pairwise(radii)):
        raise ValueError(f"The sphere's layers are wrongly nested: radii {radii} m.")
    tissues = name_shells([layer["sigma"] for layer in layers], conductivity)
    return Anatomy(frame, tuple(Sphere(center, radius) for radius in radii), tissues)


def _surface_anatomy(surfaces: list[Any], conductivity: Any) -> Anatomy:
    if not all(isinstance(s, Mapping) and "rr" in s and "tris" in s for s in surfaces):
        raise TypeError('Each BEM surface must be a dict with "rr" and "tris".')
    ids = {s.get("id") for s in surfaces}
    if by_id := len(ids) == len(surfaces) and ids <= set(SURFACE_IDS.values()):
        surfaces = sorted(surfaces, key=lambda s: s["id"])
    else:
        surfaces = sorted(surfaces, key=lambda s: np.ptp(s["rr"], axis=0).sum())
    frame = frame_of_surfaces(surfaces, _frame(surfaces))
    tissues = combine([s.get("sigma") for s in surfaces], conductivity)
    shells = {
        name: closed_surface(s["rr"], s["tris"], name)
        for name, s in zip(tissues, surfaces, strict=True)
    }
    if signs := describe_watershed(list(shells.values())):
        warn(
            f"The outer skull comes from watershed, and is not measured: {signs}. "
            "The surfaces are solved as they are, so the EEG gain can be 40% off. Use "
            "make_bem_surfaces to measure the skull in the subject's T1."
        )
    shells, repairs = nest(shells)
    repairs += report_cut_shells(list(shells.values()))
    if by_id and len(ids) > 1 and ids != set(surface_ids(len(ids))):
        meant = [name for name, id_ in SURFACE_IDS.items() if id_ in ids]
        warn(
            f"By their ids the surfaces bound {', '.join(meant)}, but {len(ids)} "
            f"shells are taken as {', '.join(tissues)}. Is a surface missing?"
        )
    else:
        warn_implausible(tissues)
    if surfaces[-1].get("sigma") == tissues.get("scalp") == 1 != tissues.get("brain"):
        warn(
            "The scalp's conductivity is 1 S/m, which is what MNE gives a surface "
            'that has none, as in a -head.fif file. Pass conductivity={"scalp": 0.3}.'
        )
    return Anatomy(frame, tuple(shells.values()), tissues, (), tuple(repairs))


def _frame(parts: Sequence[Mapping[str, Any]]) -> str:
    found = {int(part.get("coord_frame", FRAMES["mri"])) for part in parts}
    for name, number in FRAMES.items():
        if found == {number}:
            return name
    raise ValueError(
        f"The shells must all be in the MRI frame ({FRAMES['mri']:d}) or all in the "
        f"head frame ({FRAMES['head']:d}); their coord_frame is {sorted(found)}."
    )
