"""Print the tables of docs/validation/ellipsoid.md (Linux only)."""

import warnings
from functools import partial

import cases
import mne
import numpy as np
from measure import bem, measure, typical
from mne.transforms import apply_trans
from report import percent, row, run_parts, table, two_digits

import mne_headmodels as mh
from mne_headmodels.covariance.patterns import sphere_center
from mne_headmodels.utils.arrays import norm, unit

BRAIN = np.array([0.06371, 0.08114, 0.06115])  # m, as in Alcocer Sosa (2016)
SIGMA = (0.33, 1.79, 0.0041, 0.33)


def confocal(*thickness):
    """Return shells around BRAIN, with these thicknesses along its long axis."""
    long = BRAIN[1] + np.cumsum([0, *thickness])
    return np.sqrt(BRAIN**2 + (long**2 - BRAIN[1] ** 2)[:, None])


FOUR = confocal(0.002, 0.005, 0.006)
SHAPES = {
    "ellipsoid": confocal(0.005, 0.006),
    "sphere limit": np.outer(cases.RADII, np.ones(3)),
}


def electrodes(scalp, n=128):
    info = cases.electrodes(n, 1.0)
    for ch in info["chs"]:
        ch["loc"][:3] *= scalp
    return info


def helmet(scalp):
    """Return 306 Vectorview channels about 20 mm off the scalp."""
    info = cases.helmet(102)
    for ch in info["chs"]:
        ch["loc"][:3] = unit(ch["loc"][:3]) * (scalp + 0.02)
    return info


def shell_of(depth, n=300):
    return depth * BRAIN * unit(np.random.default_rng(0).normal(size=(n, 3)))


def head(shape, surfaces=False):
    """Return 128 electrodes, 8,000 sources, and the shells or their surfaces."""
    axes, src = SHAPES[shape], cases.sources(8000, radius=1.0)
    src[0]["rr"] *= axes[0]
    shells = axes
    if surfaces:
        shells = mh.make_ellipsoid_model(axes, cases.SIGMA, coord_frame="mri")
        shells = shells.to_bem_surfaces()
    return electrodes(axes[-1]), None, src, shells


def series(info, trans, src, axes, order="auto"):
    model = mh.make_ellipsoid_model(axes, cases.SIGMA, order=order)
    return mh.make_forward_solution(info, trans, src, model)


def timing(inputs):
    """Time the series beside one BEM, whose cost does not depend on the shape."""
    peer = measure(partial(head, "ellipsoid", True), bem)
    ours = {shape: typical(partial(head, shape), series) for shape in SHAPES}
    converged = series(*head("ellipsoid"), order=150)["sol"]["data"]
    exact = {
        "ellipsoid": converged.reshape(128, -1, 3),
        "sphere limit": cases.exact_eeg(),
    }
    table("Cost", "head", "method", "seconds", "speed-up", "GB", "error")
    lines = [("ellipsoid", "MNE BEM, ico-4", peer)]
    for shape, method, result in lines + [(k, "series", r) for k, r in ours.items()]:
        row(
            shape,
            method,
            f"{result.seconds:.1f}",
            f"{peer.seconds / result.seconds:.1f}",
            f"{result.gigabytes:.2f}",
            percent(cases.error(result.gain, exact[shape], eeg=True)),
        )


def gain(info, model, pos, trans=None, **kwargs):
    return mh.make_lead_field(info, trans, model, **kwargs).gain(pos)


def sensors(scalp):
    return {"EEG": electrodes(scalp), "MEG": helmet(scalp)}


def order(inputs):
    depths = 0.2, 0.5, 0.8, 0.9, 0.98
    pos = np.vstack([shell_of(depth) for depth in depths])
    for kind, info in sensors(FOUR[-1]).items():
        table(f"{kind} error by order and depth", "order", *depths)
        exact = gain(info, mh.make_ellipsoid_model(FOUR, SIGMA, order=140), pos)
        for n in 2, 3, 4, 10, 20, 40, 60, "auto":
            ours = gain(info, mh.make_ellipsoid_model(FOUR, SIGMA, order=n), pos)
            errors = cases.error(ours, exact, kind == "EEG").reshape(len(depths), -1)
            row(
                n,
                *(two_digits(e) if e > 1e-9 else "< 1e-9" for e in errors.max(axis=1)),
            )


def fem(inputs):
    depths, model = (0.5, 0.9, 0.98), mh.make_ellipsoid_model(FOUR, SIGMA)
    pos, mesh = np.vstack([shell_of(d) for d in depths]), mh.make_fem_model(model)
    table("The FEM against the series, by depth", "", *depths)
    for kind, info in sensors(FOUR[-1]).items():
        errors = cases.error(
            gain(info, mesh, pos), gain(info, model, pos), kind == "EEG"
        )
        row(kind, *map(percent, errors.reshape(len(depths), -1)))


def fitted_sphere(info, like):
    """Return MNE's sphere for a head shape, with the layers of an ellipsoid."""
    radius, center, _ = mne.bem.fit_sphere_to_headshape(info, units="m")
    radii = radius - (like.semi_axes[-1] - like.semi_axes).mean(axis=1)
    axes = np.outer(radii, np.ones(3))
    return mh.make_ellipsoid_model(axes, like.conductivity, center=center)


def skull_sphere(inner_skull):
    """Return the least-squares sphere of the inner skull, as is usual for MEG."""
    points = inner_skull["rr"]
    center = sphere_center(points)
    axes = np.full(3, norm(points - center).mean())
    return mh.make_ellipsoid_model(axes, None, center=center, coord_frame="mri")


def inside(model, pos, trans):
    """Tell which positions in the head frame are in an ellipsoid model's brain."""
    if model.coord_frame == "mri":
        pos = apply_trans(trans, pos)
    return norm((pos - model.center) @ model.rotation / model.semi_axes[0]) < 1


def sample(inputs):
    folder = inputs / "data/mne_sample"
    if not folder.is_dir():
        return print(f"\nSkipped the sample subject: {folder} is missing.")
    info, trans, src, surfaces = cases.sample(folder)
    trans = mne.transforms.invert_transform(trans) if trans["to"] == 4 else trans
    fwd = mh.make_forward_solution(info, trans, src, surfaces)
    pos, exact = fwd["source_rr"], fwd["sol"]["data"].reshape(fwd["nchan"], -1, 3)
    types = np.array(info.get_channel_types(fwd["info"]["ch_names"]))
    from_points = mh.fit_ellipsoid_model(info)
    models = {
        "sphere, digitised points": fitted_sphere(info, from_points),
        "ellipsoid, digitised points": from_points,
        "ellipsoid, BEM surfaces": mh.fit_ellipsoid_model(surfaces),
        "sphere, inner skull": skull_sphere(surfaces[-1]),
        "ellipsoid, inner skull": mh.fit_ellipsoid_model(surfaces[-1:]),
    }
    held = {name: inside(model, pos, trans) for name, model in models.items()}
    common = np.all(list(held.values()), axis=0)
    title = f"Sample: error (RDM) over the {common.sum()} sources in every model"
    kinds = "eeg", "mag", "grad"
    table(title, "model", f"sources inside, of {len(pos)}", *kinds)
    for name, model in models.items():
        eeg, cells = len(model.conductivity) > 1, []
        with warnings.catch_warnings(action="ignore"):  # of electrodes off the sphere
            ours = gain(info, model, pos[common], trans, eeg=eeg, on_inside="ignore")
        for kind in kinds:
            rows = np.flatnonzero(types == kind)
            known = rows.max() < len(ours)
            pair = (ours[rows], exact[rows][:, common]) if known else None
            cells.append(difference(*pair, kind == "eeg") if known else "")
        row(name, held[name].sum(), *cells)
    print(f"\n{from_points!r}")


def difference(ours, exact, eeg):
    """Return the median relative error, and that of gains scaled to norm one."""
    if eeg:
        ours, exact = ours - ours.mean(axis=0), exact - exact.mean(axis=0)
    scaled = [g / np.linalg.norm(g, axis=(0, 2), keepdims=True) for g in (ours, exact)]
    error, rdm = np.median(cases.error(ours, exact)), np.median(cases.error(*scaled))
    return f"{error:.1f} ({rdm:.1f})"


if __name__ == "__main__":
    run_parts(__doc__, timing, order, fem, sample)
