"""FieldTrip's source model with a lead field, as ``ft_prepare_leadfield`` makes it."""

import json
import re
from dataclasses import replace
from typing import Any

import numpy as np
from mne.utils import logger, warn

from ..io.archive import NOTES
from ..io.matlab import (
    METRES,
    Struct,
    as_cells,
    get_coordsys,
    get_field,
    get_notes,
    get_rows,
    get_text,
    get_texts,
)
from ..utils.arrays import Bools, Floats, Ints, norm
from .stored import StoredGain

#: Options of ``ft_prepare_leadfield`` after which the gain has no physical unit.
_DISTORTING = ("normalize", "weight", "lbex", "sel50p", "mollify", "patchsvd")
_TESLAS = {"T": 1.0, "nT": 1e-9, "pT": 1e-12, "fT": 1e-15}
#: In m: between the two loops of a Neuromag planar gradiometer.
_BASELINE = 0.0168
_NO_AXES = (
    "The lead field has a reduced rank, and the file does not say along which "
    "directions its columns lie. Compute it with cfg.backproject = 'yes'."
)


def to_fieldtrip(stored: StoredGain, tris: Ints) -> Struct:
    """Return the variables of a file, for a lead field in the head frame."""
    model = {
        "pos": stored.pos,
        "inside": np.ones(len(stored.pos), bool),
        "unit": "m",
        "coordsys": "neuromag",
        "nrm": stored.normals,
        "label": as_cells(stored.names),
        "leadfield": as_cells(list(stored.gain.swapaxes(0, 1)))[None],
        "leadfielddimord": "{pos}_chan_ori",
        "cfg": {NOTES: json.dumps({"grades": stored.grades})},
    }
    if len(tris):
        model["tri"] = tris + 1.0
    if stored.is_fixed:
        model["mom"] = np.transpose(model["nrm"])
    return {"sourcemodel": model}


def from_fieldtrip(model: Struct, variables: Struct) -> StoredGain:
    """Return the lead field of a source model, which is among a file's variables."""
    _check_options(model.get("cfg"))
    if (unit := get_text(model, "unit")) not in METRES:
        raise ValueError(
            f"The lead field's unit is {unit or 'not stated'}, and both its positions "
            "and its scale depend on that. Set its field unit to 'm', 'cm' or 'mm'."
        )
    pos = get_rows(model, "pos", 3) * METRES[unit]
    names = get_texts(model, "label")
    gain, used = _read_cells(model, len(pos), len(names))
    normals = _read_normals(model, len(pos), gain.shape[2] == 1)
    if normals is not None:
        normals = normals[used]
        lengths = norm(normals)[:, None]
        if gain.shape[2] == 1 and not np.allclose(lengths, 1):  # a moment is no unit
            gain, normals = gain / lengths, normals / lengths
    stored = StoredGain(gain, pos[used], normals, names, get_coordsys(model), unit=unit)
    if notes := get_notes(model.get("cfg")):  # in SI units, even if pos was converted
        own = np.eye(4) if stored.coordsys == "neuromag" else None
        return replace(stored, to_head=own, grades=tuple(notes["grades"]), unit="m")
    for name in "grad", "elec":
        places = (get_field(o, name) for o in (model, model.get("cfg"), variables))
        # FieldTrip replaces large fields of cfg by a text.
        sens = next((sens for sens in places if isinstance(sens, dict)), {})
        if set(get_texts(sens, "label")) & set(names):
            stored = _with_sensors(stored, sens)
    return stored


def _with_sensors(stored: StoredGain, sens: Struct) -> StoredGain:
    """Add what a ``grad`` or an ``elec`` says of the frame and the channels."""
    labels, scale = get_texts(sens, "label"), METRES.get(get_text(sens, "unit"))
    units = dict(zip(labels, get_texts(sens, "chanunit"), strict=False))
    coordsys, places = stored.coordsys or get_coordsys(sens), {}
    if scale and get_coordsys(sens) in ("", coordsys):
        field = "chanpos" if "chanpos" in sens else "elecpos"
        places = dict(zip(labels, scale * get_rows(sens, field, 3), strict=False))
    steps, grades = " ".join(get_texts(sens, "balance", "current")), stored.grades
    if found := re.search(r"G([123])BR", steps):
        grades = (int(found[1]),)
    elif "coilpos" in sens and "balance" in sens and steps in ("", "none"):
        grades = (0,)
    return replace(
        stored,
        coordsys=coordsys,
        sensors=stored.sensors | places,
        grades=grades,
        ch_units=stored.ch_units | units,
    )


def _check_options(cfg: Any) -> None:
    reduced = str(get_field(cfg, "reducerank")) in ("yes", "1", "1.0", "2", "2.0")
    if reduced and get_text(cfg, "backproject") == "no":
        raise ValueError(_NO_AXES)
    for name in _DISTORTING:
        value = get_field(cfg, name)
        if value is not None and str(value) not in ("no", "0", "0.0", ""):
            if name == "weight" and np.all(np.equal(value, 1)):
                continue
            raise ValueError(
                f"The lead field was computed with cfg.{name}, which changes it in a "
                "way that cannot be undone. Compute it again without that option."
            )


def _read_cells(model: Struct, count: int, n_names: int) -> tuple[Floats, Bools]:
    """Return the gain of the positions that are inside and have one, and mark those."""
    cells = [model["leadfield"]] if count == 1 else model["leadfield"]
    if isinstance(cells, np.ndarray) and cells.dtype == object:
        cells = cells.ravel(order="F")
    if len(cells) != count:
        raise ValueError(
            f"The field leadfield must be a cell array with a matrix for each of the "
            f"{count} rows of pos, but it has {len(cells)} entries."
        )
    # Outside the brain a cell is empty, or in older versions NaN.
    filled = np.array([np.size(c) > 0 and not np.isnan(c).all() for c in cells])
    inside = _read_inside(get_field(model, "inside"), filled)
    if lost := np.count_nonzero(inside & ~filled):
        warn(
            f"{lost} sources are marked as inside, but have no gain. They are dropped."
        )
    if not (used := inside & filled).any():
        raise ValueError("The lead field has no source that is inside and has a gain.")
    chosen = [np.asarray(cells[k], float) for k in np.flatnonzero(used)]
    rows = n_names or len(np.atleast_1d(chosen[0]))
    shapes = {cell.shape for cell in chosen}
    for width in 3, 1:
        if shapes == {tuple(n for n in (rows, width) if n > 1)}:
            gain = np.stack([cell.reshape(rows, width) for cell in chosen], axis=1)
            return gain, used
    if shapes == {(rows, 2)}:
        raise ValueError(_NO_AXES)
    raise ValueError(
        f"Each matrix in leadfield must have a row for each of the {rows} labels, and "
        f"three columns or one; they have the shapes {sorted(shapes)[:3]}."
    )


def _read_inside(inside: Any, filled: Bools) -> Bools:
    """Mark the sources that a mask gives, or in older versions a list of numbers."""
    if inside is None:
        return filled
    values = np.ravel(inside, order="F")
    if len(values) == len(filled) and np.isin(values, (0, 1)).all():
        return values.astype(bool)
    return np.isin(np.arange(1, len(filled) + 1), values)


def _read_normals(model: Struct, count: int, fixed: bool) -> Floats | None:
    if fixed and (moments := get_field(model, "mom")) is not None:
        if np.size(moments) != 3 * count:
            raise ValueError(f"The field mom must have the shape (3, {count}).")
        return np.reshape(moments, (3, count)).T.astype(float)
    normals = get_rows(model, "nrm", 3)
    if len(normals) == count and fixed:
        logger.info("The fixed orientations are taken from the field nrm")
    return normals if len(normals) == count else None


def channel_scale(stated: str, kind: str, unit: str) -> float:
    """Return the factor to SI units of a gain that was computed in ``unit``.

    FieldTrip puts lengths into its formulas as they are, and a dipole's field falls
    with the square of the distance. ``stated`` is the channel's unit, or "", and
    ``kind`` is its type in MNE.
    """
    amplitude, _, length = stated.partition("/")
    # An electrode's unit is that of the data; only a coil's is in the gain too.
    scale = _TESLAS.get(amplitude, 1.0) / METRES[unit] ** 2
    if kind == "grad":
        difference = amplitude in _TESLAS and not length
        return scale / (_BASELINE if difference else METRES.get(length, METRES[unit]))
    if length:
        raise ValueError(
            f"The file has a channel in {stated} that is no planar gradiometer. "
            "Compute the lead field with the sensors' scaling set to 'amplitude'."
        )
    return scale
