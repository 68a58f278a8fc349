"""A picture of the measures by which spikes are selected."""

from collections.abc import Mapping

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure
from mne.viz.utils import plt_show

from ..utils.arrays import Bools, Floats


def plot_selection(
    panels: Mapping[str, tuple[Floats, float]], keep: Bools, show: bool
) -> Figure:
    """Draw each named measure against its limit."""
    fig, axes = plt.subplots(
        len(panels), figsize=(8, 2.1 * len(panels)), sharex=True, layout="constrained"
    )
    for ax, (label, (values, limit)) in zip(axes, panels.items(), strict=True):
        for mask, style, name in (keep, "C0o", "kept"), (~keep, "C3x", "rejected"):
            ax.plot(np.flatnonzero(mask), values[mask], style, label=name)
        ax.axhline(limit, color="k", ls="--", label="limit")
        ax.set_ylabel(label)
    axes[-1].set_xlabel("Spike")
    axes[-1].locator_params(axis="x", integer=True)
    fig.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=3)
    plt_show(show)
    return fig
