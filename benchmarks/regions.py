"""Print the tables of docs/validation/regions.md: the scenarios of Bueno (2019)."""

from itertools import combinations

import mne
import numpy as np
from mne.minimum_norm import apply_inverse, make_inverse_operator
from report import row, run_parts, table

import mne_headmodels as mh

KERNELS = None, "centroid", "mean", "mode", "gaussian", "exponential"
KERNELS += "cauchy", "student", "triangular"
TEN_TWENTY = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2"
NOISE = 0.1  # of each topography's root mean square


def caps():
    names = [
        mne.channels.make_standard_montage(f"biosemi{n}").ch_names for n in (32, 64)
    ]
    return [TEN_TWENTY.split(), *names]


def head(data):
    """Return the channels, the inverse's forward, another head's, and the regions."""
    info = mne.create_info(caps()[2], 250.0, "eeg").set_montage("fsaverage_1005")
    src = mne.setup_source_space(
        "fsaverage5", "ico4", subjects_dir=data, add_dist=False
    )
    model = mh.make_template_model()
    assumed, true = (
        mh.make_forward_solution(info, "fsaverage", src, m, on_outside="move")
        for m in (model, model.with_conductivity(skull=0.012))
    )
    labels = mne.read_labels_from_annot("fsaverage5", subjects_dir=data)
    labels = [x for x in labels if not x.name.startswith(("unknown", "corpus"))]
    return info, assumed, true, labels


def scenarios(fwd, labels):
    """Return each scenario's cases: regions, their centroids, and the moments there."""
    src, rng = fwd["src"], np.random.default_rng(2019)
    numbers = np.arange(fwd["nsource"], dtype=float)[:, None]
    stc = mne.SourceEstimate(numbers, [space["vertno"] for space in src], 0, 1)
    centers = mh.extract_roi_time_course(stc, labels, src, kernel="centroid")
    centers = centers[:, 0].astype(int)
    normals = np.vstack([space["nn"][space["vertno"]] for space in src])[centers]
    names, n = [label.name for label in labels], len(labels)
    fixed, motor = names.index("parsorbitalis-lh"), names.index("precentral-rh")

    def case(*which, moments=None):
        which = list(which)
        return which, centers[which], normals[which] if moments is None else moments

    turns = [[[0, np.cos(a), np.sin(a)]] for a in np.radians(np.arange(0, 180, 15))]
    triples = [rng.choice(n, 3, replace=False) for _ in range(10)]
    return {
        "size": [case(k) for k in range(n)],
        "distance": [case(fixed, k) for k in range(n) if k != fixed],
        "orientation": [case(motor, moments=np.array(turn)) for turn in turns],
        "number": [
            case(*c) for t in triples for k in (1, 2, 3) for c in combinations(t, k)
        ],
    }


def measure(info, assumed, true, labels, cases):
    """Return the error and the dispersion in mm, (n_cases, n_kernels, 2)."""
    info = mne.EvokedArray(np.zeros((info["nchan"], 1)), info)
    info = info.set_eeg_reference(projection=True).info
    cov, rng = mne.make_ad_hoc_cov(info), np.random.default_rng(0)
    inverse = make_inverse_operator(info, assumed, cov, loose=1, depth=None)
    rows = [true.ch_names.index(name) for name in info.ch_names]
    gain = true["sol"]["data"][rows].reshape(len(rows), -1, 3)
    out = []
    for regions, sources, moments in cases:
        eeg = 1e-8 * np.einsum("csx,sx->c", gain[:, sources], moments)
        eeg += rng.normal(0, NOISE * eeg.std(), len(eeg))
        stc = apply_inverse(
            mne.EvokedArray(eeg[:, None], info), inverse, method="sLORETA"
        )
        found = [
            mh.evaluate_roi_localization(
                stc, labels, inverse, regions, kernel=k, power=True
            )
            for k in KERNELS
        ]
        out.append([[x.error.mean(), x.dispersion.mean()] for x in found])
    return 1e3 * np.array(out)


def filters(inputs):
    info, assumed, true, labels = head(inputs / "data")
    cases, results = scenarios(assumed, labels), {}
    for names in caps():
        some = mne.pick_info(info, mne.pick_channels(info.ch_names, names))
        for name, these in cases.items():
            results[name, len(names)] = measure(some, assumed, true, labels, these)
    overall = np.mean([x.mean(axis=0) for x in results.values()], axis=0)
    order, counts = np.argsort(overall[:, 0], stable=True), (19, 32, 64)
    headings = [f"{name} ({len(these)})" for name, these in cases.items()]
    title = "Mean error in mm with 19 / 32 / 64 electrodes"
    table(title, "filter", *headings, "mean", "dispersion")
    for k in order:
        cells = [
            " / ".join(f"{results[name, n][:, k, 0].mean():.1f}" for n in counts)
            for name in cases
        ]
        row(KERNELS[k] or "none", *cells, *(f"{x:.1f}" for x in overall[k]))
    trends(results, cases, labels, assumed["source_rr"], order)


def trends(results, cases, labels, pos, order):
    """Split each scenario by what it varies."""
    size = np.array([len(label) for label in labels])
    gap = np.array([np.linalg.norm(np.subtract(*pos[c[1]])) for c in cases["distance"]])
    count = np.array([len(c[0]) for c in cases["number"]])
    groups = {
        "smaller half": ("size", size <= np.median(size)),
        "larger half": ("size", size > np.median(size)),
        "under 40 mm apart": ("distance", gap < 0.04),
        "farther": ("distance", gap >= 0.04),
    } | {f"{k} of them": ("number", count == k) for k in (1, 2, 3)}
    table("Mean error in mm with 64 electrodes", "filter", *groups)
    for k in order:
        means = [results[name, 64][mask, k, 0].mean() for name, mask in groups.values()]
        row(KERNELS[k] or "none", *(f"{x:.1f}" for x in means))


if __name__ == "__main__":
    run_parts(__doc__, filters)
