"""Print the tables of docs/validation/exchange.md."""

from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from time import process_time

import meshio
import mne
import numpy as np
from cases import error, spiral
from report import row, run_parts, table, two_digits
from scipy.spatial import KDTree

import mne_headmodels as mh
from mne_headmodels.forward.plausible import gain_correlations, gain_ratios
from mne_headmodels.meshing.files.checks import signed_quality

N_EEG, N_MEG = 24, 12


def sensors_on(model):
    """Return electrodes on the scalp, and radial magnetometers above half of them."""
    scalp, center = model.anatomy.scalp.points, model.anatomy.cavity.points.mean(axis=0)
    ways = (scalp - center) / np.linalg.norm(scalp - center, axis=1, keepdims=True)
    chosen = (spiral(N_EEG, -0.1) @ ways.T).argmax(axis=1)
    info = mne.create_info(N_MEG + N_EEG, 200.0, ["mag"] * N_MEG + ["eeg"] * N_EEG)
    info["dev_head_t"] = mne.Transform("meg", "head")
    for ch, k in zip(info["chs"], [*chosen[::2], *chosen], strict=True):
        ch["loc"] = np.r_[scalp[k], np.zeros(9)]
    for ch, z in zip(info["chs"], ways[chosen[::2]], strict=False):
        x = np.cross(z, [1, 0, 0]) / np.hypot(*z[1:])
        ch["loc"] = np.r_[ch["loc"][:3] + 0.025 * z, x, np.cross(z, x), z]
    return info


def differences(fwd, reference):
    """Return the median and 95th percentile for EEG and MEG, over shared sources."""
    distance, index = KDTree(reference["source_rr"]).query(fwd["source_rr"])
    ours, due = (
        f["sol"]["data"].reshape(N_MEG + N_EEG, -1, 3) for f in (fwd, reference)
    )
    ours, due = ours[:, distance < 1e-6], due[:, index[distance < 1e-6]]
    errors = error(ours[N_MEG:], due[N_MEG:], True), error(ours[:N_MEG], due[:N_MEG])
    return ["{:.2f} / {:.2f}".format(*np.percentile(e, [50, 95])) for e in errors]


def read_back(model, folder, files, **options):
    """Write all the formats, require them to agree, and return their model."""
    first = None
    for suffix in ".vtu", ".mat", ".msh":
        start = process_time()
        model.export(path := folder / f"head{suffix}", overwrite=True, **options)
        files.append(
            f"{path.stat().st_size / 1e6:.0f} MB, {process_time() - start:.0f} s"
        )
        back = mh.make_fem_model_from_mesh(path)  # which refuses any inverted cell
        first = first or back
        assert np.array_equal(back.mesh.nodes, first.mesh.nodes)
        assert np.array_equal(back.mesh.cells, first.mesh.cells)
        assert np.array_equal(back.sigma(), first.sigma())
    written = meshio.read(path, "gmsh")
    quality = signed_quality(written.points, written.cells_dict["tetra"])
    files[-3:-3] = f"{len(quality):,}", np.count_nonzero(quality <= 0)
    return first, written


def compare(name, model, cortex, folder):
    info, files = sensors_on(model), []
    spaces = mh.setup_volume_source_space(model, 10.0), cortex

    def solve(head):
        lead_field = mh.make_lead_field(info, None, head)
        return [lead_field.make_forward(src) for src in spaces]

    def report(case, head):
        pairs = zip(solve(head), references, strict=True)
        row(name, case, *(cell for pair in pairs for cell in differences(*pair)))

    references = solve(model)
    back, written = read_back(model, folder, files)
    report("read back", back)
    if model.mesh.order > 1:
        report(
            "solved with linear elements", mh.make_fem_model_from_mesh(written, order=1)
        )
        model.export(path := folder / "head.mat", overwrite=True, subdivisions=0)
        report("subdivisions=0", mh.make_fem_model_from_mesh(path))
    else:
        report("tensors, no map", replace(back, tissue_map=None))
        report("tissues alone", replace(back, tissue_map=None, mixture=None))
    return name, *files


def meshes(inputs):
    with TemporaryDirectory() as name:
        mh.make_template_subject("anna", folder := Path(name))
        cortex = mne.setup_source_space("anna", "oct5", "white", folder, add_dist=False)
        places = [f"{s}, {k}" for s in ("grid", "cortex") for k in ("EEG", "MEG")]
        table("Difference in %, median / 95th percentile", "head", "case", *places)
        files = [compare("three shells", mh.make_template_model(), cortex, folder)]
        for size in "coarse", "normal":
            model = mh.make_fem_model_from_subject("anna", folder, resolution=size)
            files.append(compare(f"five tissues, {size}", model, cortex, folder))
    table("Files", "head", "cells", "inverted", ".vtu", ".mat", ".msh")
    for cells in files:
        row(*cells)


def checks(inputs):
    data = inputs / "data"
    sample = data / "mne_sample"
    model = mh.make_fem_model(
        sample / "subjects/sample/bem/sample-1280-1280-1280-bem.fif",
        resolution="coarse",
    )
    info = mne.io.read_info(sample / "MEG/test-ave.fif.gz")
    src = sample / "subjects/sample/bem/sample-derived-516-src.fif.gz"
    trans = sample / "MEG/sample_audvis_trunc-trans.fif"
    forwards = {"sample": mh.make_forward_solution(info, trans, src, model)}
    sphere = mne.make_sphere_model((0, 0, 0.04), None)
    grid = mne.setup_volume_source_space(pos=15.0, sphere=(0, 0, 0.04, 0.07))
    for name, file in ("CTF", "ctf275_grade3_raw.fif"), ("KIT", "kit157_raw.fif"):
        info = mne.io.read_info(data / "recordings" / file)
        forwards[name] = mh.make_forward_solution(
            info, None, grid, sphere, eeg=False, ignore_ref=name == "KIT"
        )
    table("Right gains, free / fixed", "recording", "type", "size", "correlation")
    for name, free in forwards.items():
        both = free, mne.convert_forward_solution(free, force_fixed=True)
        measures = [
            [measure(f) for f in both] for measure in (gain_ratios, gain_correlations)
        ]
        for kind in measures[0][0]:
            row(
                name,
                kind,
                *(" / ".join(two_digits(m[kind]) for m in pair) for pair in measures),
            )


if __name__ == "__main__":
    run_parts(__doc__, meshes, checks)
