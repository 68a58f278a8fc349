"""Confidence ellipsoids on the slices of a head."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse
from matplotlib.patheffects import withStroke
from mne.viz.utils import plt_show

from ..utils.arrays import Bools, Floats
from ..utils.plotting import PLANES

_COLOR = "#0b3d91"


def draw_ellipsoids(
    fig: Figure,
    center: Floats,
    pos: Floats,
    cov: Floats,
    lost: Bools,
    level: float,
    show: bool,
) -> Figure:
    """Draw ellipsoids of one SD of ``cov`` on a head's slices through ``center``."""
    # A dark line alone is lost on an MRI.
    halo = withStroke(linewidth=3.5, foreground="white")
    for axis, (_, shown) in PLANES.items():
        ax = fig.axes[axis]
        values, vectors = np.linalg.eigh(cov[:, shown][:, :, shown])
        widths = 2e3 * np.sqrt(np.maximum(values, 0))
        angles = np.degrees(np.arctan2(vectors[:, 1, 0], vectors[:, 0, 0]))
        cut = np.abs(pos[:, axis] - center[axis]) <= np.sqrt(cov[:, axis, axis])
        for k in np.flatnonzero(~lost):
            x, y = 1e3 * pos[k, shown]
            ellipse = Ellipse((x, y), *widths[k], angle=angles[k], fill=False)
            ellipse.set(color=_COLOR, linewidth=1.5, alpha=1.0 if cut[k] else 0.35)
            ellipse.set_path_effects([halo])
            ax.add_artist(ellipse)  # which keeps the head's limits
        ax.plot(*1e3 * pos[~lost][:, shown].T, "o", color=_COLOR, ms=4, mec="w")
        ax.plot(*1e3 * pos[lost][:, shown].T, "x", color="crimson", mew=2)
    crosses = "; a cross could be anywhere" if lost.any() else ""
    fig.suptitle(f"{100 * level:g}% confidence ellipsoids{crosses}")
    plt_show(show)
    return fig
