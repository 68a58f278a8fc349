"""Every use of MNE's private functions."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from typing import Any

import mne
from mne._fiff.proj import make_projector
from mne._ola import _Interp2
from mne.forward._make_forward import _prep_meg_channels
from mne.source_space._source_space import _adjust_patch_info
from mne.transforms import _get_trans
from mne.utils import _get_stim_channel


def read_mri_head_t(trans: Any) -> mne.Transform:
    """Read ``trans`` in any form that MNE takes, as a new MRI-to-head transform."""
    return _get_trans(trans)[0].copy()


def prepare_coils(info: mne.Info, ignore_ref: bool) -> dict[str, Any]:
    """Return the coils' integration points in the head frame, and the compensator."""
    return dict(_prep_meg_channels(info, ignore_ref=ignore_ref, verbose=False))


def update_patches(space: dict[str, Any]) -> None:
    """Bring ``patch_inds`` in step with ``vertno``."""
    _adjust_patch_info(space, verbose=False)


def bare_info(**entries: Any) -> mne.Info:
    """Return an Info with these entries alone, as a forward solution has."""
    info = mne.Info(**entries)
    info._update_redundant()
    info._check_consistency()
    return info


def unlocked(info: mne.Info) -> AbstractContextManager[None]:
    """Allow a block to set the entries that MNE guards."""
    return info._unlock()


def projection_matrix(projs: list[Any], names: list[str]) -> Any:
    """Return the very matrix that MNE makes of projectors, active or not."""
    return make_projector(projs, names)[0]


def fixed_dipole(info: mne.Info, data: Any, evoked: mne.Evoked) -> mne.DipoleFixed:
    """Return a dipole's time course, with the times and the kind of ``evoked``."""
    return mne.DipoleFixed(
        info, data, evoked.times, evoked.nave, evoked._aspect_kind, evoked.comment
    )


def read_head_positions(
    head_pos: Any, info: mne.Info, first_samp: int
) -> tuple[list[mne.Transform], list[int]]:
    """Return each device-to-head transform, and the sample at which it holds."""
    from mne.simulation.raw import _check_head_pos  # slow to import

    found, starts = _check_head_pos(head_pos, info, first_samp)
    return [mne.Transform("meg", "head", each["trans"]) for each in found], starts


def split_estimate(
    count: int, item: Any, sfreq: float, src: Any = None, vertices: Any = None
) -> tuple[Any, Any, Any]:
    """Check an item to simulate, and return its data in ``src``, events and vertices.

    An estimate that comes without events has a 1 at time zero.
    """
    from mne.simulation.raw import _stc_data_event

    return _stc_data_event((count, item), 1, sfreq, src, vertices)


def crossfade(
    starts: list[int], values: Callable[[int], Any], interp: str
) -> Callable[[int], Iterator[Any]]:
    """Return a function that divides the next samples into spans between ``starts``.

    It yields a slice, the values at both ends, and the first's weights or ``None``.
    """
    return _Interp2(starts, values, interp).feed_generator


def find_stim_channel(info: mne.Info) -> int | None:
    """Return the index of the stimulus channel that MNE prefers."""
    if not len(mne.pick_types(info, stim=True)):
        return None
    return info["ch_names"].index(_get_stim_channel(None, info)[0])
