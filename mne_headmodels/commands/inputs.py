"""From flags to the objects that the functions take."""

from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.utils import logger, warn

from ..io._mne import unlocked
from ..io.devices import Device, is_marked
from ..io.dig import describe_dig, dig_frame
from ..io.electrodes import read_electrodes, read_points
from ..io.frames import read_trans
from ..io.freesurfer import subject_folder
from ..io.info import channel_locs, channel_types, pick_names
from ..models.adapt import load_conductor
from ..sensors.place import SensorOptions
from ..tissues.conductivity import Anisotropy, Conductivity
from ..utils.arrays import norm
from ..utils.checks import blaming, check_file, format_names
from ..utils.logs import log_level
from .coreg import fit_trans
from .flags import keywords, refuse


def read_file(reader: Callable[[Path], Any], path: Path, what: str) -> Any:
    """Turn whatever a bad file makes one of MNE's readers raise into one message."""
    if not path.is_dir():
        check_file(path, what)
    with blaming(f"{path} is not a readable {what} file"), log_level("ERROR"):
        return reader(path)


def load_head(args: Namespace) -> Any:
    """Return what --bem names."""
    return load_conductor(args.bem[0]) if len(args.bem) == 1 else args.bem


def load_trans(args: Namespace) -> mne.Transform | None:
    """Return the MRI-to-head transform, if --trans gives one."""
    if args.trans is None:
        return None
    if (word := str(args.trans)) in ("identity", "fsaverage"):
        return read_trans(None if word == "identity" else word)
    if word == "fit":
        if args.subject is None or (info := load_info(args)) is None:
            raise ValueError("--trans fit needs --subject, and --meas or --electrodes.")
        folder = subject_folder(args.subject, args.subjects_dir)
        return read_trans(fit_trans(info, folder))
    return read_file(read_trans, args.trans, "trans")


def require_trans(args: Namespace, what: str) -> None:
    """Refuse to take the head and MRI frames for one, unless the user says so."""
    if args.trans is None:
        raise ValueError(
            f"{what} in the MRI frame, so --trans is needed: a file, 'fit' to "
            "co-register, 'fsaverage', or 'identity' if the head frame is the same."
        )


def load_sources(args: Namespace) -> mne.SourceSpaces:
    """Return what --src names."""
    return read_file(mne.read_source_spaces, args.src, "source space")


def load_info(args: Namespace) -> mne.Info | None:
    """Return the channels of --meas, at the places that --electrodes gives."""
    if args.meas is not None:
        refuse(args, ["ch_type"], "with --meas, which has the channels' types")
    info = args.meas and read_file(_read_info, args.meas, "measurement")
    if args.electrodes is None:
        idle = "electrodes_unit", "electrodes_frame", "ch_type"
        refuse(args, idle, "without --electrodes")
        return info
    with log_level("ERROR"):
        points = read_points(args.electrodes)
    if info is None:
        types = _channel_types(points.devices, args.ch_type)
    montage = _load_montage(args, points.frame)
    if info is None:
        places = montage.get_positions()["ch_pos"]
        names = [name for name, place in places.items() if np.isfinite(place).all()]
        info = mne.create_info(
            names, 1000.0, [types.get(n, args.ch_type) for n in names]
        )
    _move_electrodes(info, montage, args.electrodes)
    return info


def _channel_types(devices: dict[str, Device], default: str | None) -> dict[str, str]:
    """Return the types that a table states, unless --ch-type says EEG or DBS."""
    types = {name: device.ch_type for name, device in devices.items() if device.kind}
    if default is None and (not types or len(types) < len(devices)):
        raise ValueError(
            "--electrodes needs --meas or --ch-type, to give the channels' types."
        )
    overruled = {"eeg": ("ecog",), "dbs": ("seeg",)}.get(default or "", ())
    return {name: kind for name, kind in types.items() if kind not in overruled}


def _read_info(path: Path) -> mne.Info:
    if path.name.lower().endswith((".fif", ".fif.gz")):
        return mne.io.read_info(path)
    return mne.io.read_raw(path).info


def _load_montage(args: Namespace, stated: str) -> mne.channels.DigMontage:
    """Return the file in the head frame, which the transform starts from."""
    options = keywords(args, unit="electrodes_unit", coord_frame="electrodes_frame")
    with log_level("ERROR"):
        marked = read_electrodes(args.electrodes, **options).get_positions()["nasion"]
    frame, trans = options.get("coord_frame", stated), None
    # Fiducials lead to the head frame where the file's own frame does not.
    aimless = frame == "unknown" or (
        not (args.electrodes_frame or args.subject)
        and frame in ("ras", "mni152")
        and str(args.trans) != "fsaverage"
    )
    if aimless and marked is not None:
        if str(args.trans) == "identity":
            warn(
                f"The fiducials of {args.electrodes.name} take it to the head frame, "
                "and --trans identity leaves it there. If it has the model's "
                "coordinates already, pass --electrodes-frame mri."
            )
    elif frame == "unknown":
        raise ValueError(
            f"{args.electrodes} has no fiducials, and names no frame that MNE can "
            "use. Say which it is in with --electrodes-frame: head has x to the right "
            "ear, and ctf_head, as in EEGLAB, to the nose."
        )
    elif frame not in ("head", "ctf_head"):
        require_trans(args, f"{args.electrodes} is")
        if str(args.trans) == "fit":
            raise ValueError(
                f"{args.electrodes} is in an MRI's frame already, so --trans fit has "
                "nothing to fit. Pass --trans identity, or the transform's file."
            )
        trans = "fsaverage" if str(args.trans) == "fsaverage" else load_trans(args)
    options |= keywords(args, "subject", "subjects_dir")
    montage = read_electrodes(args.electrodes, trans=trans, **options)
    if montage.get_positions()["coord_frame"] == "head":
        return montage
    return mne.channels.transform_to_head(montage)


def _move_electrodes(
    info: mne.Info, montage: mne.channels.DigMontage, table: Path
) -> None:
    """Set the positions that the table has. Scalp EEG may keep its own beside iEEG."""
    places = montage.get_positions()["ch_pos"]
    folded = [name.casefold() for name in places]
    known = {
        n.casefold(): p for n, p in places.items() if folded.count(n.casefold()) < 2
    }
    names = pick_names(info, eeg=True, ecog=True, seeg=True, dbs=True)
    found = {n: places.get(n, known.get(n.casefold())) for n in names}
    if not (moved := [name for name in names if found[name] is not None]):
        raise ValueError(
            f"{table} has none of the recording's electrodes. It has "
            f"{format_names(list(places))}, and the recording has "
            f"{format_names(names) or 'none'}."
        )
    _replace_dig(info, montage, moved)
    for ch in info["chs"]:
        if ch["ch_name"] in moved:
            ch["loc"][:3] = found[ch["ch_name"]]
            ch["coord_frame"] = FIFF.FIFFV_COORD_HEAD
    logger.info(f"{len(moved)} channels have their positions from {table.name}")
    if kept := [name for name in names if name not in moved]:
        warn(
            f"{table.name} lacks {len(kept)} channels, which keep the recording's "
            f"positions, if it has any: {format_names(kept)}."
        )


def _replace_dig(
    info: mne.Info, montage: mne.channels.DigMontage, moved: list[str]
) -> None:
    """Drop the old digitised positions, and add the table's grids and shafts."""
    with log_level("ERROR"):
        stated, apart = dig_frame(info)
    kinds = channel_types(info)
    mixed = {kinds[name] for name in moved} & {kinds[name] for name in apart}
    if left := [name for name in apart if kinds[name] in mixed and name not in moved]:
        raise ValueError(
            f"The recording's {describe_dig(stated)}, and the table replaces only "
            f"some of them. Add {format_names(left)} to it, or drop those channels."
        )
    old, scalp = channel_locs(info, moved)[:, :3], set(pick_names(info, eeg=True))
    dig = []
    for point in info["dig"] or []:
        stale = (norm(old - point["r"]) < 1e-6).any()
        if point["coord_frame"] == FIFF.FIFFV_COORD_HEAD:
            stale |= bool(scalp & set(moved)) and not is_marked(point)
        else:  # such a point states its channel's frame
            stale |= set(apart) <= set(moved)
        if point["kind"] != FIFF.FIFFV_POINT_EEG or not stale:
            dig.append(point)
    with unlocked(info):
        info["dig"] = [*dig, *filter(is_marked, montage.dig)] or None


def _pairs(items: list[str], name: str, form: str) -> dict[str, str]:
    pairs = {}
    for item in items:
        key, mark, value = item.rpartition("=")
        if not (key and mark and value):
            raise ValueError(f"{name} takes one file, or {form} items; got {item!r}.")
        if key.strip() in pairs:
            raise ValueError(f"{name} has {key!r} twice.")
        pairs[key.strip()] = value
    return pairs


def parse_conductivity(items: list[str] | None) -> Any:
    """Return --conductivity as a mapping, or as the path of a table."""
    if items is None:
        return None
    if len(items) == 1 and "=" not in items[0]:
        return Path(items[0])
    found: dict[str, Conductivity] = {}
    for name, text in _pairs(items, "--conductivity", "NAME=VALUE").items():
        try:
            values = [float(part) for part in text.split(":", 1)]
        except ValueError:
            raise ValueError(
                f"--conductivity {name}={text}: write S/m with a decimal point, as in "
                "skull=0.01, or skull=0.004:0.04 for radial and tangential."
            ) from None
        found[name] = Anisotropy(*values) if values[1:] else values[0]
    return found


def parse_tissues(items: list[str] | None) -> Any:
    """Return --tissues as a mapping, a list of names, or a preset's or file's name."""
    if items is None:
        return None
    if not any("=" in item for item in items):
        return items[0] if len(items) == 1 else items
    pairs = _pairs(items, "--tissues", "LABEL=NAME")
    if bad := [label for label in pairs if not label.isdecimal()]:
        raise ValueError(f"--tissues: the label {bad[0]!r} is not a whole number.")
    return {int(label): name for label, name in pairs.items()}


def sensor_options(args: Namespace) -> SensorOptions:
    """Return what the flags say about which channels to solve for, and how."""
    flags = keywords(args, "ignore_ref", "on_inside")
    flags |= {kind: not getattr(args, f"no_{kind}") for kind in ("meg", "eeg", "ieeg")}
    return SensorOptions(**flags)
