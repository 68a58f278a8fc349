"""
A dipole's confidence region
============================

*My dipole's confidence limits are two millimetres. Can I believe them?*

The usual limits assume that the head model and the electrode positions are exact. Here
we fit one spike twice: first with that assumption, and then allowing for what is
uncertain about the head.
"""

# %%
# A spike in a head that differs from the model
# ---------------------------------------------
# The true skull conducts 1.8 times as well as the model's. The cap sits 5 mm too far
# forward, and each electrode is also misplaced by a few millimetres.
from dataclasses import replace

import matplotlib.pyplot as plt
import mne
import numpy as np

import mne_headmodels as mh

mne.set_log_level("WARNING")
names = mne.channels.make_standard_montage("biosemi64").ch_names
info = mne.create_info(names, 250.0, "eeg").set_montage("fsaverage_1005")
model = mh.make_template_model(info, resolution="coarse")
lead_field = mh.make_lead_field(info, None, model)

rng, slipped = np.random.default_rng(0), info.copy()
for ch in slipped["chs"]:
    ch["loc"][:3] += rng.normal([0, 0.005, 0], 0.003)
true_head = model.with_conductivity(skull=1.8 * 0.006)
pos, moment = np.array([-0.04, 0.02, 0.08]), np.array([20e-9, 90e-9, 20e-9])
gain = mh.make_lead_field(slipped, None, true_head, verbose="error").gain(pos)[:, 0]
evoked = mne.EvokedArray((gain @ moment + rng.normal(0, 3e-7, 64))[:, None], info)
cov = mne.make_ad_hoc_cov(info, {"eeg": 3e-7})


def fit(uncertainty):
    """Return the spike's confidence region."""
    return mh.fit_dipole(
        evoked, cov, lead_field, uncertainty=uncertainty, return_region=True
    )[2]


# %%
# The two regions
# ---------------
# `~mne_headmodels.Uncertainty.typical` recognises that the model is a template with
# standard electrode positions, and returns the errors that are typical of such a study.
typical = mh.Uncertainty.typical(lead_field)
print(typical)
for name, region in {"Exact head": fit(None), "Typical": fit(typical)}.items():
    print(
        f"{name}: the 95% region is {1e6 * region.volume()[0]:.2g} cm³, and "
        f"{'contains' if region.contains(pos)[0] else 'misses'} the true dipole"
    )

fig = region.plot(show=False)
for axis, ax in enumerate(fig.axes[:3]):
    ax.plot(*1e3 * np.delete(pos, axis), "k+", zorder=5)

# %%
# The cross is the true dipole.
#
# Which uncertainty makes the region so large?
# --------------------------------------------
# We set one uncertainty at a time to zero, and see how much the region shrinks.
known = {
    "nothing more": {},
    "each electrode's position": dict(electrodes=0),
    "the co-registration": dict(translation=0, rotation=0),
    "the skull's conductivity": dict(conductivity=None),
    "the skull's thickness": dict(skull_thickness=0),
    "the rest of the anatomy": dict(anatomy=0),
}
volumes = [1e6 * fit(replace(typical, **k)).volume()[0] for k in known.values()]
fig, ax = plt.subplots(figsize=(6, 3), layout="constrained")
ax.barh(list(known), volumes)
ax.set(xlabel="95% region (cm³)", title="If we knew exactly", ylim=(5.5, -0.5))

# %%
# What would digitising, or an MRI, gain?
# ---------------------------------------
# We use the typical errors of better kinds of study. The data and the model stay the
# same, so only the sizes of the regions are meaningful here.
studies = {
    "Template, standard electrodes": dict(head="template", digitized=False),
    "Template, digitised electrodes": dict(head="template", digitized=True),
    "MRI, standard electrodes": dict(head="tissues", digitized=False),
    "MRI, digitised electrodes": dict(head="tissues", digitized=True),
}
for name, study in studies.items():
    better = fit(mh.Uncertainty.typical(lead_field, **study))
    print(f"{name}: {1e6 * better.volume()[0]:.0f} cm³")

# %%
# For your own subject
# --------------------
# You can draw the region on the subject's MRI, ask how probable each anatomical label
# is, and save the probabilities as an image. See :doc:`Uncertainty </uncertainty>`.
#
# .. code-block:: python
#
#     uncertainty = mh.Uncertainty.typical(lead_field)
#     dipole, residual, region = mh.fit_dipole(
#         peak, cov, lead_field, uncertainty=uncertainty, return_region=True
#     )
#     region.plot(subject="anna", subjects_dir=subjects_dir)
#     region.by_label(subjects_dir=subjects_dir), region.by_label("lesion.nii.gz")
#     nibabel.save(region.to_image(), "probability.nii.gz")
