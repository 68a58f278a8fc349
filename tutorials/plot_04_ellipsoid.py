"""
An ellipsoid, without an MRI
============================

*I have electrode positions and nothing else. Which head should I use?*

An ellipsoid follows the scalp better than a sphere does, and its forward solution needs
no mesh. It suits a head of any age. For an adult, also consider :doc:`the template
subject <plot_03_group_without_mri>`, which has a cortex and a realistic skull.
"""

# %%
# Fit the electrodes
# ------------------
import matplotlib.pyplot as plt
import mne
import numpy as np

import mne_headmodels as mh

mne.set_log_level("WARNING")
names = mne.channels.make_standard_montage("biosemi64").ch_names
info = mne.create_info(names, 250.0, "eeg").set_montage("fsaverage_1005")

ellipsoid = mh.fit_ellipsoid_model(info)
print(
    f"The electrodes are a median {1e3 * ellipsoid.residual:.1f} mm from the ellipsoid,"
)
print(f"and {1e3 * ellipsoid.sphere_residual:.1f} mm from the best sphere.")

fig = ellipsoid.plot(show=False)
electrodes = np.array([ch["loc"][:3] for ch in info["chs"]])
for axis, ax in enumerate(fig.axes):
    near = np.abs(electrodes[:, axis] - ellipsoid.center[axis]) < 0.012
    ax.plot(*1e3 * np.delete(electrodes[near], axis, axis=1).T, "ko", ms=4)

# %%
# The dots are the electrodes near each slice. The model is in the head frame, so the
# forward solution needs no ``trans``.
src = mh.setup_volume_source_space(ellipsoid, pos=10.0)
print(mh.make_forward_solution(info, None, src, ellipsoid))

# %%
# How large is the localisation error?
# ------------------------------------
# These electrodes belong to fsaverage, so we know the true head. We simulate dipoles in
# that head, and fit them with a sphere and with the ellipsoid.
real = mh.make_lead_field(info, "fsaverage", mh.make_template_model())
rng = np.random.default_rng(0)
directions = rng.normal(size=(40, 3))
directions[:, 2] = np.abs(directions[:, 2])
directions /= np.linalg.norm(directions, axis=1, keepdims=True)
true = np.array([0, 0.015, 0.05]) + directions * [0.05, 0.065, 0.05]
data = np.einsum("cnx,nx->cn", real.gain(true), rng.normal(0, 2e-8, (40, 3)))
evoked = mne.EvokedArray(data, info).set_eeg_reference(projection=True)

radius, center, _ = mne.bem.fit_sphere_to_headshape(info, "eeg")
sphere = mne.make_sphere_model(
    center, radius, relative_radii=(0.89, 0.945, 1), sigmas=(0.3, 0.006, 0.3)
)
errors = {}
for name, model in ("sphere", sphere), ("ellipsoid", ellipsoid):
    # Some electrodes are over 10 mm from the sphere, which would warn.
    lead_field = mh.make_lead_field(info, None, model, verbose="error")
    dipoles, _ = mh.fit_dipole(evoked, mne.make_ad_hoc_cov(evoked.info), lead_field)
    errors[name] = 1e3 * np.linalg.norm(dipoles.pos - true, axis=1)

fig, ax = plt.subplots(figsize=(6, 2.5), layout="constrained")
ax.boxplot(list(errors.values()), tick_labels=list(errors), orientation="horizontal")
ax.set(xlabel="Distance from the true dipole (mm)", xlim=(0, None))

# %%
# Neither model knows how thick this head's skull and scalp are, so errors of several
# millimetres remain. Keep that in mind when you report results from such a model.
#
# For your own subject
# --------------------
# The fit also uses the digitised points in ``info``, except those on the face. It does
# not assume an adult's head size. See :doc:`Ellipsoids </ellipsoid>`.
#
# .. code-block:: python
#
#     model = mh.fit_ellipsoid_model(raw.info)  # or mh.make_template_model(raw.info)
#     src = mh.setup_volume_source_space(model)
#     fwd = mh.make_forward_solution(raw.info, None, src, model)
