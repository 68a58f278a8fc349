"""A default noise covariance that has the intracranial channels too."""

from collections.abc import Mapping

import mne
import numpy as np

from ..io.info import CONTACT_KINDS, channel_types, read_info
from ..io.types import InfoLike
from ..utils.checks import check_number, check_option
from ..utils.logs import Verbose, verbose

#: Sensor noise in T/m, T and V: MNE's, and for contacts that of a clinical amplifier.
_STD = {"grad": 5e-13, "mag": 2e-14, "eeg": 2e-7} | dict.fromkeys(CONTACT_KINDS, 1e-6)


@verbose
def make_ad_hoc_cov(
    info: InfoLike,
    std: Mapping[str, float] | float | None = None,
    *,
    verbose: Verbose = None,
) -> mne.Covariance:
    """Make a diagonal noise covariance as MNE does, with intracranial channels too.

    Parameters
    ----------
    %(info)s
    std : mapping | float | None
        The noise's standard deviation by channel type, or one number for all types.
        The defaults are MNE's (5 fT/cm, 20 fT, 0.2 µV), and 1 µV for ``"ecog"``,
        ``"seeg"`` and ``"dbs"``.
    %(verbose)s

    Returns
    -------
    cov : mne.Covariance
        The covariance of all MEG, EEG and intracranial channels. It takes them as
        independent, although bipolar channels that share a contact are not.
    """
    info, levels = read_info(info), dict(_STD)
    if not isinstance(std, Mapping | None):
        std = dict.fromkeys(_STD, check_number("std", std, "SI units"))
    for kind, value in (std or {}).items():
        check_option("A key of std", kind, _STD)
        levels[kind] = check_number(f"std[{kind!r}]", value, "SI units")
    types = {name: kind for name, kind in channel_types(info).items() if kind in levels}
    if not types:
        raise ValueError("info has no MEG, EEG or intracranial channels.")
    variances = np.array([levels[kind] ** 2 for kind in types.values()])
    bads = [name for name in info["bads"] if name in types]
    return mne.Covariance(variances, list(types), bads, info.copy()["projs"], nfree=0)
