"""Print the tables of docs/validation/resections.md."""

import sys
from pathlib import Path
from time import process_time

import mne
import nibabel
import numpy as np
from mne.transforms import apply_trans
from report import percent, row, run_parts, table

import mne_headmodels as mh
from mne_headmodels.geometry.surface import icosphere

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
import heads

BALL, CAVITY, LESION = 0.03, 1.79, 0.1  # m, S/m, S/m
#: In m: the sources' distances from the ball's wall, outward.
GAPS = -0.01, -0.001, 0.001, 0.005, 0.03


def ball_mask(radius, center=(0, 0, 0)):
    """Return a ball in voxels of 1 mm."""
    points, affine = heads.voxel_centers(1.0, 1e3 * radius + 3)
    affine[:3, 3] += 1e3 * np.array(center)
    return nibabel.Nifti1Image((np.linalg.norm(points, axis=-1) < radius) * 1.0, affine)


def compare(title, head, radii, sigma):
    """Print the errors of a ball at the centre of concentric spheres."""
    electrodes, sphere = radii[-1] * heads.spiral(32), icosphere(4)
    info = heads.make_info(electrodes)
    masks = {
        "1 mm mask": ball_mask(BALL),
        "surface": (BALL * sphere.points, sphere.tris),
    }
    gaps = [f"{1e3 * abs(g):g} mm {'outside' if g > 0 else 'inside'}" for g in GAPS]
    table(f"{title}, median / largest error in %", "ball", "S/m", *gaps)
    for name, mask in masks.items():
        for value in CAVITY, LESION:
            model = head.with_region(mask, "ball", conductivity=value, sources=True)
            lead_field, errors = mh.make_lead_field(info, None, model), []
            for gap in GAPS:
                pos = (BALL + gap) * heads.directions(100)
                layers = (BALL, *radii), (value, *sigma)
                exact = heads.layered_eeg(electrodes, pos, *layers)
                errors.append(percent(heads.error(lead_field.gain(pos), exact, True)))
            row(name, value, *errors)


def shells(inputs):
    head = mh.make_fem_model(heads.sphere_surfaces(subdivisions=4))
    compare("Three shells", head, heads.RADII, heads.SIGMA)


def labels(inputs):
    image = nibabel.Nifti1Image(*heads.label_ball(size=1.0))
    head = mh.make_fem_model_from_segmentation(
        image, list(heads.LAYERS), conductivity=heads.LAYER_SIGMA
    )
    layers = (list(some.values()) for some in (heads.LAYERS, heads.LAYER_SIGMA))
    compare("Five tissues", head, *layers)


def cost(inputs):
    """Time a lead field of 128 electrodes with and without a resection of 40 ml."""
    subject = dict(
        subject="sample_ecog", subjects_dir=inputs / "data/mne_ieeg/subjects"
    )
    detailed = mh.make_fem_model_from_subject(**subject, skull="bem")
    nested = mh.make_fem_model(mne.make_bem_model(**subject))
    anatomy, trans = detailed.anatomy, mne.Transform("head", "mri")
    middle = anatomy.cavity.triangulated().points.mean(axis=0)
    info = heads.make_info(anatomy.scalp.project(middle + 0.09 * heads.spiral(128)))
    center = apply_trans(np.linalg.inv(anatomy.frame.world_t), middle - [0.045, 0, 0])
    mask = ball_mask(np.cbrt(40e-6 * 3 / (4 * np.pi)), center)

    def resect(head):
        inside = ["brain", *{"csf"} & set(head.conductivity)]
        return head.with_region(
            mask, "cavity", conductivity=CAVITY, within=inside, **subject
        )

    def solve(head, resected):
        start = process_time()
        model = mh.make_lead_field(
            info, trans, resect(head) if resected else head
        ).model
        return process_time() - start, len(model.mesh.nodes)

    table(
        "The patient, intact / resected", "head", "region", "unknowns", "CPU s", "ratio"
    )
    for name, head in ("five tissues", detailed), ("three shells", nested):
        solve(head, True)  # this loads the compiled kernels
        (before, few), (after, many) = solve(head, False), solve(head, True)
        counts, times = f"{few:,} / {many:,}", f"{before:.1f} / {after:.1f}"
        row(
            name,
            resect(head).facts()["Regions"],
            counts,
            times,
            f"{after / before:.2f}",
        )


if __name__ == "__main__":
    run_parts(__doc__, shells, labels, cost)
