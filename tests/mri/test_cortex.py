from dataclasses import replace

import mne
import numpy as np
import pytest
from nibabel.affines import from_matvec

from mne_headmodels.geometry.crossings import find_crossings
from mne_headmodels.geometry.surface import Surface, icosphere
from mne_headmodels.mri.atlas import load_atlas
from mne_headmodels.mri.cortex import check_cortex
from mne_headmodels.mri.cortex_mesh import Net, fsaverage6
from mne_headmodels.mri.cortex_white import Border, attract
from mne_headmodels.mri.masks import enclosed

BALL = icosphere(4)


def folded(directions):
    return (
        25 + 3 * np.sin(7 * directions[:, :1]) * np.cos(5 * directions[:, 1:2])
    ) * directions


def test_refining_gives_fsaverages_own_vertices():
    # MNE's morphs take this file's largest sphere for fsaverage's.
    spheres = mne.read_bem_surfaces(f"{mne.__path__[0]}/data/icos.fif.gz", s_id=9007)
    points = fsaverage6().refine(load_atlas().hemispheres[0].sphere)
    np.testing.assert_allclose(points, 100 * spheres["rr"][:40962], atol=0.04)


def test_a_sphere_is_drawn_onto_folds():
    dense = icosphere(6)
    true = Surface(folded(dense.points), dense.tris)
    border = Border(true.points, true.vertex_normals)
    start = 22 * BALL.points + [2, 0, -1]
    points = attract(Net(BALL.tris), start, border, np.geomspace(5, 1.3, 30), 3.0)
    assert np.percentile(true.distance(points), 95) < 0.15
    assert Surface(points, BALL.tris).volume == pytest.approx(true.volume, rel=0.01)


def test_untangling_is_local():
    points = 25 * BALL.points
    near = np.linalg.norm(points - points[0], axis=1)
    points[near < 3] = np.random.default_rng(0).permutation(points[near < 3])
    tangled = Surface(points, BALL.tris)
    assert len(find_crossings(tangled, tangled)[0])
    mended = Surface(Net(BALL.tris).untangle(points), BALL.tris)
    assert not len(find_crossings(mended, mended)[0])
    np.testing.assert_array_equal(mended.points[near > 10], points[near > 10])


def test_curvature_has_freesurfers_sign_and_size():
    np.testing.assert_allclose(
        Net(BALL.tris).curvature(20 * BALL.points), -1 / 20, rtol=0.04
    )
    hemi = load_atlas().hemispheres[0]
    assert np.corrcoef(Net(hemi.tris).curvature(hemi.white), hemi.curv)[0, 1] > 0.85


def test_a_surface_that_leaves_the_grid_is_filled():
    affine = from_matvec(np.diag([-1.0, 1, 1]), [8, -12, -3])
    inside = enclosed(Surface(10.3 * BALL.points, BALL.tris), affine, (20, 30, 12))
    distance = np.linalg.norm(
        np.moveaxis(np.indices(inside.shape), 0, -1) - [8, 12, 3], axis=-1
    )
    assert inside[distance < 10.2].all()
    assert not inside[distance > 10.3].any()


def test_a_doubtful_cortex_warns():
    left, right = load_atlas().hemispheres
    check_cortex((left, right), 0.0, 10.0)
    small = replace(right, white=0.9 * right.white, pial=0.9 * right.pial)
    thin = [replace(hemi, pial=hemi.white + 0.5) for hemi in (left, right)]
    for arguments, message in [
        (((left, right), 0.0, 2.0), "2.0 times the noise"),
        (((left, right), 0.05, 10.0), "misses 5%"),
        (((left, small), 0.0, 10.0), "white surfaces enclose"),
        ((thin, 0.0, 10.0), "0.9 mm thick"),
    ]:
        with pytest.warns(RuntimeWarning, match=message):
            check_cortex(*arguments)
