"""
The skull's conductivity
========================

*Published values differ tenfold. Does that matter, and can my data tell?*

We measure what a wrong value does to a dipole fit, estimate the value from the data,
and show how a forward solution changes over the plausible range.
"""

# %%
# What a wrong value costs
# ------------------------
# We take four ratios of the brain's conductivity to the skull's. We simulate dipoles
# with each ratio, and localise them with each ratio.
import matplotlib.pyplot as plt
import mne
import numpy as np

import mne_headmodels as mh

mne.set_log_level("WARNING")
names = mne.channels.make_standard_montage("biosemi64").ch_names
info = mne.create_info(names, 250.0, "eeg").set_montage("fsaverage_1005")
model = mh.make_template_model(info, resolution="coarse")
lead_field = mh.make_lead_field(info, None, model)

pos = np.array([[-0.045, 0.01, 0.095], [0.05, 0.0, 0.055], [0.0, -0.04, 0.08]])
moment = np.array([[0, 1, 0], [0, 0, 1], [1, 0, 0]]) * 4e-8
mismatch = mh.simulate_conductivity_mismatch(
    lead_field,
    pos,
    moment,
    [15, 30, 60, 120],
    noise_levels=[0.02, 0.1],
    n_repeats=10,
    rng=0,
)
mismatch.plot()

# %%
# On the diagonal the assumed ratio is the true one, and the error comes from noise
# alone. Away from the diagonal, the wrong ratio soon causes a larger error than the
# noise does.
#
# Estimating the conductivity
# ---------------------------
# The scalp map of a strong, shallow source carries some information about the skull. We
# simulate such a source under a skull of 0.015 S/m, and start the fit from MNE's
# default of 0.006 S/m.
truth = mh.make_lead_field(info, None, model.with_conductivity(skull=0.015))
rng = np.random.default_rng(0)
wave = np.hanning(12)
data = np.outer(truth.gain(pos[0])[:, 0] @ moment[0], wave)
evoked = mne.EvokedArray(data + rng.normal(0, 1e-7, data.shape), info)
cov = mne.make_ad_hoc_cov(info, {"eeg": 1e-7})

fit = mh.fit_conductivity(evoked, cov, lead_field)
print(f"The skull conducts {fit.conductivity:.4f} ± {fit.std:.4f} S/m")

before, _ = mh.fit_dipole(evoked.copy().crop(0.02, 0.02), cov, lead_field)
for name, dipole in ("assumed", before), ("fitted", fit.dipole):
    miss = 1e3 * np.linalg.norm(dipole.pos[0] - pos[0])
    print(f"With the {name} skull, the dipole is {miss:.1f} mm off")

# %%
# Sweeping the conductivity
# -------------------------
# If the data do not determine the conductivity, report your result for a range of
# values. A sweep costs only a few solves, however many values it has. The plots show
# how the size (MAG) and the shape (RDM) of the scalp maps change.
values = np.geomspace(0.002, 0.03, 9)
src = mh.setup_volume_source_space(model, pos=15.0)
forwards = mh.sweep_conductivity(lead_field, src, values)
changes = [mh.compare_forward(fwd, lead_field.make_forward(src)) for fwd in forwards]

fig, axes = plt.subplots(1, 2, figsize=(9, 3.2), layout="constrained")
for ax, name in zip(axes, ("mag", "rdm"), strict=True):
    low, middle, high = np.percentile(
        [getattr(c, name) for c in changes], [5, 50, 95], 1
    )
    ax.fill_between(values, low, high, alpha=0.3, label="90% of the sources")
    ax.semilogx(values, middle, "o-", label="median")
    ax.set_xticks([0.002, 0.006, 0.015, 0.03], ["0.002", "0.006", "0.015", "0.03"])
    ax.minorticks_off()
    ax.set(xlabel="Skull (S/m)", ylabel=f"{name.upper()} relative to 0.006 S/m")
axes[0].legend()

# %%
# For your own subject
# --------------------
# Use an early, focal response, such as the somatosensory N20. Include MEG if you
# recorded it with the EEG. The estimate also absorbs errors in the skull's thickness,
# so it is not a pure measurement of the bone. See :doc:`Dipoles </dipoles>`.
#
# .. code-block:: python
#
#     fit = mh.fit_conductivity(evoked.copy().crop(0.018, 0.024), cov, lead_field)
#     fwd = mh.make_forward_solution(evoked.info, trans, src, fit.model)
