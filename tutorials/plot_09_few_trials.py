"""
A covariance and a beamformer from five trials
==============================================

*I have five spikes and no clean baseline. Can I still localise them?*

Subtract the mean from the trials, and what remains is noise. Five trials give too
little noise for an ordinary covariance, so the estimate is pulled, or shrunk, toward
the typical covariance of background brain activity. The methods follow
:doc:`Beltrachini (2012) </bibliography>`.
"""

# %%
# Five spikes in background activity
# ----------------------------------
# We simulate one spiking source among 500 randomly active sources, and add sensor
# noise.
import matplotlib.pyplot as plt
import mne
import numpy as np
from scipy.signal import lfilter

import mne_headmodels as mh

# sphinx_gallery_thumbnail_number = 2

mne.set_log_level("WARNING")
names = mne.channels.make_standard_montage("biosemi64").ch_names
info = mne.create_info(names, 200.0, "eeg").set_montage("fsaverage_1005")
model = mh.make_template_model(info, resolution="coarse")
fwd = mh.make_forward_solution(
    info, None, mh.setup_volume_source_space(model, 10), model
)
gain, places = fwd["sol"]["data"], fwd["source_rr"]

rng = np.random.default_rng(0)
mixing = 1.5e-9 * gain[:, rng.choice(gain.shape[1], 500)]
true = np.linalg.norm(places - [-0.05, 0.02, 0.06], axis=1).argmin()
spike = np.exp(-(((np.arange(24) - 12) / 2.5) ** 2))
signal = np.outer(gain[:, 3 * true : 3 * true + 3] @ [-15e-9, 9e-9, 6e-9], spike)


def record():
    """Return five trials of the spike, in slow background and sensor noise."""
    slow = lfilter([0.6], [1, -0.8], rng.normal(size=(5, 500, 44)))[..., 20:]
    data = signal + mixing @ slow + rng.normal(0, 3e-7, (5, 64, 24))
    epochs = mne.EpochsArray(data, info, tmin=-0.06)
    return epochs.set_eeg_reference(projection=True).apply_proj()


epochs = record()
epochs.average().plot(spatial_colors=True)

# %%
# The covariance
# --------------
# :func:`~mne_headmodels.compute_shrinkage_covariance` returns an ordinary
# ``mne.Covariance``. :func:`~mne_headmodels.compute_kronecker_covariance` also
# estimates the covariance over time. Its plot shows both parts, and the typical
# covariances toward which they were shrunk.
cov = mh.compute_shrinkage_covariance(epochs)
mh.compute_kronecker_covariance(epochs).plot()

# %%
# The beamformer
# --------------
# The constrained beamformer needs no baseline or control condition. We compare it with
# MNE's LCMV beamformer on twenty simulated recordings. Both get their noise from the
# trials minus the mean.
errors = {"MNE's LCMV": [], "constrained": []}
for _ in range(20):
    epochs = record()
    filters, contrast = mh.make_constrained_beamformer(epochs, fwd)

    noise, data = (
        # MNE would warn of the few samples, and of the missing baseline.
        mne.compute_covariance(trials, method="shrunk", verbose="error")
        for trials in (epochs.copy().subtract_evoked(), epochs)
    )
    lcmv = mne.beamformer.make_lcmv(
        epochs.info, fwd, data, noise_cov=noise, pick_ori="max-power", rank=None
    )
    power = (mne.beamformer.apply_lcmv(epochs.average(), lcmv).data ** 2).mean(axis=1)
    for name, values in zip(errors, (power, contrast.data), strict=True):
        errors[name].append(
            1e3 * np.linalg.norm(places[values.argmax()] - places[true])
        )

fig, ax = plt.subplots(figsize=(6, 2.5), layout="constrained")
for row, values in enumerate(errors.values()):
    ax.plot(values, row + np.linspace(-0.2, 0.2, 20), "o", alpha=0.6)
labels = [f"{name}\nmean {np.mean(values):.1f} mm" for name, values in errors.items()]
ax.set(xlabel="Distance from the true source (mm)", yticks=[0, 1], yticklabels=labels)

# %%
# MNE's own functions apply the filters. The output is the source's dipole moment.
stc = mne.beamformer.apply_lcmv(epochs.average(), filters)
course = 1e9 * stc.data[contrast.data.argmax()]
fig, ax = plt.subplots(figsize=(6, 3), layout="constrained")
ax.plot(1e3 * stc.times, np.linalg.norm([15, 9, 6]) * spike, "k--", label="true")
ax.plot(1e3 * stc.times, course * np.sign(course[12]), label="at the peak")
ax.set(xlabel="Time (ms)", ylabel="Moment (nAm)")
ax.legend()

# %%
# For your own recording
# ----------------------
# High-pass filter the data, and cut short epochs around the marked spikes. The same
# calls work for MEG and intracranial channels. See :doc:`Covariance </covariance>`.
#
# .. code-block:: python
#
#     raw.filter(1, None)
#     epochs = mne.Epochs(raw, spikes, tmin=-0.1, tmax=0.1, baseline=None)
#     filters, contrast = mh.make_constrained_beamformer(epochs, fwd)
