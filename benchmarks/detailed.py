"""Print the tables of the detailed heads in docs/validation/forward.md (Linux only)."""

import sys
from functools import partial
from pathlib import Path

import cases
import detailed_cases as heads
import mne
import nibabel
import numpy as np
from folded_head import as_cortex
from measure import bem, measure
from report import row, run_parts, table
from run import COST, cost, percent

import mne_headmodels as mh


def forward(info, src, make, **options):
    """Go from files to a forward solution; a dropped source's gain is NaN."""
    fwd = mh.make_forward_solution(info, None, src, make(**options))
    gain = np.full((fwd["nchan"], src[0]["nuse"], 3), np.nan)
    gain[:, fwd["src"][0]["vertno"]] = fwd["sol"]["data"].reshape(fwd["nchan"], -1, 3)
    return {"sol": {"data": gain}, "nchan": fwd["nchan"]}


def gain(model, info, pos):
    return mh.make_lead_field(info, None, model).gain(pos)


def sphere(inputs):
    ref = np.load(inputs / "reference/sphere.npz")
    peer = measure(cases.sphere_eeg, bem)
    table("Anisotropic sphere", "method", *COST, "EEG error", "MEG error")
    row("MNE BEM, ico-4, three isotropic shells, EEG", *cost(peer, peer), "", "")
    sarvas = gain(
        mne.make_sphere_model((0, 0, 0), None), cases.helmet(102), ref["sources"]
    )
    outer = ref["eccentricity"] >= 0.5
    for resolution in "normal", "fine":
        case = partial(heads.anisotropic_sphere, inputs)
        result = measure(case, partial(forward, resolution=resolution))
        ours = result.gain[:, : len(outer)]
        row(
            f"FEM, {resolution}, EEG and MEG",
            *cost(result, peer),
            percent(cases.error(ours[306:], ref["eeg"], eeg=True)),
            percent(cases.error(ours[:306], sarvas)[outer]),
        )


def labels(inputs):
    ref = np.load(inputs / "reference/ellipsoid.npz")
    info, n = heads.reference_sensors(ref), len(ref["coils"])
    table("Ellipsoid as labels", "shells", "sources", "EEG error", "MEG error")
    outward = cases.sources(2400)[0]["nn"][:300]
    for shells in [0, 1, 2, 3], [1, 2, 3]:
        names = ["brain", *["csf", "skull", "scalp"][4 - len(shells) :]]
        axes = ref["semi_axes"][shells]
        sigma = dict(zip(names, ref["conductivity"][[0, *shells[1:]]], strict=True))
        model = mh.make_fem_model_from_segmentation(
            heads.label_image(axes), names, conductivity=sigma
        )
        ours = mh.make_lead_field(info, None, model)
        series = mh.make_lead_field(info, None, mh.make_ellipsoid_model(axes, sigma))
        places = {"the reference's": ref["sources"]}
        places |= {f"at {depth}": depth * axes[0] * outward for depth in (0.9, 0.98)}
        for name, pos in places.items():
            found, exact = ours.gain(pos), series.gain(pos)
            if len(shells) == 4 and pos is places["the reference's"]:
                exact = np.vstack([ref["meg"], ref["eeg"]])
            row(
                len(shells),
                name,
                percent(cases.error(found[n:], exact[n:], eeg=True)),
                percent(cases.error(found[:n], exact[:n])),
            )


def layers(inputs):
    """Measure sources on the white surface of concentric tissues against the series."""
    sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
    from heads import LAYER_SIGMA, label_ball, layered_eeg

    radii = np.array([66, 68.5, 71, 77, 83]) / 1e3
    image = nibabel.Nifti1Image(*label_ball(radii, 1.0))
    model = mh.make_fem_model_from_segmentation(image, list(LAYER_SIGMA))
    lead_field = mh.make_lead_field(cases.electrodes(32, radii[-1]), None, model)
    table("Five concentric tissues as labels", "sources", "EEG error")
    for name, radius in [
        ("in white matter, 1.5 mm deep", 0.0645),
        ("on the white surface", 0.066 + 1e-9),
        ("in the middle of grey matter", 0.06725),
        ("0.5 mm under the CSF", 0.068),
    ]:
        pos = radius * cases.sources(300)[0]["nn"]
        exact = layered_eeg(cases.spiral(32), pos, radii, LAYER_SIGMA.values())
        row(name, percent(cases.error(lead_field.gain(pos), exact, eeg=True)))


def tensors(inputs):
    info, pos, model, affine = heads.diffusion_head(inputs)
    gains = {"isotropic": gain(model, info, pos)}
    for name in "fsl", "mrtrix", "nifti5d":
        changed = model.with_diffusion_tensors(
            inputs / f"data/dti/tensor_{name}.nii.gz",
            convention=name.removesuffix("5d"),
            affine=affine,
        )
        gains[name] = gain(changed, info, pos)
    table("Tensor files, from FSL's", "file", "EEG difference", "MEG difference")
    first, n = gains.pop("fsl"), len(mne.pick_types(info, meg=True))
    for name, other in gains.items():
        row(
            name,
            percent(cases.error(other[n:], first[n:], eeg=True)),
            percent(cases.error(other[:n], first[:n])),
        )


def convergence(name, inputs):
    """Compare resolutions on every fourth electrode, at the points and in mid-grey."""
    info, src, make = getattr(heads, name)(inputs)
    info, space = mne.pick_info(info, range(0, 128, 4)), src[0]
    cortex = as_cortex(space["rr"], heads.cortex_normals(name, inputs))
    forwards = []
    for resolution in "normal", "fine":
        lead_field = mh.make_lead_field(info, None, make(resolution=resolution))
        forwards.append([lead_field.make_forward(each) for each in (src, cortex)])
    table(name, "normal from fine", "median / 90th / 99th percentile / largest")
    labels = "at the vertices", "as a surface source space"
    for label, *pair in zip(labels, *forwards, strict=True):
        gains = [fwd["sol"]["data"].reshape(32, -1, 3) for fwd in pair]
        errors = np.percentile(cases.error(*gains, eeg=True), [50, 90, 99, 100])
        row(label, " / ".join(f"{error:.1f}" for error in errors))


def summary(result):
    kept = f"{np.isfinite(result.gain[0, :, 0]).sum():,} of {result.gain.shape[1]:,}"
    return kept, f"{result.seconds:.0f}", f"{result.gigabytes:.1f}"


def real(inputs):
    table("Real heads", "head", "sources kept", "seconds", "GB")
    for case in heads.colin27, heads.sample_ecog, heads.spm:
        row(case.__name__, *summary(measure(partial(case, inputs), forward)))


def meshes(inputs):
    table("Meshes", "mesh", "sources kept", "seconds", "GB", "error")
    for name, (_, _, radii, center) in heads.MESHES.items():
        case = partial(heads.mesh, inputs, name)
        result, errors = measure(case, forward), ""
        if radii:
            info, src, make = case()
            axes = np.outer(radii, np.ones(3)) / 1e3
            exact = mh.make_ellipsoid_model(
                axes, dict(make().conductivity), center=np.full(3, center / 1e3)
            )
            errors = percent(
                cases.error(result.gain, gain(exact, info, src[0]["rr"]), eeg=True)
            )
        row(name, *summary(result), errors)


if __name__ == "__main__":
    run_parts(
        __doc__,
        sphere,
        labels,
        layers,
        tensors,
        real,
        meshes,
        **{name: partial(convergence, name) for name in ("sample_ecog", "colin27")},
    )
