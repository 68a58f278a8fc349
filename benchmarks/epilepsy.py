"""Print the tables of docs/validation/epilepsy.md."""

from itertools import product
from time import perf_counter

import mne
import numpy as np
from mne.minimum_norm import apply_inverse, make_inverse_operator
from report import row, run_parts, table
from scipy.integrate import solve_ivp
from scipy.signal import find_peaks
from scipy.spatial import cKDTree

import mne_headmodels as mh
from mne_headmodels.epilepsy.patch import coupling_matrix
from mne_headmodels.geometry.surface import icosphere

SEEDS, SPREADS = range(3), (0.01, 0.015, 0.02)
THICKNESS = 0.003  # m, of the cortex
NOISE = 0.5e-6  # V, of the amplifiers


def grid(inputs):
    """Return 64 contacts of a real grid, and their forward for its hemisphere."""
    folder = inputs / "data/mne_ieeg"
    raw = mne.io.read_raw(folder / "sample_ecog_ieeg.fif")
    numbers = np.arange(1, 257).reshape(16, 16)[::2, ::2].ravel()
    info = raw.pick([f"G{k}" for k in numbers]).load_data().resample(400).info
    info["bads"] = []
    subject = dict(subject="sample_ecog", subjects_dir=folder / "subjects")
    src = mne.setup_source_space(spacing="ico5", add_dist="patch", **subject)
    model = mh.make_fem_model(mne.make_bem_model(**subject))
    fwd = mh.make_forward_solution(info, folder / "sample_ecog-trans.fif", src, model)
    side = np.linalg.norm(
        fwd["source_rr"] - info["chs"][36]["loc"][:3], axis=1
    ).argmin()
    side = int(side >= fwd["src"][0]["nuse"])
    label = mne.Label(fwd["src"][side]["vertno"], hemi=("lh", "rh")[side])
    fwd = mne.convert_forward_solution(fwd, surf_ori=True)
    return info, mne.forward.restrict_forward_to_label(fwd, label)


def recording(fixed, stc):
    """Return the contacts' signals for an estimate on some of the sources."""
    gain = mne.forward.restrict_forward_to_stc(fixed, stc)["sol"]["data"]
    return gain @ stc.data


def spikes(signal):
    """Return the samples and the mean size of a contact's ten largest deflections."""
    size = abs(signal - np.median(signal))
    peaks = find_peaks(size, distance=100)[0]
    peaks = peaks[np.argsort(size[peaks])[-10:]]
    return peaks, size[peaks].mean()


def localize(info, fwd, samples, center):
    """Return how far in mm minimum norm and sLORETA peak from the centre."""
    evoked, fwd = mh.set_ieeg_reference(mne.EvokedArray(samples, info), fwd)
    cov = mne.Covariance(np.full(len(samples), NOISE**2), info.ch_names, [], [], 1)
    inverse = make_inverse_operator(evoked.info, fwd, cov, fixed=True, depth=None)
    maps = (apply_inverse(evoked, inverse, method=m).data for m in ("MNE", "sLORETA"))
    peaks = [(values**2).mean(axis=1).argmax() for values in maps]
    return 1e3 * np.linalg.norm(fwd["source_rr"][peaks] - center, axis=1)


def choose_contact(info, fwd):
    """Return a middle contact that lies on the cortex, and the source below it.

    Brain shift has left many contacts inside the cortex, a hair from one source.
    """
    middle = np.arange(64).reshape(8, 8)[2:6, 2:6].ravel()
    places = np.array([info["chs"][k]["loc"][:3] for k in middle])
    gaps, sources = cKDTree(fwd["source_rr"]).query(places)
    best = abs(gaps - THICKNESS).argmin()
    print(f"\nThe contact is {1e3 * gaps[best]:.1f} mm from the patch's centre")
    return middle[best], fwd["source_rr"][sources[best]]


def background(fixed, center):
    """Return the signals of the cortex outside the patch, with sensor noise."""
    whole = mh.simulate_epileptic_patch(fixed, center, rng=99)
    patch = mh.simulate_epileptic_patch(fixed, center, 0.01, background=False)
    whole.data[np.isin(np.hstack(whole.vertices), np.hstack(patch.vertices))] = 0
    print(f"{len(patch.data)} of {len(whole.data):,} populations are in the patch")
    signals = recording(fixed, whole)
    return signals + np.random.default_rng(0).normal(0, NOISE, signals.shape)


def summary(values):
    return f"{np.median(values):.1f} ({values.min():.1f}-{values.max():.1f})"


def ecog(inputs):
    info, fwd = grid(inputs)
    fixed = mne.convert_forward_solution(fwd, force_fixed=True)
    contact, center = choose_contact(info, fwd)
    rest, nine = background(fixed, center), contact + np.r_[-9:-6, -1:2, 7:10]
    sizes, errors = np.empty((2, 3, 2, 2, len(SEEDS)))
    for (j, spread), k, seed in product(enumerate(SPREADS), (0, 1), SEEDS):
        stc = mh.simulate_epileptic_patch(
            fwd, center, spread=spread, coupled=k == 0, background=False, rng=seed
        )
        signals = rest + recording(fixed, stc)
        signals -= np.median(signals, axis=1, keepdims=True)
        peaks, size = spikes(signals[contact])
        sizes[j, k, :, seed] = size, np.mean([spikes(x)[1] for x in signals[nine]])
        errors[j, k, :, seed] = localize(info, fwd, signals[:, peaks], center)
    headings = "coupled (µV)", "uncoupled (µV)", "ratio", "ratio over nine contacts"
    table(f"Median (least-largest) of {len(SEEDS)} seeds", "spread", *headings)
    for spread, (coupled, uncoupled) in zip(SPREADS, 1e6 * sizes, strict=True):
        cells = coupled[0], uncoupled[0], *(uncoupled / coupled)
        row(f"{1e3 * spread:g} mm", *map(summary, cells))
    headings = map(", ".join, product(("coupled", "uncoupled"), ("MN", "sLORETA")))
    table("From the peak to the centre, in mm", "spread", *headings)
    for spread, cells in zip(SPREADS, errors, strict=True):
        row(f"{1e3 * spread:g} mm", *map(summary, cells.reshape(4, -1)))


def by_scipy(gain, coupling, duration):
    """Integrate the same equations by solve_ivp, with steps no longer than ours."""
    noise = abs(np.random.default_rng(0).normal(90, 30, (int(400 * duration) + 2, 800)))

    def sigmoid(v):
        return 5 / (1 + np.exp(0.56 * (6 - v)))

    def equations(t, y):
        (y0, y1, y2, y6), slopes = y.reshape(2, 4, -1)
        k, share = divmod(400 * t, 1)
        pulses = [1 - share, share] @ noise[int(k) : int(k) + 2] + y6 @ coupling
        own, rates = gain * sigmoid(y1 - y2), np.c_[[100, 100, 50, 33]]
        excite = gain * (pulses + 108 * sigmoid(135 * y0))
        force = rates * [own, excite, 22 * 33.75 * sigmoid(33.75 * y0), own]
        force -= 2 * rates * slopes + rates**2 * [y0, y1, y2, y6]
        return np.r_[slopes, force].ravel()

    solve_ivp(
        equations, (0, duration), np.zeros(6400), t_eval=[duration], max_step=1 / 800
    )


def timing(inputs):
    ways = icosphere(4).points
    ways = ways[np.argsort(ways[:, 2])[:800]]
    distance = 0.025 * np.arccos(np.clip(ways @ ways.T, -1, 1))
    weight = np.exp(-((distance[0] / 0.015) ** 2) / 2)
    gain, coupling = 3.25 + 0.3 * weight, coupling_matrix(distance, weight, 0.01)
    start = perf_counter()
    mh.simulate_neural_mass(gain, 20, coupling=coupling, rng=0)
    ours, start = perf_counter() - start, perf_counter()
    by_scipy(gain, coupling, 2.2)
    peer = 10 * (perf_counter() - start)
    title = "800 coupled populations for 20 s, after 2 s of warm-up"
    table(title, "ours", "solve_ivp (ten times 2.2 s)", "ratio")
    row(f"{ours:.1f} s", f"{peer:.0f} s", f"{ours / peer:.2f}")


if __name__ == "__main__":
    run_parts(__doc__, ecog, timing)
