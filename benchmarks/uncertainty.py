"""How often confidence regions hold; see docs/validation/uncertainty.md.

The parts "eeg", "meg", "seeg", "causes", "accuracy" and "caps" are on spheres, and need
no data.
"""

from dataclasses import replace
from itertools import product
from time import process_time

import mne
import numpy as np
from report import command_line, row, table
from uncertainty_cases import CAPS, DEPTHS, NOISE, case, cov_of, with_noise
from uncertainty_heads import real_head
from uncertainty_posterior import Chains, anywhere, as_drawn

import mne_headmodels as mh
from mne_headmodels.uncertainty.unknowns import Unknowns
from mne_headmodels.utils.arrays import dot, norm, unit

ERRORS = {
    "co-registration": dict(translation=0.003, rotation=2.0),
    "skull's conductivity": dict(conductivity={"skull": 2.0}),
    "skull's thickness": dict(skull_thickness=0.0015),
    "electrodes": dict(electrodes=0.003),
    "contacts": dict(contacts=0.001),
    "anatomy": dict(anatomy=0.002),
}
#: Which errors change what each kind of sensor reads in a sphere.
FELT = {
    "EEG": [name for name in ERRORS if name != "contacts"],
    "MEG": [name for name in ERRORS if name not in ("electrodes", "contacts")],
    "sEEG": [name for name in ERRORS if name not in ("electrodes", "co-registration")],
}
#: The seeds of the draws with the first three of EEG's errors, and with all five.
SEEDS = {3: 14, 5: 11}
HEADINGS = "held, %", "RMS error, mm", "SD, mm", "plain: held, %", "RMS error, mm"
KINDS = "tissues", "shells", "watershed", "template"


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def fit(evoked, lead_field, uncertainty):
    cov = cov_of(evoked.info)
    return mh.fit_dipole(
        evoked, cov, lead_field, uncertainty=uncertainty, return_region=True
    )[2]


def compare(evoked, lead_field, uncertainty, truth, plain=True):
    """Return the cells of `HEADINGS`; the SD is the median of ``position_std``."""
    cells = []
    for each in [uncertainty, None][: 1 + plain]:
        region = fit(evoked, lead_field, each)
        cells.append(f"{100 * region.contains(truth).mean():.1f}")
        cells.append(f"{1e3 * rms(norm(region.pos - truth)):.2f}")
        if each is not None:
            cells.append(f"{1e3 * np.median(region.position_std):.1f}")
    return cells


def uncertainty_of(errors):
    return mh.Uncertainty(**{k: v for e in errors for k, v in ERRORS[e].items()})


def in_spheres(sensors, uncertainty, snr, draws, seed):
    """Return sources and their data, each from a head and sensors of its own."""
    setup, rng = case(sensors), np.random.default_rng([seed, len(sensors)])
    drawn = [setup.draw(uncertainty, rng) for _ in range(draws)]
    truth, maps = map(np.array, zip(*drawn, strict=True))
    return truth, with_noise(setup.info, maps, snr, rng)


def spheres(sensors, draws):
    table(f"{sensors} in spheres, {draws} draws a row", "errors", "SNR", *HEADINGS)
    sets = {name: [name] for name in FELT[sensors]} | {"all": FELT[sensors]}
    for seed, (name, snr) in enumerate(product(sets, (3, 10))):
        uncertainty, plain = uncertainty_of(sets[name]), (name, snr) == ("all", 10)
        truth, evoked = in_spheres(sensors, uncertainty, snr, draws, seed)
        lead_field = case(sensors).lead_field
        row(name, snr, *compare(evoked, lead_field, uncertainty, truth, plain))


def causes(draws):
    """Split the plain fit's error by its cause."""
    headings = "error", "RMS error, mm", "in depth", "across"
    table(f"The plain fit of EEG in spheres, SNR 10, {draws} draws", *headings)
    for errors in [[], *([name] for name in FELT["EEG"])]:
        truth, evoked = in_spheres("EEG", uncertainty_of(errors), 10, draws, 14)
        pos = fit(evoked, case("EEG").lead_field, None).pos
        row(*errors or ["noise alone"], *error_cells([pos] * 2, pos, truth)[:3])


def caps(draws):
    """Repeat `accuracy` with other caps, for the fit alone."""
    headings = "errors", "cap", "RMS error, mm", "in depth", "across", "ratio"
    table(f"EEG in spheres, SNR 10, {draws} draws", *headings, "held, %")
    for (count, seed), name in product(SEEDS.items(), list(CAPS)[1:]):
        uncertainty, lead_field = (
            uncertainty_of(FELT["EEG"][:count]),
            case(name).lead_field,
        )
        truth, evoked = in_spheres(name, uncertainty, 10, draws, seed)
        plain, joint = (fit(evoked, lead_field, each) for each in (None, uncertainty))
        cells = error_cells([joint.pos] * 2, plain.pos, truth)
        row(count, name, *cells, f"{100 * joint.contains(truth).mean():.1f}")


def accuracy(draws):
    """Set the fit's error beside the least that any estimator can have."""
    headings = "errors", "estimator", "RMS error, mm", "in depth", "across", "ratio"
    table(f"EEG in spheres, SNR 10, {draws} draws", *headings, "held, %")
    lead_field, rng = case("EEG").lead_field, np.random.default_rng(0)
    for count, seed in SEEDS.items():
        uncertainty = uncertainty_of(FELT["EEG"][:count])
        truth, evoked = in_spheres("EEG", uncertainty, 10, draws, seed)
        plain, joint = (fit(evoked, lead_field, each) for each in (None, uncertainty))
        for name, region in ("plain fit", plain), ("fit with uncertainty", joint):
            cells = error_cells([region.pos] * 2, plain.pos, truth)
            row(count, name, *cells, f"{100 * region.contains(truth).mean():.1f}")
        start = unit(np.c_[plain.pos[:, :2], abs(plain.pos[:, 2])])
        start *= norm(plain.pos).clip(DEPTHS[0] + 1e-3, DEPTHS[1] - 1e-3)[:, None]
        places, data = (
            lead_field.sensors.probes.electrodes,
            evoked.data.T / NOISE["eeg"],
        )
        for prior in anywhere, as_drawn:
            halves = Chains(places, uncertainty, data, prior, rng).run(start)
            cells = error_cells(halves, plain.pos, truth)
            row(count, f"posterior mean, {prior.__name__}", *cells, "")


def error_cells(pair, plain, truth):
    """Return the RMS error, its parts, and its ratio to the plain fit's.

    The product of two estimates' errors stands for the square, so that a chain's own
    noise, which differs between its halves, does not count.
    """
    first, second = 1e3 * (np.array(pair) - truth)
    squares, before = dot(first, second), (1e3 * norm(plain - truth)) ** 2
    depth = dot(first, unit(truth)) * dot(second, unit(truth))
    ratio = np.sqrt(squares.mean() / before.mean())
    scatter = np.std(squares / squares.mean() - before / before.mean())
    parts = np.sqrt(np.mean([squares, depth, squares - depth], axis=1))
    error = ratio * scatter / (2 * np.sqrt(len(truth)))
    return *(f"{part:.2f}" for part in parts), f"{ratio:.3f} ± {error:.3f}"


def simulate(head, sensors, draws, lead_field=None):
    """Return cortical sources, and their maps in the head's five tissues."""
    pos, ori = head.sources(sensors, draws, np.random.default_rng(0))
    gain = (lead_field or head.lead_field("truth", sensors)).gain(pos)
    return pos, np.einsum("cnq,nq->nc", gain, ori)


def calibration(data):
    """Print the figures for ``anatomy``: the SD whose ball holds 95% of the errors."""
    table("What a model leaves out, in sample_ecog, mm", "sensors", *KINDS)
    head = real_head(data, "sample_ecog")
    for sensors in "EEG", "MEG", "sEEG":
        pos, maps = simulate(head, sensors, 400)
        count, cells = 150 if sensors == "EEG" else 100, []
        evoked = with_noise(head.info(sensors), maps[:count], 10, None)
        for kind in KINDS:
            lead_field = head.lead_field(kind, sensors)
            uncertainty = replace(mh.Uncertainty.typical(lead_field), anatomy=0)
            errors = norm(fit(evoked, lead_field, uncertainty).pos - pos[:count])
            cells.append(f"{1e3 * np.percentile(errors, 95) / 2.8:.1f}")
        row(sensors, *cells)


def typical(head, draws):
    title = f"{head.name} in five tissues, SNR 10, {draws} draws"
    table(title, "sensors", "fitted in", *HEADINGS)
    rng = np.random.default_rng(1)
    for sensors in "EEG", "sEEG", "MEG":
        pos, maps = simulate(head, sensors, draws)
        evoked = with_noise(head.info(sensors), maps, 10, rng)
        for kind in "shells", "template":
            lead_field = head.lead_field(kind, sensors)
            uncertainty = mh.Uncertainty.typical(lead_field)
            row(sensors, kind, *compare(evoked, lead_field, uncertainty, pos))


def moved(data, draws):
    """Draw a new head for every five sources, and solve it with the moved sensors."""
    table(f"sample's three shells, {draws} sources", "sensors", "SNR", *HEADINGS)
    head, rng = real_head(data, "sample"), np.random.default_rng(2)
    uncertainty = uncertainty_of(["co-registration", "skull's conductivity"])
    for sensors in "EEG", "MEG":
        pos, ori = head.sources(sensors, draws, rng)
        maps = [
            np.einsum(
                "cnq,nq->nc", head.drawn_gain(sensors, uncertainty, pos[k], rng), ori[k]
            )
            for k in np.array_split(np.arange(draws), draws // 5)
        ]
        evoked = with_noise(head.info(sensors), np.vstack(maps), 10, rng)
        row(
            sensors,
            10,
            *compare(evoked, head.lead_field("shells", sensors), uncertainty, pos),
        )


def timed(function, *arguments):
    start = process_time()
    return function(*arguments), process_time() - start


def cost(data):
    headings = "sensors", "lead field", "further solves", "rest of the fit", "ratio"
    table("100 time points on five tissues, CPU s", *headings)
    head, rng = real_head(data, "sample"), np.random.default_rng(3)
    uncertainty = uncertainty_of(ERRORS)
    for sensors in "EEG", "MEG+EEG":
        info = head.info(sensors)  # which meshes the head
        lead_field, first = timed(head.lead_field, "truth", sensors)
        maps = simulate(head, sensors, 100, lead_field)[1]
        used = np.ones(lead_field.sensors.mixing.shape[1], bool)
        solves = timed(Unknowns.of(uncertainty, lead_field, used).prepare)[1]
        rest = timed(fit, with_noise(info, maps, 10, rng), lead_field, uncertainty)[1]
        cells = first, solves, rest, (solves + rest) / first
        row(sensors, *(f"{cell:.1f}" for cell in cells))


PARTS = {
    "eeg": lambda _, draws: spheres("EEG", draws),
    "meg": lambda _, draws: spheres("MEG", draws),
    "seeg": lambda _, draws: spheres("sEEG", draws),
    "causes": lambda _, draws: causes(draws),
    "accuracy": lambda _, draws: accuracy(draws),
    "caps": lambda _, draws: caps(draws),
    "moved": moved,
    "calibration": lambda data, _: calibration(data),
    "colin27": lambda data, draws: typical(real_head(data, "colin27"), draws),
    "sample": lambda data, draws: typical(real_head(data, "sample"), draws),
    "cost": lambda data, _: cost(data),
}

if __name__ == "__main__":
    parser = command_line(__doc__, PARTS)
    parser.add_argument("--draws", type=int, default=400, help="the dipoles of a row")
    arguments = parser.parse_args()
    mne.set_log_level("ERROR")
    for part in arguments.only:
        PARTS[part](arguments.inputs / "data", arguments.draws)
