"""A picture of dipoles against a lesion."""

from typing import Any

import matplotlib.pyplot as plt
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from mne.viz.utils import plt_show

from ..utils.arrays import Floats
from ..utils.plotting import PLANES


def plot_lesion(corners: Floats, pos: Floats, distance: Floats, show: bool) -> Figure:
    """Draw the lesion's shadow and the dipoles in three views, and their distances."""
    fig, axes = plt.subplots(1, 4, figsize=(13, 3.6), layout="constrained")
    pos, inside = 1e3 * pos, distance < 0
    for ax, (name, shown) in zip(axes, PLANES.values(), strict=False):
        shadow: Any = 1e3 * corners[..., shown]
        ax.add_collection(
            PolyCollection(shadow, color="0.78", label="lesion", rasterized=True)
        )
        ax.plot(*pos[inside][:, shown].T, "C3o", ms=4, label="inside")
        ax.plot(*pos[~inside][:, shown].T, "C0o", ms=4, label="outside")
        ax.plot(*pos.mean(axis=0)[shown], "k*", ms=12, label="mean dipole")
        ax.set_aspect("equal", adjustable="datalim")
        x, y = (f"{'xyz'[k]} (mm)" for k in shown)
        ax.set(title=f"{name} view", xlabel=x, ylabel=y)
    axes[3].hist(1e3 * distance, 15, color="0.5")
    axes[3].axvline(0, color="k", ls="--")
    axes[3].set(xlabel="Distance to the boundary (mm)", ylabel="Dipoles")
    legend = axes[0].get_legend_handles_labels()
    fig.legend(*legend, loc="outside lower center", ncols=4)
    plt_show(show)
    return fig
