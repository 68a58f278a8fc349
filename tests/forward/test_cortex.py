"""Cortical sources in detailed heads, against the series of concentric layers."""

import sys
from dataclasses import replace
from pathlib import Path

import mne
import nibabel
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
    label_ball,
    layered_eeg,
    make_info,
    rigid,
    shared,
    spiral,
)
from mne.transforms import apply_trans
from numpy.testing import assert_allclose, assert_array_equal

import mne_headmodels as mh

WHITE, PIAL, EEG = LAYERS["white"], LAYERS["gray"], slice(8, None)


@pytest.fixture(scope="module")
def src(tmp_path_factory):
    """Return a surface source space whose two hemispheres are the white sphere."""
    folder = tmp_path_factory.mktemp("subjects")
    (folder / "ball/surf").mkdir(parents=True)
    for seed, hemi in enumerate(["lh", "rh"]):
        shell = ball(WHITE, 1, seed)
        mne.write_surface(
            folder / f"ball/surf/{hemi}.white", 1e3 * shell.points, shell.tris
        )
    src = mne.setup_source_space("ball", "all", subjects_dir=folder, add_dist=False)
    for space in src:
        space["subject_his_id"] = None
    return src


def exact(pos):
    return layered_eeg(spiral(12), pos, LAYERS.values(), LAYER_SIGMA.values())


def radii(lead_field, src, *depth):
    points = lead_field.source_points(lead_field.read_sources(src), *depth)
    return np.linalg.norm(lead_field.to_model(points), axis=1)


def test_the_gain_is_that_of_mid_grey_and_the_positions_stay(layered_lead_field, src):
    fwd = layered_lead_field.make_forward(src)
    pos = fwd["source_rr"]
    assert_array_equal(pos, np.vstack([space["rr"] for space in src]))
    middle = pos * (WHITE + PIAL) / 2 / WHITE
    assert np.median(error(gain_of(fwd)[EEG], exact(middle), eeg=True)) < 2.5
    there = layered_lead_field.gain(middle)
    assert np.median(error(gain_of(fwd), there)) < 0.3
    surface = gain_of(layered_lead_field.make_forward(src, cortical_depth=0))
    assert_allclose(surface, layered_lead_field.gain(pos))
    assert np.median(error(surface[:8], there[:8])) > 5


@pytest.mark.parametrize("depth", [0.25, 1])
def test_other_depths(layered_lead_field, src, depth):
    found = radii(layered_lead_field, src, depth)
    assert np.abs(found - WHITE - depth * (PIAL - WHITE)).max() < 4e-4
    fwd = layered_lead_field.make_forward(src, cortical_depth=depth)
    assert fwd["nsource"] == len(found)


def test_the_white_surface_and_its_margin_are_grey(layered_lead_field):
    outward = directions(40)
    truth = exact((WHITE + 1e-8) * outward)
    for radius in WHITE, WHITE - 6e-4:
        found = layered_lead_field.gain(radius * outward)[EEG]
        assert np.median(error(found, truth, eeg=True)) < 2.5
    deep = (WHITE - 1.5e-3) * outward
    found = layered_lead_field.gain(deep)[EEG]
    assert np.median(error(found, exact(deep), eeg=True)) < 2.5


def test_sources_in_grey_matter_alone_have_the_same_gain(layered_lead_field, tmp_path):
    image = nibabel.Nifti1Image(*label_ball())
    model = mh.make_fem_model_from_segmentation(
        image, list(LAYERS), resolution="coarse", source_tissues=["gray"]
    )
    assert not model.brain.contains((WHITE - 2e-3) * directions(5)).any()
    pos = np.linspace(WHITE - 3e-4, WHITE + 1e-3, 20)[:, None] * directions(20)
    expected = layered_lead_field.gain(pos)
    assert error(layered_lead_field.solve_with(model).gain(pos), expected).max() < 0.01
    older = layered_lead_field.solve_with(replace(model, keeps_white=False))
    older.save(tmp_path / "lead.npz")
    found = mh.read_lead_field(tmp_path / "lead.npz").gain(pos)
    assert_array_equal(found, older.gain(pos))
    assert error(found, expected).max() > 0.1


def test_only_the_surfaces_of_a_mixed_space_move(layered_lead_field, src):
    points = discrete(WHITE * directions(5))
    found = radii(layered_lead_field, src + points)
    assert_allclose(found[:-5], (WHITE + PIAL) / 2, atol=4e-4)
    assert_allclose(found[-5:], WHITE)


def test_every_call_takes_the_same_depth(layered_lead_field, layered_model, src):
    trans = rigid(3)
    places = apply_trans(mne.transforms.invert_transform(trans), 0.086 * spiral(12))
    fwd = mh.make_forward_solution(
        make_info(places), trans, src, layered_model, cortical_depth=0.8
    )
    (swept,) = mh.sweep_conductivity(
        layered_lead_field, src, [LAYER_SIGMA["skull"]], cortical_depth=0.8
    )
    same = gain_of(layered_lead_field.make_forward(src, cortical_depth=0.8))
    assert error(gain_of(swept), same).max() < 0.01
    turned = same[EEG] @ trans["trans"][:3, :3]
    assert error(gain_of(fwd), turned, eeg=True).max() < 0.05


def test_a_head_without_grey_matter_moves_nothing(sphere_model, src):
    lead_field = mh.make_lead_field(make_info(0.092 * spiral(4)), None, sphere_model)
    assert_allclose(radii(lead_field, src), WHITE, rtol=1e-6)


@pytest.mark.parametrize("depth", [-0.1, 1.5, np.nan, "mid", None, True])
def test_bad_depths_are_refused_first(layered_lead_field, src, depth, no_work):
    model, info = layered_lead_field.model, make_info(0.086 * spiral(4))
    with pytest.raises((TypeError, ValueError), match="cortical_depth must be"):
        mh.make_forward_solution(info, None, src, model, cortical_depth=depth)
    with pytest.raises((TypeError, ValueError), match="cortical_depth must be"):
        layered_lead_field.make_forward(src, cortical_depth=depth)


def test_a_file_keeps_the_map_and_an_old_model_does_without(
    layered_lead_field, src, tmp_path
):
    layered_lead_field.save(tmp_path / "lead.npz")
    again = mh.read_lead_field(tmp_path / "lead.npz")
    expected = gain_of(layered_lead_field.make_forward(src))
    assert_array_equal(gain_of(again.make_forward(src)), expected)
    old = again.solve_with(replace(again.model, tissue_map=None))
    assert_allclose(radii(old, src), (WHITE + PIAL) / 2, atol=6e-4)
    assert np.median(error(gain_of(old.make_forward(src)), expected)) < 1


@pytest.mark.slow
def test_a_sources_tissue_does_not_depend_on_the_mesh(layered_model):
    image = nibabel.Nifti1Image(*label_ball())
    finer = mh.make_fem_model_from_segmentation(image, list(LAYERS))
    points = np.linspace(0.064, 0.071, 5000)[:, None] * directions(5000)
    tissue = layered_model.brain.tissue_at(points)
    assert set(tissue) == {-1, 0, 1}
    assert_array_equal(finer.brain.tissue_at(points), tissue)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "limits"), [("surfaces", (1.5, 2.8)), ("labels", (3, 5.5))]
)
def test_folded_cortex(kind, limits, monkeypatch):
    ref = dict(np.load(shared("reference/folded.npz")))
    monkeypatch.setattr(
        sys, "path", [*sys.path, str(Path(__file__).parents[2] / "benchmarks")]
    )
    import folded_head

    model = folded_head.make_model(ref, kind)
    lead_field = mh.make_lead_field(folded_head.make_info(ref), None, model)
    middle, cortex, white = folded_head.compare(lead_field, ref).values()
    assert (np.percentile(middle[0], [50, 95]) < limits).all()
    assert np.percentile(cortex[1], 95) < 9
    assert abs(np.median(white[2][ref["kind"] == "crown"])) < 10
