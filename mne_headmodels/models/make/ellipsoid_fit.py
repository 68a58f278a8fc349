"""Fit a head of ellipsoids to digitised points, electrodes or surfaces."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from mne.utils import logger, warn
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from ...anatomy.head import Anatomy
from ...geometry.ellipsoid import Ellipsoid
from ...geometry.ellipsoid_fit import Fit, fit_ellipsoid
from ...io.types import InfoLike, Recorded
from ...tissues.conductivity import Conductivity, ShellConductivities
from ...tissues.names import match_keys
from ...tissues.shells import combine, name_shells
from ...tissues.tables import load_conductivity
from ...utils.arrays import Floats
from ...utils.checks import check_number
from ...utils.logs import Verbose, verbose
from ..adapt import ModelLike
from ..base import HeadModel
from ..ellipsoid import EllipsoidModel
from .ellipsoid import check_method, finish
from .ellipsoid_input import HeadPoints, read_head_points

#: By the number of shells, the thicknesses around the brain over the head's radius.
_SHARES = {1: (), 2: (0.11,), 3: (0.055, 0.055), 4: (0.02, 0.045, 0.045)}
#: A fit warns if its residual is over this share of the radius, or if its leverage
#: is under that of a cap of about 55 degrees.
_POOR, _OPEN = 0.08, 0.004


@verbose
def fit_ellipsoid_model(
    inst: InfoLike | Recorded | ArrayLike | ModelLike,
    *,
    thickness: Mapping[str, float] | Sequence[float] | None = None,
    conductivity: ShellConductivities | None = None,
    order: int | str = "auto",
    method: str = "series",
    verbose: Verbose = None,
) -> HeadModel:
    """Fit an ellipsoid to a scalp, and lay the other shells inside it.

    The upper half of the head is enough. Points on the face, neck and shoulders do
    not pull the fit, however dense they are.

    Parameters
    ----------
    inst : mne.Info | array-like | ConductorModel | list | HeadModel | path-like
        An Info, for its electrodes and digitised points; points (n, 3) in m in
        the head frame; or surfaces, as `make_fem_model` takes them.
    thickness : mapping | sequence of float | None
        The thickness in m of each shell around the brain, by tissue name or innermost
        first. For a confocal shell it is the mean along the three axes. If ``inst``
        has surfaces, the default is measured between them. Otherwise the skull and
        the scalp each take 5.5% of the head's radius. With CSF they take 4.5%, and
        the CSF takes 2%.
    conductivity : mapping | sequence of float | path-like | None
        The conductivities in S/m, as in `make_fem_model`. By default, surfaces keep
        their own. A fit to points has three shells, unless ``conductivity`` or
        ``thickness`` implies another number.
    order : int | "auto"
        As in `make_ellipsoid_model`.
    method : "series" | "fem"
        ``"series"`` makes the shells confocal. ``"fem"`` gives each the same
        thickness along its three axes, and meshes them.
    %(verbose)s

    Returns
    -------
    model : EllipsoidModel | FEMModel
        The model, in the frame of ``inst``. The log and an `EllipsoidModel` have
        the fit's residual beside a sphere's, and the shells' real thicknesses.
    """
    order = check_method(method, order)
    head = read_head_points(inst)
    conductivity = load_conductivity(conductivity, head.tissues or ())
    tissues = _name_tissues(head, thickness, conductivity)
    fit = fit_ellipsoid(head.points)
    gaps = _thicknesses(head, fit.shape, list(tissues)[1:], thickness)
    shells = _lay_shells(fit.shape, gaps, confocal=method == "series")
    anatomy = Anatomy(head.frame, shells, tissues)
    draft = EllipsoidModel(anatomy, order, fit.residual, fit.sphere_residual)
    _report(draft, fit)
    return finish(draft, method)


def _name_tissues(
    head: HeadPoints, thickness: Any, conductivity: Any
) -> dict[str, Conductivity]:
    """Return the tissues, as many as the arguments imply."""
    own = head.tissues or {}
    if len(own) == 1 and thickness is not None and np.size(thickness):
        raise ValueError(
            "A lone surface is taken as the brain's, so there are no shells around it "
            'for thickness to apply to. If it is the scalp, set its "id" to 4.'
        )
    named = [
        match_keys(a, ["csf"])
        for a in (thickness, conductivity)
        if isinstance(a, Mapping)
    ]
    if thickness is not None and not isinstance(thickness, Mapping):
        n = np.size(thickness) + 1
    elif own:
        n = len(own) + (len(own) == 3 and any("csf" in names for names in named))
    elif conductivity is not None and not isinstance(conductivity, Mapping):
        n = np.size(conductivity)
    else:
        n = 4 if any("csf" in names for names in named) else 3
        if conductivity is not None and len(conductivity) > 4:
            n = len(conductivity)
    if n == len(own):
        return name_shells(list(own.values()), conductivity, list(own))
    tissues = combine([None] * n, conductivity)
    kept = [own.get(name, sigma) for name, sigma in tissues.items()]
    return name_shells(kept, conductivity, list(tissues))


def _thicknesses(
    head: HeadPoints, scalp: Ellipsoid, names: list[str], thickness: Any
) -> list[float]:
    """Return the thickness of each tissue around the brain."""
    shares = _SHARES.get(len(names) + 1, ())
    known: dict[str, Any] = {
        k: s * scalp.radius for k, s in zip(names, shares, strict=False)
    }
    if head.tissues:
        sizes = [np.median(scalp.confocal_through(p).mean(axis=1)) for p in head.inner]
        gaps = np.diff([*sizes, scalp.semi_axes.mean()])
        known |= dict(zip(list(head.tissues)[1:], gaps, strict=True))
    if isinstance(thickness, Mapping):
        thickness = match_keys(thickness, names)
        if unknown := [repr(name) for name in thickness if name not in names]:
            raise ValueError(
                f"thickness has {', '.join(unknown)}, but the shells around the brain "
                f"are {', '.join(names) or 'none'}."
            )
        known |= thickness
    elif thickness is not None:
        known = dict(zip(names, np.ravel(thickness).tolist(), strict=True))
    if missing := [name for name in names if name not in known]:
        raise ValueError(f"thickness needs a value for {', '.join(missing)}.")
    return [check_number(f"The thickness of {k}", known[k], "m") for k in names]


def _lay_shells(
    scalp: Ellipsoid, gaps: list[float], confocal: bool
) -> tuple[Ellipsoid, ...]:
    """Return the shells, innermost first, whose mean semi-axes differ by ``gaps``."""
    outer = scalp.semi_axes

    def inner(t: float) -> Floats:
        return np.sqrt(np.maximum(outer**2 - t, 0))

    def excess(t: float, depth: float) -> float:
        return float((outer - inner(t)).mean() - depth)

    limit = outer.min() ** 2
    if sum(gaps) >= (room := excess(limit, 0) if confocal else outer.min()):
        raise ValueError(
            f"The thickness of the shells, {sum(gaps):.4g} m in all, leaves no brain: "
            f"this head has room for {room:.4g} m. Is thickness in mm?"
        )
    axes = [
        inner(brentq(excess, 0, limit, (depth,), 1e-18)) if confocal else outer - depth
        for depth in np.cumsum(gaps[::-1])[::-1]
    ]
    return *(replace(scalp, semi_axes=a) for a in axes), scalp


def _report(model: EllipsoidModel, fit: Fit) -> None:
    facts = model.facts()
    logger.info(f"Fitted an ellipsoid to {fit.n_points} points: {facts['Fit']}")
    for key in "Size", "Thickness":
        if key in facts:
            logger.info(f"    {key}: {facts[key]}")
    if fit.residual > _POOR * fit.shape.radius:
        warn(
            f"The points are a median {1e3 * fit.residual:.1f} mm from the ellipsoid. "
            "That is a poor fit; check that they lie on the scalp."
        )
    elif fit.leverage < _OPEN:
        warn(
            f"The points cover too little of the head to determine the ellipsoid "
            f"({facts['Size']}), which may be far off away from them. Add points all "
            "around the head and on its top."
        )
