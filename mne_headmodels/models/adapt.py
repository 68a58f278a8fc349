"""The one place that turns MNE's conductor objects and files into head models."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from os import PathLike
from typing import Any

import mne
import numpy as np
from mne.utils import logger, warn

from ..geometry.meshing import RESOLUTIONS, mesh_shells
from ..geometry.shell import Shell, Sphere
from ..geometry.validate import check_nested, check_width, closed_surface
from ..utils.checks import PathType, check_file, check_option, check_points
from ..utils.logs import Verbose, log_level
from .base import FRAMES, HeadModel
from .fem import FEMModel
from .io import read_head_model
from .sphere import SphereModel
from .tissues import SURFACE_IDS, name_shells

#: The mean distance of the mesh from an inner shell that warns, over its radius.
_ROUGH = 0.002

#: A model's frame, its shells and their tissues, innermost first.
Anatomy = tuple[str, tuple[Shell, ...], dict[str, float]]


def make_fem_model(
    bem: Any,
    *,
    conductivity: Mapping[str, float] | Sequence[float] | None = None,
    resolution: str = "normal",
    verbose: Verbose = None,
) -> FEMModel:
    """Mesh nested shells as a finite-element head model.

    Parameters
    ----------
    bem : ConductorModel | list | path-like | HeadModel
        A BEM solution, a list of BEM surfaces (in m) or of FreeSurfer surface
        files, a ``-bem.fif`` or ``-bem-sol.fif`` file, a layered sphere model,
        or a head model to mesh anew. Any closed triangulation will do.
    conductivity : mapping | sequence of float | None
        In S/m: by tissue name, or one for each shell, innermost first. ``None``
        keeps the input's own. The shells are named ``brain``; ``brain, scalp``;
        ``brain, skull, scalp``; or ``brain, csf, skull, scalp``. A mapping with
        an entry for every shell, innermost first, may give other names, and
        must for more than four shells.
    resolution : "coarse" | "normal" | "fine"
        The size and order of the elements, relative to the head's size. It
        does not depend on how finely the input is triangulated.
    verbose : bool | str | int | None
        The log level, as in MNE.

    Returns
    -------
    model : FEMModel
        The model, in the frame of its input.
    """
    check_option("resolution", resolution, RESOLUTIONS)
    with log_level(verbose):
        return mesh_anatomy(read_anatomy(load_conductor(bem), conductivity), resolution)


def mesh_anatomy(anatomy: Anatomy, resolution: str = "normal") -> FEMModel:
    """Mesh shells that have been checked."""
    frame, shells, tissues = anatomy
    logger.info(f"Meshing {', '.join(tissues)} at {resolution} resolution")
    mesh, misfit = mesh_shells(
        [s.triangulated() for s in shells], RESOLUTIONS[resolution]
    )
    logger.info(f"    {len(mesh.cells):,} cells of order {mesh.order}")
    for name, shell, distances in zip(tissues, shells, misfit, strict=True):
        typical = distances.mean()
        message = (
            f"The mesh is a mean {1e3 * typical:.3f} mm from the {name} surface, "
            f"and at most {1e3 * distances.max():.2f} mm"
        )
        if typical > _ROUGH * shell.radius and (
            shell is not shells[-1] or len(shells) == 1
        ):
            warn(
                f"{message}. The surface has detail that the mesh cannot follow: "
                "smooth it, if that is voxel steps or noise, or use a finer resolution."
            )
        else:
            logger.info(f"    {message}")
    return FEMModel(frame, shells, tissues, resolution, mesh)


def load_conductor(bem: Any) -> Any:
    """Read a conductor if it is given by its path."""
    if not isinstance(bem, str | PathLike):
        return bem
    path = check_file(bem, "head model")
    with path.open("rb") as file:
        start = file.read(4)
    if start == b"\x89HDF":
        return mne.read_bem_solution(path, verbose=False)
    if start.startswith(b"PK") or not path.name.endswith((".fif", ".fif.gz")):
        return read_head_model(path)
    return _read_surfaces(path)


def is_sphere(bem: Any) -> bool:
    """Tell whether ``bem`` is MNE's sphere model."""
    return isinstance(bem, Mapping) and bool(bem.get("is_sphere"))


def ready_model(bem: Any, anatomy: Anatomy) -> HeadModel:
    """Return the model that solves ``bem``: a BEM by FEM, a sphere exactly."""
    if isinstance(bem, HeadModel):
        return bem
    return SphereModel(*anatomy) if is_sphere(bem) else mesh_anatomy(anatomy)


def read_anatomy(bem: Any, conductivity: Any = None) -> Anatomy:
    """Check a conductor and take its shells, without meshing them."""
    if isinstance(bem, HeadModel):
        tissues = name_shells(
            list(bem._tissues.values()), conductivity, list(bem._tissues)
        )
        return bem.coord_frame, bem._shells, tissues
    if is_sphere(bem):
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
        surfaces += _read_surfaces(item) if isinstance(item, str | PathLike) else [item]
    return _surface_anatomy(surfaces, conductivity)


def _read_surfaces(fname: PathType) -> list[dict[str, Any]]:
    path = check_file(fname, "surface")
    try:
        if path.name.endswith((".fif", ".fif.gz")):
            return list(mne.read_bem_surfaces(path, verbose=False))
        points, tris = mne.read_surface(path, verbose=False)[:2]
    except (ImportError, MemoryError, PermissionError):
        raise
    except Exception as error:
        raise ValueError(
            f"{path} is damaged, or holds no surfaces ({error})."
        ) from error
    return [{"rr": points / 1e3, "tris": tris}]


def _sphere_anatomy(sphere: Mapping[str, Any], conductivity: Any) -> Anatomy:
    layers = sphere["layers"]
    if len(layers) == 0:
        raise ValueError(
            "This sphere model has no layers, so it serves MEG alone and cannot be "
            "meshed. Give mne.make_sphere_model a head_radius."
        )
    center = check_points("the sphere's centre", [sphere["r0"]])[0]
    radii = [float(layer["rad"]) for layer in layers]
    for radius in radii:
        check_width("sphere", 2 * radius)
    if any(inner >= outer for inner, outer in pairwise(radii)):
        raise ValueError(f"The sphere's layers are wrongly nested: radii {radii} m.")
    tissues = name_shells([layer["sigma"] for layer in layers], conductivity)
    return _frame([sphere]), tuple(Sphere(center, radius) for radius in radii), tissues


def _surface_anatomy(surfaces: list[Any], conductivity: Any) -> Anatomy:
    if not all(isinstance(s, Mapping) and "rr" in s and "tris" in s for s in surfaces):
        raise TypeError('Each BEM surface must be a dict with "rr" and "tris".')
    ids = {s.get("id") for s in surfaces}
    if len(ids) == len(surfaces) and ids <= set(SURFACE_IDS.values()):
        surfaces = sorted(surfaces, key=lambda s: s["id"])
    else:
        surfaces = sorted(surfaces, key=lambda s: np.ptp(s["rr"], axis=0).sum())
    frame = _frame(surfaces)
    tissues = name_shells([s.get("sigma") for s in surfaces], conductivity)
    shells = {
        name: closed_surface(s["rr"], s["tris"], name)
        for name, s in zip(tissues, surfaces, strict=True)
    }
    check_nested(shells)
    return frame, tuple(shells.values()), tissues


def _frame(parts: Sequence[Mapping[str, Any]]) -> str:
    found = {int(part.get("coord_frame", FRAMES["mri"])) for part in parts}
    for name, number in FRAMES.items():
        if found == {number}:
            return name
    raise ValueError(
        f"The shells must all be in the MRI frame ({FRAMES['mri']:d}) or all in the "
        f"head frame ({FRAMES['head']:d}); their coord_frame is {sorted(found)}."
    )
