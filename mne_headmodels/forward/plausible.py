"""Hold another solver's gain against a rough estimate from the sensors' positions."""

from collections.abc import Iterator, Sequence

import mne
import numpy as np
from mne.transforms import apply_trans
from mne.utils import logger, warn

from ..analytic.coils import MU0_OVER_4PI
from ..io.info import MEG_TYPES, channel_locs, channel_types, has_position
from ..tissues.defaults import CONDUCTIVITIES
from ..utils.arrays import Floats, dot, norm

#: The factor between a gain and the estimate that warns. The least mistake of units
#: is 60, between a planar gradiometer's T and T/m.
_FAR = 15.0
#: The correlation with the estimate below which a gain is of other places.
_UNLIKE = 0.4
#: An orientation this much weaker than the strongest is a rounding error.
_SILENT = 1e-6
_MOST_SOURCES = 100
_STEP = 0.005  # in m, for a planar gradiometer's difference
_UNITS = {"mag": "T", "grad": "T/m"}


def sensor_places(info: mne.Info, names: Sequence[str]) -> Floats:
    """Return each channel's position and three axes (n, 4, 3), in the head frame.

    A channel with no known position has NaN, and an electrode's axes are zero.
    """
    locs, types = channel_locs(info, names), channel_types(info)
    meg, known = np.isin([types[name] for name in names], MEG_TYPES), has_position(locs)
    places = locs.reshape(-1, 4, 3)
    places[~meg, 1:] = 0
    if info["dev_head_t"] is None:
        known &= ~meg
    else:
        places[meg] = apply_trans(info["dev_head_t"], places[meg], move=False)
        places[meg, 0] += info["dev_head_t"]["trans"][:3, 3]
    places[~(known & np.isfinite(places).all(axis=(1, 2)))] = np.nan
    return places


def _estimate(kind: str, places: Floats, pos: Floats) -> Floats:
    """Return the gain (n_channels, n_pos, 3) in a uniform medium without bounds."""
    if kind == "grad":
        ahead, behind = places.copy(), places.copy()
        ahead[:, 0] += _STEP * places[:, 1]
        behind[:, 0] -= _STEP * places[:, 1]
        change = _estimate("mag", ahead, pos) - _estimate("mag", behind, pos)
        return change / (2 * _STEP)
    arm = places[:, :1] - pos
    field = arm / np.maximum(norm(arm), 1e-3)[..., None] ** 3
    if kind == "mag":
        return MU0_OVER_4PI * np.cross(field, places[:, 3:])
    return field / (4 * np.pi * CONDUCTIVITIES["brain"].value)


def _beside_estimate(fwd: mne.Forward) -> Iterator[tuple[str, Floats, Floats]]:
    """Yield each type of channel with its gain and the estimate, at some sources."""
    places = sensor_places(fwd["info"], fwd.ch_names)
    types = np.array(list(channel_types(fwd["info"]).values()))
    some = slice(None, None, fwd["nsource"] // _MOST_SOURCES + 1)
    gain = fwd["sol"]["data"].reshape(len(places), fwd["nsource"], -1)[:, some]
    for kind in dict.fromkeys(types.tolist()):
        rows = (types == kind) & np.isfinite(places[:, 0, 0])
        if rows.sum() < 3:
            continue
        pair = gain[rows], _estimate(kind, places[rows], fwd["source_rr"][some])
        if kind not in MEG_TYPES:  # the reference is not known
            pair = pair[0] - np.median(pair[0], 0), pair[1] - np.median(pair[1], 0)
        yield kind, *pair


def gain_ratios(fwd: mne.Forward) -> dict[str, float]:
    """Return, by type of channel, the typical size of a gain over the estimate's."""
    ratios = {}
    for kind, gain, estimate in _beside_estimate(fwd):
        # Medians, since one contact beside a source would outweigh all the others.
        found, due = (np.median(np.sqrt((g**2).mean(2)), 0) for g in (gain, estimate))
        if due.any():
            ratios[kind] = float(np.median(found[due > 0] / due[due > 0]))
    return ratios


def gain_correlations(fwd: mne.Forward) -> dict[str, float]:
    """Return, by type of channel, how alike a gain's pattern and the estimate's are."""
    correlations = {}
    ori = fwd["source_nn"][:: fwd["nsource"] // _MOST_SOURCES + 1]
    for kind, gain, estimate in _beside_estimate(fwd):
        if gain.shape[2] == 1:
            estimate = dot(estimate, ori)[..., None]
        product, *squares = (
            (a * b).sum(axis=(0, 2))
            for a, b in ((gain, estimate), (gain, gain), (estimate, estimate))
        )
        if (used := (size := np.sqrt(squares[0] * squares[1])) > 0).any():
            correlations[kind] = float(np.median(product[used] / size[used]))
    return correlations


def is_plausible(fwd: mne.Forward) -> bool:
    """Tell whether a gain's size is that of one in SI units, as far as can be told."""
    return all(1 / _FAR < ratio < _FAR for ratio in gain_ratios(fwd).values())


def warn_scale(fwd: mne.Forward, advice: str = "") -> None:
    """Warn if a gain is too large or too small to be in SI units."""
    faults = [
        f"{ratio:.2g} times for {kind} channels, which must be in "
        f"{_UNITS.get(kind, 'V')} per A·m"
        for kind, ratio in gain_ratios(fwd).items()
        if not 1 / _FAR < ratio < _FAR
    ]
    if faults:
        warn(
            "The gain is orders of magnitude off what a head gives at these sensors: "
            f"{'; '.join(faults)}. Source amplitudes will be wrong by as much. "
            + (advice or "Was it computed in mm, or in units such as fT, µV or nA·m?")
        )


def warn_pattern(fwd: mne.Forward) -> None:
    """Warn if a gain does not look like that of its sensors and sources."""
    faults = [
        f"{value:.2f} for {kind} channels"
        for kind, value in gain_correlations(fwd).items()
        if value < _UNLIKE
    ]
    if faults:
        warn(
            "The gain does not look like that of these sensors and sources: its "
            f"correlation with a simple model is {', '.join(faults)}. Check the frame "
            "and the order of the channels, and that info is the same recording's."
        )


def warn_rank(fwd: mne.Forward) -> None:
    """Report a free gain in which every source has a silent orientation."""
    for kind, gain, _ in _beside_estimate(fwd):
        if gain.shape[2] < 3 or len(gain) < 5:
            continue
        centred = gain - gain.mean(axis=0) * (kind not in MEG_TYPES)
        values = np.linalg.svd(centred.swapaxes(0, 1), compute_uv=False)
        if (values[:, 2] <= _SILENT * values[:, 0]).all():
            message = (
                f"The gain of the {kind} channels lacks an orientation at each source"
            )
            if kind in MEG_TYPES:
                logger.warning(
                    f"{message}, as in a sphere or after FieldTrip's reducerank. Give "
                    "beamformers reduce_rank=True."
                )
            else:
                warn(f"{message}. Compute it again with a full rank.")
