"""
From BEM to FEM in one line
===========================

*What do I change to use the finite element method (FEM), and what do I gain?*

Call :func:`mne_headmodels.make_forward_solution` where you call MNE's. It takes
the same arguments, needs no BEM solution, and returns an ordinary
``mne.Forward``.
"""

# %%
# A subject and its electrodes
# ----------------------------
# The example subject has fsaverage's cortex and three BEM surfaces.
import matplotlib.pyplot as plt
import mne
import numpy as np

import mne_headmodels as mh

mne.set_log_level("WARNING")
subject, subjects_dir = mh.write_example_subject()
src = mne.setup_source_space(subject, "oct5", subjects_dir=subjects_dir, add_dist=False)
names = mne.channels.make_standard_montage("biosemi64").ch_names
info = mne.create_info(names, 250.0, "eeg").set_montage("fsaverage_1005")

# %%
# The one line
# ------------
# You can pass BEM surfaces straight to ``make_forward_solution``. Here we make the
# model first, so that we can look at it and use it again. The model fills the space
# between the surfaces with small tetrahedra, the finite elements.
surfaces = mne.make_bem_model(subject, ico=None, subjects_dir=subjects_dir)
model = mh.make_fem_model(surfaces)
fwd = mh.make_forward_solution(info, "fsaverage", src, model)
print(fwd)
model.plot()

# %%
# How much more accurate is it?
# -----------------------------
# A sphere has an exact solution, so we can measure the error of both methods on a
# sphere. MNE's BEM gets its default of 5,120 triangles for each shell, and takes most
# of this page's running time.
sphere = mne.make_sphere_model(
    (0, 0, 0.04), 0.092, relative_radii=(0.87, 0.92, 1), sigmas=(0.3, 0.006, 0.3)
)
shells = mh.make_fem_model(sphere).to_bem_surfaces()
for shell in shells:
    shell["coord_frame"] = mne.io.constants.FIFF.FIFFV_COORD_MRI  # as MNE's BEM wants
on_sphere = info.copy()
for ch in on_sphere["chs"]:
    offset = ch["loc"][:3] - sphere["r0"]
    ch["loc"][:3] = sphere["r0"] + 0.092 * offset / np.linalg.norm(offset)

rng = np.random.default_rng(0)
directions = rng.normal(size=(400, 3))
directions /= np.linalg.norm(directions, axis=1, keepdims=True)
depth = rng.uniform(0.002, 0.04, 400)
places = sphere["r0"] + (0.08 - depth[:, None]) * directions
dipoles = mne.setup_volume_source_space(pos=dict(rr=places, nn=directions))

exact = mh.make_forward_solution(on_sphere, None, dipoles, sphere)
solutions = {
    "BEM": mne.make_forward_solution(
        on_sphere, None, dipoles, mne.make_bem_solution(shells)
    ),
    "FEM": mh.make_forward_solution(on_sphere, None, dipoles, shells),
}
fig, ax = plt.subplots(figsize=(6, 4), layout="constrained")
for name, solution in solutions.items():
    error = mh.compare_forward(solution, exact).relative_error
    ax.semilogy(1e3 * depth, 100 * error, ".", label=name)
ax.set(xlabel="Depth under the skull (mm)", ylabel="Error of the gain (%)")
ax.legend()

# %%
# The BEM's error is largest just under the skull, which is where the cortex lies.
#
# The rest is MNE
# ---------------
# The forward solution works in MNE's inverse methods. We simulate one source, and
# localise it with sLORETA.
fixed = mne.convert_forward_solution(fwd, force_fixed=True)
true = np.linalg.norm(fwd["source_rr"] - [-0.045, 0.0, 0.09], axis=1).argmin()
data = 20e-9 * fixed["sol"]["data"][:, [true]] + rng.normal(0, 1e-7, (64, 1))
evoked = mne.EvokedArray(data, info).set_eeg_reference(projection=True)
inverse = mne.minimum_norm.make_inverse_operator(
    evoked.info, fwd, mne.make_ad_hoc_cov(evoked.info), fixed=True, depth=None
)
stc = mne.minimum_norm.apply_inverse(evoked, inverse, method="sLORETA")
found = stc.get_peak(vert_as_index=True)[0]
miss = np.linalg.norm(fwd["source_rr"][found] - fwd["source_rr"][true])
print(f"sLORETA's peak is {1e3 * miss:.1f} mm from the source")

# %%
# For your own subject
# --------------------
# Use your own ``info``, ``trans`` and ``src``, and the BEM file that you have.
# MEG channels need nothing more.
#
# .. code-block:: python
#
#     fwd = mh.make_forward_solution(
#         "sub-01_raw.fif", "sub-01-trans.fif", "sub-01-src.fif", "sub-01-bem.fif"
#     )
