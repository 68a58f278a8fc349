"""
How good are my diffusion tensors?
==================================

*How many gradient directions do I need, and does their noise matter for EEG?*

The Cramér-Rao bound is the smallest error that any unbiased fit of the tensors can
have. Its computation follows :doc:`Beltrachini (2012) </bibliography>`.
"""

# %%
# A real acquisition
# ------------------
# DIPY ships a small block of a brain scan with 64 gradient directions. We fit its
# tensors, and compute their bound.
import mne
import nibabel
import numpy as np
from dipy.core.gradients import gradient_table
from dipy.data import get_fnames
from dipy.reconst.dti import TensorModel

import mne_headmodels as mh

mne.set_log_level("WARNING")
image, bvals, bvecs = get_fnames(name="small_64D")
bvals, bvecs = np.loadtxt(bvals), np.nan_to_num(np.loadtxt(bvecs))
fit = TensorModel(gradient_table(bvals, bvecs=bvecs)).fit(
    nibabel.load(image).get_fdata()
)

bound = mh.compute_dti_crb(fit.quadratic_form, bvals, bvecs, snr=20)
bound.plot("cone_angle")

# %%
# The map shows the angle of a cone that contains 95% of the estimates of a voxel's main
# direction. Where the fractional anisotropy (FA) is low, the voxel has no main
# direction and the cone is wide.
#
# Would fewer directions do?
# --------------------------
# We compare this scan with three schemes of evenly spread directions. Each is given by
# its number of directions.
schemes = {"6": 6, "12": 12, "30": 30, "this scan's 64": (bvals, bvecs)}
mh.compare_gradient_schemes(schemes, bval=1000, snr=20).plot()

# %%
# What the noise does to a forward solution
# -----------------------------------------
# We give the example subject made-up fibres. We then draw noisy tensors whose errors
# are as large as the bound, and solve the head for each draw.
subject, subjects_dir = mh.write_example_subject()
model = mh.make_fem_model_from_subject(subject, subjects_dir, resolution="coarse")
src = mne.setup_source_space(subject, "oct4", subjects_dir=subjects_dir, add_dist=False)
names = mne.channels.make_standard_montage("biosemi16").ch_names
info = mne.create_info(names, 250.0, "eeg").set_montage("fsaverage_1005")

affine = nibabel.affines.from_matvec(3 * np.eye(3), [-76, -110, -55])
voxels = np.moveaxis(np.indices((52, 62, 46)), 0, -1)
fibre = nibabel.affines.apply_affine(affine, voxels) - [0, -20, 0]
fibre /= np.linalg.norm(fibre, axis=-1, keepdims=True)
tensors = 3e-4 * np.eye(3) + 1.2e-3 * fibre[..., None] * fibre[..., None, :]
six = tensors[..., [0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]]  # MRtrix's order

bound = mh.compute_dti_crb(
    nibabel.Nifti1Image(six, affine), bvals, bvecs, snr=20, convention="mrtrix"
)
spread = mh.compute_dti_forward_spread(
    info, "fsaverage", src, model, bound, n_draws=3, affine=np.eye(4), rng=0
)
spread.plot()

# %%
# The noise changes the gain far less than leaving out the fibres does; compare
# :doc:`plot_05_csf_and_anisotropy`.
#
# For your own subject
# --------------------
# ``snr`` is the signal-to-noise ratio of the image without diffusion weighting, in each
# coil. See :doc:`Diffusion bounds </diffusion>`.
#
# .. code-block:: python
#
#     bound = mh.compute_dti_crb(
#         "dti_tensor.nii.gz", "dwi.bval", "dwi.bvec", snr=20, convention="fsl"
#     )
#     spread = mh.compute_dti_forward_spread(info, trans, src, model, bound, rng=0)
