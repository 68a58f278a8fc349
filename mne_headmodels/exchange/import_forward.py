"""Read a lead field of FieldTrip or Brainstorm as an ``mne.Forward``."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.utils import logger, warn
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from ..forward.from_gain import data_names, pack_rows, read_head_info, source_normals
from ..forward.plausible import is_plausible, warn_pattern, warn_rank, warn_scale
from ..forward.sources import positions, read_sources
from ..io.frames import read_trans
from ..io.grids import keep_sources
from ..io.info import channel_types
from ..io.matlab import METRES, find_structs, list_variables, read_matlab
from ..io.types import InfoLike, SourcesLike, TransLike
from ..utils.arrays import Floats, Ints, norm
from ..utils.checks import (
    PathType,
    check_file,
    check_option,
    check_points,
    format_names,
)
from ..utils.logs import Verbose, verbose
from .brainstorm import from_brainstorm
from .channels import check_compensation, match_names
from .fieldtrip import channel_scale, from_fieldtrip
from .frames import SAME, find_frame, given_frame
from .stored import StoredGain


@verbose
def import_forward(
    fname: PathType,
    info: InfoLike,
    trans: TransLike,
    src: SourcesLike | None = None,
    *,
    coord_frame: str | ArrayLike | None = None,
    ch_names: Sequence[str] | None = None,
    channel_file: PathType | None = None,
    variable: str | None = None,
    gain_unit: str | None = None,
    verbose: Verbose = None,
) -> mne.Forward:
    """Read a lead field that FieldTrip or Brainstorm computed.

    The file's content tells which program wrote it. A gain warns if its size or its
    pattern does not fit the sensors and sources.

    Parameters
    ----------
    fname : path-like
        A MATLAB file with the output of ``ft_prepare_leadfield``, a Brainstorm head
        model, or a file of `export_forward`. Version 7.3 needs pymatreader.
    info : mne.Info | path-like
        The recording. The result has the channels that it shares with the file.
    %(trans)s
    src : mne.SourceSpaces | path-like | None
        The source space that the lead field was computed for. ``None`` makes a
        discrete source space of the file's positions.
    coord_frame : "head" | "mri" | "ctf" | "scs" | array, shape (4, 4) | None
        The frame of the file's positions, or the matrix from there to the head
        frame, in m. ``"mri"`` is MNE's MRI frame, and ``"scs"`` is Brainstorm's.
        ``None`` goes by the sensors in the file, or else by the frame that it names.
    ch_names : list of str | None
        The channel of each row, in place of the file's names.
    channel_file : path-like | None
        Brainstorm's channel file. By default the one in the folder of ``fname``.
    variable : str | None
        The name of FieldTrip's struct, if the file holds several lead fields.
    gain_unit : "m" | "cm" | "mm" | None
        The unit of length in which FieldTrip computed the gain, if the positions were
        converted afterwards. ``"m"`` is a gain in SI units.
    %(verbose)s

    Returns
    -------
    fwd : mne.Forward
        The forward solution in SI units and in the head frame. Its orientations are
        fixed if the file's are, and otherwise along x, y and z.
    """
    if gain_unit is not None:
        check_option("gain_unit", gain_unit, METRES)
    path, mri_head_t = check_file(fname, "lead field"), read_trans(trans)
    info = read_head_info(info, mri_head_t)
    spaces = None if src is None else read_sources(src, mri_head_t)
    stored, program = _read(path, variable, channel_file, ch_names)
    rows = _rows_with_gain(stored, info)
    check_compensation(stored, info, list(rows))
    if coord_frame is None:
        to_head = find_frame(stored, rows, info, mri_head_t, spaces)
    else:
        to_head = given_frame(coord_frame, info, mri_head_t)
    stored = replace(stored, gain=stored.gain[list(rows.values())]).moved(to_head)
    spaces = _discrete(stored, mri_head_t) if spaces is None else spaces
    order = _pair_sources(stored.pos, spaces)
    ori = None
    if stored.is_fixed:
        given = stored.normals
        ori = source_normals(spaces) if given is None else given[order]
    gain, origin = stored.gain[:, order], f"import_forward of {program}'s {path.name}"

    def pack(unit: str) -> mne.Forward:
        scaled = gain * _si_factors(stored, rows, info, unit)[:, None, None]
        return pack_rows(scaled, list(rows), info, mri_head_t, spaces, origin, ori)

    fwd, foreign = pack(gain_unit or stored.unit), stored.to_head is None
    if program == "FieldTrip" and foreign and not (gain_unit or is_plausible(fwd)):
        fwd = _in_another_unit(pack, stored.unit) or fwd
    logger.info(f"Read {len(rows)} channels and {len(order)} sources from {program}")
    warn_scale(fwd, "Was it normalised, or computed in other units than the file says?")
    if foreign:
        warn_pattern(fwd)
        warn_rank(fwd)
    return fwd


def _in_another_unit(
    pack: Callable[[str], mne.Forward], stated: str
) -> mne.Forward | None:
    """Return the forward solution in the one unit that gives it a plausible size."""
    fitting = [unit for unit in ("m", "cm", "mm") if is_plausible(pack(unit))]
    if len(fitting) != 1:
        return None
    warn(
        f"The positions are in {stated}, but the gain has the size of one that was "
        f"computed in {fitting[0]}, as after ft_convert_units, and was read as that. "
        f"If that is right, pass gain_unit={fitting[0]!r}. If the lead field was "
        "normalised, its amplitudes have no meaning."
    )
    return pack(fitting[0])


def _read(
    path: Path,
    variable: str | None,
    channel_file: PathType | None,
    ch_names: Sequence[str] | None,
) -> tuple[StoredGain, str]:
    """Return a file's lead field with its channels named, and the program's name."""
    variables = read_matlab(path)
    found = find_structs(variables, "leadfield", "Gain")
    if not found:
        raise ValueError(
            f"{path} holds neither FieldTrip's leadfield nor Brainstorm's Gain, but "
            f"{list_variables(variables)}."
        )
    if variable is None and len(found) > 1:
        raise ValueError(
            f"{path} holds the lead fields {', '.join(found)}. Name one as variable."
        )
    if variable is not None:
        check_option("variable", variable, found)
    model = found[variable or next(iter(found))]
    if "Gain" in model:
        given = None if channel_file is None else check_file(channel_file, "channel")
        stored = from_brainstorm(model, path, given, ch_names is not None)
    elif channel_file is None:
        stored = from_fieldtrip(model, variables)
    else:
        raise ValueError(f"{path} is FieldTrip's, and channel_file is for Brainstorm.")
    names = stored.names if ch_names is None else list(ch_names)
    if len(names) != len(stored.gain):
        raise ValueError(
            f"The gain has {len(stored.gain)} rows, but {len(names) or 'no'} channels "
            "are named. Pass ch_names, with the channel of each row."
        )
    check_points("the file's sources", stored.pos)
    return stored.renamed(names), "Brainstorm" if "Gain" in model else "FieldTrip"


def _rows_with_gain(stored: StoredGain, info: mne.Info) -> dict[str, int]:
    """Return the rows of the channels of ``info`` for which a gain was computed."""
    finite, types = np.isfinite(stored.gain), channel_types(info)
    rows = match_names(stored.names, info)
    rows = {name: row for name, row in rows.items() if finite[row].any()}
    if not rows:
        raise ValueError("The file's gain is NaN for all the channels of info.")
    if broken := [name for name, row in rows.items() if not finite[row].all()]:
        raise ValueError(
            f"The gain of {format_names(broken)} is not finite at some of the sources."
        )
    kinds = {types[name] for name in rows}
    good = [name for name in data_names(info) if name not in info["bads"]]
    if lacking := [n for n in good if n not in rows and types[n] in kinds]:
        logger.warning(f"The file has no gain for {format_names(lacking)}")
    return rows


def _si_factors(
    stored: StoredGain, rows: dict[str, int], info: mne.Info, unit: str
) -> Floats:
    types = channel_types(info)
    scales = [
        channel_scale(stored.ch_units.get(stored.names[row], ""), types[name], unit)
        for name, row in rows.items()
    ]
    return np.array(scales)


def _pair_sources(pos: Floats, src: mne.SourceSpaces) -> Ints:
    """Drop from ``src`` the sources that a file lacks; return the others' columns."""
    wanted = positions(src)
    if wanted.shape == pos.shape and (norm(wanted - pos) < SAME).all():
        return np.arange(len(pos))  # even if two are in one place
    distance, order = KDTree(pos).query(wanted)
    found = distance < SAME
    if found.sum() < min(len(pos), len(wanted)):
        raise ValueError(
            f"Only {found.sum()} of the file's {len(pos)} sources are among the "
            f"{len(wanted)} of src, which are a median {1e3 * np.median(distance):.1f} "
            "mm from the nearest. Check trans and coord_frame, or leave src out."
        )
    if len(pos) > found.sum():
        warn(f"{len(pos) - found.sum()} of the file's sources are not in src.")
    stops = np.cumsum([space["nuse"] for space in src])
    for space, keep in zip(src, np.split(found, stops[:-1]), strict=True):
        keep_sources(space, keep)
    return order[found]


def _discrete(stored: StoredGain, mri_head_t: mne.Transform) -> mne.SourceSpaces:
    """Return the source space of a lead field that is in the head frame."""
    normals = np.tile([0.0, 0.0, 1.0], (len(stored.pos), 1))
    if stored.normals is not None:
        known = norm(stored.normals) > 0  # not in the volumes of a mixed head model
        normals[known] = stored.normals[known]
    elif stored.is_fixed:
        raise ValueError(
            "The lead field has one column for each source, but no field mom or nrm "
            "with the orientations. Pass src, whose normals are then taken."
        )
    points = {"rr": stored.pos, "nn": normals}
    src = mne.setup_volume_source_space(pos=points, verbose=False)
    src[0]["coord_frame"] = FIFF.FIFFV_COORD_HEAD
    return read_sources(src, mri_head_t)
