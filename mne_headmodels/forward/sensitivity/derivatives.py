"""How a gain changes with the source, the electrodes and a conductivity.

All three are differences of the model's own solution, with steps that suit its
smoothness. So they hold for every kind of model, and agree with its gain.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ...geometry.shell import Shell
from ...sensors.probes import Probes
from ...utils.arrays import Floats, blocks, dot, norm, unit
from ...utils.checks import check_option
from ...utils.logs import Verbose, verbose
from ...utils.memory import require_memory
from ..lead_field import LeadField, LeadFieldLike, load_lead_field
from .variants import Tissue, solve_scaled

_BLOCK = 64


def check_sources(lead_field: LeadField, pos: ArrayLike) -> Floats:
    """Require one or more positions in the brain."""
    if not len(inside := lead_field.check_inside(pos)):
        raise ValueError("pos is empty. Pass at least one position.")
    return inside


def source_slope(
    lead_field: LeadField,
    field: Callable[[Floats], Floats],
    pos: Floats,
    directions: Floats | None = None,
    central: bool = True,
) -> tuple[Floats, Floats]:
    """Return a field (n, ...) and its slopes (n, d, ...) along directions (n, d, 3).

    The directions are the axes by default. Without ``central``, a small step is
    taken to one side alone.
    """
    if directions is None:
        directions = np.broadcast_to(np.eye(3), (len(pos), 3, 3))
    size, d = lead_field.model.accuracy.source_step, directions.shape[1]
    steps = _steps(lead_field, pos, directions, size * lead_field.shells[0].radius)
    if not central and size < 1e-3 and steps[0].all():
        steps = steps[:1]
    points = pos[:, None] + np.hstack(list(steps[..., None] * directions))
    values = field(np.concatenate([pos[:, None], points], axis=1))
    if len(steps) == 1:
        change, width = values[:, 1:] - values[:, :1], steps[0]
    else:
        change, width = values[:, 1 : d + 1] - values[:, d + 1 :], steps[0] - steps[1]
    width = np.where(width, width, np.inf)
    return values[:, 0], change / np.expand_dims(width, tuple(range(2, change.ndim)))


def _steps(
    lead_field: LeadField, pos: Floats, directions: Floats, size: float
) -> Floats:
    """Return steps (2, n, d), ahead and behind, that stay in each source's tissue."""
    steps = np.multiply.outer([size, -size], np.ones(directions.shape[:2]))
    if (brain := lead_field.model.brain).is_smooth:
        return steps
    own = brain.tissue_at(lead_field.to_model(pos))
    todo = np.ones(steps.shape, bool)
    for shrink in 0.5, 0.5, 0.25, 0.1, 0.0:
        _, n, d = np.nonzero(todo)
        if not len(n):
            break
        points = pos[n] + steps[todo][:, None] * directions[n, d]
        todo[todo.copy()] = brain.tissue_at(lead_field.to_model(points)) != own[n]
        steps[todo] *= shrink
    return steps


def outward(lead_field: LeadField, pos: Floats) -> Floats:
    """Return the scalp's normal at its nearest point to each source."""
    scalp, there = lead_field.shells[-1], lead_field.to_model(pos)
    if lead_field.model.accuracy.rounded:
        return lead_field.to_head(_normals_through(scalp, there), move=False)
    return lead_field.to_head(unit(scalp.project(there) - there), move=False)


def _normals_through(scalp: Shell, points: Floats) -> Floats:
    """Return the normal that passes through each point, of the rounded surface.

    From deep inside, the nearest flat triangle can be several degrees off.
    """
    flat = scalp.triangulated()

    def look(places: Floats) -> list[Floats]:
        found = flat.locate(places)
        feet = flat.interpolate(flat.points, *found)
        normals = unit(flat.interpolate(flat.vertex_normals, *found))
        return [
            feet,
            normals,
            points - feet - dot(points - feet, normals)[:, None] * normals,
        ]

    feet, normals, miss = now = look(points)
    # Newton's step in a sphere; where the scalp is flatter, a share of it.
    lever = 1 / np.maximum(1 - norm(points - feet) / scalp.radius, 0.05)[:, None]
    for share in 1.0, 1.0, 0.4:
        new = look(feet + share * lever * miss)
        better = norm(new[2]) < norm(miss)
        for old, values in zip(now, new, strict=True):
            old[better] = values[better]
    return normals


def tangents(normals: Floats) -> Floats:
    """Return two unit vectors (n, 2, 3) at right angles to each normal."""
    first = unit(np.cross(normals, np.eye(3)[np.abs(normals).argmin(axis=1)]))
    return np.stack([first, np.cross(normals, first)], axis=1)


@dataclass(frozen=True, eq=False)
class _Displaced:
    """A model solved for each electrode moved both ways along two tangents.

    ``dual`` (2, 3, n_electrodes) turns the two differences into a gradient.
    """

    gain: Callable[[Floats], Floats]
    dual: Floats
    step: float  # in m

    @classmethod
    def of(cls, lead_field: LeadField) -> "_Displaced":
        model, probes = lead_field.model, lead_field.sensors.probes
        scalp, places = model.anatomy.scalp, probes.electrodes
        flat = scalp.triangulated()
        normals = unit(flat.interpolate(flat.vertex_normals, *flat.locate(places)))
        length = model.accuracy.electrode_step * scalp.radius
        step = length * tangents(normals).swapaxes(0, 1)
        moved = (places + np.array([step, -step])).reshape(-1, 3)
        if not model.accuracy.rounded:  # a rounded mesh projects them itself
            moved = scalp.project(moved)
        chords = np.subtract(*moved.reshape(2, *step.shape)).swapaxes(0, 1)
        dual = np.linalg.pinv(lead_field.to_head(chords, move=False))
        probes = Probes(probes.coils[0:0], moved)
        return cls(lead_field.solve_for(probes), dual.T, length)


def electrode_slope(
    lead_field: LeadField, laplacian: bool = False
) -> Callable[[Floats], Floats]:
    """Return the function for the gain's gradient along the scalp.

    For points (..., 3) it gives (..., 3, 3, n_electrodes): by the dipole's axis,
    and then by that of the electrode's move. ``laplacian`` adds the surface
    Laplacian after the three axes of the move.
    """
    displaced = lead_field.cached("electrodes", lambda: _Displaced.of(lead_field))
    n, columns = displaced.dual.shape[-1], lead_field.sensors.probes.electrode_columns

    def slope(pos: Floats) -> Floats:
        gain = displaced.gain(pos)
        change = gain[..., : 2 * n] - gain[..., 2 * n : 4 * n]
        first, second = change[..., None, :n], change[..., None, n:]
        gradient = first * displaced.dual[0] + second * displaced.dual[1]
        if not laplacian:
            return gradient
        middle = lead_field.probe_gain(pos)[..., columns]
        bend = gain[..., : 4 * n].reshape(*middle.shape[:-1], 4, n).sum(axis=-2)
        bend = (bend - 4 * middle) / displaced.step**2
        return np.concatenate([gradient, bend[..., None, :]], -2)

    return slope


def nudged(lead_field: LeadField, tissue: Tissue, sign: int) -> LeadField:
    """Return the lead field with a tissue one step up or down."""
    factor = float(np.exp(sign * lead_field.model.accuracy.tissue_step))
    return lead_field.cached(
        (tissue, sign), lambda: solve_scaled(lead_field, tissue, factor)
    )


def tissue_slope(lead_field: LeadField, tissue: Tissue, pos: Floats) -> Floats:
    """Return the slope (n, 3, n_probes) in the logarithm of a conductivity."""
    up, down = (nudged(lead_field, tissue, s).probe_gain(pos) for s in (1, -1))
    return (up - down) / (2 * lead_field.model.accuracy.tissue_step)


@verbose
def compute_gain_derivative(
    lead_field: LeadFieldLike,
    pos: ArrayLike,
    wrt: str = "position",
    *,
    tissue: str = "skull",
    verbose: Verbose = None,
) -> Floats:
    """Differentiate the gain by a source's position, an electrode's or a conductivity.

    Parameters
    ----------
    %(lead_field)s
    pos : array-like, shape (n, 3)
        The sources' positions, in m in the head frame.
    wrt : "position" | "electrodes" | "conductivity"
        What changes: the source's position, the place of each EEG channel's own
        electrode along the scalp, or the conductivity of ``tissue``.
    tissue : str
        The tissue's name. In a head with finer tissues, ``"skull"`` and ``"brain"``
        stand for all of those, which keep their ratios. The derivative is then by
        the conductivity of compact bone or of grey matter. An anisotropic tissue also
        keeps its ratio, and the derivative is by its radial conductivity.
    %(verbose)s

    Returns
    -------
    derivative : array, shape (n_channels, n, 3, 3) | (n_channels, n, 3)
        The first three axes are those of `LeadField.gain`. For ``"position"`` and
        ``"electrodes"``, the last axis is the direction of the move in the head frame,
        and the derivative is per m. An electrode's gradient is tangent to the scalp,
        and other channels have zeros. For ``"conductivity"`` it is per S/m.

    Notes
    -----
    The electrodes and each tissue need further solves, which are kept for as
    long as the lead field is.
    """
    check_option("wrt", wrt, ("position", "electrodes", "conductivity"))
    lead_field = load_lead_field(lead_field)
    pos, mixing = check_sources(lead_field, pos), lead_field.sensors.mixing
    require_memory(
        2 * 72 * mixing.shape[0] * len(pos),
        f"The derivative for {len(pos):,} sources",
        "Use fewer sources at a time.",
    )
    slope = _slope_function(lead_field, wrt, tissue)
    if wrt == "electrodes":
        mixing = mixing[:, lead_field.sensors.probes.electrode_columns].maximum(0)
    parts = []
    for part in blocks(len(pos), _BLOCK):
        values = slope(pos[part])
        mixed = mixing @ values.reshape(-1, mixing.shape[1]).T
        parts.append(mixed.reshape(-1, *values.shape[:-1]))
    return np.concatenate(parts, axis=1)


def _slope_function(
    lead_field: LeadField, wrt: str, name: str
) -> Callable[[Floats], Floats]:
    if wrt == "conductivity":
        tissue = Tissue.of(lead_field.model, name)
        return lambda pos: tissue_slope(lead_field, tissue, pos) / tissue.value
    if wrt == "position":
        gain = lead_field.probe_gain
        return lambda pos: source_slope(lead_field, gain, pos)[1].swapaxes(1, 2)
    if not len(lead_field.sensors.probes.electrodes):
        raise ValueError(
            "The lead field has no scalp electrodes to move. Make it from an Info with "
            "EEG channels, or choose another wrt."
        )
    return electrode_slope(lead_field)
