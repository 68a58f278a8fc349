"""Pictures of the bounds of diffusion tensors."""

from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure
from mne.viz.utils import plt_show
from nibabel import orientations
from nibabel.affines import voxel_sizes

from ..utils.arrays import Floats
from ..utils.plotting import AS_TYPED, PLANES

_MOST_DOTS = 20_000


def plot_bound(
    values: Floats, fa: Floats, affine: Floats | None, label: str, show: bool
) -> Figure:
    """Draw a measure against FA and as a histogram, after a volume's slices."""
    values, fa = np.asarray(values), np.asarray(fa)
    known = np.isfinite(values)
    sliced = values.ndim == 3 and bool(known.any())
    count = 5 if sliced else 2
    fig, axes = plt.subplots(1, count, figsize=(3.2 * count, 3.3), layout="constrained")
    finite = values[known]
    # A few voxels with no signal left must not set the scale.
    top = 1.05 * float(np.percentile(finite, 98)) if len(finite) else 1.0
    if sliced:
        fig.colorbar(_slices(axes[:3], values, affine, top), ax=axes[:3], label=label)
    some = slice(None, None, len(finite) // _MOST_DOTS + 1)
    size = np.clip(2000 / max(len(finite), 1), 1, 30)
    axes[-2].scatter(fa[known][some], finite[some], size, "k", lw=0, rasterized=True)
    axes[-2].set(xlabel="FA", ylabel=label, xlim=(0, 1), ylim=(0, top))
    axes[-1].hist(finite, 40, range=(0, top), color="0.5")
    axes[-1].set(xlabel=label, ylabel="Tensors")
    if beyond := np.count_nonzero(values > top):
        axes[-1].set_title(f"{beyond:,} more beyond")
    plt_show(show)
    return fig


def _slices(axes: Any, values: Floats, affine: Floats | None, top: float) -> Any:
    sizes = np.ones(3)
    if affine is not None:
        order = orientations.io_orientation(affine)
        sizes[order[:, 0].astype(int)] = voxel_sizes(affine)
        values = orientations.apply_orientation(values, order)
    middle = np.median(np.argwhere(np.isfinite(values)), axis=0).astype(int)
    for axis, (name, (x, y)) in PLANES.items():
        plane, aspect = values.take(middle[axis], axis).T, sizes[y] / sizes[x]
        image = axes[axis].imshow(plane, origin="lower", aspect=aspect, clim=(0, top))
        axes[axis].set_title(f"Across axis {axis}" if affine is None else name)
        axes[axis].set_axis_off()
    return image


def plot_schemes(
    names: Sequence[str], panels: Mapping[str, Floats], show: bool
) -> Figure:
    """Draw a box for each scheme, in a panel for each measure."""
    fig, axes = plt.subplots(1, len(panels), figsize=(12, 3.8), layout="constrained")
    for ax, (label, rows) in zip(axes, panels.items(), strict=True):
        ax.boxplot([row[np.isfinite(row)] for row in rows], whis=(0, 100))
        ax.set_xticks(
            range(1, len(names) + 1), names, rotation=30, ha="right", **AS_TYPED
        )
        ax.set(ylabel=label, ylim=(0, None))
    plt_show(show)
    return fig
