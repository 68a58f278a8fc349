"""Five tissues beside MNE's three shells: parts of run.py (Linux only)."""

import os
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter
from unittest.mock import patch

import cases
import detailed_cases as heads
import mne
import numpy as np
from intracranial import patient_case, patient_forward
from measure import in_process, measure, warm_bem
from report import row, table
from scipy.spatial.transform import Rotation

import mne_headmodels as mh
from mne_headmodels.fem.lanes import new_block
from mne_headmodels.fem.solvers import sweeps
from mne_headmodels.geometry.surface import icosphere
from mne_headmodels.utils.arrays import norm, unit
from mne_headmodels.utils.parallel import count_workers, thread_map

#: How far the head has moved in each of nine further runs, in mm and degrees.
MOVES = np.linspace([2, 1], [10, 6], 9)


def forward(info, src, make):
    return mh.make_forward_solution(info, None, src, make())


def timed(func, *args, **kwargs):
    start = perf_counter()
    return func(*args, **kwargs), perf_counter() - start


def with_meg(inputs):
    """Return `sample_ecog` in a real Vectorview helmet, with 60 electrodes."""
    eeg, src, make = heads.sample_ecog(inputs)
    meg = mne.io.read_info(inputs / "data/mne_sample/MEG/test-ave.fif.gz")
    meg = mne.pick_info(meg, mne.pick_types(meg, meg=True, exclude=()))
    chosen = np.linspace(0, 127, 60).astype(int)
    info = heads.with_electrodes([eeg["chs"][k]["loc"][:3] for k in chosen], meg)
    info["dev_head_t"]["trans"][:3, 3] = src[0]["rr"].mean(axis=0) - [0, 0.005, 0.012]
    return info, src, make


def ten_times(inputs, what):
    info, src, make = heads.sample_ecog(inputs)
    rng = np.random.default_rng(0)
    if what == "sources":
        folder = inputs / "data/mne_ieeg/subjects/sample_ecog/surf"
        white = [mne.read_surface(folder / f"{h}.white")[0] for h in ("lh", "rh")]
        return info, heads.discrete(heads.some(np.vstack(white) / 1e3, 80_000)), make
    places = np.repeat([ch["loc"][:3] for ch in info["chs"]], 10, axis=0)
    places += 0.004 * unit(rng.normal(size=places.shape))
    return heads.with_electrodes(places), src, make


def recording(info, gain):
    """Return 100 time points, each of one cortical dipole in noise, and the noise."""
    rng = np.random.default_rng(0)
    data = np.einsum(
        "csx,sx->cs", gain[:, :100], 2e-8 * unit(rng.normal(size=(100, 3)))
    )
    noise = 0.1 * data.std()
    evoked = mne.EvokedArray(data + noise * rng.normal(size=data.shape), info)
    evoked.set_eeg_reference(projection=True)
    return evoked, mne.make_ad_hoc_cov(evoked.info, std=dict(eeg=noise))


def ecog_peer(inputs):
    """Time MNE on `sample_ecog`: EEG and MEG from the files, and then a dipole fit."""
    warm_bem()
    start = perf_counter()
    folder = inputs / "data/mne_ieeg/subjects"
    bem = mne.make_bem_solution(
        mne.make_bem_model("sample_ecog", 4, subjects_dir=folder)
    )
    solved, seconds = perf_counter() - start, {}
    for name, case in ("MEG", with_meg), ("EEG", heads.sample_ecog):
        info, src, _ = case(inputs)
        fwd, spent = timed(mne.make_forward_solution, info, None, src, bem)
        seconds[name] = solved + spent
    data = recording(info, fwd["sol"]["data"].reshape(fwd["nchan"], -1, 3))
    trans = mne.Transform("head", "mri")
    return seconds | {"fit": timed(mne.fit_dipole, *data, bem, trans)[1]}


def colin_peer(inputs):
    """Time MNE on ico-4 shells that follow Colin27's, which are made beforehand."""
    warm_bem()
    info, src, make = heads.colin27(inputs)
    ball, center = icosphere(4), src[0]["rr"].mean(axis=0)
    surfaces, radii = make(resolution="coarse").to_bem_surfaces(), 0
    for surface in surfaces[::-1]:
        offsets = surface["rr"] - center
        weights = np.exp(300 * (ball.points @ unit(offsets).T - 1))
        radii = np.maximum(weights @ norm(offsets) / weights.sum(axis=1), radii + 0.003)
        kept = {key: surface[key] for key in ("id", "sigma", "coord_frame")}
        surface.clear()
        surface.update(kept, rr=center + radii[:, None] * ball.points, tris=ball.tris)
        surface.update(np=len(ball.points), ntri=len(ball.tris))
        mne.surface.complete_surface_info(surface, copy=False)
    start = perf_counter()
    mne.make_forward_solution(info, None, src, mne.make_bem_solution(surfaces))
    return perf_counter() - start


def fit(inputs):
    """Time 100 fits, with all that the first call sets up."""
    info, src, make = heads.sample_ecog(inputs)
    lead_field = mh.make_lead_field(info, None, make())
    fwd = lead_field.make_forward(src)
    data = recording(info, fwd["sol"]["data"].reshape(fwd["nchan"], -1, 3))
    return timed(mh.fit_dipole, *data, lead_field)[1], *bandwidth(lead_field)


def bandwidth(lead_field):
    """Return the GB/s of the solver's two passes, and of adding arrays, in threads."""
    moved, spent = [], []

    def counted(func, n_blocks):
        def run(half, link, *arrays):
            spent.append(timed(func, half, link, *arrays)[1])
            matrices = sum(a.nbytes for a in (*half, *link))
            moved.append(matrices + n_blocks * max(a.nbytes for a in arrays))

        return patch.object(sweeps, func.__name__, run)

    # A block counts once if it is only read, and twice if it is written.
    with counted(sweeps.turn, 5), counted(sweeps.advance, 7):
        lead_field.solve_with(lead_field.model)
    pairs = [
        (new_block(10**6) + 1, new_block(10**6) + 1) for _ in range(count_workers())
    ]
    add = partial(thread_map, lambda pair: np.add(*pair, out=pair[0]), pairs)
    stream = 3 * pairs[0][0].nbytes / min(timed(add)[1] for _ in range(10))
    return len(pairs) * np.array([sum(moved) / sum(spent), stream]) / 1e9


def positions(inputs):
    """Return the seconds for each of ten runs, and the last one's largest error."""
    info, src, make = with_meg(inputs)
    start, rng = perf_counter(), np.random.default_rng(0)
    first = mh.make_lead_field(info, None, make())
    first.make_forward(src)
    seconds, placed = [perf_counter() - start], info["dev_head_t"]["trans"].copy()
    for mm, degrees in MOVES:
        shift, axis = unit(rng.normal(size=(2, 3)))
        move = np.eye(4)
        move[:3, :3] = Rotation.from_rotvec(degrees * axis, degrees=True).as_matrix()
        move[:3, 3] = mm * shift / 1e3
        info["dev_head_t"] = mne.Transform("meg", "head", placed @ move)
        fwd, spent = timed(lambda: first.with_head_position(info).make_forward(src))
        seconds.append(spent)
    new = mh.make_forward_solution(info, None, src, first.model, eeg=False)
    gains = (f["sol"]["data"][:306].reshape(306, -1, 3) for f in (fwd, new))
    return seconds, cases.error(*gains)


def cached(run, *args):
    """Measure, and do so again if that compiled a kernel."""
    folder = Path(os.environ["NUMBA_CACHE_DIR"])
    before, result = set(folder.rglob("*.nbc")), run(*args)
    return result if set(folder.rglob("*.nbc")) == before else run(*args)


def tissues(args):
    inputs = args.inputs
    if not (inputs / "data/mne_ieeg").is_dir():
        print(f"\nFive tissues are left out: {inputs} lacks their data")
        return
    with TemporaryDirectory() as cache, patch.dict(os.environ, NUMBA_CACHE_DIR=cache):
        print_tables(inputs)


def print_tables(inputs):
    ecog = partial(heads.sample_ecog, inputs)
    cold = measure(ecog, forward)
    peer = in_process(ecog_peer, inputs)
    table("Five tissues", "work", "BEM, seconds", "seconds", "ratio", "GB")

    def report(name, theirs, seconds, gigabytes=None):
        memory = f"{gigabytes:.1f}" if gigabytes else ""
        row(name, f"{theirs:.1f}", f"{seconds:.1f}", f"{seconds / theirs:.2f}", memory)

    report("sample_ecog, the first run", peer["EEG"], *cold[:2])
    report(
        "sample_ecog, EEG", peer["EEG"], *(base := cached(measure, ecog, forward))[:2]
    )
    report(
        "MEG and EEG",
        peer["MEG"],
        *cached(measure, partial(with_meg, inputs), forward)[:2],
    )
    colin = cached(measure, partial(heads.colin27, inputs), forward)
    report("Colin27", in_process(colin_peer, inputs), *colin[:2])
    patient = cached(measure, partial(patient_case, inputs), patient_forward)
    report("the patient", peer["EEG"], *patient[:2])
    seconds, solver, stream = cached(in_process, fit, inputs)
    report("100 dipole fits", peer["fit"], seconds)
    print(f"\nThe solver moves {solver:.0f} GB/s, and adding arrays {stream:.0f} GB/s")
    seconds, errors = cached(in_process, positions, inputs)
    print(f"Ten head positions take {np.round(seconds, 1)} s")
    print(f"The last is off by {np.median(errors):.2f} / {errors.max():.2f}%")
    table("Five tissues, ten times the", "work", "time ratio", "memory ratio", "GB")
    for what in "sources", "sensors":
        more = cached(measure, partial(ten_times, inputs, what), forward)
        ratios = more.seconds / base.seconds, more.gigabytes / base.gigabytes
        row(what, *(f"{x:.1f}" for x in (*ratios, more.gigabytes)))
