"""Print the tables of docs/validation/stimulation.md (Linux only)."""

import sys
from pathlib import Path
from time import process_time
from unittest.mock import patch

import cases
import detailed_cases
import mne
import numpy as np
from intracranial import SUBJECT, patient_files
from mne.transforms import apply_trans
from report import percent, row, run_parts, table

import mne_headmodels as mh
from mne_headmodels.forward.sensitivity.variants import Tissue
from mne_headmodels.stimulation.circuit import Circuit
from mne_headmodels.stimulation.descent import ScaledCircuit

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
import heads

TISSUES = ["skull", "gray", "white"]
#: The simulated patient's conductivities, over the defaults that the fit starts from.
TRUTH = np.array([1.8, 0.75, 1.4])


def pair(a, b):
    return {a: 1e-3, b: -1e-3}


def timed(func, *args, **kwargs):
    start = process_time()
    return func(*args, **kwargs), process_time() - start


def sphere(inputs):
    """Compare with the series, in % of each value or of the anode's share of it."""
    radii, sigma = (0.078, 0.080, 0.086, 0.092), (0.33, 1.79, 0.01, 0.43)
    along = np.arange(0.02, 0.076, 0.005)[:, None]
    shafts = {
        "A": ("seeg", along * [0.6, 0, 0.8]),
        "B": ("seeg", along[:-1] * [0, 0.6, 0.8] + [0.01, 0, 0]),
    }
    info = heads.with_contacts(heads.make_info(0.092 * cases.spiral(64)), **shafts)
    pos = np.array([ch["loc"][:3] for ch in info["chs"]])
    model = mh.make_fem_model(heads.sphere_surfaces(radii, sigma, 4))
    drives = {
        "deep neighbours": pair("A2", "A3"),
        "shallow neighbours": pair("A11", "A12"),
        "two shafts": pair("A6", "B9"),
        "scalp electrodes": pair("EEG3", "EEG40"),
    }
    result = mh.compute_stimulation(info, None, model, list(drives.values()))
    table("Four shells", "driven", "scalp", "contacts", "worst single contact")
    for name, amperes, found in zip(
        drives, result.currents, result.potentials, strict=True
    ):
        on = amperes != 0
        exact = amperes[on] @ heads.layered_potentials(pos[on], pos, radii, sigma)
        scalp, miss = np.arange(len(pos)) < 64, np.abs(found - exact)
        parts = scalp & ~on, ~scalp & ~on
        errors = [np.linalg.norm(miss[p]) / np.linalg.norm(exact[p]) for p in parts]
        errors.append((miss / np.abs(exact))[parts[1]].max())
        row(name, *(f"{100 * e:.2g}" for e in errors))


def depth_info(inputs, n_electrodes=0):
    """Return the patient's depth contacts in the MRI frame, and their neighbours."""
    info, trans, folder = patient_files(inputs)
    chs = [info["chs"][k] for k in mne.pick_types(info, seeg=True, exclude=())]
    to_mri = trans if trans["from"] == 4 else mne.transforms.invert_transform(trans)
    shafts = {}
    # Ten contacts are listed twice, under two names.
    for ch in {ch["loc"][:3].tobytes(): ch for ch in chs}.values():
        places = shafts.setdefault(ch["ch_name"].rstrip("0123456789"), [])
        places.append(apply_trans(to_mri, ch["loc"][:3]))
    cap = detailed_cases.sample_ecog(inputs)[0]["chs"]
    scalp = [cap[k]["loc"][:3] for k in np.linspace(0, 127, n_electrodes).astype(int)]
    info = heads.with_contacts(
        heads.make_info(scalp) if scalp else None,
        **{name: ("seeg", places) for name, places in shafts.items()},
    )
    pairs = [
        pair(f"{name}{k}", f"{name}{k + 1}")
        for name, places in shafts.items()
        for k in range(1, len(places))
    ]
    return info, pairs, folder


def subject(folder, resolution="normal"):
    return mh.make_fem_model_from_subject(
        SUBJECT, folder, skull="bem", resolution=resolution
    )


def patient(inputs):
    """Swap driven and recording pairs, in two separate solves."""
    info, pairs, folder = depth_info(inputs)
    model = subject(folder)
    result = mh.compute_stimulation(info, None, model, pairs)
    other = mh.compute_stimulation(info, None, model, pairs[::7])
    ours, theirs = result.currents, other.currents
    there = np.nan_to_num(result.potentials) @ theirs.T
    back = ours @ np.nan_to_num(other.potentials).T
    apart = np.abs(ours) @ np.abs(theirs).T == 0
    change = 100 * np.abs(there[apart] / back[apart] - 1)
    print(f"Swapping changes {apart.sum()} voltages by {percent(change)}%")


def cost(inputs):
    """Time every neighbouring pair of 128 contacts, on eight shafts, in CPU seconds."""
    model = subject(patient_files(inputs)[2])
    center = model.brain_points().mean(axis=0)
    along = 0.004 + 0.0035 * np.arange(16)[:, None]
    ways = cases.spiral(8, 0.1)
    shafts = {
        n: ("seeg", center + along * way)
        for n, way in zip("ABCDEFGH", ways, strict=True)
    }
    info = heads.with_contacts(**shafts)
    pairs = [pair(f"{n}{k}", f"{n}{k + 1}") for n in shafts for k in range(1, 16)]
    seconds = timed(mh.make_lead_field, info, None, model)[1]
    spent = timed(mh.compute_stimulation, info, None, model, pairs)[1]
    print(f"\n{len(pairs)} pairs cost {spent / seconds:.2f} lead fields")


def tabulate(potentials):
    """Return a quadratic through ten true solves, to stand in for many more."""

    def terms(step):
        return np.outer(np.r_[1, step], np.r_[1, step])[np.triu_indices(4)]

    steps = 0.2 * np.array([s for s in np.ndindex(3, 3, 3) if sum(s) <= 2]) - 0.1
    values = np.array([potentials(step) for step in steps])
    weights = np.tensordot(np.linalg.inv([*map(terms, steps)]), values, 1)
    return lambda _, logs: np.tensordot(terms(logs), weights, 1)


def calibration(inputs, n_draws=100):
    """Fit at "normal" what was simulated at "fine"; and with contacts 1 mm off."""
    info, pairs, folder = depth_info(inputs, n_electrodes=32)
    pairs, model, rng = (
        pairs[::2],
        subject(folder),
        np.random.default_rng(0),
    )
    values = TRUTH * [model.conductivity[name] for name in TISSUES]
    truth = dict(zip(TISSUES, values, strict=True))
    fine = subject(folder, "fine").with_conductivity(**truth)

    def artefacts(head, info):
        return mh.compute_stimulation(info, None, head, pairs).potentials

    def fit(head, clean):
        noisy = clean * (1 + 0.05 * rng.normal(size=clean.shape)) + rng.normal(
            0, 1e-3, (len(clean), 1)
        )
        found = mh.fit_conductivity_from_stimulation(
            info, None, head, pairs, noisy, tissues=TISSUES
        )
        return np.array(
            [[d[name] for name in TISSUES] for d in (found.conductivity, found.std)]
        ) / values, found

    def show(name, *cells):
        row(
            name,
            *(
                " / ".join(f"{100 * x:.1f}" for x in c)
                for c in zip(*cells, strict=True)
            ),
        )

    clean = artefacts(fine, info)
    del fine
    seconds = timed(mh.make_lead_field, info, None, model)[1]
    ((ratio, std), found), spent = timed(fit, model, clean)
    print(f"\n{len(pairs)} patterns on {len(info['chs'])} channels")
    print(f"cost {spent / seconds:.1f} lead fields of {seconds:.0f} s")
    table("Calibration, in %", "case", *TISSUES)
    show("one fit: error / stated SD", ratio - 1, std)
    moved = []
    for seed in range(8):
        other = info.copy()
        for ch, step in zip(
            other["chs"][32:], heads.directions(999, seed), strict=False
        ):
            ch["loc"][:3] += 1e-3 * step
        moved.append(artefacts(model.with_conductivity(**truth), other))
    circuit = Circuit.read(info, None, found.model, pairs, None, "auto")
    real = ScaledCircuit(circuit, [Tissue.of(model, name) for name in TISSUES], "auto")
    slopes, potentials = real.position_slopes(np.zeros(3)), tabulate(real.potentials)
    with patch.multiple(
        ScaledCircuit, potentials=potentials, position_slopes=lambda *_: slopes
    ):
        for name, data in ("noise", [clean] * n_draws), ("contacts 1 mm off", moved):
            ratios, stds = np.moveaxis(
                [fit(found.model, each)[0] for each in data], 1, 0
            )
            columns = ratios.mean(0) - 1, ratios.std(0, ddof=1), stds.mean(0)
            show(f"{name}, {len(data)} draws: bias / SD / stated SD", *columns)


if __name__ == "__main__":
    run_parts(__doc__, sphere, patient, cost, calibration)
