"""Match data, gains and covariances by their channels' names."""

from collections import Counter
from dataclasses import dataclass

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.utils import logger, warn
from scipy import sparse

from ..io.info import (
    MEG_TYPES,
    bipolar_names,
    compensation_grade,
    has_position,
    info_of,
    pick_names,
)
from ..utils.arrays import Floats
from ..utils.checks import format_names
from .empty import find_interpolated
from .evidence import check_common
from .maxwell import Maxwell, find_maxwell
from .montages import Sums, find_chained, read_pair, sum_matrix
from .picks import Picks, good_channels
from .references import Montage, Reference, read_montage, recorded_reference


@dataclass(frozen=True, eq=False)
class Channels:
    """Good channels that both the data and a gain have.

    Attributes
    ----------
    info : mne.Info
        The channels, with the data's projectors.
    selection : sparse array, shape (n, n_rows)
        The channels as sums of the gain's rows, after any Maxwell filter.
    montage : Montage
        The electrodes' references.
    maxwell : Maxwell | None
        The filter of the MEG channels.
    """

    info: mne.Info
    selection: sparse.csr_array
    montage: Montage
    maxwell: Maxwell | None

    def gain(self, forward: mne.Forward) -> Floats:
        """Return the channels' gain, from the forward that they were matched with."""
        used = np.unique(self.selection.indices)
        names = [forward["sol"]["row_names"][k] for k in used]
        return self.selection[:, used] @ gain_rows(forward, names)


@dataclass(frozen=True, kw_only=True)
class Names:
    """What messages call the data, the gain and the covariance."""

    data: str
    gain: str
    cov: str


def match_channels(
    info: mne.Info,
    gain: mne.Info,
    cov: mne.Covariance | None,
    picks: Picks,
    names: Names,
    reference: Reference | None = None,
    data: Floats | None = None,
) -> Channels:
    """Match data with a gain's channels, and do to the gain what was done to them.

    ``data``, with a row for each channel of ``info``, shows what the header does not.
    """
    montage = read_montage(info, gain, reference, names.gain)
    sums = {name: {name: 1.0} for name in gain["ch_names"]}
    sums |= montage.pairs | montage.local
    bads = [*montage.unused, *(() if cov is None else cov["bads"])]
    good = good_channels(info, picks, bads)
    used = covered(good, list(sums), f"The {names.gain}", names.data)
    if cov is not None:
        used = covered({n: good[n] for n in used}, cov.ch_names, names.cov, names.data)
    if n_left := len(good) - len(used):
        logger.info(
            f"Left out {n_left} channels, because {names.cov} or the {names.gain} has "
            "no channel of their types"
        )
    # What was done to the data shows in all of their channels, not only the picked.
    single = _single_electrodes(info, gain, cov, montage, {good[n] for n in used})
    if data is not None and reference is None and not recorded_reference(info):
        check_common(info, gain, single, cov, data)
    interpolated = find_interpolated(info, single, cov, data)
    info = _pick(info, [name for name in used if name not in interpolated])
    _check_compensation(info, gain, names)
    _check_bipolar(info, gain, montage, names.gain)
    maxwell = None
    if pick_names(info, meg=True):
        _check_head_position(info, gain, names.gain)
        maxwell = find_maxwell(info, gain, cov)
    return Channels(info, _select(info, gain, sums, maxwell), montage, maxwell)


def channels_of_noise(
    gain: mne.Info, cov: mne.Covariance, picks: Picks, reference: Reference | None
) -> Channels:
    """Match a gain with a covariance alone, whose bipolar channels it can make."""
    info, good = _with_pairs(gain, good_channels(gain, picks, cov["bads"]), cov)
    names = Names(data="lead field", gain="lead field", cov="noise_cov")
    return match_channels(info, gain, cov, list(good), names, reference)


def covered(
    channels: dict[str, str], offered: list[str], what: str, owner: str = "epochs"
) -> list[str]:
    """Return the channels, given as name: type, of the types that ``offered`` has.

    A type that is there only in part is a sign of the wrong file, and raises.
    """
    known = set(offered)
    types = {kind for name, kind in channels.items() if name in known}
    if not types:
        raise ValueError(
            f"{what} has none of the {len(channels)} good channels of the {owner}: it "
            f"has {format_names(offered)}, but the channels of the {owner} are "
            f"{format_names(list(channels))}. Check that both belong to the same "
            "recording."
        )
    names = [name for name, kind in channels.items() if kind in types]
    if missing := [name for name in names if name not in known]:
        raise ValueError(
            f"{what} lacks {len(missing)} good channels of the {owner}: "
            f"{format_names(missing)}. Compute it for the {owner}, or mark those "
            "channels as bad."
        )
    return names


def gain_rows(forward: mne.Forward, names: list[str]) -> Floats:
    """Return the gain of some channels, in their order."""
    row = {name: k for k, name in enumerate(forward["sol"]["row_names"])}
    gain = forward["sol"]["data"][[row[name] for name in names]]
    if bad := [names[k] for k in np.flatnonzero(~np.isfinite(gain).all(axis=1))]:
        raise ValueError(
            f"The forward solution is not finite for {len(bad)} channels: "
            f"{format_names(bad)}. Compute it again, or mark those channels as bad."
        )
    return np.asarray(gain, dtype=float)


def _with_pairs(
    rows: mne.Info, good: dict[str, str], cov: mne.Covariance
) -> tuple[mne.Info, dict[str, str]]:
    """Add a covariance's bipolar channels; of their type, keep only what it has."""
    pairs, paired, solved = {}, set(), set(rows["ch_names"])
    for name in cov.ch_names:
        pair = None if name in solved else read_pair(name, solved)
        if pair and (kind := good.get(pair[0])) and kind == good.get(pair[1]):
            paired.add(kind)
            if name not in cov["bads"]:
                pairs[name] = kind
    added = mne.create_info(list(pairs), 1.0, list(pairs.values()))["chs"]
    added = [{**ch, "coil_type": FIFF.FIFFV_COIL_EEG_BIPOLAR} for ch in added]
    info = info_of(rows["chs"] + added, rows["dev_head_t"])
    info["proc_history"].extend(rows["proc_history"])
    # A covariance of referenced data has their record of a local reference.
    info["projs"].extend(cov["projs"])
    single = {n: t for n, t in good.items() if t not in paired or n in cov.ch_names}
    return info, single | pairs


def _single_electrodes(
    info: mne.Info,
    gain: mne.Info,
    cov: mne.Covariance | None,
    montage: Montage,
    types: set[str],
) -> dict[str, str]:
    """Return the good electrodes of some types that are taken to share a reference."""
    names = set(info["ch_names"]) & set(gain["ch_names"])
    names -= {*bipolar_names(info), *bipolar_names(gain)}
    if cov is not None:
        names &= set(cov.ch_names) - set(cov["bads"])
    return {
        name: kind
        for name, kind in good_channels(info).items()
        if name in names and name not in montage.local
        if kind in types and kind not in MEG_TYPES
    }


def _select(
    info: mne.Info, gain: mne.Info, sums: Sums, maxwell: Maxwell | None
) -> sparse.csr_array:
    rows = gain["ch_names"]
    selection = sum_matrix([sums[name] for name in info["ch_names"]], rows)
    if maxwell is None or maxwell.matrix is None:
        return selection
    meg, step = [*map(rows.index, pick_names(gain, meg=True))], np.eye(len(rows))
    step[np.ix_(meg, meg)] = maxwell.matrix
    return sparse.csr_array(selection @ step)


def _pick(info: mne.Info, names: list[str]) -> mne.Info:
    """Pick channels, and drop a type's only electrode, which referencing makes zero."""
    types = dict(zip(info["ch_names"], info.get_channel_types(), strict=True))
    counts = Counter(types[name] for name in names)
    keep = [n for n in names if types[n] in MEG_TYPES or counts[types[n]] > 1]
    if not keep:
        raise too_few(len(names), 0, 6, "a dipole")
    info = info.copy()
    info["comps"].clear()  # the gain has been compensated already
    return mne.pick_info(info, [info["ch_names"].index(n) for n in keep], verbose=False)


def _check_bipolar(info: mne.Info, gain: mne.Info, montage: Montage, what: str) -> None:
    single = set(gain["ch_names"]) - {*bipolar_names(gain), *montage.local}
    if clashing := [name for name in bipolar_names(info) if name in single]:
        raise ValueError(
            f"The channels {format_names(clashing)} are bipolar in the data, but the "
            f"{what} has single electrodes with these names. Name each bipolar channel "
            'after its pair, as in "A-B", or pass the pairs as reference.'
        )
    # An EEG channel with a second position is a difference, though not so marked.
    single -= {ch["ch_name"] for ch in gain["chs"] if has_position(ch["loc"][None, 3:])}
    if chained := find_chained([name for name in info["ch_names"] if name in single]):
        warn(
            f"The channels {format_names(chained)} are named as a bipolar chain, but "
            f"the {what} has one electrode for each, which would misplace the sources. "
            f"Compute the {what} for the single contacts; the bipolar channels are "
            "then formed from those."
        )


def too_few(n_channels: int, rank: int, needed: int, task: str) -> ValueError:
    """Return the error for a task with more unknowns than there are channels."""
    return ValueError(
        f"Too few sensors: {task} needs at least {needed} independent channels, but "
        f"the {n_channels} good ones have rank {rank} after the reference and the "
        "projectors."
    )


def _check_compensation(info: mne.Info, gain: mne.Info, names: Names) -> None:
    theirs = {row["ch_name"]: compensation_grade(row) for row in gain["chs"]}
    for ch in info["chs"]:
        if (grade := compensation_grade(ch)) != theirs.get(ch["ch_name"], grade):
            raise ValueError(
                f"The {names.data} have compensation grade {grade}, but the "
                f"{names.gain} has grade {theirs[ch['ch_name']]}. Compute the "
                f"{names.gain} from the info of the {names.data}."
            )


def _check_head_position(info: mne.Info, gain: mne.Info, what: str) -> None:
    """Warn if a gain was computed for another device-to-head matrix."""
    if info["dev_head_t"] is None or gain["dev_head_t"] is None:
        return
    change = np.abs(info["dev_head_t"]["trans"] - gain["dev_head_t"]["trans"])
    # A rotation counts by how far it moves a point 0.1 m from the origin.
    if (shift := max(0.1 * change[:3, :3].max(), change[:3, 3].max())) > 1e-3:
        warn(
            f'The head position, info["dev_head_t"], is about {1e3 * shift:.0f} mm '
            f"from that of the {what}. Compute the {what} for these data; "
            "lead_field.with_head_position(info) does so quickly."
        )
