"""
CSF and anisotropy
==================

*How much do the tissues that a BEM leaves out change my EEG?*

We add the cerebrospinal fluid (CSF), grey matter and white matter to a head of three
shells. We then make the skull and the white matter anisotropic, which means that they
conduct better in some directions than in others. At each step we compare the forward
solutions.
"""

# %%
# Five tissues from a FreeSurfer subject
# --------------------------------------
from itertools import pairwise

import matplotlib.pyplot as plt
import mne
import nibabel
import numpy as np

import mne_headmodels as mh

mne.set_log_level("WARNING")
subject, subjects_dir = mh.write_example_subject()
src = mne.setup_source_space(subject, "oct5", subjects_dir=subjects_dir, add_dist=False)
names = mne.channels.make_standard_montage("biosemi32").ch_names
info = mne.create_info(names, 250.0, "eeg").set_montage("fsaverage_1005")

# "coarse" keeps this page quick. Use the default for results.
detailed = mh.make_fem_model_from_subject(subject, subjects_dir, resolution="coarse")

# %%
# Anisotropy
# ----------
# The skull conducts better along its surface than across it. White matter conducts best
# along its fibres, whose directions come from diffusion MRI. The example subject has no
# diffusion MRI, so we make up fibres that fan out from the middle of the brain.
skull = detailed.with_conductivity(skull=mh.Anisotropy(radial=0.0042, tangential=0.042))

affine = nibabel.affines.from_matvec(4 * np.eye(3), [-98, -118, -78])
voxels = np.moveaxis(np.indices((50, 52, 44)), 0, -1)
fibre = nibabel.affines.apply_affine(affine, voxels) - [0, -20, 0]
fibre /= np.linalg.norm(fibre, axis=-1, keepdims=True)
tensors = 3e-4 * np.eye(3) + 1.2e-3 * fibre[..., None] * fibre[..., None, :]
six = tensors[..., [0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]]  # MRtrix's order
fibres = skull.with_diffusion_tensors(
    nibabel.Nifti1Image(six, affine), convention="mrtrix", affine=np.eye(4)
)
fibres.plot(center=(0.022, -0.02, 0.03))

# %%
# The strokes show the fibres. This average subject has wide sulci and no cerebellum, so
# it has far more CSF than a real person. The effect of the first step below is
# therefore larger here than it will be in your subject.
#
# What each step changes
# ----------------------
# Two measures compare the scalp maps of each source. The relative difference measure
# (RDM) is 0 if the maps have the same shape. The magnitude ratio (MAG) is 1 if they
# have the same size.
shells = mne.make_bem_model(subject, ico=None, subjects_dir=subjects_dir)
models = {
    "three shells": mh.make_fem_model(shells, resolution="coarse"),
    "CSF, grey and white": detailed,
    "anisotropic skull": skull,
    "fibres": fibres,
}
forwards = [
    mh.make_forward_solution(info, "fsaverage", src, m) for m in models.values()
]
steps = [mh.compare_forward(b, a) for a, b in pairwise(forwards)]

fig, axes = plt.subplots(1, 2, figsize=(9, 3), layout="constrained", sharey=True)
style = dict(tick_labels=list(models)[1:], orientation="horizontal", showfliers=False)
axes[0].boxplot([step.rdm for step in steps], **style)
axes[1].boxplot([step.mag for step in steps], **style)
axes[1].axvline(1, color="0.7", zorder=0)
axes[0].set(xlabel="Change of topography (RDM)", ylabel="Adding")
axes[1].set(xlabel="Change of size (MAG)")
axes[0].invert_yaxis()

# %%
# This map shows where the first step, which adds the CSF, grey and white matter,
# changes the scalp maps most.
steps[0].plot("rdm")

# %%
# For your own subject
# --------------------
# The subject can come from FreeSurfer's ``recon-all`` or from :doc:`a T1 image </t1>`.
# :doc:`Detailed heads </detailed>` also covers segmentations from SimNIBS, SPM and
# FieldTrip.
#
# .. code-block:: python
#
#     model = mh.make_fem_model_from_subject("sub-01", subjects_dir)
#     model = model.with_diffusion_tensors("dti_tensor.nii.gz", convention="fsl")
#     model.plot(subject="sub-01", subjects_dir=subjects_dir)  # check it on the T1
