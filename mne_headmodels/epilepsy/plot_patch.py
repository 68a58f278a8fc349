"""A picture of a simulated patch."""

import matplotlib.pyplot as plt
import mne
import numpy as np
from matplotlib.figure import Figure
from mne.viz.utils import plt_show

from ..io.estimates import read_estimate
from ..io.types import AnyEstimate
from ..roi.places import PlacesLike, locate
from ..roi.plot import draw_sources
from ..utils.arrays import norm
from ..utils.checks import PathType, check_count
from ..utils.docs import fill_doc


@fill_doc
def plot_epileptic_patch(
    stc: AnyEstimate | PathType,
    src: PlacesLike,
    *,
    n_sources: int = 300,
    show: bool = True,
) -> Figure:
    """Draw where and when a simulated patch is active. It needs no display.

    Parameters
    ----------
    stc : mne.SourceEstimate | path-like
        The result of `simulate_epileptic_patch`, in A·m.
    src : mne.SourceSpaces | path-like | mne.Forward
        The source space of the simulation.
    n_sources : int
        How many sources around the strongest to show over time.
    %(show)s

    Returns
    -------
    fig : matplotlib.figure.Figure
        Three panels: the RMS moment on the cortex, the moments of the sources around
        the strongest one over time, and the sum of those moments.
    """
    if not isinstance(stc := read_estimate(stc), mne.SourceEstimate):
        raise TypeError(f"stc must be an mne.SourceEstimate, got {type(stc).__name__}.")
    count = check_count("n_sources", n_sources, 1, 100_000)
    places = locate(stc, src, None, None, None)
    rms, pos = 1e9 * norm(stc.data) / np.sqrt(len(stc.times)), places.pos
    data = 1e9 * stc.data[np.argsort(norm(pos - pos[rms.argmax()]))[:count]]
    fig = plt.figure(figsize=(13, 8), layout="constrained")
    grid = fig.add_gridspec(2, height_ratios=(2, 3))
    top, bottom = fig.add_subfigure(grid[0]), fig.add_subfigure(grid[1])
    draw_sources(top, places, pos, rms, "RMS moment (nA·m)", {})
    raster, total = bottom.subplots(2, sharex=True, height_ratios=(2, 1))
    extent = stc.tmin, stc.times[-1] + stc.tstep, len(data), 0
    reach = abs(data).max()
    image = raster.imshow(
        data, "RdBu_r", aspect="auto", extent=extent, vmin=-reach, vmax=reach
    )
    bottom.colorbar(image, ax=[raster, total], label="Moment (nA·m)")
    raster.set_ylabel("Sources, by distance")
    total.plot(stc.times, data.sum(axis=0), "k", lw=0.8)
    total.set(xlabel="Time (s)", ylabel="Sum (nA·m)")
    plt_show(show)
    return fig
