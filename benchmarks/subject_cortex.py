"""Measure make_subject: its cortex against FreeSurfer's, its cost, and its stability.

    python benchmarks/subject_cortex.py FOLDER [cortex] [dipoles] [scans] [stability]

The subjects are kept in FOLDER, and those that are there are not made again. Each
scan gets a picture there. It needs the data of docs/validation/data.md.
"""

import argparse
import json
import multiprocessing
import resource
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from time import perf_counter, process_time

import matplotlib.pyplot as plt
import mne
import nibabel
import numpy as np
from nibabel.affines import apply_affine, from_matvec, voxel_sizes
from nibabel.processing import resample_from_to
from report import INPUTS, row, table
from scipy import ndimage
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation
from subject_skull import SHELLS, to_scanner

import mne_headmodels as mh
from mne_headmodels.geometry.crossings import find_crossings
from mne_headmodels.geometry.surface import Surface

DATA = INPUTS / "data"
FREESURFER = DATA / "mne_ieeg/subjects/sample_ecog"
SCANS = {
    "sample_ecog": FREESURFER / "mri/T1.mgz",
    "uih": DATA / "t1/uih_T1w.nii.gz",
    "studyforrest": DATA / "t1/studyforrest_T1w.nii.gz",
    "colin27": DATA / "segmentations/colin27_T1.nii.gz",
    "sample": DATA / "mne_sample/subjects/sample/mri/T1_1mm.mgz",
}
CHANGES = ("turned", "scaled", "biased", "noisier", "sliced")
MOTIONS = {
    "turned": from_matvec(
        Rotation.from_rotvec(25 * np.array([2, 1, 2]) / 3, degrees=True).as_matrix()
    ),
    "scaled": from_matvec(0.85 * np.eye(3)),
}
HEMIS = "lh", "rh"


def changed(name, change, root):
    """Return a scan as it might have come out on another day."""
    image = nibabel.as_closest_canonical(nibabel.load(SCANS[name]))
    data, affine = image.get_fdata(dtype=np.float32), image.affine
    if change == "biased":  # by 30% each way across the image, and 20% in its middle
        x, y, z = np.meshgrid(
            *(np.linspace(-1, 1, n) for n in data.shape), indexing="ij", sparse=True
        )
        data = data * np.exp(
            0.2 * x + 0.1 * y - 0.2 * z + 0.2 * np.exp(-4 * (x**2 + y**2 + z**2))
        )
    elif change == "noisier":  # Rician, by 5% of white matter
        aseg = nibabel.load(root / name / "mri/aseg.mgz")
        white = np.argwhere(np.asarray(aseg.dataobj) == 2)
        voxels = apply_affine(np.linalg.solve(affine, aseg.affine), white)
        level = np.median(ndimage.map_coordinates(data, voxels.T, order=0))
        noise = 0.05 * level * np.random.default_rng(0).normal(size=(2, *data.shape))
        data = np.hypot(data + noise[0], noise[1]) * (data > 0)
    elif change == "wasted":
        data = _wasted(data, affine, nibabel.load(root / name / "mri/aseg.mgz"))
    elif change == "sliced":  # means over axial slices of 1.5 mm
        stride = 1.5 / voxel_sizes(affine)[2]
        edges = np.arange(0, data.shape[2], stride)[:, None] - np.arange(data.shape[2])
        data = data @ np.diff(np.clip(edges, 0, 1), axis=0).T / stride
        affine = affine @ from_matvec(np.diag([1, 1, stride]), [0, 0, (stride - 1) / 2])
    return nibabel.Nifti1Image(
        np.float32(data), MOTIONS.get(change, np.eye(4)) @ affine
    )


def _wasted(data, affine, aseg):
    """Push the ventricles' walls out by 7 mm, and take 1 mm off the cortex."""
    labels = resample_from_to(aseg, (data.shape, affine), order=0).get_fdata()
    fluid = ndimage.binary_dilation(labels == 24) & np.isin(labels, (3, 42))
    data = np.where(fluid, np.median(data[np.isin(labels, (4, 43))]), data)
    depth, nearest = ndimage.distance_transform_edt(
        ~np.isin(labels, (4, 43)), voxel_sizes(affine), return_indices=True
    )
    toward = np.interp(depth, (0, 7, 30), (0, 8, 0)) / np.maximum(depth, 1e-3)
    voxels = np.indices(data.shape)
    shifts = ndimage.gaussian_filter(toward * (nearest - voxels), (0, 1, 1, 1))
    return ndimage.map_coordinates(data, voxels + shifts, order=1)


def _make(name, change, root, subject):
    mne.set_log_level("WARNING")
    image = changed(name, change, root) if change else SCANS[name]
    start, cpu = perf_counter(), process_time()
    with warnings.catch_warnings(record=True, action="always") as caught:
        mh.make_subject(image, subject, root)
    return dict(
        seconds=perf_counter() - start,
        cpu=process_time() - cpu,
        gigabytes=resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9,
        warnings=[str(warning.message) for warning in caught],
    )


def make(root, name, change=""):
    """Return a subject's folder, and what it took in a process of its own."""
    subject = f"{name}-{change}" if change else name
    if not (record := root / f"{subject}.json").exists():
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            cost = pool.submit(_make, name, change, root, subject).result()
        record.write_text(json.dumps(cost))
    return root / subject, json.loads(record.read_text())


def read(folder, name):
    """Return a surface in scanner RAS."""
    path = folder / (f"bem/{name}.surf" if name in SHELLS else f"surf/{name}")
    points, tris = mne.read_surface(path)
    points = apply_affine(to_scanner(folder / "mri/T1.mgz"), points)
    return Surface(points, tris.astype(int))


def spread(values, digits=2):
    values = np.concatenate(values) if isinstance(values, list) else values
    return " / ".join(f"{x:.{digits}f}" for x in np.percentile(values, [50, 90]))


def dice(a, b):
    return 2 * (a & b).sum() / (a.sum() + b.sum())


def crossings(surface):
    return len(np.unique(find_crossings(surface, surface)))


def cortex(root):
    folder = make(root, "sample_ecog")[0]
    table(
        "sample_ecog and FreeSurfer, nearest vertices; median / 90th percentile",
        *("surface", "to FreeSurfer's, mm", "back, mm", "normals, °"),
        *("area over FreeSurfer's", "crossing triangles", "FreeSurfer's"),
    )
    for kind in "white", "pial":
        ours, theirs = (
            [read(f, f"{h}.{kind}") for h in HEMIS] for f in (folder, FREESURFER)
        )
        there, back, angles = [], [], []
        for a, b in zip(ours, theirs, strict=True):
            distance, nearest = b.nearest_vertex(a.points)
            cosine = (a.vertex_normals * b.vertex_normals[nearest]).sum(axis=1)
            there.append(distance)
            back.append(a.nearest_vertex(b.points)[0])
            angles.append(np.degrees(np.arccos(np.clip(cosine, -1, 1))))
        areas = [
            sum(np.linalg.norm(s.area_vectors, axis=1).sum() for s in both)
            for both in (ours, theirs)
        ]
        row(
            *(kind, spread(there), spread(back), spread(angles, 0)),
            f"{areas[0] / areas[1]:.2f}",
            *(sum(map(crossings, both)) for both in (ours, theirs)),
        )
    _overlaps(folder)
    points = mne.read_surface(folder / "surf/lh.white")[0]
    a, b = (
        apply_affine(mne.read_talxfm(f.name, f.parent)["trans"], points / 1e3)
        for f in (folder, FREESURFER)
    )
    print(
        f"\nMNI differs by a mean {1e3 * np.linalg.norm(a - b, axis=1).mean():.1f} mm"
    )


def _overlaps(folder):
    ours, theirs, aparc = (
        nibabel.load(path)
        for path in (
            folder / "mri/aseg.mgz",
            FREESURFER / "mri/aseg.mgz",
            FREESURFER / "mri/aparc+aseg.mgz",
        )
    )
    assert np.allclose(ours.affine, theirs.affine, atol=1e-3)
    a, b = np.asarray(ours.dataobj), np.asarray(theirs.dataobj)
    table("Overlap with FreeSurfer's labels", "structure", "Dice")
    for name, labels in {
        "cortex": (3, 42),
        "white matter": (2, 41, 77, 251, 252, 253, 254, 255),
        "lateral ventricles": (4, 5, 31, 43, 44, 63),
        "cerebellum": (7, 8, 46, 47),
        "brain stem": (16,),
        "thalamus": (10, 49),
        "caudate": (11, 50),
        "putamen": (12, 51),
        "pallidum": (13, 52),
        "hippocampus": (17, 53),
        "amygdala": (18, 54),
    }.items():
        row(name, f"{dice(np.isin(a, labels), np.isin(b, labels)):.2f}")
    # Each voxel of FreeSurfer's cortex takes fsaverage's label at our nearest vertex.
    scores, parcels = [], np.asarray(aparc.dataobj)
    for side, hemi in enumerate(HEMIS, 1):
        annot = nibabel.freesurfer.read_annot(
            DATA / f"fsaverage5/label/{hemi}.aparc.annot"
        )[0]
        middle = np.mean(
            [read(folder, f"{hemi}.{k}").points for k in ("white", "pial")], 0
        )
        voxels = np.argwhere(parcels // 1000 == side)
        found = annot[
            cKDTree(middle[: len(annot)]).query(apply_affine(aparc.affine, voxels))[1]
        ]
        true = parcels[tuple(voxels.T)] % 1000
        scores += [dice(found == k, true == k) for k in np.unique(true[true > 0])]
    row(
        f"{len(scores)} aparc regions: median, least",
        f"{np.median(scores):.2f}, {min(scores):.2f}",
    )


def dipoles(root):
    """Find sources on FreeSurfer's cortex by a scan over ours, with no noise."""
    folder = make(root, "sample_ecog")[0]
    info = mne.io.read_info(DATA / "mne_sample/MEG/test-ave.fif.gz")
    trans = mne.coreg.estimate_head_mri_t(folder.name, root)
    model = mh.make_fem_model(
        mne.make_bem_model(folder.name, subjects_dir=root), resolution="coarse"
    )
    to_surface = np.linalg.inv(to_scanner(folder / "mri/T1.mgz"))
    to_head = np.linalg.inv(trans["trans"]) @ np.diag([1e-3] * 3 + [1]) @ to_surface
    lead_field = mh.make_lead_field(info, trans, model)
    rng = np.random.default_rng(0)

    def sources(subject, count):
        surfaces = [read(subject, f"{hemi}.white") for hemi in HEMIS]
        pos = apply_affine(to_head, np.vstack([s.points for s in surfaces]))
        normals = (
            1e3 * np.vstack([s.vertex_normals for s in surfaces]) @ to_head[:3, :3].T
        )
        chosen = rng.choice(len(pos), count, replace=False)
        return pos[chosen], normals[chosen], lead_field.gain(pos[chosen])

    true, spaces = (
        sources(FREESURFER, 1000),
        {
            "FreeSurfer's": sources(FREESURFER, 8196),
            "make_subject's": sources(folder, 8196),
        },
    )
    table(
        "Error of the best of 8,196 sources, in mm; median / 90th percentile",
        *("cortex", "EEG, fixed", "EEG, free", "MEG, fixed", "MEG, free"),
    )
    kinds = np.array(info.get_channel_types(lead_field.ch_names))
    for name, space in spaces.items():
        row(
            name,
            *(
                e
                for kind in ("eeg", "grad")
                for e in _scan(true, space, kinds == kind, kind == "eeg")
            ),
        )


def _scan(true, space, picks, average):
    gains = [gain[picks].transpose(1, 0, 2) for _, _, gain in (true, space)]
    gains = [gain - average * gain.mean(axis=1, keepdims=True) for gain in gains]
    data = np.einsum("ncx,nx->cn", gains[0], true[1])
    for basis in gains[1] @ space[1][..., None], gains[1]:
        fit = sum(
            (part @ data) ** 2 for part in np.linalg.qr(basis)[0].transpose(2, 0, 1)
        )
        yield spread(
            1e3 * np.linalg.norm(space[0][fit.argmax(axis=0)] - true[0], axis=1), 1
        )


def scans(root):
    table(
        "Each scan",
        *("scan", "wall time, s", "CPU time, s", "memory, GB", "cortex, ml"),
        *("median thickness, mm", "crossing triangles", "warnings"),
    )
    for name in [*SCANS, "colin27-wasted"]:
        folder, cost = make(root, *name.split("-"))
        white, pial = (
            [read(folder, f"{h}.{k}") for h in HEMIS] for k in ("white", "pial")
        )
        pairs = list(zip(white, pial, strict=True))
        thickness = [np.linalg.norm(a.points - b.points, axis=1) for a, b in pairs]
        row(
            *(
                name,
                round(cost["seconds"]),
                round(cost["cpu"]),
                f"{cost['gigabytes']:.1f}",
            ),
            round(sum(b.volume - a.volume for a, b in pairs) / 1e3),
            f"{np.median(thickness):.1f}",
            *(sum(map(crossings, white + pial)), cost["warnings"]),
        )
        picture(folder)


def picture(folder):
    """Save the surfaces and the labels over the T1, in three planes."""
    t1, aseg = (nibabel.load(folder / f"mri/{name}.mgz") for name in ("T1", "aseg"))
    labels = np.asarray(aseg.dataobj)
    numbers, colors = mne.read_freesurfer_lut()
    shades = np.zeros((256, 4))
    for name, number in numbers.items():
        if number < 256 and number not in (0, 2, 3, 24, 41, 42):
            shades[number] = [*colors[name][:3] / 255, 0.45]
    lines = dict.fromkeys(SHELLS, "c") | {
        f"{h}.{k}": c for h in HEMIS for k, c in (("white", "b"), ("pial", "r"))
    }
    surfaces = {name: read(folder, name) for name in lines}
    center = np.argwhere(labels > 0).mean(axis=0).round().astype(int)
    figure, axes = plt.subplots(2, 3, figsize=(21, 14), layout="constrained")
    cuts = (0, 8), (2, 5), (1, 0), (0, -30), (2, -35), (1, 25)
    for ax, (axis, offset) in zip(axes.flat, cuts, strict=True):
        level, (up, across) = center[axis] + offset, [(1, 2), (2, 0), (1, 0)][axis]
        cut, tint = (
            np.transpose(v, (axis, up, across))[level]
            for v in (np.asarray(t1.dataobj), labels)
        )
        ax.imshow(cut, cmap="gray", vmax=140)
        ax.imshow(shades[tint])
        for name, surface in surfaces.items():
            p = apply_affine(np.linalg.inv(t1.affine), surface.points).T
            if p[axis].min() < level < p[axis].max():
                ax.tricontour(
                    p[across],
                    p[up],
                    surface.tris,
                    p[axis],
                    [level],
                    colors=lines[name],
                    linewidths=0.7,
                )
        ax.set(
            xlim=center[across] + np.array([-105, 105]),
            ylim=center[up] + np.array([105, -105]) * (-1 if axis == 1 else 1),
        )
        ax.axis("off")
    figure.savefig(folder.with_suffix(".png"), dpi=75)
    plt.close(figure)


def stability(root):
    table(
        "Median movement in mm: from the first surface, and (of the same vertex)",
        *(
            "scan",
            "change",
            "white",
            "pial",
            "inner skull",
            "outer skull",
            "skin",
            "warnings",
        ),
    )
    groups = [[f"{h}.{k}" for h in HEMIS] for k in ("white", "pial")] + [
        [s] for s in SHELLS
    ]
    for name in SCANS:
        first = make(root, name)[0]
        for change in CHANGES:
            (second, cost), cells = make(root, name, change), []
            back = np.linalg.inv(MOTIONS.get(change, np.eye(4)))
            for group in groups:
                gaps, slides = [], []
                for part in group:
                    old, new = (
                        read(first, part),
                        apply_affine(back, read(second, part).points),
                    )
                    gaps.append(old.distance(new[::4]))
                    slides.append(np.linalg.norm(new - old.points, axis=1))
                cells.append(f"{np.median(gaps):.2f} ({np.median(slides):.2f})")
            row(name, change, *cells, cost["warnings"])


if __name__ == "__main__":
    mne.set_log_level("ERROR")
    parts = {part.__name__: part for part in (cortex, dipoles, scans, stability)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}")
    args = parser.parse_args()
    if unknown := set(args.parts) - set(parts):
        parser.error(f"there is no part {', '.join(unknown)}")
    args.folder.mkdir(parents=True, exist_ok=True)
    for part in args.parts or parts:
        parts[part](args.folder)
