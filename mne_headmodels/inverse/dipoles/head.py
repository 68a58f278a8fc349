"""Any head that `mne.fit_dipole` takes, set up for the channels of a fit."""

import mne

from ...forward.given import Head, HeadLike, load_head, place_head
from ...forward.lead_field import LeadField
from ...io.info import CONTACT_KINDS, MEG_TYPES, pick_names
from ...io.types import TransLike
from ...measurement.channels import covered
from ...measurement.picks import Picks, good_channels
from ...models.adapt import is_bem
from ...sensors.place import SensorOptions


def head_for_fit(
    info: mne.Info, cov: mne.Covariance, bem: HeadLike, trans: TransLike, picks: Picks
) -> Head:
    """Put on a model the kinds of sensors that the fit will use."""
    if isinstance(head := load_head(bem), LeadField):
        return place_head(info, trans, head, SensorOptions())
    if trans is None and is_bem(head) and head.coord_frame != "head":
        raise ValueError(
            "trans is None, but a BEM is in the MRI frame. Pass the head-to-MRI "
            'transform, or mne.Transform("head", "mri") if the two frames are the same.'
        )
    good = good_channels(info, picks, cov["bads"])
    types = {good[name] for name in covered(good, cov.ch_names, "cov", "evoked data")}
    options = SensorOptions(
        meg=bool(types & set(MEG_TYPES)),
        eeg="eeg" in types,
        ieeg=bool(types & set(CONTACT_KINDS)),
        ignore_ref=not info["comps"],
        on_inside="warn",  # MNE's fit does not look
    )
    # As in MNE, a bad electrode needs no position.
    unused = set(pick_names(info, eeg=True)) & {*info["bads"], *cov["bads"]}
    kept = [k for k, name in enumerate(info["ch_names"]) if name not in unused]
    return place_head(mne.pick_info(info, kept, verbose=False), trans, head, options)
