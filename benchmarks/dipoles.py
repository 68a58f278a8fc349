"""Print the figures of docs/validation/dipoles.md and docs/validation/bounds.md."""

from copy import copy
from functools import cache
from time import perf_counter

import cases
import mne
import numpy as np
from detailed_cases import reference_sensors
from report import percent, run_parts

import mne_headmodels as mh
from mne_headmodels.analytic.sphere import eeg_gain
from mne_headmodels.utils.arrays import dot, norm, unit

NOISE, JITTER, MOMENT = 0.5e-6, 0.005, 20e-9
SIGMA = np.array([0.3, 0.02, 0.3])  # S/m, as in Beltrachini (2012)
WHITE = {"eeg": NOISE}


def timed(func, *args, **kwargs):
    start = perf_counter()
    result = func(*args, **kwargs)
    return perf_counter() - start, result


def exact_sphere(sigma=cases.SIGMA):
    radii = cases.RADII / cases.RADII[-1]
    return mne.make_sphere_model(
        (0, 0, 0), cases.RADII[-1], relative_radii=radii, sigmas=sigma
    )


@cache
def fem_sphere(resolution="normal"):
    info, _, _, surfaces = cases.sphere_eeg(n_sources=8)
    model = mh.make_fem_model(surfaces, resolution=resolution)
    return mh.make_lead_field(info, None, model)


def upper(n, seed):
    """Return random directions in the upper half."""
    directions = unit(np.random.default_rng(seed).normal(size=(n, 3)))
    directions[:, 2] = np.abs(directions[:, 2])
    return directions


def monte_carlo(inputs, n_runs=800):
    """Move the electrodes for every run, and fit with their nominal places."""
    info, rng = cases.electrodes(120), np.random.default_rng(0)
    lead_field = mh.make_lead_field(info, None, exact_sphere(SIGMA))
    cov, normal = mne.make_ad_hoc_cov(info, std=WHITE), cases.spiral(120)
    print(f"RMS error over the bound, {n_runs} runs (± is one standard error)")
    for share, ori, name in (
        (0.5, [0, 1, 0], "tangential"),
        (0.85, [0, 1, 0], "tangential"),
        (0.85, [0.6, 0, 0.8], "radial"),
    ):
        pos = share * cases.RADII[0] * np.array([[0.6, 0, 0.8]])
        moment = MOMENT * np.array(ori, float)
        moves = JITTER * rng.normal(size=(n_runs, 120, 3))
        moves -= dot(moves, normal)[..., None] * normal
        places = (cases.RADII[-1] * normal + moves).reshape(-1, 3)
        maps = (eeg_gain(cases.RADII, SIGMA, places, pos) @ moment).reshape(n_runs, -1)
        evoked = mne.EvokedArray((maps + NOISE * rng.normal(size=maps.shape)).T, info)
        bound = mh.compute_dipole_crb(
            lead_field, pos, moment, noise_cov=cov, jitter=JITTER
        )
        line = f"  {name} at {share}: bound {1e3 * bound.position_std[0]:.2f} mm"
        for label, jitter in ("likelihood", JITTER), ("least squares", 0.0):
            dipole = mh.fit_dipole(evoked, cov, lead_field, min_dist=0, jitter=jitter)[
                0
            ]
            squares = norm(dipole.pos - pos) ** 2
            ratio = np.sqrt(squares.mean()) / bound.position_std[0]
            error = ratio * squares.std() / squares.mean() / 2 / np.sqrt(n_runs)
            depth = np.sqrt(np.mean(dot(dipole.pos - pos, unit(pos)) ** 2))
            line += f"; {label} {ratio:.3f} ± {error:.3f}"
            line += f" (depth {depth / bound.depth_std[0]:.3f})"
        print(line)


def sphere(inputs):
    """Compare the finite elements' derivatives and bounds with the series'."""
    series = mh.make_lead_field(cases.electrodes(128), None, exact_sphere())
    settings = {
        "noise": dict(noise_cov=WHITE),
        "jitter": dict(jitter=JITTER),
        "both": dict(noise_cov=WHITE, jitter=JITTER),
        "and skull": dict(
            noise_cov=WHITE, jitter=JITTER, conductivity_std={"skull": 0.002}
        ),
    }
    print("FEM against the exact sphere in %, median / largest of 100 dipoles")
    for share, resolution in (
        *((s, "normal") for s in (0.5, 0.8, 0.9, 0.98)),
        (0.98, "fine"),
    ):
        both = fem_sphere(resolution), series
        pos = share * cases.RADII[0] * upper(100, 0)
        moment, line = MOMENT * upper(100, 1), []
        for wrt in "position", "electrodes", "conductivity":
            slopes = [
                mh.compute_gain_derivative(x, pos, wrt).reshape(128, 100, -1)
                for x in both
            ]
            line.append(
                f"{wrt} {percent(cases.error(*slopes, eeg=wrt != 'electrodes'))}"
            )
        print(f"  {share}, {resolution}: derivatives by {', '.join(line)}")
        for measure in "position_std", "depth_std":
            line = []
            for name, setting in settings.items():
                ours, exact = (
                    getattr(mh.compute_dipole_crb(x, pos, moment, **setting), measure)
                    for x in both
                )
                line.append(f"{name} {percent(100 * np.abs(ours / exact - 1))}")
            print(f"    {measure}: {', '.join(line)}")


def beltrachini(inputs):
    """Put 120 electrodes on the template, with tangential dipoles throughout."""
    model = mh.make_template_model().with_conductivity(brain=0.3, skull=0.02, scalp=0.3)
    montage = mne.channels.make_standard_montage("fsaverage_1005")
    places = np.array(list(montage.get_positions()["ch_pos"].values()))
    apart, chosen = np.full(len(places), np.inf), [montage.ch_names.index("Cz")]
    apart[places[:, 2] < places[montage.ch_names.index("Iz"), 2] - 0.002] = 0
    while len(chosen) < 120:  # the most even subset of the 10-05 system
        apart = np.minimum(apart, norm(places - places[chosen[-1]]))
        chosen.append(int(apart.argmax()))
    info = mne.create_info([montage.ch_names[k] for k in chosen], 100.0, "eeg")
    lead_field = mh.make_lead_field(info.set_montage(montage), "fsaverage", model)
    src = mh.setup_volume_source_space(model, 12.0, mindist=3.0)
    grid = src[0]["rr"][src[0]["vertno"]]
    skull = model.anatomy.shells[0]
    outer = norm(skull.project(grid) - grid) < 0.011

    def depth(**setting):
        return (
            1e3
            * mh.compute_crb_map(lead_field, src, measure="depth_std", **setting).data[
                :, 0
            ]
        )

    jitter, noise = depth(jitter=JITTER), depth(noise_cov=WHITE)
    print("Depth SD in mm, and its ratio; mean (95th percentile, largest)")
    for name, rows in (
        ("outer 11 mm, z > 0", outer & (grid[:, 2] > 0)),
        ("outer 11 mm", outer),
        ("deeper", ~outer),
    ):
        line = ", ".join(
            f"{label} {v[rows].mean():.2f} ({np.percentile(v[rows], 95):.2f}, "
            f"{v[rows].max():.2f})"
            for label, v in (
                ("jitter", jitter),
                ("noise", noise),
                ("ratio", jitter / noise),
            )
        )
        print(f"  {name}, {rows.sum()} sources: {line}")


def reference(inputs):
    """Fit noise-free data that another method computed."""
    ref = np.load(inputs / "reference/ellipsoid.npz")
    info = reference_sensors(ref)
    maps = dot(np.vstack([ref["meg"], ref["eeg"]]), MOMENT * upper(30, 2))
    cov, evoked = mne.make_ad_hoc_cov(info), mne.EvokedArray(maps, info, nave=10_000)
    exact = mh.make_ellipsoid_model(ref["semi_axes"], ref["conductivity"])
    shallowest = evoked.times[norm(ref["sources"] / ref["semi_axes"][0]).argmax()]
    one = evoked.copy().crop(shallowest, shallowest)
    for name, model in ("series", exact), ("FEM", mh.make_fem_model(exact)):
        lead_field = mh.make_lead_field(info, None, model)
        for picks in "eeg", "meg", None:
            dipole = mh.fit_dipole(evoked, cov, lead_field, picks=picks)[0]
            errors = 1e3 * norm(dipole.pos - ref["sources"])
            print(
                f"{name}, {picks or 'both'}: median / largest {percent(errors)} mm off"
            )
        for factor in (3, 1 / 3) if name == "series" else (3,):
            true = model.conductivity["skull"]
            wrong = model.with_conductivity(skull=factor * true)
            fit = mh.fit_conductivity(
                one, cov, mh.make_lead_field(info, None, wrong, meg=False)
            )
            error = 100 * (fit.conductivity / true - 1)
            print(f"  skull from EEG, started {factor:.2g} times off: {error:.2g}%")


def sample(inputs):
    """Fit the sample subject's responses, beside MNE's BEM of the same surfaces."""
    root = inputs / "data/mne_sample"
    trans = mne.read_trans(root / "MEG/sample_audvis_trunc-trans.fif")
    cov = mne.read_cov(root / "MEG/sample_audvis-cov.fif")
    surfaces = mne.read_bem_surfaces(
        root / "subjects/sample/bem/sample-1280-1280-1280-bem.fif"
    )
    parts = mne.read_evokeds(root / "MEG/test-ave.fif.gz", baseline=(None, 0))
    info = parts[0].info
    info["bads"] = list(cov["bads"])
    maps = np.hstack([part.crop(0.08, 0.11).data[:, ::2] for part in parts])
    fine = mne.make_bem_model("sample", None, [0.3], subjects_dir=root / "subjects")
    fine[0]["tris"] = fine[0]["tris"].astype(int)  # numba refuses the byte order
    bems = [mne.make_bem_solution(s) for s in (surfaces[-1:], fine, surfaces)]
    # Leave numba's compiling and the imports out.
    small = mne.EvokedArray(maps[:, :1], info).pick("mag")
    mne.fit_dipole(small, cov, bems[0], trans)
    ball = mne.make_sphere_model("auto", "auto", info)
    mh.fit_dipole(small, cov, mh.make_lead_field(small.info, trans, ball))
    for name, picks, bem in (
        ("MEG, a sphere in both", "meg", ball),
        ("MEG, one layer of 1280", "meg", bems[0]),
        ("MEG, one layer of 5120", "meg", bems[1]),
        ("EEG, three layers of 1280", "eeg", bems[2]),
        ("MEG and EEG, three layers of 1280", ["meg", "eeg"], bems[2]),
    ):
        print(name)
        evoked = mne.EvokedArray(maps, info).pick(picks, exclude="bads")
        beside_mne(evoked, cov, bem, None if bem is ball else trans)


def beside_mne(evoked, cov, bem, trans):
    lead_field = mh.make_lead_field(evoked.info, trans, bem)
    first, n = evoked.copy().crop(0, 0), len(evoked.times)
    mne_one = timed(mne.fit_dipole, first, cov, bem, trans)[0]
    mne_all, (theirs, _) = timed(mne.fit_dipole, evoked, cov, bem, trans)
    # A copy of the lead field has not kept the grid of an earlier fit.
    our_all, (ours, _) = timed(mh.fit_dipole, evoked, cov, copy(lead_field))
    our_one = timed(mh.fit_dipole, first, cov, copy(lead_field))[0]
    each = (mne_all - mne_one) / (n - 1), (our_all - our_one) / (n - 1)
    print(
        f"  {n} time points: MNE {mne_all:.1f} s, ours {our_all:.2f} s, "
        f"{mne_all / our_all:.0f} times faster; without set-up {1e3 * each[0]:.0f} "
        f"and {1e3 * each[1]:.1f} ms each, {each[0] / each[1]:.0f} times"
    )
    apart = 1e3 * norm(ours.pos - theirs.pos)
    amplitude = np.median(ours.amplitude / theirs.amplitude)
    print(
        f"  apart {np.median(apart):.2g} mm (median), {np.sum(apart < 5)} within 5 mm; "
        f"GOF differs by {percent(np.abs(ours.gof - theirs.gof))} points, of a median "
        f"{np.median(theirs.gof):.0f}; ratio of amplitudes {amplitude:.2f}"
    )


def bound_map(inputs):
    """Time maps of 8,000 sources and 128 electrodes, with the further solves."""
    info, _, src, surfaces = cases.sphere_eeg()
    unit_cost = timed(mh.make_forward_solution, info, None, src, surfaces)[0]
    for name, setting in {
        "noise": {},
        "noise and jitter": dict(jitter=JITTER),
        "noise and correlated jitter": dict(jitter=JITTER, jitter_length=0.1),
        "noise, jitter and skull": dict(
            jitter=JITTER, conductivity_std={"skull": 0.002}
        ),
    }.items():
        seconds = timed(
            mh.compute_crb_map, copy(fem_sphere()), src, noise_cov=WHITE, **setting
        )[0]
        print(f"{name}: {seconds:.1f} s, {seconds / unit_cost:.1f} forward solutions")


def sweep(inputs):
    """Time ten skull conductivities, for brain/skull ratios from 10 to 200."""
    info, _, src, surfaces = cases.sphere_eeg()
    values, lead_field = 0.3 / np.geomspace(10, 200, 10), fem_sphere()
    before = timed(mh.make_forward_solution, info, None, src, surfaces)[0]
    seconds, fwds = timed(mh.sweep_conductivity, lead_field, src, values)
    after = timed(mh.make_forward_solution, info, None, src, surfaces)[0]
    slow, solved = timed(mh.sweep_conductivity, lead_field, src, values, tol=0)
    one = (before + after) / 2
    gains = [[f["sol"]["data"].reshape(128, -1, 3) for f in x] for x in (fwds, solved)]
    errors = [cases.error(a, b, eeg=True) for a, b in zip(*gains, strict=True)]
    print(
        f"One forward solution {one:.1f} s; the sweep {seconds:.1f} s, "
        f"{seconds / one:.1f} times; with tol=0 {slow / one:.1f} times\n"
        f"  interpolation adds {percent(errors)} % (median / largest)"
    )


if __name__ == "__main__":
    run_parts(
        __doc__, monte_carlo, sphere, beltrachini, reference, sample, bound_map, sweep
    )
