"""Print the tables of docs/validation/covariance.md."""

from functools import partial
from itertools import product
from time import perf_counter

import covariance_cases as cases
import mne
import numpy as np
from covariance_published import bound, prewhitening
from mne.beamformer import apply_lcmv, make_lcmv
from report import row, run_parts, table

import mne_headmodels as mh

# Left to itself, MNE takes the rank of few samples for that of the data.
PEERS = list(product(("shrunk", "ledoit_wolf", "oas"), ("info", "full")))
PUBLISHED = {"target": "unequal_power_model"}
SEED = 2012  # the estimator was developed on other draws


def peer(epochs, method, rank="info"):
    return mne.compute_covariance(epochs, method=method, rank=rank)


def compare(title, true, draw, info, counts, ours):
    """Print the median divergences of our estimators, beside the best of MNE's."""
    methods = {(m, rank): partial(peer, method=m, rank=rank) for m, rank in PEERS}
    for name, options in ours.items():
        methods[name] = partial(mh.compute_shrinkage_covariance, **options)
    table(title, "trials", "draws", "MNE's best", *ours, "ratio", "reverse KL, ratio")
    for n_trials, n_draws in counts.items():
        rng, found = np.random.default_rng([SEED, n_trials]), []
        for _ in range(n_draws):
            epochs = mne.EpochsArray(draw(n_trials, rng), info)
            found.append(
                [cases.divergences(true, f(epochs).data) for f in methods.values()]
            )
        theirs, mine = np.split(np.median(found, axis=0), [len(PEERS)])
        best = theirs.min(axis=0)
        row(
            n_trials,
            n_draws,
            f"{best[0]:.3g} ({PEERS[theirs[:, 0].argmin()][0]})",
            *(f"{x:.3g}" for x in mine[:, 0]),
            *(f"{x:.2f}" for x in mine[0] / best),
        )


def eeg(inputs):
    raw = cases.eeglab(inputs)
    data = raw.get_data()
    ours = {
        "default": {},
        "not pre-whitened": {"prewhiten": False},
        "published": {**PUBLISHED, "prewhiten": False},
        "published, pre-whitened": PUBLISHED,
    }
    counts = {2: 50, 3: 100, 5: 100, 30: 50}
    compare("Real EEG", np.cov(data), partial(cases.cut, data), raw.info, counts, ours)


def blink(inputs):
    raw = cases.eeglab(inputs)
    data, pos = raw.get_data(), np.array([ch["loc"][:3] for ch in raw.info["chs"]])
    shape = np.exp(-np.linalg.norm(pos - pos[raw.ch_names.index("FPz")], axis=1) / 0.04)
    ours = {"default": {}, "robust=False": {"robust": False}}
    for peak in 200, 1000:

        def draw(n_trials, rng, peak=peak):
            trials = cases.cut(data, n_trials, rng)
            trials[0] += 1e-6 * peak * np.outer(shape, np.hanning(cases.N_TIMES))
            return trials

        title = f"Real EEG with a blink of {peak} µV"
        compare(title, np.cov(data), draw, raw.info, {2: 30, 3: 30, 5: 30}, ours)


def meg(inputs):
    info, true = cases.sample_meg(inputs)
    draw = partial(cases.autoregressive, cases.root_of(true))
    compare("Simulated MEG", true, draw, info, {3: 7, 5: 7, 30: 3}, {"default": {}})


def lcmv_power(epochs, forward, control):
    """Give MNE's beamformer as many trials of clean background, which ours lacks."""
    data_cov, noise_cov = peer(epochs, "shrunk"), peer(control, "shrunk")
    filters = make_lcmv(
        epochs.info, forward, data_cov, 0.05, noise_cov, pick_ori="max-power"
    )
    return (apply_lcmv(epochs.average(), filters).data ** 2).mean(axis=1)


def spikes(inputs, n_draws=100):
    raw = cases.eeglab(inputs)
    data, info, forward = raw.get_data(), raw.info, cases.sphere_forward(raw.info, 10.0)
    true = mne.Covariance(np.cov(data), raw.ch_names, [], info["projs"], data.shape[1])
    ours = {
        "default": {},
        "published": PUBLISHED,
        "true covariance": {"noise_cov": true},
    }
    table("Mean localisation error (mm)", "SNR", "trials", "MNE's LCMV", *ours, "ratio")
    for snr, n_trials in [(1, 3), (1, 5), (1, 10), (2, 3), (2, 5), (2, 10)]:
        rng, errors = np.random.default_rng([SEED, snr, n_trials]), []
        for _ in range(n_draws):
            pos, _, field = cases.random_dipole(forward, rng)
            field *= snr * np.sqrt(np.trace(true.data)) / np.linalg.norm(field)
            noise, control = np.split(cases.cut(data, 2 * n_trials, rng), 2)
            epochs = mne.EpochsArray(noise + np.outer(field, cases.spike()), info)
            maps = [lcmv_power(epochs, forward, mne.EpochsArray(control, info))]
            maps += [
                mh.make_constrained_beamformer(epochs, forward, **options)[1].data
                for options in ours.values()
            ]
            peaks = forward["source_rr"][[values.argmax() for values in maps]]
            errors.append(1e3 * np.linalg.norm(peaks - pos, axis=1))
        mean = np.mean(errors, axis=0)
        row(snr, n_trials, *(f"{x:.1f}" for x in mean), f"{mean[1] / mean[0]:.2f}")


def race(task, ours, theirs, repeats=3):
    """Run both in turn, and print the middle time of each."""
    seconds = np.empty((repeats, 2))
    for repeat, side in np.ndindex(seconds.shape):
        start = perf_counter()
        (ours, theirs)[side]()
        seconds[repeat, side] = perf_counter() - start
    mine, other = np.median(seconds, axis=0)
    row(task, f"{mine:.2f}", f"{other:.2f}", f"{mine / other:.2f}")


def timing(inputs):
    rng = np.random.default_rng(SEED)
    table("Seconds", "task", "ours", "MNE", "ratio")
    info, true = cases.sample_meg(inputs, bads=True)
    colorer = cases.root_of(true)
    epochs = mne.EpochsArray(cases.autoregressive(colorer, 200, rng, 500), info)
    race(
        "covariance, 306 channels, 200 trials of 500 samples",
        partial(mh.compute_shrinkage_covariance, epochs),
        partial(mne.compute_covariance, epochs, method="shrunk"),
        repeats=1,
    )
    epochs = mne.EpochsArray(cases.autoregressive(colorer, 5, rng, 100), info)
    race_beamformers(epochs, cases.ball_forward(info, (0, 0, 0.04), 20_000, rng))
    raw = cases.eeglab(inputs)
    epochs = mne.EpochsArray(cases.cut(raw.get_data(), 5, rng), raw.info)
    race_beamformers(epochs, cases.ball_forward(raw.info, (0, 0, 0), 20_000, rng))


def race_beamformers(epochs, forward):
    cov, task = peer(epochs, "oas"), f"beamformer, {len(epochs.ch_names)} channels"
    options = {"pick_ori": "max-power", "reduce_rank": "meg" in epochs}
    theirs = partial(make_lcmv, epochs.info, forward, cov, 0.05, cov, **options)
    ours = partial(mh.make_constrained_beamformer, epochs, forward)
    race(f"{task}, noise given", partial(ours, noise_cov=cov), theirs)
    race(f"{task}, ours also estimating the noise", ours, theirs)


if __name__ == "__main__":
    run_parts(__doc__, eeg, blink, meg, spikes, bound, prewhitening, timing)
