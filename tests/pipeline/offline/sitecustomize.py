"""Let the pipeline and its workers run with no display and no network."""

import mne


def nothing(*args, **kwargs):
    pass


for name in "raw", "epochs", "evokeds", "events", "covariance", "bem", "trans", "stc":
    setattr(mne.Report, f"add_{name}", nothing)
mne.datasets.fetch_fsaverage = mne.sys_info = nothing
