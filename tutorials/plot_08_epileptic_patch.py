"""
An epileptic patch
==================

*What does a spiking patch of cortex look like on a strip, and on the scalp?*

Each source is a population of neurons, modelled as by :doc:`Jansen and Rit (1995)
</bibliography>`. Raising the excitation of the populations in a patch makes them spike.
The patch follows :doc:`Blenkmann (2012) </bibliography>`.
"""

# %%
# One population
# --------------
# The parameter ``A`` sets the excitation. A small increase turns normal activity into
# spikes.
import matplotlib.pyplot as plt
import mne
import numpy as np

import mne_headmodels as mh

# sphinx_gallery_thumbnail_number = 3

mne.set_log_level("WARNING")
potentials = mh.simulate_neural_mass([3.25, 3.55], duration=10, rng=1)
fig, ax = plt.subplots(figsize=(8, 2.8), layout="constrained")
ax.plot(
    np.arange(4000) / 400, potentials.T, label=["normal, A = 3.25", "raised, A = 3.55"]
)
ax.set(xlabel="Time (s)", ylabel="Potential (mV)")
ax.legend(loc="upper right")

# %%
# A strip over the patch, and electrodes above it
# -----------------------------------------------
# We lay a strip of six contacts on the left hemisphere, and put six electrodes on the
# scalp.
subject, subjects_dir = mh.write_example_subject()
src = mne.setup_source_space(subject, "oct6", subjects_dir=subjects_dir, add_dist=False)

angle = 0.01 / 0.075 * (np.arange(6) - 2.5)
strip = np.c_[
    -0.075 * np.cos(angle) * 0.75, 0.075 * np.sin(angle), np.cos(angle) * 0.05
]
contacts = [f"S{k + 1}" for k in range(6)]
scalp = ["FC3", "C3", "CP3", "C5", "C1", "C4"]
standard = mne.create_info(scalp, 400.0, "eeg").set_montage("fsaverage_1005")
places = standard.get_montage().get_positions()["ch_pos"]
places |= dict(zip(contacts, strip + np.array([0.004, 0.012, 0.052]), strict=True))
info = mne.create_info(scalp + contacts, 400.0, ["eeg"] * 6 + ["ecog"] * 6)
info.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"))

model = mh.make_template_model(resolution="coarse").with_subdural_grid(
    info, "fsaverage"
)
fwd = mh.make_forward_solution(info, "fsaverage", src, model)

# %%
# Two kinds of patch
# ------------------
# In the coupled patch, each population is simulated separately and spikes at its own
# times. In the uncoupled patch, all populations share one spiking signal.
options = dict(center=places["S3"], duration=8.0, background=False, rng=1)
patches = {
    "coupled": mh.simulate_epileptic_patch(fwd, coupled=True, **options),
    "uncoupled": mh.simulate_epileptic_patch(fwd, coupled=False, **options),
}
mh.plot_epileptic_patch(patches["coupled"], fwd)

# %%
# What the channels see
# ---------------------
# Synchrony matters far more on the scalp than on the strip. A scalp electrode (C3) sums
# a wide area, whereas a contact (S3) sees only the few populations beneath it.
fig, axes = plt.subplots(2, 2, figsize=(10, 4.5), layout="constrained", sharey="row")
for column, (name, stc) in zip(axes.T, patches.items(), strict=True):
    raw = mh.simulate_raw(info, stc, fwd).filter(1.0, None)
    for ax, channel in zip(column, ("S3", "C3"), strict=True):
        ax.plot(raw.times, 1e6 * raw.get_data(channel)[0], lw=0.8)
        ax.set(title=f"{channel}, {name}", xlabel="Time (s)", ylabel="µV")

# %%
# For your own patient
# --------------------
# Use the patient's forward solution, and keep the background activity. Ratios between
# simulated amplitudes are more reliable than their absolute sizes; see :doc:`Spikes and
# patches </epilepsy>`.
#
# .. code-block:: python
#
#     stc = mh.simulate_epileptic_patch(fwd, ("lh", vertex), 20.0, rng=0)
#     raw = mh.simulate_raw(info, stc, fwd)  # info at 400 Hz, or pass sfreq above
