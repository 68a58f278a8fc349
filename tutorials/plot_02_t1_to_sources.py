"""
From a T1 to a source estimate
==============================

*I have a T1 and no FreeSurfer. How do I use this person's own head?*

:func:`mne_headmodels.make_subject` measures the cortex, the skull and the skin, and
writes a subject's folder for MNE. It needs the extra ``mri``.
"""

# %%
# A T1
# ----
# Set ``t1`` to the path of your own scan. If it is ``None``, we simulate a scan from
# the template's head, which we shrink, tilt, brighten unevenly and make noisy.
import tempfile

import mne
import nibabel
import numpy as np
from nilearn.plotting import plot_surf_stat_map

import mne_headmodels as mh

t1 = None

mne.set_log_level("WARNING")
rng = np.random.default_rng(0)
scratch = tempfile.TemporaryDirectory()
subjects_dir = scratch.name
if t1 is None:
    mh.make_template_subject("template", subjects_dir)
    image = nibabel.load(f"{subjects_dir}/template/mri/T1.mgz")
    biased = image.get_fdata() * np.linspace(0.8, 1.2, 256)
    noisy = np.abs(rng.normal(biased, 2)).astype(np.float32)
    pose = mne.transforms.rotation(x=0.2) @ mne.transforms.scaling(0.92, 0.95, 0.92)
    t1 = nibabel.Nifti1Image(noisy, pose @ image.affine)

# %%
# The subject
# -----------
# This step takes most of the page's running time. It warns if the result looks
# unreliable.
mh.make_subject(t1, "anna", subjects_dir, verbose=True)

# %%
# Electrodes, and the head model
# ------------------------------
# We have no recording, so we put fsaverage's cap on this head. MNE then finds the
# transform, as it would for your digitised electrodes. The plot draws the model's
# tissues over the T1 image.
names = mne.channels.make_standard_montage("biosemi64").ch_names
montage = mne.channels.make_standard_montage("fsaverage_1005")
to_mri = np.linalg.inv(mne.read_talxfm("anna", subjects_dir)["trans"])
for point in montage.dig:
    point["r"] = mne.transforms.apply_trans(to_mri, point["r"])
info = mne.create_info(names, 250.0, "eeg").set_montage(montage)
coreg = mne.coreg.Coregistration(info, "anna", subjects_dir)
trans = coreg.fit_fiducials().fit_icp().trans

model = mh.make_fem_model_from_subject("anna", subjects_dir, resolution="coarse")
model.plot(subject="anna", subjects_dir=subjects_dir, center=(-0.03, -0.02, 0.02))

# %%
# The estimate
# ------------
# The remaining steps are plain MNE. We simulate a source near the left hand area, and
# localise it. The few sources that lie outside the model's grey and white matter are
# dropped.
src = mne.setup_source_space("anna", "ico4", subjects_dir=subjects_dir, add_dist=False)
fwd = mh.make_forward_solution(info, trans, src, model)

left = fwd["src"][0]["vertno"]
places = mne.vertex_to_mni(left, 0, "anna", subjects_dir)
vertex = left[np.linalg.norm(places - [-40, -25, 55], axis=1).argmin()]
true = mne.SourceEstimate(np.full((1, 1), -3e-8), [[vertex], []], 0, 0.004)
evoked = mne.simulation.simulate_evoked(fwd, true, info, nave=np.inf)
evoked.set_eeg_reference(projection=True)
cov = mne.make_ad_hoc_cov(info, {"eeg": 1e-7})
mne.simulation.add_noise(evoked, cov, rng=rng)
inverse = mne.minimum_norm.make_inverse_operator(evoked.info, fwd, cov, depth=None)
stc = mne.minimum_norm.apply_inverse(evoked, inverse, method="sLORETA")

points = 1e3 * src[0]["rr"]
miss = np.linalg.norm(points[stc.get_peak("lh")[0]] - points[vertex])
# A morph to the same subject fills in the vertices between the sources.
morph = mne.compute_source_morph(
    fwd["src"], subject_to="anna", subjects_dir=subjects_dir, spacing=None
)
power = morph.apply(stc**2).lh_data[:, 0]
plot_surf_stat_map(
    f"{subjects_dir}/anna/surf/lh.inflated",
    power / power.max(),
    bg_map=f"{subjects_dir}/anna/surf/lh.curv",
    threshold=0.3,
    cmap="hot",
    title=f"sLORETA's peak is {miss:.1f} mm from the source",
)
scratch.cleanup()

# %%
# For your own subject
# --------------------
# Use a permanent folder and your recording's ``info``, and leave out ``resolution``.
# Read the subject's :doc:`quality page </reports>` before you go on. The :doc:`command
# line </commands>` runs these steps for a whole study.
#
# .. code-block:: python
#
#     mh.make_subject("sub-01_T1w.nii.gz", "sub-01", "subjects")
#     report = mne.Report()
#     mh.add_to_report(report, subject="sub-01", subjects_dir="subjects")
#     report.save("sub-01.html")
