"""Print the tables of docs/validation/subjects.md: skulls against references.

    python benchmarks/subject_skull.py FOLDER

The subjects are kept in FOLDER, which subject_cortex.py can share, and those that
are there are not made again. It needs the data of docs/validation/data.md.
"""

import argparse
import warnings
from pathlib import Path

import cases
import mne
import nibabel
import numpy as np
from nibabel.affines import apply_affine
from report import INPUTS, row, table
from scipy import ndimage

import mne_headmodels as mh
from mne_headmodels.anatomy.skull import estimate_skull, measure_skull
from mne_headmodels.geometry.surface import Surface

DATA = INPUTS / "data"
SAMPLE = DATA / "mne_sample/subjects/sample"
TRANS = DATA / "mne_sample/MEG/sample_audvis_trunc-trans.fif"
SHELLS = "inner_skull", "outer_skull", "outer_skin"
COLIN = {"FieldTrip": "fieldtrip_3tissue", "MCX": "mcx_6tissue"}


def read_shells(folder, matrix=None):
    files = [mne.read_surface(folder / f"bem/{name}.surf") for name in SHELLS]
    matrix = np.eye(4) if matrix is None else matrix
    return [Surface(apply_affine(matrix, points), tris) for points, tris in files]


def to_scanner(path):
    image = nibabel.load(path)
    return image.affine @ np.linalg.inv(image.header.get_vox2ras_tkr())


def from_t1(t1, name, root):
    """Return the shells of a T1 alone, in its scanner RAS."""
    if not (root / name).exists():
        mh.make_subject(t1, name, root)
    return read_shells(root / name, to_scanner(root / name / "mri/T1.mgz"))


def linked(folder, files):
    """Return a subject that has only some of sample's files."""
    for name, source in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        if not (folder / name).exists():
            (folder / name).symlink_to((SAMPLE / source).resolve())
    return folder


def sample_heads(root, info):
    """Return each way's shells for sample, in its surface RAS and in mm."""
    inner, _, skin = read_shells(SAMPLE)
    t1, back = (
        SAMPLE / "mri/T1_1mm.mgz",
        np.linalg.inv(to_scanner(SAMPLE / "mri/T1.mgz")),
    )
    own = {name: name for name in ("mri/aseg.mgz", "mri/transforms/talairach.xfm")}
    with_t1 = linked(root / "sample_t1", own | {"mri/T1.mgz": "mri/T1_1mm.mgz"})
    no_t1 = linked(
        root / "sample_aseg", own | {"bem/outer_skin.surf": "bem/outer_skin.surf"}
    )
    fitted = mh.make_template_subject("template", root, info=info, overwrite=True)
    to_sample = np.linalg.inv(fitted["trans"] @ mri_head_t())
    to_sample[:3, 3] *= 1e3
    inward = Surface(skin.points - 3 * skin.vertex_normals, skin.tris)
    return {
        "`make_subject`, from the T1 alone": [
            Surface(apply_affine(back, s.points), s.tris)
            for s in from_t1(t1, "sample", root)
        ],
        '`make_bem_surfaces`, or `skull="t1"`': list(
            vars(measure_skull(with_t1)).values()
        ),
        '`skull="aseg"`': list(vars(estimate_skull(no_t1)).values()),
        "`make_template_subject`": read_shells(root / "template", to_sample),
        "the skin moved 3 mm inward, as by watershed": [inner, inward, skin],
    }


def mri_head_t():
    trans = mne.read_trans(TRANS)
    return (
        trans
        if trans.from_str.startswith("MRI")
        else mne.transforms.invert_transform(trans)
    )["trans"]


def spread(values):
    return "{:.2f} / {:.1f}".format(*np.percentile(np.abs(values), [50, 90]))


def distances(heads, root):
    table(
        "Distance from the reference above z = 0 of MNI space, median / 90th "
        "percentile in mm",
        "head",
        "inner skull",
        "outer skull",
        "skin",
    )
    to_mni = mne.read_talxfm("sample", SAMPLE.parent)["trans"]
    for name, shells in heads.items():
        cells = []
        for ours, true in zip(shells, read_shells(SAMPLE), strict=True):
            upper = ours.points[apply_affine(to_mni, ours.points / 1e3)[:, 2] > 0]
            cells.append(spread(np.linalg.norm(true.project(upper) - upper, axis=1)))
        row(f"`sample`: {name}", *cells)
    shells = from_t1(DATA / "segmentations/colin27_T1.nii.gz", "colin27", root)
    for name, file in COLIN.items():
        image = nibabel.load(DATA / f"segmentations/colin27_{file}.nii.gz")
        labels, cells = np.asarray(image.dataobj), []
        masks = (labels >= 3) & (labels < 6), labels >= 2, labels >= 1
        for ours, mask in zip(
            shells, map(ndimage.binary_fill_holes, masks), strict=True
        ):
            inside, outside = map(ndimage.distance_transform_edt, (mask, ~mask))
            upper = ours.points[ours.points[:, 2] > 0]
            voxels = apply_affine(np.linalg.inv(image.affine), upper).T
            depth = np.where(mask, inside - 0.5, 0.5 - outside)
            cells.append(spread(ndimage.map_coordinates(depth, voxels, order=1)))
        row(f"Colin27, against {name}'s labels: `make_subject`", *cells)


def solve(info, shells):
    surfaces = [dict(rr=shell.points / 1e3, tris=shell.tris) for shell in shells]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The outer skull is watershed's")
        model = mh.make_fem_model(surfaces, resolution="coarse")
    return mh.make_lead_field(info, TRANS, model)


def dipoles(heads, info):
    flash = read_shells(SAMPLE)
    truth = solve(info, flash)
    src = mne.read_source_spaces(SAMPLE / "bem/sample-derived-516-src.fif.gz")
    fwd = truth.make_forward(src, mindist=5.0)
    fwd = mne.convert_forward_solution(fwd, force_fixed=True, use_cps=False)
    pos, data = fwd["source_rr"], fwd["sol"]["data"].astype(float)
    data -= data.mean(axis=0)
    evoked = mne.EvokedArray(5e-8 * data, info)
    table(
        f"{len(pos)} noiseless dipoles in sample's FLASH head, and 60 electrodes",
        "skull",
        "median error of the gain",
        "dipole error, median / 90th percentile in mm",
    )
    for name, shells in heads.items():
        skin = shells[2] if "template" in name else flash[2]
        lead_field = solve(info, [*shells[:2], skin])
        fit = mh.fit_dipole(evoked, mne.make_ad_hoc_cov(info), lead_field)[0]
        inside = lead_field.model.brain.contains(
            apply_affine(np.linalg.inv(mri_head_t()), pos)
        )
        ours, true = (x.gain(pos[inside]) for x in (lead_field, truth))
        error = cases.error(ours, true, eeg=True)
        miss = 1e3 * np.linalg.norm(fit.pos - pos, axis=1)
        row(name, f"{np.median(error):.0f}%", spread(miss))


if __name__ == "__main__":
    mne.set_log_level("WARNING")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    root = parser.parse_args().folder
    full = mne.io.read_info(DATA / "mne_sample/MEG/test-ave.fif.gz")
    info = mne.pick_info(full, mne.pick_types(full, eeg=True))
    heads = sample_heads(root, info)
    distances(heads, root)
    dipoles(heads, info)
