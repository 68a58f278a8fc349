"""The demo's figure: the head, the scalp map, the estimate and the dipole."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.colors import CenteredNorm, ListedColormap, Normalize, to_rgba_array
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Patch, Polygon
from scipy.interpolate import RBFInterpolator
from scipy.linalg import null_space
from scipy.spatial import cKDTree

from ...geometry.surface import Surface
from ...models.scene import Scene
from ...utils.arrays import Floats
from .study import LEVEL, Study, describe_simulation
from .view import View

#: The model's tissues, innermost first: the name to show, and the colour.
_TISSUES = {
    "white matter": "#fdfbf7",
    "grey matter": "#a98c9c",
    "CSF": "#a5d2ee",
    "skull": "#f1e2b3",
    "scalp": "#e3ab8a",
}
_COLORS = to_rgba_array(list(_TISSUES.values()))[:, :3]
_INK, _FAINT, _FIT, _TRUE = "#20262e", "#59636e", "#c2185b", "#00e0c6"
_STAR: dict[str, Any] = {"marker": "*", "ls": "", "mfc": _TRUE, "mec": _INK, "mew": 0.8}
_POWER = ListedColormap(colormaps["inferno"](np.linspace(0.42, 0.96, 256)))
_THRESHOLD = 0.4  # of the maximum power
_SIDE = View(78, 30)
_ZOOM = 0.036  # m: the radius of the view around the dipole


def plot_study(study: Study) -> Figure:
    """Draw the four steps of the study side by side."""
    fig, scene = Figure(figsize=(12, 5), facecolor="white"), study.model.scene()
    peak, fitted = study.error(study.peak), study.error(study.fitted)
    steps = {
        "Head model": f"five tissues, {len(study.electrodes)} electrodes",
        "Scalp map": "of one simulated source",
        "Estimate on the cortex": f"peak {peak:.0f} mm from the source",
        "Dipole fit": f"{fitted:.0f} mm from the source",
    }
    axes, keys = [], []
    for k, (title, note) in enumerate(steps.items()):
        x = (k + 0.5) / 4
        fig.text(x, 0.935, title, size=15, weight="bold", color=_INK, ha="center")
        fig.text(x, 0.88, note, size=11.5, color=_FAINT, ha="center")
        axes.append(fig.add_axes((x - 0.113, 0.25, 0.226, 0.59), aspect=1))
        keys.append(fig.add_axes((x - 0.08, 0.185, 0.16, 0.024)))
    _draw_head(axes[0], keys[0], scene, study.electrodes)
    _draw_scalp_map(axes[1], keys[1], study)
    _draw_cortex(axes[2], keys[2], study)
    _draw_dipole(axes[3], keys[3], scene, study)
    for ax in axes:
        ax.set_axis_off()
    fig.text(0.5, 0.022, describe_simulation(), size=10.5, color=_FAINT, ha="center")
    return fig


def _draw_head(ax: Axes, key: Axes, scene: Scene, electrodes: Floats) -> None:
    """Show the head with its upper front quarter cut away."""
    view, scalp = View(40, 24), scene.anatomy.scalp.triangulated()
    corner = scene.anatomy.cavity.triangulated().points.mean(axis=0)
    corner += [0, 0.006, 0.008]
    # The corners of triangles that reach into the cut move to its nearer face.
    points = scalp.points.copy()
    gone = (points[:, 1:] > corner[1:]).all(axis=1)
    nearer = 1 + (points[gone] - corner)[:, 1:].argmin(axis=1)
    points[gone, nearer] = corner[nearer]
    left = Surface(points, scalp.tris[~gone[scalp.tris].all(axis=1)])
    _paint_scalp(ax, view, left, scalp.vertex_normals, 1.04 * _COLORS[-1])
    for axis, other, light in (1, 2, 0.94), (2, 1, 1.0):
        polygons, tissue = map(np.array, scene.section(axis, corner[axis]))
        seen = (polygons[..., other] > corner[other]).any(axis=1)
        polygons[..., other] = polygons[..., other].clip(corner[other])
        fill = light * _COLORS[tissue[seen]]
        cells = list(view.project(polygons[seen])[..., :2])
        ax.add_collection(PolyCollection(cells, fc=fill, ec=fill, lw=0.3))
    _draw_electrodes(ax, view, scalp, electrodes[(electrodes < corner)[:, 1:].any(1)])
    patches = [Patch(fc=c, ec=_FAINT, lw=0.5, label=n) for n, c in _TISSUES.items()]
    _add_legend(key, patches[::-1], ncols=2)


def _draw_scalp_map(ax: Axes, key: Axes, study: Study) -> None:
    """Show the data on the scalp, interpolated between the electrodes."""
    scalp = study.model.anatomy.scalp.triangulated()
    data = 1e6 * (study.eeg - study.eeg.mean())
    values = RBFInterpolator(study.electrodes, data)(scalp.points)
    scale = ScalarMappable(CenteredNorm(halfrange=abs(data).max()), "RdBu_r")
    reach = cKDTree(study.electrodes).query(scalp.points)[0]
    beyond = ((reach[:, None] - 0.025) / 0.015).clip(0, 1)
    colors = (1 - beyond) * scale.to_rgba(values)[:, :3] + beyond * 0.93
    _paint_scalp(ax, _SIDE, scalp, scalp.vertex_normals, colors)
    _draw_electrodes(ax, _SIDE, scalp, study.electrodes)
    _add_colorbar(key, scale, "potential (µV)")


def _paint_scalp(
    ax: Axes, view: View, scalp: Surface, normals: Floats, colors: Floats
) -> None:
    """Paint the side that faces the viewer, and fade the neck into the page."""
    places, colors = view.project(scalp.points), view.shade(colors, normals)
    fade = ((scalp.points[:, 2:].max() - scalp.points[:, 2:] - 0.18) / 0.04).clip(0, 1)
    tris = scalp.tris[view.project(normals)[scalp.tris, 2].max(axis=1) > 0]
    view.paint(ax, scalp.points, tris, colors + fade * (1 - colors))
    _frame(ax, places[fade[:, 0] < 1])


def _draw_electrodes(ax: Axes, view: View, scalp: Surface, places: Floats) -> None:
    """Draw the electrodes that face the viewer as discs on the scalp."""
    normals = scalp.vertex_normals[scalp.nearest_vertex(places)[1]]
    seen = view.project(normals)[:, 2] > 0.15
    for place, normal in zip(scalp.project(places)[seen], normals[seen], strict=True):
        rim = place + 0.0032 * _circle() @ null_space([normal]).T
        disc = view.project(rim)[:, :2]
        ax.add_patch(Polygon(disc, fc=_INK, ec="white", lw=0.6, zorder=3))


def _draw_cortex(ax: Axes, key: Axes, study: Study) -> None:
    view, cortex = _SIDE, study.cortex
    scale = ScalarMappable(Normalize(_THRESHOLD, 1), _POWER)
    grey = 0.80 - 0.17 * np.tanh(8 * study.curvature)[:, None]  # sulci are darker
    cover = ((study.power[:, None] - _THRESHOLD) / 0.1 + 0.5).clip(0, 1)
    colors = grey + cover * (scale.to_rgba(study.power)[:, :3] - grey)
    view.paint(
        ax, cortex.points, cortex.tris, view.shade(colors, cortex.vertex_normals)
    )
    ax.plot(*view.project(study.true)[:2], ms=13, **_STAR)
    _frame(ax, view.project(cortex.points))
    _add_colorbar(key, scale, "sLORETA power, relative")


def _draw_dipole(ax: Axes, key: Axes, scene: Scene, study: Study) -> None:
    """Show the mesh in a sagittal slice through the source, and the region's shadow."""
    shown = [1, 2]
    center = study.fitted[shown]
    polygons, tissue = map(np.array, scene.section(0, study.true[0]))
    fill, lens = _COLORS[tissue], Circle(tuple(center), _ZOOM, fill=False, ec=_FAINT)
    cells = PolyCollection(list(polygons[..., shown]), fc=fill, ec=0.85 * fill, lw=0.3)
    ax.add_collection(cells).set_clip_path(ax.add_patch(lens))
    rim = center + _circle() @ np.linalg.cholesky(study.region[shown][:, shown]).T
    region = Polygon(rim, fc=(_FIT, 0.2), ec=_FIT, lw=2)
    region.set_label(f"{LEVEL:.0%} confidence region")
    handles = [
        *ax.plot(*study.true[shown], ms=15, label="simulated source", **_STAR),
        *ax.plot(*center, "o", ms=8, color=_FIT, mec="white", label="fitted dipole"),
        ax.add_patch(region),
    ]
    x, y = center + _ZOOM * np.array([-0.68, -0.98])
    ax.plot([x, x - 0.01], [y, y], color=_INK, lw=2, solid_capstyle="butt")
    ax.text(x - 0.005, y - 0.001, "1 cm", size=10, color=_INK, ha="center", va="top")
    _frame(ax, center + 1.02 * _ZOOM * _circle())
    ax.invert_xaxis()  # the nose is on the left, as in the other views
    _add_legend(key, handles, ncols=1)


def _circle() -> Floats:
    angles = np.linspace(0, 2 * np.pi, 64, endpoint=False)
    return np.c_[np.cos(angles), np.sin(angles)]


def _frame(ax: Axes, points: Floats) -> None:
    """Set the limits around some points in the picture's plane."""
    low, high = points.min(axis=0) - 0.001, points.max(axis=0) + 0.001
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))


def _add_legend(key: Axes, handles: list[Any], ncols: int) -> None:
    key.set_axis_off()
    key.legend(
        handles=handles,
        ncols=ncols,
        loc="upper center",
        borderaxespad=-0.8,
        frameon=False,
        fontsize=11,
        labelcolor=_INK,
        labelspacing=0.3,
        handlelength=1.2,
    )


def _add_colorbar(key: Axes, scale: ScalarMappable, label: str) -> None:
    bar = key.figure.colorbar(scale, cax=key, orientation="horizontal")
    bar.set_label(label, size=11, color=_INK)
    bar.outline.set_visible(False)
    key.tick_params(labelsize=10, colors=_FAINT, length=2)
