"""
Which regions are active?
=========================

*How do I turn a source estimate into a statement about anatomy?*

The activation index of a region is the mean of sLORETA's power, weighted by the
probability that each source belongs to that region. It follows :doc:`Blenkmann (2012)
</bibliography>`.
"""

# %%
# A response from both auditory cortices
# --------------------------------------
# We simulate one source on each side, the right one 30 ms later, and estimate them with
# MNE.
import matplotlib.pyplot as plt
import mne
import nibabel
import numpy as np

import mne_headmodels as mh

# sphinx_gallery_thumbnail_number = 2

mne.set_log_level("WARNING")
subject, subjects_dir = mh.write_example_subject()
src = mne.setup_source_space(subject, "ico4", subjects_dir=subjects_dir, add_dist=False)
names = mne.channels.make_standard_montage("biosemi64").ch_names
info = mne.create_info(names, 250.0, "eeg").set_montage("fsaverage_1005")
fwd = mh.make_forward_solution(info, "fsaverage", src, mh.make_template_model())

times = np.arange(60) / 250
waves = [-3e-8 * np.exp(-(((times - peak) / 0.025) ** 2)) for peak in (0.1, 0.13)]
vertices = []
for space, x in zip(src, (-0.052, 0.052), strict=True):
    gaps = np.linalg.norm(space["rr"][space["vertno"]] - [x, -0.02, 0.006], axis=1)
    vertices.append([space["vertno"][gaps.argmin()]])
true = mne.SourceEstimate(np.array(waves), vertices, 0, 1 / 250, subject)
cov = mne.make_ad_hoc_cov(info, {"eeg": 1e-7})
evoked = mne.simulation.simulate_evoked(fwd, true, info, nave=np.inf)
evoked.set_eeg_reference(projection=True)
mne.simulation.add_noise(evoked, cov, rng=0)

inverse = mne.minimum_norm.make_inverse_operator(evoked.info, fwd, cov, depth=None)
stc = mne.minimum_norm.apply_inverse(evoked, inverse, method="sLORETA")

# %%
# An atlas
# --------
# No probabilistic atlas is available without a download, so we make up a small one.
# Each of its six regions is a Gaussian cloud of probability around a landmark in MNI
# coordinates, on both sides.
landmarks = {
    "auditory": (52, -20, 6),
    "motor": (38, -22, 58),
    "visual": (12, -90, 2),
    "prefrontal": (38, 40, 24),
    "parietal": (42, -58, 44),
    "temporal pole": (40, 10, -32),
}
affine = nibabel.affines.from_matvec(4 * np.eye(3), [-78, -110, -60])
places = nibabel.affines.apply_affine(
    affine, np.moveaxis(np.indices((40, 48, 38)), 0, -1)
)
places[..., 0] = np.abs(places[..., 0])
squares = ((places[..., None, :] - list(landmarks.values())) ** 2).sum(axis=-1)
image = nibabel.Nifti1Image(np.exp(-squares / (2 * 10**2)), affine)
atlas = mh.read_probabilistic_atlas(image, list(landmarks))

# %%
# The index
# ---------
# MNE's sLORETA is an amplitude, so ``power=True`` squares it. Regions that reach
# 75% of the strongest count as active.
index = mh.roi_activation_index(stc, atlas, inverse, power=True)
print(index.active(0.75, tmin=0.08, tmax=0.17))
print(index.get_peak())
index.plot(tmin=0.08, tmax=0.17)

# %%
# Both sources have the same moment, yet the right region falls just short of the
# threshold. The 75% rule is a convention and not a statistical test, so report the
# indices too.
index.plot("cortex", tmin=0.08, tmax=0.17)

# %%
# Time courses
# ------------
# A Gaussian filter weights each region's sources by their distance from its
# centre. The left side leads by 30 ms, as simulated.
courses = mh.extract_roi_time_course(stc, atlas, inverse, kernel="gaussian")
fig, ax = plt.subplots(figsize=(7, 3.5), layout="constrained")
for name, course in zip(index.names, courses, strict=True):
    style = dict(label=name) if "auditory" in name else dict(color="0.75", zorder=0)
    ax.plot(1e3 * stc.times, course, **style)
ax.set(xlabel="Time (ms)", ylabel="sLORETA amplitude")
ax.legend()

# %%
# For your own subject
# --------------------
# Use a real atlas, or the subject's labels. See :doc:`Regions </regions>`.
#
# .. code-block:: python
#
#     atlas = mh.read_probabilistic_atlas(
#         "HarvardOxford-cort-prob-2mm.nii.gz",
#         "HarvardOxford-Cortical.xml",
#         space="mni152",
#     )
#     index = mh.roi_activation_index(
#         stc, atlas, inverse, power=True, subjects_dir=folder
#     )
#
#     labels = mne.read_labels_from_annot("sub-01", subjects_dir=folder)
#     table = mh.roi_activation_index(stc, labels, power=True).to_data_frame()
