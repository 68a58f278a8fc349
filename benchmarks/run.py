"""Print the tables of docs/validation/forward.md, and draw its figure (Linux only)."""

from functools import partial
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

import cases
import mne
import numpy as np
from matplotlib.figure import Figure
from measure import bem, fem, measure, typical
from report import command_line, percent, row, table
from tissues import tissues

SOLVERS = ["scipy", "cholmod"] if find_spec("sksparse") else ["scipy"]
PEER = "MNE BEM, ico-4"
FEMS = {
    "FEM, coarse": partial(fem, resolution="coarse"),
    **{f"FEM, normal, {solver}": partial(fem, solver=solver) for solver in SOLVERS},
    "FEM, fine": partial(fem, resolution="fine"),
}


COST = "seconds", "speed-up", "GB"


def cost(result, peer):
    return (
        f"{result.seconds:.1f}",
        f"{peer.seconds / result.seconds:.1f}",
        f"{result.gigabytes:.2f}",
    )


def fem_results(case):
    return {
        name: (measure if "fine" in name else typical)(case, method)
        for name, method in FEMS.items()
    }


def sphere(title, case, exact, eeg, peers):
    results = {
        name: measure(partial(case, ico), method)
        for name, (ico, method) in peers.items()
    }
    results |= fem_results(case)
    table(title, "method", *COST, "error, all sources", "error at 0.98")
    points = {}
    for name, result in results.items():
        errors = cases.error(result.gain, exact, eeg)
        row(name, *cost(result, results[PEER]), percent(errors), percent(errors[:1000]))
        points[name] = result.seconds, np.median(errors), errors.max()
    return points


def eeg(args):
    peers = {"MNE BEM, ico-3": (3, bem), PEER: (4, bem)}
    peers |= {
        f"OpenMEEG, ico-{k}": (k, partial(bem, solver="openmeeg")) for k in (2, 3)
    }
    points = sphere("EEG in a sphere", cases.sphere_eeg, cases.exact_eeg(), True, peers)
    points.pop("FEM, normal, cholmod", None)
    fig = Figure(figsize=(9, 3.8), layout="constrained")
    for k, ax in enumerate(fig.subplots(1, 2, sharex=True), start=1):
        for family in "FEM", "MNE BEM", "OpenMEEG":
            line = {
                n.split(", ")[1]: (p[0], p[k])
                for n, p in points.items()
                if n.startswith(family)
            }
            ax.loglog(*zip(*line.values(), strict=True), "o-", label=family)
            for name, point in line.items():
                ax.annotate(
                    name, point, (5, 4), textcoords="offset points", size="small"
                )
        ax.set(
            xlabel="Time from surfaces to gain (s)",
            ylabel=f"{['Median', 'Largest'][k - 1]} EEG error (%)",
        )
        ax.margins(0.15)
        ax.grid(alpha=0.3)
        for axis in ax.xaxis, ax.yaxis:
            axis.set_major_formatter("{x:g}")
    fig.axes[0].legend(loc="lower right")
    fig.savefig(args.figure, dpi=110)


def meg(args):
    sphere(
        "MEG in a sphere", cases.sphere_meg, cases.exact_meg(), False, {PEER: (4, bem)}
    )


def sample(args):
    if not (folder := args.inputs / "data/mne_sample").is_dir():
        print(f"\nsample is left out: {folder} does not exist")
        return
    case = partial(cases.sample, folder)
    results = {PEER: measure(case, bem)} | fem_results(case)
    table(
        "sample",
        "method",
        *COST,
        "EEG from BEM",
        "MEG from BEM",
        "EEG from fine",
        "MEG from fine",
    )
    for name, result in results.items():
        differences = [
            percent(cases.error(result.gain[rows], results[other].gain[rows], is_eeg))
            for other in (PEER, "FEM, fine")
            for rows, is_eeg in ((slice(306, None), True), (slice(306), False))
        ]
        row(name, *cost(result, results[PEER]), *differences)


def scaling(args):
    table(
        "Scaling",
        "case",
        "solver",
        "sensors",
        "sources",
        "time ratio",
        "memory ratio",
        "GB",
    )
    for name, case, n in ("EEG", cases.sphere_eeg, 128), ("MEG", cases.sphere_meg, 306):
        for solver in SOLVERS:
            method = partial(fem, solver=solver)
            base = measure(partial(case, 4, n, 8000), method)
            for size in (n, 80_000), (10 * n, 8000):
                more = measure(partial(case, 4, *size), method)
                ratios = more.seconds / base.seconds, more.gigabytes / base.gigabytes
                row(
                    name,
                    solver,
                    *size,
                    *(f"{x:.1f}" for x in (*ratios, more.gigabytes)),
                )


def heads(args):
    table("Other spheres", "radii (mm)", "skull (S/m)", "normal", "fine")
    for radii, skull in [
        ((80, 85, 92), 0.015),
        ((80, 85, 92), 0.3),
        ((85, 88, 91), 0.006),
        ((55, 57, 60), 0.04),
    ]:
        head = dict(radii=np.array(radii) / 1e3, sigma=(0.3, skull, 0.3))
        exact, case = cases.exact_eeg(**head), partial(cases.sphere_eeg, **head)
        gains = [
            measure(case, partial(fem, resolution=r)).gain for r in ("normal", "fine")
        ]
        row(
            ", ".join(map(str, radii)),
            skull,
            *(percent(cases.error(g, exact, True)) for g in gains),
        )


if __name__ == "__main__":
    parts = {
        part.__name__: part for part in (eeg, meg, sample, scaling, heads, tissues)
    }
    root = Path(__file__).resolve().parents[1]
    parser = command_line(__doc__, parts)
    parser.add_argument(
        "--figure", type=Path, default=root / "docs/validation/error-time.png"
    )
    args = parser.parse_args()
    mne.set_log_level("ERROR")
    print(
        ", ".join(
            f"{p} {version(p)}" for p in ("mne", "numba", "openmeeg", "numpy", "scipy")
        )
    )
    for name in args.only:
        parts[name](args)
