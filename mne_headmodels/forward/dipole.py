"""The forward solution and the time courses of fitted dipoles."""

import mne
import numpy as np
from mne.transforms import apply_trans
from mne.utils import warn

from ..implants.implants import Implants
from ..io.frames import FRAMES
from ..io.info import pick_names, read_info
from ..io.objects import read_dipoles
from ..io.types import DipolesLike, InfoLike, TransLike
from ..sensors.place import SensorOptions
from ..utils.arrays import Floats
from ..utils.checks import check_points, format_place
from ..utils.logs import Verbose, verbose
from ..utils.parallel import limit_threads
from .given import (
    Head,
    HeadLike,
    at_position,
    load_head,
    place_head,
    require_channels,
)
from .sources import read_sources


@verbose
def make_forward_dipole(
    dipole: DipolesLike,
    bem: HeadLike,
    info: InfoLike,
    trans: TransLike = None,
    n_jobs: int | None = None,
    *,
    on_inside: str = "raise",
    verbose: Verbose = None,
) -> tuple[mne.Forward, mne.VolSourceEstimate | list[mne.VolSourceEstimate]]:
    """Compute the fields of dipoles; `mne.make_forward_dipole` for any head model.

    Parameters
    ----------
    dipole : mne.Dipole | path-like | list
        One or more fits, in the head frame. Every dipole must be inside the brain.
    bem : HeadModel | LeadField | ConductorModel | list of dict | path-like
        The head, as in `make_forward_solution`. A lead field is not solved again.
    %(info)s
    %(trans)s
    %(n_jobs)s
    on_inside : "raise" | "warn" | "ignore"
        What to do about MEG sensors inside the head.
    %(verbose)s

    Returns
    -------
    fwd : mne.Forward
        One source of fixed orientation for each dipole and time point.
    stc : mne.VolSourceEstimate | list of mne.VolSourceEstimate
        The amplitude of each source at its own time, and zero at other times. If the
        times are unevenly spaced, there is one estimate for each time.
    """
    fits, info = read_dipoles(dipole), read_info(info)
    times, pos, ori, amplitude = (
        np.concatenate([getattr(fit, name) for fit in fits])
        for name in ("times", "pos", "ori", "amplitude")
    )
    places = {"rr": check_points("pos", pos), "nn": check_points("ori", ori)}
    src = mne.setup_volume_source_space(pos=places, verbose=False)
    src[0]["coord_frame"] = FRAMES["head"]
    options = SensorOptions(ignore_ref=not info["comps"], on_inside=on_inside)
    with limit_threads(n_jobs):
        head = place_head(info, trans, load_head(bem), options)
        names = require_channels(info, head.sensors.info["ch_names"], "lead field")
        src = read_sources(src, head.mri_head_t)
        _require_inside(head, times, pos)
        lead_field = head.solve()
        if pick_names(info, meg=True) and info["dev_head_t"] is not None:
            lead_field = at_position(lead_field, info["dev_head_t"], on_inside)
        fwd = lead_field.forward_of(src)
    fwd = mne.pick_channels_forward(fwd, names, ordered=False, verbose=False)
    fwd["info"]["bads"] = [name for name in info["bads"] if name in names]
    mne.convert_forward_solution(
        fwd, force_fixed=True, copy=False, use_cps=False, verbose=False
    )
    return fwd, _time_courses(times, amplitude)


def _require_inside(head: Head, times: Floats, pos: Floats) -> None:
    brain = Implants(contacts=head.sensors.probes.contacts).confine(head.model.brain)
    if (outside := ~brain.contains(apply_trans(head.head_model_t, pos))).any():
        first = outside.argmax()
        raise ValueError(
            f"{outside.sum()} of the {len(pos)} dipoles are outside the brain, the "
            f"first at {format_place(pos[first])} and {1e3 * times[first]:g} ms. Check "
            "trans, and that the dipoles were fitted in this head."
        )


def _time_courses(
    times: Floats, amplitude: Floats
) -> mne.VolSourceEstimate | list[mne.VolSourceEstimate]:
    """Put each dipole's amplitude in its own row, in the column of its time."""
    distinct, column = np.unique(times, return_inverse=True)
    rows, data = np.arange(len(times)), np.zeros((len(times), len(distinct)))
    data[rows, column] = amplitude
    steps = np.diff(distinct) if len(distinct) > 1 else np.array([0.001])
    if np.allclose(steps, steps[0]):
        return mne.VolSourceEstimate(data, [rows], distinct[0], steps[0])
    warn(
        "The dipoles' times are unevenly spaced, so stc is a list, with one estimate "
        "for each time."
    )
    return [
        mne.VolSourceEstimate(data[:, [k]], [rows], time, 0.001)
        for k, time in enumerate(distinct)
    ]
