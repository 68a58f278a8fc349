"""Print the tables of docs/validation/intracranial.md (Linux only)."""

import sys
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import cases
import detailed_cases
import matplotlib.pyplot as plt
import mne
import nibabel
import numpy as np
from measure import measure
from mne.transforms import apply_trans
from report import percent, row, run_parts, table

import mne_headmodels as mh
from mne_headmodels.utils.arrays import norm, unit

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
import heads

SUBJECT = "sample_ecog"


def reference(inputs):
    ref = np.load(inputs / "reference/implant.npz")
    scalp = heads.make_info(ref["electrodes"])
    info = heads.with_contacts(scalp, G=("ecog", ref["contacts"]))
    intact = mh.make_fem_model(
        heads.sphere_surfaces(ref["radii"], ref["conductivity"], 4)
    )
    models = {
        "intact": intact,
        "grid": intact.with_subdural_grid(info, None, thickness=0.002, margin=0),
        "hole": intact.with_skull_hole((0, 0, 0.0825), 0.008, conductivity=0.33),
    }
    table("The reference's implants", "head", "scalp error", "ECoG error")
    for name, model in models.items():
        gain = mh.make_lead_field(info, None, model).gain(ref["sources"])
        gain -= gain[:128].mean(axis=0)
        errors = (
            cases.error(gain[:128], ref[f"eeg_{name}"], eeg=True),
            cases.error(gain[128:177], ref[f"ecog_{name}"][:49], eeg=True),
        )
        row(name, *(f"{e.max():.2f}" for e in errors))


def near(inputs):
    """Measure one contact's gain for sources all around it, against the series."""
    distances = 0.001, 0.002, 0.003, 0.006
    table("Near a contact", "head", "contact", *(f"{1e3 * d:g} mm" for d in distances))
    shells = mh.make_fem_model(heads.sphere_surfaces(subdivisions=4))
    image = nibabel.Nifti1Image(*heads.label_ball(size=1.0))
    labels = mh.make_fem_model_from_segmentation(image, list(heads.LAYERS))
    for name, model, radii, top, levels in [
        ("three shells", shells, heads.RADII, 0.08, (0.03, 0.077, 0.0793, 0.08)),
        (
            "five tissues",
            labels,
            heads.LAYERS.values(),
            0.07,
            (0.04, 0.068, 0.07, 0.071),
        ),
    ]:
        contacts = np.repeat(levels, 3)[:, None] * heads.spiral(12, -0.8)
        info = heads.with_contacts(A=("seeg", contacts))
        lead_field, radii = mh.make_lead_field(info, None, model), np.array([*radii])
        exact = partial(
            heads.layered_contacts, radii=radii, sigma=model.conductivity.values()
        )
        for level, rows in zip(levels, np.arange(12).reshape(4, 3), strict=True):
            cells = []
            for distance in distances:
                errors = []
                for k in rows:
                    pos = contacts[k] + distance * heads.directions(60, k)
                    # The series needs another radius than the contact's. Just under
                    # the white surface, a source counts as grey by design.
                    r = norm(pos)
                    white = (r > 0.0647) & (r < 0.0663) & (model is labels)
                    pos = pos[(r < top - 3e-4) & (abs(r - level) > 3e-4) & ~white][:8]
                    if len(pos):
                        found = lead_field.gain(pos)[[k]]
                        errors += [*cases.error(found, exact(contacts[[k]], pos))]
                cells.append(percent(np.array(errors)) if errors else "")
            row(name, f"at {1e3 * level:g} mm", *cells)


def patient_files(inputs):
    root = inputs / "data/mne_ieeg"
    info = mne.io.read_info(root / "sample_ecog_ieeg.fif")
    return info, mne.read_trans(root / "sample_ecog-trans.fif"), root / "subjects"


def patient_case(inputs):
    """Return the arguments of `patient_forward`, with 8,196 sources."""
    info, trans, folder = patient_files(inputs)
    src = mne.setup_source_space(SUBJECT, "oct6", subjects_dir=folder, add_dist=False)
    return info, trans, src, folder


def patient_forward(info, trans, src, folder, detailed=True):
    """Go from the subject's files to the forward solution, with both grids."""
    if detailed:
        model = mh.make_fem_model_from_subject(SUBJECT, folder, skull="bem")
    else:
        model = mh.make_fem_model(mne.make_bem_model(SUBJECT, subjects_dir=folder))
    model = model.with_subdural_grid(info, trans)
    return mh.make_forward_solution(info, trans, src, model)


def patient(inputs):
    table("The patient, 394 contacts", "head", "sources kept", "seconds", "GB")
    for name, detailed in ("five tissues", True), ("three shells", False):
        result = measure(
            partial(patient_case, inputs), partial(patient_forward, detailed=detailed)
        )
        kept = f"{result.gain.shape[1]:,}"
        row(name, kept, f"{result.seconds:.0f}", f"{result.gigabytes:.1f}")


@cache
def head(inputs, resolution):
    folder = patient_files(inputs)[2]
    return mh.make_fem_model_from_subject(
        SUBJECT, folder, skull="bem", resolution=resolution
    )


def localise(inputs):
    """Simulate at "fine" off the source space, and localise at "normal"."""
    info, trans, src, _ = patient_case(inputs)
    names = mh.group_contacts(info)["G"]
    recorded = np.reshape(names, (16, 16))[::2, ::2].ravel().tolist()
    sparse_info = mne.pick_info(info, mne.pick_channels(info["ch_names"], recorded))
    model = head(inputs, "normal").with_subdural_grid(info, trans)
    bare = tuple(replace(grid, insulating=False) for grid in model.implants.grids)
    models = {
        "with the sheets": model,
        "without; contacts moved out": model.with_implants(
            replace(model.implants, grids=bare)
        ),
        "without; contacts as given": head(inputs, "normal"),
    }
    white, normals = (np.vstack([s[key] for s in src]) for key in ("rr", "nn"))
    height, inset, _ = model.implants.sheets[0].locate(white)
    rng = np.random.default_rng(0)
    chosen = rng.choice(np.flatnonzero((inset > 0.005) & (height > -0.015)), 300, False)
    to_head = np.linalg.inv(trans["trans"])
    pos, moment = (
        apply_trans(to_head, white[chosen]),
        normals[chosen] @ to_head[:3, :3].T,
    )
    # The same silicone, so that only the mesh differs.
    fine = head(inputs, "fine").with_implants(model.implants)
    lead_field = mh.make_lead_field(sparse_info, trans, fine)
    inside = lead_field.model.brain.contains(white[chosen])
    pos, moment, chosen = pos[inside], 1e-8 * moment[inside], chosen[inside]
    # As in a forward solution, a vertex stands for the middle of its column of cortex.
    middles = lead_field.model.brain.in_cortex(white[chosen], normals[chosen], 0.5)
    data = np.einsum(
        "cnx,nx->cn", lead_field.gain(apply_trans(to_head, middles)), moment
    )
    del lead_field, fine
    head.cache_clear()
    data += rng.normal(0, 1e-6, data.shape)

    table(
        f"{len(pos)} sources, {len(recorded)} contacts; median / mean",
        *("model", "sLORETA, mm", "best dipole, mm", "its moment, over the true"),
    )
    for name, model in models.items():
        fwd = mh.make_forward_solution(sparse_info, trans, src, model)
        evoked, fwd = mh.set_ieeg_reference(mne.EvokedArray(data, sparse_info), fwd)
        inverse = mne.minimum_norm.make_inverse_operator(
            evoked.info, fwd, mh.make_ad_hoc_cov(evoked.info), loose=1.0, depth=None
        )
        stc = mne.minimum_norm.apply_inverse(evoked, inverse, 1 / 100, "sLORETA")
        gain = fwd["sol"]["data"].reshape(len(data), -1, 3).swapaxes(0, 1)
        bases, triangles = np.linalg.qr(gain)
        explained = bases.mT @ evoked.data
        best = (explained**2).sum(axis=1).argmax(axis=0)
        fitted = np.linalg.solve(
            triangles[best], explained[best, :, range(len(pos)), None]
        )
        results = [
            norm(fwd["source_rr"][k] - pos) * 1e3 for k in (stc.data.argmax(0), best)
        ]
        results.append(norm(fitted[..., 0]) / 1e-8)
        row(name, *(f"{np.median(r):.2f} / {r.mean():.2f}" for r in results))
    gaps = norm(fwd["source_rr"][:, None] - pos).min(axis=0) * 1e3
    row("the nearest source", *[f"{np.median(gaps):.2f} / {gaps.mean():.2f}"] * 2, "")


def outer_sensors(folder, toward):
    """Return the 40 of 128 electrodes nearest a point, and 40 magnetometers there.

    Every eighth of the other electrodes is kept too, for the average reference.
    """
    scalp = mne.read_surface(folder / SUBJECT / "bem/outer_skin.surf")[0] / 1e3
    center = np.array([0, 0, 0.01])
    cap = detailed_cases.cap(scalp, center, -0.45)
    places = np.array([ch["loc"][:3] for ch in cap["chs"]])
    order = np.argsort(norm(places - toward))
    ways = unit(places - center)[order[:50]][np.arange(50) % 5 > 0]
    coils = places[order[:50]][np.arange(50) % 5 > 0] + 0.022 * ways
    return heads.make_info(places[[*order[:40], *order[40::8]]], coils, normals=ways)


def study(inputs):
    info, trans, src, folder = patient_case(inputs)
    names = mh.group_contacts(info)["G"]
    intact = head(inputs, "normal")
    grid = intact.with_subdural_grid(info, trans, names)
    places = grid.implants.grids[0].places
    sensors = outer_sensors(folder, places.mean(axis=0))
    holed = grid
    for corner in places[[0, 15, 240, 255]]:
        holed = holed.with_skull_hole(
            intact.anatomy.shells[1].project(corner[None])[0], 0.006
        )
    as_published = intact.with_conductivity(white=0.33, skull=0.0093, scalp=0.33)
    as_published = as_published.with_subdural_grid(
        info, trans, names, thickness=0.003, margin=0.01
    )
    table(
        "Under the grid: 10th centile / median / 90th / largest",
        *("model", "sources", "scalp attenuation", "mean MEG MAG", "EEG SNR falls by"),
    )
    for name, model in (
        ("1 mm, 64 mm wide, 4 holes", holed),
        ("3 mm, 80 mm", as_published),
    ):
        result = mh.compute_implant_study(sensors, None, src, model, rng=0)
        pos = result.forwards["intact"]["source_rr"]
        under = result.region & (model.implants.sheets[0].locate(pos)[1] > 0)
        for stage in list(result.forwards)[1:]:
            attenuation, mag = (
                result.attenuation("eeg", stage),
                result.compare("mag", stage).mag,
            )
            loss = result.snr("eeg", "intact").max(0) / result.snr("eeg", stage).max(0)
            for label, chosen in [
                ("normal to it", under & (result.alignment > 0.9)),
                ("along it", under & (result.alignment < 0.3)),
                ("within 15 mm", result.region),
            ]:
                levels = np.percentile(attenuation[chosen], [10, 50, 90, 100])
                row(
                    f"{name}: {stage}",
                    f"{chosen.sum()} {label}",
                    " / ".join(f"{level:.1f}" for level in levels),
                    f"{mag[chosen].mean():.2f} (median {np.median(mag[chosen]):.2f})",
                    f"{np.median(loss[chosen]):.1f}",
                )


def layouts(inputs):
    """Draw the sheets of each layout into layouts.png."""
    room = heads.sphere_surfaces((0.115, 0.12, 0.127))
    model = mh.make_fem_model(room, resolution="coarse")
    fig = plt.figure(figsize=(20, 16), layout="constrained")
    for k, path in enumerate(sorted(inputs.glob("data/bids_ieeg/*/*_ses-*.tsv"))):
        places = np.genfromtxt(path, skip_header=1, usecols=(1, 2, 3))
        places = (places[np.isfinite(places).all(axis=1)] - [0, -18, 12]) / 1e3
        implanted = model.with_subdural_grid(
            heads.with_contacts(E=("ecog", places)), None
        )
        ax = fig.add_subplot(4, 5, k + 1, projection="3d", title=path.stem[:-11])
        ax.scatter(*places.T, c="k", s=6)
        for sheet in implanted.implants.sheets:
            points, tris = sheet.triangulate()
            ax.plot_trisurf(*points.T, triangles=tris, alpha=0.6)
        x, y, z = unit(places.mean(axis=0))
        ax.view_init(*np.degrees([np.arcsin(z), np.arctan2(y, x)]))
        ax.set(aspect="equal")
        ax.set_axis_off()
    fig.savefig("layouts.png", dpi=80)


if __name__ == "__main__":
    run_parts(__doc__, reference, near, patient, study, localise, layouts)
