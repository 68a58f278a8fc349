"""
How well could a dipole be located?
===================================

*My electrodes were not digitised. How wrong can my dipole be?*

Electrodes that are a few millimetres from their assumed positions add an error that
averaging does not remove. The Cramér-Rao bound is the smallest error that any unbiased
fit can then have. The treatment of the electrodes follows :doc:`Beltrachini (2012)
</bibliography>`.
"""

# %%
# A dipole fit
# ------------
# We put the cap on 60 times. Each time, every electrode is misplaced with a standard
# deviation of 5 mm along each axis. The argument ``jitter`` tells the fit about that
# error.
import matplotlib.pyplot as plt
import mne
import numpy as np

import mne_headmodels as mh

mne.set_log_level("WARNING")
names = mne.channels.make_standard_montage("biosemi64").ch_names
info = mne.create_info(names, 250.0, "eeg").set_montage("fsaverage_1005")
model = mh.fit_ellipsoid_model(info)
lead_field = mh.make_lead_field(info, None, model)

rng = np.random.default_rng(0)
pos, moment = np.array([-0.04, 0.02, 0.085]), np.array([10e-9, 50e-9, 10e-9])
cov = mne.make_ad_hoc_cov(info, {"eeg": 3e-7})

# One large montage holds all 60 placements, which are projected onto the scalp.
nominal = np.array([ch["loc"][:3] for ch in info["chs"]])
places = (nominal + rng.normal(0, 0.005, (60, 64, 3))).reshape(-1, 3)
caps = mne.create_info(len(places), 250.0, "eeg")
for ch, place in zip(caps["chs"], places, strict=True):
    ch["loc"][:3] = place
gain = mh.make_lead_field(caps, None, model, verbose="error").gain(pos)[:, 0]
data = (gain @ moment).reshape(60, 64).T + rng.normal(0, 3e-7, (64, 60))

evoked = mne.EvokedArray(data, info)
dipoles, residual = mh.fit_dipole(evoked, cov, lead_field, jitter=0.005)
print(f"Median goodness of fit: {np.median(dipoles.gof):.0f}%")

# %%
# Each of the 60 time points stands for one placement of the cap.
#
# The bound
# ---------
# The bound is drawn as an ellipsoid that should contain 90% of the fits. The dots are
# the fits.
bound = mh.compute_dipole_crb(lead_field, pos, moment, noise_cov=cov, jitter=0.005)
fig = bound.plot(0.9, show=False)
for axis, ax in enumerate(fig.axes):
    ax.plot(*1e3 * np.delete(dipoles.pos, axis, axis=1).T, "k.", ms=2, zorder=5)
    x, y = 1e3 * np.delete(pos, axis)
    ax.set(adjustable="box", xlim=(x - 25, x + 25), ylim=(y - 25, y + 25))

found = np.sqrt(np.mean(np.sum((dipoles.pos - pos) ** 2, axis=1)))
print(f"RMS error: {1e3 * found:.1f} mm; bound: {1e3 * bound.position_std[0]:.1f} mm")

# %%
# Would more trials help?
# -----------------------
# More trials reduce only the error that comes from noise. Misplaced electrodes and an
# uncertain skull conductivity leave an error that no number of trials removes.
causes = {
    "noise": {},
    "and 5 mm of jitter": dict(jitter=0.005),
    "and a skull known to 30%": dict(jitter=0.005, conductivity_std={"skull": 0.002}),
}
counts = np.array([5, 15, 50, 150, 500, 1500])
fig, ax = plt.subplots(figsize=(6, 3.5), layout="constrained")
for name, errors in causes.items():
    bounds = [
        mh.compute_dipole_crb(lead_field, pos, moment, noise_cov=cov, nave=n, **errors)
        for n in counts / 50  # the noise above is that of 50 trials
    ]
    ax.semilogx(counts, [1e3 * b.position_std[0] for b in bounds], "o-", label=name)
ax.set(xlabel="Trials", ylabel="Least error (mm)", ylim=(0, None))
ax.legend()

# %%
# Would more electrodes help?
# ---------------------------
# We compare the bounds of three caps, for sources all over the brain.
montages = {
    f"BioSemi {n}": (
        lead_field,
        mne.channels.make_standard_montage(f"biosemi{n}").ch_names,
    )
    for n in (16, 32, 64)
}
src = mh.setup_volume_source_space(model, pos=15.0)
mh.compare_montages(montages, src, amplitude=5e-8, noise_cov=cov, jitter=0.005).plot()

# %%
# For your own subject
# --------------------
# ``cov`` is the noise covariance of one trial. ``jitter`` is about 1-2 mm for digitised
# electrodes, and 5 mm or more for a cap's standard positions. See :doc:`Dipoles
# </dipoles>` and :doc:`Bounds </bounds>`. A bound is not a confidence region; for that,
# see :doc:`Uncertainty </uncertainty>`.
#
# .. code-block:: python
#
#     lead_field = mh.make_lead_field(evoked.info, trans, model)
#     dipole, residual = mh.fit_dipole(evoked, cov, lead_field, jitter=0.005)
#     stc = mh.compute_crb_map(
#         lead_field, src, noise_cov=cov, nave=evoked.nave, jitter=0.005
#     )
