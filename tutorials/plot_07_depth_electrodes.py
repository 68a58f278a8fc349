"""
Depth electrodes
================

*What can this implantation see, what are this patient's conductivities, and does the
spike come from the lesion?*

The patient is simulated. This is research software, not a medical device.
"""

# %%
# A patient with a lesion
# -----------------------
# Five shafts of eight contacts enter the left hemisphere around a lesion, and 32
# electrodes lie on the scalp. All positions are in the MRI frame, so ``trans`` is
# ``None``. The lesion is a mask, as a radiologist would draw it, and may contain
# sources. This subject has no MRI, so we pass the identity as ``affine`` to say that
# the mask is in the model's frame.
import matplotlib.pyplot as plt
import mne
import nibabel
import numpy as np

import mne_headmodels as mh

mne.set_log_level("WARNING")
subject, subjects_dir = mh.write_example_subject()
src = mne.setup_source_space(subject, "ico4", subjects_dir=subjects_dir, add_dist=False)

center = np.array([-0.038, -0.018, 0.030])
entries = {
    "LA": (-12, -13),
    "LB": (13, -10),
    "LC": (14, 11),
    "LD": (-11, 12),
    "LE": (30, 0),
}
places = {
    f"{shaft}{k + 1}": center + np.array([18 - 5 * k, y, z]) / 1e3
    for shaft, (y, z) in entries.items()
    for k in range(8)
}
contacts = list(places)
scalp = mne.channels.make_standard_montage("biosemi32").ch_names
standard = mne.channels.make_standard_montage("fsaverage_1005").get_positions()[
    "ch_pos"
]
places |= {name: standard[name] for name in scalp}
info = mne.create_info(contacts + scalp, 500.0, ["seeg"] * 40 + ["eeg"] * 32)
info.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"))

ball = np.linalg.norm(np.indices((25, 25, 25)) - 12, axis=0) < 9
affine = nibabel.affines.from_matvec(np.eye(3), 1e3 * center - 12)
lesion = nibabel.Nifti1Image(ball.astype(np.uint8), affine)
head = mh.make_fem_model_from_subject(subject, subjects_dir, resolution="coarse")
head = head.with_region(
    lesion, "lesion", conductivity=0.4, sources=True, within="brain", affine=np.eye(4)
)
head.plot(center=center)

# %%
# Coverage
# --------
# The maps show the weakest dipole that each kind of sensor would detect. Contacts
# detect far weaker sources than scalp electrodes do, but only close to the shafts.
lead_field = mh.make_lead_field(info, None, head)
noise = {"seeg": 20e-6, "eeg": 10e-6}
fig, axes = plt.subplots(1, 2, figsize=(10, 3.8), sharey=True, layout="constrained")
for ax, picks, montage in zip(axes, ["seeg", "eeg"], ["bipolar", None], strict=True):
    stc = mh.compute_sensitivity_map(
        lead_field, src, noise, picks=picks, reference=montage
    )
    pos, weakest = 1e3 * src[0]["rr"][stc.lh_vertno], 1e9 * stc.lh_data[:, 0]
    order = np.argsort(-pos[:, 0])
    scale = dict(norm="log", vmin=10, vmax=3000, cmap="viridis_r")
    dots = ax.scatter(*pos[order, 1:].T, c=weakest[order], s=30, **scale)
    ax.set(title=picks.upper(), xlabel="y (mm)", aspect="equal")
    print(f"{picks}: {np.mean(stc.data < 100e-9):.1%} of the cortex shows 100 nA·m")
axes[0].plot(*np.array([1e3 * places[name][1:] for name in contacts]).T, "r.")
axes[0].set_ylabel("z (mm)")
fig.colorbar(dots, label="Weakest visible dipole (nA·m)")

# %%
# Calibration
# -----------
# Stimulation through two neighbouring contacts leaves an artefact on all the other
# channels, and its size depends on the conductivities. We simulate ten such pairs in a
# patient whose skull and white matter conduct better than the defaults. We add 5% of
# noise, and fit the two conductivities.
true = {"skull": 0.018, "white": 0.2}
patient = head.with_conductivity(**true)
pairs = [{f"{s}{k}": 1e-3, f"{s}{k + 1}": -1e-3} for s in entries for k in (2, 6)]
result = mh.compute_stimulation(info, None, patient, pairs)
result.plot(0)

rng = np.random.default_rng(0)
artefacts = result.potentials * rng.normal(1, 0.05, result.potentials.shape)
fit = mh.fit_conductivity_from_stimulation(
    info, None, head, pairs, artefacts, tissues=list(true)
)
for name, value in true.items():
    found = f"{fit.conductivity[name]:.3g} ± {fit.std[name]:.1g}"
    print(f"{name}: {found} S/m; truly {value}, by default {head.conductivity[name]}")

# %%
# Does the spike come from the lesion?
# ------------------------------------
# A spike starts near the lesion's edge. We fit a dipole in the calibrated head. The fit
# allows for the remaining uncertainty of the two conductivities, and for contacts that
# are half a millimetre off.
source = center + np.array([0.002, 0.005, 0.005])
depth = mne.pick_info(info, mne.pick_types(info, seeg=True))
gain = mh.make_lead_field(depth, None, patient).gain(source)[:, 0]
data = gain @ [1e-7, 5e-8, 0] + rng.normal(0, noise["seeg"], 40)
evoked = mne.EvokedArray(data[:, None], depth)

uncertainty = mh.Uncertainty(contacts=0.0005, conductivity=fit)
dipole, residual, region = mh.fit_dipole(
    evoked,
    mh.make_ad_hoc_cov(depth, {"seeg": noise["seeg"]}),
    mh.make_lead_field(depth, None, fit.model),
    uncertainty=uncertainty,
    return_region=True,
)
print(f"The dipole is {1e3 * np.linalg.norm(dipole.pos[0] - source):.1f} mm off")
print(f"Its 95% region is {1e6 * region.volume()[0]:.2g} cm³")
(chance,) = region.by_label(lesion, affine=np.eye(4))["lesion"]
print(f"It is in the lesion with a probability of {chance:.0%}")
region.plot()
