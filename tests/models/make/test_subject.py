import mne
import numpy as np
import pytest
from heads import (
    LAYER_SIGMA,
    LAYERS,
    ball,
    directions,
    discrete,
    error,
    gain_of,
    layered_eeg,
    make_info,
    shared,
    sphere_surfaces,
    spiral,
    tensor_image,
    tissue_volumes,
    voxel_centers,
    write_subject,
)
from numpy.testing import assert_allclose, assert_array_equal

import mne_headmodels as mh
from mne_headmodels.anatomy.cortex import read_cortex
from mne_headmodels.geometry.distance import Grid
from mne_headmodels.geometry.surface import Surface
from mne_headmodels.utils.arrays import norm

BEM = dict(
    inner_skull=ball(0.073), outer_skull=ball(0.079, seed=1), outer_skin=ball(0.086)
)
SHELLS = ("brain", "skull", "scalp")


def coarse(subject, **kwargs):
    return mh.make_fem_model_from_subject(**subject, resolution="coarse", **kwargs)


def moved(surface, shift):
    return Surface(surface.points + shift, surface.tris)


def cortex(white=0.066, pial=0.070):
    """Return a left hemisphere that is the whole brain, and a right one within it."""
    return dict(
        lh_white=ball(white, 4),
        lh_pial=ball(pial, 4, 1),
        rh_white=ball(0.01),
        rh_pial=ball(0.012),
    )


def names_at(model, points):
    names = [*model.conductivity, None]
    return [names[k] for k in model.brain.tissue_at(np.array(points, float))]


def test_a_source_on_the_white_surface_is_as_accurate_as_any(tmp_path, log):
    surfaces = cortex()
    model = coarse(write_subject(tmp_path, **BEM, **surfaces))
    assert model.repairs == ()
    assert "has no aseg" in log()
    lead_field = mh.make_lead_field(make_info(0.086 * spiral(12)), None, model)
    on_white = surfaces["lh_white"].points[::16]
    assert set(names_at(model, on_white)) == {"gray"}
    for scale in 1 + 1e-9, 1.03, 0.93:
        exact = layered_eeg(
            spiral(12), scale * on_white, LAYERS.values(), LAYER_SIGMA.values()
        )
        misses = error(
            gain_of(lead_field.make_forward(discrete(scale * on_white))), exact, True
        )
        assert np.median(misses) < 2.5
        assert misses.max() < 7

    pos = np.linspace(0.06, 0.0695, 30)[:, None] * directions(30)
    kept = lead_field.make_forward(discrete(pos), mindist=8.0)["src"][0]["vertno"]
    to_vertex = BEM["inner_skull"].nearest_vertex(pos)[0]
    assert_array_equal(kept, np.flatnonzero(to_vertex >= 0.008))


def aseg(points):
    labels = np.select([norm(points) < 0.05, norm(points) < 0.056], [2, 3])
    for label, center, radius in [
        (4, [0.02, 0, 0], 0.009),
        (10, [-0.025, 0, 0], 0.009),
        (8, [0, -0.045, -0.045], 0.008),
        (16, [0, 0, -0.07], 0.012),
    ]:
        labels[norm(points - center) < radius] = label
    return labels


@pytest.mark.parametrize("source", ["auto", "aseg"])
def test_the_aseg_gives_the_deep_structures(tmp_path, source):
    subject = write_subject(
        tmp_path, shift=(5, -9, 27), aseg=aseg, **BEM, **cortex(0.05, 0.06)
    )
    model = coarse(subject, cortex=source)
    assert model.repairs == ()  # the brain stem is expected to leave the skull
    places = [[0.02, 0, 0], [-0.025, 0, 0], [0, -0.045, -0.045], [0, 0, -0.068]]
    assert names_at(model, places) == [None, "gray", "gray", "white"]
    outer = "gray" if source == "auto" else None
    assert names_at(model, [[0, 0, z] for z in (0.046, 0.053, 0.058)]) == [
        "white",
        "gray",
        outer,
    ]

    # The model knows its subject, and so takes tensors in scanner RAS.
    points, affine = voxel_centers(6.0)
    affine[:3, 3] += (5, -9, 27)
    tensors = np.where(points[..., 2, None, None] > 0, np.diag([4, 1, 1]), np.eye(3))
    image = tensor_image(1e-3 * tensors, affine)
    sigma = model.with_diffusion_tensors(image, convention="mrtrix").sigma()[:, 0]
    middles = model.mesh.nodes[model.mesh.cells].mean(axis=1)
    white = (model.mesh.tissue == 0) & (norm(middles) < 0.04)
    white[model.mixture.cells] = False
    share = np.interp(middles[white, 2], [-0.0018, 0.0042], [0, 1])  # between voxels
    assert_allclose(sigma[white, 0, 0] / sigma[white, 1, 1], 4**share, 1e-4)


def test_labels_of_the_rest_of_the_head_are_no_brain(tmp_path):
    def head(points):  # CSF, skull and soft tissue, in FreeSurfer's numbers
        around = np.digitize(norm(points), [0.073, 0.079, 0.086])
        labels = aseg(points)
        return np.where(labels > 0, labels, np.array([257, 165, 258, 0])[around])

    grid = Grid.around(BEM["outer_skin"].points, 0.004, 0.0)
    masks = []
    for labels in aseg, head:
        write_subject(tmp_path, labels.__name__, aseg=labels)
        brain = read_cortex(tmp_path / labels.__name__, "aseg")
        masks.append(np.array(brain.fields(grid)) > 0)
    assert masks[0].sum() > 5000
    assert (masks[0] != masks[1]).sum() < 0.002 * masks[0].sum()


def test_crossings_are_repaired_and_reported(tmp_path, log):
    surfaces = (
        BEM | cortex(0.066, 0.069) | dict(outer_skull=moved(ball(0.079), [0, 0, 0.008]))
    )
    surfaces["lh_pial"] = moved(surfaces["lh_pial"], [0.005, 0, 0])
    tissues = ["scalp", "skull_spongy", "skull_compact", "csf", "gray", "white"]
    model = coarse(write_subject(tmp_path, **surfaces), tissues=tissues)
    depths = [float(line.split("by up to ")[1].split()[0]) for line in model.repairs]
    assert_allclose(depths, [2.95, 1.95, 2.0, 1.0], atol=0.3)  # the facets sag
    assert all(line in log() for line in model.repairs)
    mesh, volumes = model.mesh, tissue_volumes(model)
    assert list(volumes) == tissues[::-1][:3] + [
        "skull_spongy",
        "skull_compact",
        "scalp",
    ]
    assert volumes["skull_spongy"] > 0.5 * volumes["skull_compact"]
    cavity, spongy, _, scalp = (
        mesh.nodes_of(mesh.tissue.clip(2) == k) for k in range(2, 6)
    )
    assert not (cavity & (scalp | spongy) | scalp & spongy).any()
    assert scalp[mesh.boundary].all()
    assert norm(mesh.nodes[cavity]).max() < 0.0733


def test_three_tissues_need_the_bem_alone(tmp_path):
    subject = write_subject(tmp_path)
    surfaces = sphere_surfaces((0.073, 0.079, 0.086))
    mne.write_bem_surfaces(tmp_path / "ball/bem/ball-bem.fif", surfaces)
    model = coarse(subject, tissues=SHELLS, conductivity=dict(skull=0.01))
    assert dict(model.conductivity) == dict(brain=0.3, skull=0.01, scalp=0.3)
    balls = 4 / 3 * np.pi * np.array([0, 0.073, 0.079, 0.086]) ** 3
    assert_allclose(list(tissue_volumes(model).values()), np.diff(balls), rtol=0.02)


def test_bad_subjects_are_refused_before_meshing(tmp_path, no_work):
    torn = ball(0.066)
    cases = [
        (FileNotFoundError, "lacks mri/aseg.mgz, and surf/lh.white", BEM, {}),
        (FileNotFoundError, "lacks surf/lh.white", BEM, dict(cortex="surfaces")),
        (FileNotFoundError, "bem/inner_skull.surf", cortex(), dict(skull="bem")),
        (FileNotFoundError, "make_bem_surfaces", {}, dict(tissues=SHELLS)),
        (ValueError, "skull must be one of", BEM, dict(skull="flash")),
        (
            ValueError,
            "tissues must have",
            BEM,
            dict(tissues=["gray", "skull", "scalp"]),
        ),
        (
            ValueError,
            "names 'csf'",
            BEM,
            dict(tissues=SHELLS, conductivity=dict(csf=1)),
        ),
        (
            ValueError,
            "brain crosses the inner skull by up to 1",
            BEM | cortex(pial=0.085),
            dict(skull="bem"),
        ),
        (
            ValueError,
            "inner skull surface crosses",
            BEM | dict(outer_skull=ball(0.06)),
            dict(tissues=SHELLS),
        ),
        (
            ValueError,
            "lh.white surface is open",
            BEM | cortex() | dict(lh_white=Surface(torn.points, torn.tris[1:])),
            {},
        ),
    ]
    for k, (kind, message, surfaces, kwargs) in enumerate(cases):
        with pytest.raises(kind, match=message):
            coarse(write_subject(tmp_path, f"s{k}", **surfaces), **kwargs)


def test_sample_from_its_aseg(sample):
    model = coarse(
        dict(subject="sample", subjects_dir=shared("data/mne_sample/subjects"))
    )
    assert "The brain crosses the inner skull" in model.repairs[0]
    info = mne.pick_info(
        sample["info"], mne.pick_types(sample["info"], "mag", True)[::9]
    )
    detailed, simple = (
        mh.make_forward_solution(info, sample["trans"], sample["src"], head)
        for head in (model, mh.make_fem_model(sample["bem"], resolution="coarse"))
    )
    assert detailed["nsource"] > 0.95 * simple["nsource"]
    assert 0.03 < np.median(mh.compare_forward(detailed, simple, picks="eeg").rdm) < 0.3
