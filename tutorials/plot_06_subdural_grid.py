"""
A subdural grid
===============

*How do I localise ECoG, and what does the silicone do to my scalp EEG?*

A grid's contacts sit in an insulating sheet, and the surgery leaves holes in the skull.
Both change the potentials, so we add them to the head model.
"""

# %%
# A patient with a grid
# ---------------------
# We lay 6 × 6 contacts, 10 mm apart, over the left central region. They sit a few
# millimetres too deep, as measured contacts do when the brain has shifted after
# surgery.
import matplotlib.pyplot as plt
import mne
import numpy as np
from scipy.spatial.transform import Rotation

import mne_headmodels as mh

mne.set_log_level("WARNING")
subject, subjects_dir = mh.write_example_subject()
src = mne.setup_source_space(subject, "ico4", subjects_dir=subjects_dir, add_dist=False)

u, v = 0.01 / 0.07 * (np.indices((6, 6)).reshape(2, -1) - 2.5)
cap = 0.07 * np.c_[np.sin(u) * np.cos(v), np.sin(v), np.cos(u) * np.cos(v)]
grid = Rotation.from_rotvec([0, -1.0, 0]).apply(cap) + np.array([0.004, 0.01, 0.05])

scalp = mne.channels.make_standard_montage("biosemi32").ch_names
contacts = [f"G{k + 1}" for k in range(36)]
standard = mne.create_info(scalp, 250.0, "eeg").set_montage("fsaverage_1005")
places = standard.get_montage().get_positions()["ch_pos"]
places |= dict(zip(contacts, grid, strict=True))
info = mne.create_info(scalp + contacts, 250.0, ["eeg"] * 32 + ["ecog"] * 36)
info.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"))

# %%
# The model
# ---------
# ``with_subdural_grid`` moves the contacts out to a smooth surface around the cortex,
# and covers them with the sheet. We also add a burr hole. Its centre is given in the
# model's frame, which is the MRI frame.
head = mh.make_fem_model_from_subject(subject, subjects_dir, resolution="coarse")
model = head.with_subdural_grid(info, "fsaverage", thickness=0.0015, verbose=True)
model = model.with_skull_hole((-0.036, -0.02, 0.075), radius=0.007)
model.plot(center=(-0.05, -0.02, 0.045))

# %%
# From contacts to a source estimate
# ----------------------------------
# We simulate a burst of activity under the grid, and localise it.
# `~mne_headmodels.set_ieeg_reference` re-references the data and the forward solution
# together.
ecog = mne.pick_info(info, mne.pick_types(info, ecog=True))
fwd = mh.make_forward_solution(ecog, "fsaverage", src, model)

true = np.linalg.norm(fwd["source_rr"] - 0.95 * grid[14], axis=1).argmin()
times = np.arange(1000) / 250
burst = 2e-8 * np.sin(2 * np.pi * 10 * times) * (times > 3)
vertex = fwd["src"][0]["vertno"][true]
stc = mne.SourceEstimate(burst[None], [[vertex], []], 0, 1 / 250, subject)
raw = mh.simulate_raw(ecog, stc, fwd)
mne.simulation.add_noise(raw, mh.make_ad_hoc_cov(ecog, {"ecog": 2e-6}), rng=0)

raw, fwd = mh.set_ieeg_reference(raw, fwd)  # or "bipolar"
cov = mne.compute_raw_covariance(raw, tmax=3)
inverse = mne.minimum_norm.make_inverse_operator(
    raw.info, fwd, cov, fixed=True, depth=None
)
estimate = mne.minimum_norm.apply_inverse_raw(raw, inverse, 1 / 9, "sLORETA", start=750)
power = (estimate.data**2).mean(axis=1)

left = np.flatnonzero(fwd["source_rr"][:, 0] < -0.02)
left = left[np.argsort(power[left])]
moved = np.array([ch["loc"][:3] for ch in fwd["info"]["chs"]])
fig, ax = plt.subplots(figsize=(7, 4.5), layout="constrained")
dots = ax.scatter(*1e3 * fwd["source_rr"][left, 1:].T, c=power[left], cmap="YlOrRd")
ax.plot(*1e3 * moved[:, 1:].T, "k.", label="contacts")
ax.plot(*1e3 * fwd["source_rr"][true, 1:], "c+", ms=16, mew=2, label="true source")
ax.set(xlabel="y (mm, head frame)", ylabel="z (mm)", aspect="equal")
ax.legend()
fig.colorbar(dots, label="sLORETA power")

# %%
# What the implants do to scalp EEG
# ---------------------------------
# `~mne_headmodels.compute_implant_study` solves the head with and without the implants,
# following :doc:`Beltrachini (2012) </bibliography>`. An attenuation of 2 means that
# half of the signal is left. Sources that point at the sheet are attenuated most.
study = mh.compute_implant_study(info, "fsaverage", src, model, ieeg=False, rng=0)
facing = study.region & (study.alignment > 0.9)
largest = study.attenuation()[facing].max()
print(f"Sources that face the sheet are attenuated up to {largest:.1f} times")
study.plot()

# %%
# For your own patient
# --------------------
# Give the channels the types ``ecog``, ``seeg`` or ``dbs`` and a montage. Depth
# electrodes need no sheet. See :doc:`Intracranial recordings </intracranial>`.
#
# .. code-block:: python
#
#     print(mh.group_contacts(raw.info))  # check which contacts share a sheet
#     model = mh.make_fem_model_from_subject("patient", subjects_dir)
#     model = model.with_subdural_grid(raw.info, trans, contact_diameter=0.0023)
#     fwd = mh.make_forward_solution(raw.info, trans, src, model)
