"""Write an ``mne.Forward`` for FieldTrip or Brainstorm."""

from dataclasses import replace

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.transforms import apply_trans
from mne.utils import logger, warn

from ..forward.from_gain import source_normals
from ..forward.plausible import sensor_places
from ..io.archive import check_target
from ..io.info import channel_types
from ..io.matlab import Struct, get_text, read_matlab, write_matlab
from ..io.objects import read_forward
from ..utils.arrays import Floats, Ints, norm
from ..utils.checks import PathType, check_file, check_option, format_names
from ..utils.logs import Verbose, verbose
from .brainstorm import HEAD_TO_SCS, from_brainstorm, to_brainstorm
from .channels import check_compensation, compensation_grade, match_names
from .fieldtrip import to_fieldtrip
from .frames import Fit, fit_points, fit_sensors
from .stored import StoredGain

#: In m: how far sources may be from those of another head model and still be the same:
#: one by one, and all together by a slightly different co-registration.
_MOVED, _NEAR = 0.001, 0.005


@verbose
def export_forward(
    fwd: mne.Forward | PathType,
    fname: PathType,
    format: str,
    *,
    like: PathType | None = None,
    overwrite: bool = False,
    verbose: Verbose = None,
) -> None:
    """Write a forward solution as a MATLAB file for FieldTrip or Brainstorm.

    The gain is written in SI units, with the EEG reference that it has.
    `import_forward` reads the file back.

    Parameters
    ----------
    fwd : mne.Forward | path-like
        The forward solution, with free or fixed orientations.
    fname : path-like
        The file's name, which must end in ``.mat``.
    format : "fieldtrip" | "brainstorm"
        FieldTrip gets a ``sourcemodel`` like that of ``ft_prepare_leadfield``, in
        MNE's head frame. Brainstorm gets a head model file.
    like : path-like | None
        For Brainstorm: any head model of the study that the file is for, in the
        study's folder. The new file takes its rows and its frame from that study's
        channel file, as Brainstorm requires. Without ``like``, the rows are those of
        ``fwd``, and the frame is the head frame with x turned to the nasion.
    %(overwrite)s
    %(verbose)s
    """
    check_option("format", format, ("fieldtrip", "brainstorm"))
    if like is not None and format != "brainstorm":
        raise ValueError('like is for format="brainstorm" only.')
    if (path := check_target(fname, overwrite)).suffix.lower() != ".mat":
        raise ValueError(f"The name of {path} must end in .mat.")
    fwd = read_forward(fwd, "fwd")
    stored, types = _in_head_frame(fwd), channel_types(fwd["info"])
    if format == "fieldtrip":
        _report_reference(stored, types)
        variables = to_fieldtrip(stored, _triangles(fwd["src"]))
    elif like is None:
        logger.warning(
            "Brainstorm pairs a head model's rows with the study's channels by their "
            "order. To use the file in a study, pass one of its head models as like."
        )
        stored = stored.moved(HEAD_TO_SCS)
        on_surface = fwd["src"].kind == "surface" or stored.is_fixed
        variables = to_brainstorm(stored, types, _sources(stored, on_surface, ""))
    else:
        variables = _for_study(stored, fwd["info"], like)
    write_matlab(path, variables)
    logger.info(f"Wrote {len(types)} channels and {len(stored.pos)} sources to {path}")


def _in_head_frame(fwd: mne.Forward) -> StoredGain:
    """Return a forward solution's gain along x, y and z, or its fixed orientations."""
    names, count = list(fwd["sol"]["row_names"]), fwd["nsource"]
    gain = np.asarray(fwd["sol"]["data"], float).reshape(len(names), count, -1)
    axes = np.asarray(fwd["source_nn"], float).reshape(count, -1, 3)
    normals = axes[:, -1] if fwd["surf_ori"] else source_normals(fwd["src"])
    if gain.shape[2] == 1:
        normals = axes[:, 0]
    elif fwd["surf_ori"]:
        gain = np.einsum("csk,skx->csx", gain, axes)
    stored = StoredGain(gain, np.array(fwd["source_rr"], float), normals, names, "")
    if fwd["coord_frame"] != FIFF.FIFFV_COORD_HEAD:
        stored = stored.moved(fwd["mri_head_t"]["trans"])
    places = zip(names, sensor_places(fwd["info"], names)[:, 0], strict=True)
    stored = replace(
        stored,
        sensors={name: place for name, place in places if np.isfinite(place).all()},
        to_head=np.eye(4),
    )
    grade = compensation_grade(fwd["info"], names)
    return stored if grade is None else replace(stored, grades=(grade,))


def _report_reference(stored: StoredGain, types: dict[str, str]) -> None:
    eeg = stored.gain[[types[name] == "eeg" for name in stored.names], :100]
    if len(eeg) and abs(eeg.mean(axis=0)).max() > 1e-5 * abs(eeg).max():
        logger.warning(
            "FieldTrip uses a stored lead field as it is, and this one has no average "
            "reference. There, subtract the mean over the EEG channels that you use."
        )


def _triangles(src: mne.SourceSpaces) -> Ints:
    """Return the triangles between the sources in use, numbered over all spaces."""
    parts, first = [np.empty((0, 3), int)], 0
    for space in src:
        tris = space["tris"] if space.get("use_tris") is None else space["use_tris"]
        if space["type"] == "surf" and tris is not None:
            whole = tris[np.isin(tris, space["vertno"]).all(axis=1)]
            parts.append(first + np.searchsorted(space["vertno"], whole))
        first += len(space["vertno"])
    return np.concatenate(parts)


def _sources(stored: StoredGain, on_surface: bool, surface_file: str) -> Struct:
    return {
        "HeadModelType": "surface" if on_surface else "volume",
        "GridLoc": stored.pos,
        "GridOrient": stored.normals if on_surface else np.empty((0, 0)),
        "SurfaceFile": surface_file,
    }


def _same_sources(theirs: Floats, ours: Floats, by_sensors: Fit) -> Fit | None:
    """Return the map between two sets of sources, if they are one set."""
    if theirs.shape != ours.shape or len(ours) < 4:
        return None
    fit, gaps = fit_points(theirs, ours), apply_trans(by_sensors.matrix, theirs) - ours
    return fit if fit.misfit < _MOVED and np.median(norm(gaps)) < _NEAR else None


def _for_study(stored: StoredGain, info: mne.Info, like: PathType) -> Struct:
    """Return a head model with the rows and the frame of another."""
    model = read_matlab(path := check_file(like, "head model"))
    if "Gain" not in model:
        raise ValueError(f"{path} is no Brainstorm head model: it has no Gain.")
    study = from_brainstorm(model, path, None)
    rows, types = match_names(study.names, info), channel_types(info)
    check_compensation(study, info, list(rows))
    if (fit := fit_sensors(study, rows, info)) is None:
        raise ValueError(
            "The study's frame cannot be found: its channel file and fwd share too few "
            "sensors with positions, or only sensors on one line."
        )
    if unused := [name for name in stored.names if name not in rows]:
        warn(f"The study lacks the channels {format_names(unused)}; they are dropped.")
    # Brainstorm draws a surface's sources on the vertices of its own cortex.
    same = _same_sources(study.pos, stored.pos, fit)
    on_surface = same is not None and get_text(model, "HeadModelType") == "surface"
    stored = stored.moved(np.linalg.inv((same or fit).matrix))
    gain = np.full((len(study.names), *stored.gain.shape[1:]), np.nan)
    gain[list(rows.values())] = stored.gain[list(map(stored.names.index, rows))]
    stored = replace(stored, gain=gain, names=study.names, sensors=study.sensors)
    if not on_surface and stored.is_fixed:
        raise ValueError(
            "Brainstorm takes fixed orientations only on the vertices of its own "
            f"cortex, and the sources are not those of {path.name}. Export free "
            "orientations, or compute fwd for import_forward(like, ...)['src']."
        )
    logger.info(f"The sources form a {'surface' if on_surface else 'volume'} there")
    sources = _sources(stored, on_surface, get_text(model, "SurfaceFile"))
    kinds = {study.names[row]: types[name] for name, row in rows.items()}
    return to_brainstorm(stored, kinds, sources)
