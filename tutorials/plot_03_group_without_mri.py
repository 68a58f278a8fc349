"""
A group with no MRI
===================

*I have EEG and digitised electrodes, but no MRI. How do I get a group map?*

Give each person a copy of the template that is warped to their head. MNE treats that
copy like any other subject, so source spaces, morphing and MNI coordinates work.
"""

# %%
# Three heads
# -----------
# We make up digitised positions of one cap on a narrow, a round and a small head.
import tempfile

import matplotlib.pyplot as plt
import mne
import numpy as np
from nilearn.plotting import plot_surf_stat_map

import mne_headmodels as mh

# sphinx_gallery_thumbnail_number = 2

mne.set_log_level("WARNING")
names = mne.channels.make_standard_montage("biosemi64").ch_names
cap = mne.create_info(names, 250.0, "eeg").set_montage("fsaverage_1005")
shapes = {"narrow": (0.86, 0.98, 0.93), "round": (0.97, 0.9, 0.97), "small": 0.87}
infos = {}
for subject, scale in shapes.items():
    montage = cap.get_montage()
    for point in montage.dig:
        point["r"] = point["r"] * scale
    infos[subject] = cap.copy().set_montage(montage)

# %%
# A subject and a forward solution for each
# -----------------------------------------
# :func:`mne_headmodels.make_template_subject` writes the subject's folder and returns
# the head-to-MRI transform, so you need no co-registration. We use three coarsely
# meshed shells to keep this page quick.
scratch = tempfile.TemporaryDirectory()
subjects_dir = scratch.name
fwds = {}
fig, axes = plt.subplots(1, 3, figsize=(9, 3.6), sharex=True, sharey=True)
for ax, (subject, info) in zip(axes, infos.items(), strict=True):
    trans = mh.make_template_subject(subject, subjects_dir, info=info)
    src = mne.setup_source_space(
        subject, "ico4", subjects_dir=subjects_dir, add_dist=False
    )
    shells = mne.make_bem_model(subject, ico=3, subjects_dir=subjects_dir)
    model = mh.make_fem_model(shells, resolution="coarse")
    fwds[subject] = fwd = mh.make_forward_solution(info, trans, src, model)

    electrodes = np.array([ch["loc"][:3] for ch in info["chs"]])
    ax.plot(*1e3 * fwd["source_rr"][:, :2].T, ".", ms=1, color="0.6")
    ax.plot(*1e3 * electrodes[:, :2].T, "o", ms=3, color="C3")
    ax.set(title=subject, aspect=1, xlabel="x (mm)")
axes[0].set(ylabel="y (mm)")

# %%
# The view is from above. Each cortex (grey) has taken the shape of that person's
# electrodes (red).
#
# Estimates, and their mean
# -------------------------
# Each person has a source near the left hand area, a few mm from the others'. All
# these subjects have fsaverage's vertex numbers, so any of them can be the target
# of the morph.
rng = np.random.default_rng(0)
hand, maps = np.array([-40, -25, 55]), []
for subject, fwd in fwds.items():
    left = fwd["src"][0]["vertno"]
    places = mne.vertex_to_mni(left, 0, subject, subjects_dir)
    vertex = left[np.linalg.norm(places - rng.normal(hand, 3), axis=1).argmin()]
    true = mne.SourceEstimate(np.full((1, 10), -3e-8), [[vertex], []], 0, 0.004)
    evoked = mne.simulation.simulate_evoked(fwd, true, infos[subject], nave=np.inf)
    evoked.set_eeg_reference(projection=True)
    cov = mne.make_ad_hoc_cov(evoked.info, {"eeg": 3e-7})
    mne.simulation.add_noise(evoked, cov, rng=rng)

    inverse = mne.minimum_norm.make_inverse_operator(evoked.info, fwd, cov, depth=None)
    power = (
        mne.minimum_norm.apply_inverse(evoked, inverse, method="sLORETA") ** 2
    ).mean()
    morph = mne.compute_source_morph(
        fwd["src"], subject_to="round", subjects_dir=subjects_dir, spacing=None
    )
    maps.append(morph.apply(power / power.data.max()))

group = sum(maps) / len(maps)
peak = mne.vertex_to_mni(group.get_peak("lh")[0], 0, "round", subjects_dir)
print(f"The group's peak is at MNI {peak.round()}, for sources around {hand}")

surf = f"{subjects_dir}/round/surf"
plot_surf_stat_map(
    f"{surf}/lh.inflated",
    group.lh_data[:, 0],
    bg_map=f"{surf}/lh.curv",
    threshold=0.3,
    cmap="hot",
    title="Mean sLORETA power",
)
scratch.cleanup()

# %%
# These data were simulated in the same heads that localise them, which flatters the
# result. A real person's folds are not the template's, so expect to find the right
# region but not the right gyrus.
#
# For your own group
# ------------------
# Use the head of five tissues. Morph the estimates to your own copy of fsaverage, which
# has the atlases. See :doc:`Subjects </subjects>`.
#
# .. code-block:: python
#
#     trans = mh.make_template_subject("sub-01", subjects_dir, info=evoked.info)
#     src = mne.setup_source_space("sub-01", "ico4", subjects_dir=subjects_dir)
#     model = mh.make_fem_model_from_subject("sub-01", subjects_dir)
#     fwd = mh.make_forward_solution(evoked.info, trans, src, model)
#     morph = mne.compute_source_morph(fwd["src"], subjects_dir=subjects_dir)
#     labels = mne.read_labels_from_annot("fsaverage", subjects_dir=subjects_dir)
