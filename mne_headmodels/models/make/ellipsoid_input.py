"""The points to fit an ellipsoid to, from each kind of input."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from typing import Any

import mne
import numpy as np

from ...anatomy.digitised import points_for_ellipsoid
from ...geometry.cranium import cranium_points, find_cranium
from ...io.dig import frame_of_info
from ...io.frames import FRAMES, Frame
from ...io.surfaces import frame_of_surfaces
from ...tissues.conductivity import Conductivity
from ...tissues.shells import SURFACE_IDS
from ...utils.arrays import Floats, norm
from ...utils.checks import blaming, check_file, check_points
from ..adapt import load_conductor, read_model
from ..base import HeadModel


@dataclass(frozen=True, eq=False)
class HeadPoints:
    """Points on a scalp, and if known the tissues and points on the inner shells."""

    frame: Frame
    points: Floats
    tissues: dict[str, Conductivity] | None = None
    inner: Sequence[Floats] = ()


def read_head_points(inst: Any) -> HeadPoints:
    """Read the argument ``inst`` of `fit_ellipsoid_model`."""
    if isinstance(inst, str | PathLike):
        inst = _read_file(inst)
    if isinstance(info := getattr(inst, "info", inst), mne.Info):
        return HeadPoints(frame_of_info(info), points_for_ellipsoid(info))
    if isinstance(inst, list | tuple) and len(inst) == 1 and _is_scalp(inst[0]):
        inst = inst[0]
    if _is_scalp(inst):  # as in a -head.fif file, which need not be closed
        return _from_scalp(inst)
    listed = isinstance(inst, list | tuple) and any(
        isinstance(item, Mapping | str | PathLike) for item in inst
    )
    if listed or isinstance(inst, Mapping | HeadModel):
        return _from_surfaces(inst)
    if not isinstance(inst, list | tuple) and not hasattr(inst, "__array__"):
        raise TypeError(
            "inst must be an mne.Info, points, BEM surfaces or the file of one; got "
            f"{type(inst).__name__}."
        )
    return HeadPoints(
        Frame("head", np.eye(4)), cranium_points(check_points("inst", inst))
    )


def _read_file(fname: str | PathLike[str]) -> Any:
    path = check_file(fname, "info or surface")
    try:
        return load_conductor(path)
    except ValueError as no_surfaces:
        with blaming(f"{path} holds neither an Info nor a head", str(no_surfaces)):
            return mne.io.read_info(path, verbose="error")


def _is_scalp(item: Any) -> bool:
    return isinstance(item, Mapping) and item.get("id") == SURFACE_IDS["scalp"]


def _placed(frame: Frame) -> Frame:
    """Keep a frame that knows where its images lie; else take theirs as the same."""
    return Frame(frame.kind, np.eye(4)) if frame.world_t is None else frame


def _from_scalp(surface: Mapping[str, Any]) -> HeadPoints:
    """Return a scalp down to about the ears, since the neck would stretch the fit."""
    points = check_points("the scalp", surface["rr"])
    level = np.median(points[:, 2])
    if sphere := find_cranium(points):  # most vertices may be the shoulders'
        level = max(level, sphere.center[2] - sphere.radius)
    width = np.ptp(points[points[:, 2] >= level, 0])
    top = points[points[:, 2] >= points[:, 2].max() - 0.7 * width]
    kind = "head" if surface.get("coord_frame") == FRAMES["head"] else "mri"
    return HeadPoints(_placed(frame_of_surfaces([surface], kind)), cranium_points(top))


def _from_surfaces(bem: Any) -> HeadPoints:
    """Return the scalp where it covers the brain, and the other shells under it."""
    anatomy = read_model(bem).anatomy
    frame, tissues = _placed(anatomy.frame), dict(anatomy.shell_tissues)
    surfaces = [s.triangulated() for s in (*anatomy.shells[:-1], anatomy.scalp)]
    points = surfaces[-1].points
    if len(surfaces) == 1:
        return HeadPoints(frame, points[:: len(points) // 3000 + 1], tissues)
    # Over the face, the neck and the cut through it, the brain is far away.
    usual = np.median(surfaces[-1].rough_distance(surfaces[0].points))
    if (near := surfaces[0].rough_distance(points) < 1.5 * usual).mean() < 0.25:
        points = points[near]
    points = points[:: len(points) // 3000 + 1]
    feet = [surface.project(points) for surface in surfaces[:-1]]
    depth = norm(feet[0] - points)
    over = depth <= 1.5 * np.quantile(depth, 0.25)
    return HeadPoints(frame, points[over], tissues, [inner[over] for inner in feet])
