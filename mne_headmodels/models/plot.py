"""Pictures of a head model."""

from collections.abc import Collection, Mapping
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from mne.viz.utils import plt_show

from ..implants.plot import HOLE_COLOR, add_implants, draw_implants, focus
from ..io.frames import Frame
from ..io.freesurfer import mri_file, subject_folder
from ..io.images import load_image, read_volume, stated_frame
from ..mri.volume import Volume
from ..tissues.conductivity import Conductivity, describe
from ..tissues.roles import role
from ..utils.arrays import Floats, argmin_by, norm, unit
from ..utils.checks import check_option, check_points, format_place, import_optional
from ..utils.plotting import PLANES, add_legend, as_typed_in_3d
from .scene import Scene

_COLORS = {
    "white": "#ffffff",
    "gray": "#b5838d",
    "brain": "#d9a7b0",
    "csf": "#7fb8e0",
    "spongy": "#d9b44a",
    "skull": "#f3eedb",
    "scalp": "#c98f5e",
    "air": "#30343a",
}
_MOST_EDGES = 4000  # with more polygons in a slice, their edges would hide them
_STROKES = 60  # across the head
#: Over the brain's radius. A slice between the hemispheres would show only CSF.
_OFF_MIDLINE = 0.15
_OPACITY = 0.4  # of the tissues over an MRI

#: An MRI's voxels, and the map from their indices to the model's frame.
Backdrop = tuple[Floats, Floats]


def read_backdrop(
    frame: Frame, mri: Any, subject: Any, subjects_dir: Any, affine: Any
) -> Backdrop | None:
    """Read the MRI that `HeadModel.plot` asks for, if any."""
    if mri is None and subject is None:
        return None
    stated = "" if mri is None else stated_frame(load_image(mri, "MRI"))
    to_model = frame.from_image(subject, subjects_dir, affine, stated)
    if mri is None:
        mri = mri_file(subject_folder(subject, subjects_dir))
    data, to_world = read_volume(mri, "MRI")
    return np.nan_to_num(data.astype(np.float32)), to_model @ to_world


def plot_scene(
    scene: Scene, kind: str, center: Any, backdrop: Backdrop | None, show: bool
) -> Any:
    """Draw a model; see `HeadModel.plot`."""
    check_option("kind", kind, ("slices", "3d"))
    if center is None:
        center = focus(scene.implants)
    if center is None:
        center = scene.anatomy.cavity.triangulated().points.mean(axis=0)
        if kind == "slices" and not scene.anatomy.is_nested:
            center[0] += _OFF_MIDLINE * scene.anatomy.cavity.radius
    center = check_points("center", [center])
    if not scene.anatomy.scalp.contains(center)[0]:
        raise ValueError(
            f"center, {format_place(center[0])}, is outside the head. Is it in metres?"
        )
    if kind == "3d":
        if backdrop is not None:
            raise ValueError('An MRI can be drawn only with kind="slices".')
        plotter = _cut_away(scene, center[0])
        if show:
            plotter.show()
        return plotter
    fig = _slices(scene, center[0], backdrop)
    plt_show(show)
    return fig


def _legend(
    tissues: Mapping[str, Conductivity], holes: Collection[str] = ()
) -> tuple[list[str], list[Any]]:
    """Return a label and a colour for each tissue."""
    labels = [f"{name}, {describe(sigma)} S/m" for name, sigma in tissues.items()]
    unused, others = dict(_COLORS), plt.get_cmap("Set2")
    return labels, [
        HOLE_COLOR if name in holes else unused.pop(role(name) or "", others(k % 8))
        for k, name in enumerate(tissues)
    ]


def _slices(scene: Scene, center: Floats, backdrop: Backdrop | None) -> Figure:
    fig, axes = plt.subplots(1, 3, figsize=(11, 4.4), layout="constrained")
    labels, colors = _legend(scene.tissues, scene.implants.holes)
    scalp = scene.anatomy.scalp.triangulated().points
    for axis, (name, shown) in PLANES.items():
        polygons, tissue = scene.section(axis, center[axis])
        edges = len(polygons) < _MOST_EDGES
        cells = PolyCollection(
            [1e3 * polygon[:, shown] for polygon in polygons],
            facecolors=[colors[k] for k in tissue],
            edgecolors="0.3" if edges else "none",
            linewidths=0.2,
            antialiased=edges,
            rasterized=not edges,
        )
        axes[axis].add_collection(cells)
        if backdrop is not None:
            cells.set(**{"alpha": _OPACITY} if edges else {"agg_filter": _fade})
            draw_mri(axes[axis], backdrop, scalp, axis, center[axis])
        _draw_fibers(axes[axis], scene, np.ptp(scalp, axis=0).max(), axis, center[axis])
        extra = draw_implants(axes[axis], scene.implants, axis, center[axis], shown)
        axes[axis].autoscale_view()
        axes[axis].set_aspect(
            "equal", adjustable="datalim" if backdrop is None else "box"
        )
        axes[axis].set(
            title=f"{name}, {'xyz'[axis]} = {round(1e3 * center[axis])} mm",
            xlabel=f"{'xyz'[shown[0]]} (mm, {scene.anatomy.frame.kind} frame)",
            ylabel=f"{'xyz'[shown[1]]} (mm)",
        )
    handles = [Patch(facecolor=color, edgecolor="0.3") for color in colors]
    handles, labels = [*handles, *extra.values()], [*labels, *extra]
    columns = max(120 // (max(map(len, labels)) + 6), 1)
    add_legend(
        fig, handles, labels, loc="outside lower center", ncols=columns, frameon=False
    )
    return fig


def _fade(image: Floats, dpi: float) -> tuple[Floats, int, int]:
    """Make drawn cells translucent as a whole; singly, their seams would show."""
    # Matplotlib can apply a collection's filter twice, so this must not multiply.
    return np.minimum(image, [1, 1, 1, _OPACITY]), 0, 0


def draw_mri(
    ax: Axes, backdrop: Backdrop, scalp: Floats, axis: int, height: float
) -> None:
    """Draw a slice of an MRI that covers the points ``scalp``, in mm."""
    shown = PLANES[axis][1]
    low, high = scalp.min(axis=0), scalp.max(axis=0)
    low, high = low - 0.03 * (high - low), high + 0.03 * (high - low)
    edges = np.linspace(low, high, 401).T
    ticks = list((edges[:, 1:] + edges[:, :-1]) / 2)
    ticks[axis] = np.array([height])
    points = np.stack(np.meshgrid(*ticks, indexing="ij"), axis=-1).squeeze(axis)
    picture = Volume(*backdrop).at(points)
    ax.imshow(
        picture.T,
        cmap="gray",
        origin="lower",
        extent=tuple(1e3 * np.column_stack([low, high])[shown].ravel()),
        vmax=float(np.percentile(picture, 99.5)),
    )


def _draw_fibers(
    ax: Axes, scene: Scene, width: float, axis: int, height: float
) -> None:
    """Draw main directions as strokes: red along x, green along y, blue along z."""
    points, directions = scene.fibers(axis, height)
    clear = norm(directions) > 0.02
    if not clear.any():
        return
    points, directions, shown = points[clear], directions[clear], PLANES[axis][1]
    step = width / _STROKES
    nearest = np.rint(points / step) * step
    nearest[:, axis] = height
    square = np.unique(nearest, axis=0, return_inverse=True)[1].ravel()
    rows = argmin_by(square, norm(points - nearest))
    half = (
        0.7 * step * unit(directions[rows]) * np.sqrt(norm(directions[rows]))[:, None]
    )
    ends = points[rows, None] + half[:, None] * np.array([[-1], [1]])
    colors = np.abs(unit(directions[rows])).clip(max=1)
    ax.add_collection(
        LineCollection(
            list(1e3 * ends[..., shown]),
            colors=colors,
            linewidths=1.1,
            capstyle="round",
        )
    )


def _cut_away(scene: Scene, center: Floats) -> Any:
    """Show the shells, each opened further than the one inside it."""
    pyvista = import_optional("pyvista", "A 3-D plot")
    plotter, surfaces = pyvista.Plotter(), scene.outlines()
    step = 0.7 * scene.anatomy.cavity.radius / len(surfaces)
    legend = _legend({as_typed_in_3d(name): sigma for name, sigma, _ in surfaces})
    for k, (label, color) in enumerate(zip(*legend, strict=True)):
        surface = surfaces[k][2]
        shell = pyvista.PolyData.from_regular_faces(
            surface.points.copy(), surface.tris.copy()
        )
        if scene.implants:  # they may be anywhere, so all is seen through
            opacity = 0.15 if k else 0.4
            plotter.add_mesh(
                shell, color=color, label=label, smooth_shading=True, opacity=opacity
            )
            continue
        if k:
            height = (len(surfaces) - 1 - k) * step
            shell = shell.clip("z", origin=center + np.array([0, 0, height]))
        plotter.add_mesh(shell, color=color, label=label, smooth_shading=True)
    middle = scene.anatomy.cavity.triangulated().points.mean(axis=0)
    n_more = add_implants(plotter, scene.implants, scene.plugs(), middle)
    size = 0.3, 0.04 * (len(surfaces) + n_more)
    plotter.add_legend(bcolor="dimgray", size=size, loc="upper left")
    plotter.add_axes()
    return plotter
