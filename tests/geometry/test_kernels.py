"""Each compiled search and filter, against a plain statement of the same thing."""

import numpy as np
import pytest
from heads import ball
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

from mne_headmodels.geometry import masks
from mne_headmodels.geometry.crossings import _meet, find_crossings
from mne_headmodels.geometry.distance import Grid, inside_voxels, signed_distance
from mne_headmodels.geometry.neighbors import thin_out
from mne_headmodels.geometry.sampling import blur, resample, sample
from mne_headmodels.geometry.smooth import SmoothSurface
from mne_headmodels.geometry.surface import Surface, nearest_on_triangles
from mne_headmodels.utils.arrays import dot, norm


def lumpy(seed, subdivisions=2):
    sphere = ball(1.0, subdivisions, seed=seed)
    radii = np.random.default_rng(seed).uniform(0.85, 1.15, (len(sphere.points), 1))
    return Surface(radii * sphere.points, sphere.tris)


def plain_distance(surface, points):
    n = len(surface.tris)
    corners = np.tile(surface.corners, (len(points), 1, 1))
    return nearest_on_triangles(points.repeat(n, 0), corners)[1].reshape(-1, n).min(1)


def winds_around(surface, points):
    """Add up the solid angles of the triangles."""
    a, b, c = np.moveaxis(surface.corners - points[:, None, None], 2, 0)
    below = norm(a) * norm(b) * norm(c) + dot(a, b) * norm(c)
    below += dot(a, c) * norm(b) + dot(b, c) * norm(a)
    return np.arctan2(dot(a, np.cross(b, c)), below).sum(axis=1) > np.pi


@pytest.mark.parametrize("seed", range(2))
def test_searches_find_what_trying_every_triangle_does(seed):
    surface, rng = lumpy(seed), np.random.default_rng(seed)
    points = np.vstack([rng.normal(0, 0.7, (300, 3)), rng.normal(0, 1e3, (5, 3))])
    distance = plain_distance(surface, points)
    assert_allclose(surface.distance(points), distance, 1e-12)
    assert_allclose(surface.distance(points, 0.2), np.minimum(distance, 0.2), 1e-12)
    assert_allclose(norm(surface.project(points) - points), distance, 1e-12)
    assert_array_equal(surface.contains(points), winds_around(surface, points))
    assert surface.distance(surface.points).max() < 1e-15

    other = lumpy(seed + 5, 1)
    i, j = np.indices((len(surface.tris), len(other.tris))).reshape(2, -1)
    hit = _meet(surface.corners[i], other.corners[j], 2e-7)
    found = np.column_stack(find_crossings(surface, other))
    assert_array_equal(np.unique(found, axis=0), np.c_[i, j][hit])


def test_searches_take_odd_input():
    points = np.array([[0.0, 0, 0], [1, 0, 0], [2, 0, 0]])
    needles = Surface(points, np.array([[0, 1, 2], [0, 0, 1], [2, 2, 2]] * 40))
    assert_allclose(needles.distance(np.array([[0.5, 3, 4], [3, 0, 0]])), [5, 1])
    assert needles.contains(np.empty((0, 3))).shape == (0,)
    for search in needles.contains, needles.locate:
        with pytest.raises(ValueError, match="finite"):
            search(np.array([[0, np.nan, 0]]))


@pytest.mark.parametrize("origin", [-1.7, -0.6, 4.0])
def test_distances_on_a_grid_that_holds_all_part_or_none_of_a_surface(origin):
    surface, grid = lumpy(0), Grid(origin + np.array([0, 0.03, 0.05]), 0.3, (12, 9, 11))
    points = grid.origin + grid.step * np.indices(grid.shape).reshape(3, -1).T
    inside = winds_around(surface, points)
    exact = np.minimum(plain_distance(surface, points), 0.6) * np.where(inside, 1, -1)
    for tris in surface.tris, surface.tris[:, ::-1]:
        either = Surface(surface.points, tris)
        assert_array_equal(inside_voxels(either, grid).ravel(), inside)
        assert_allclose(signed_distance(either, grid, 2).ravel(), exact, atol=1e-6)


@pytest.mark.parametrize("shape", [(9, 50, 47), (1, 3, 2)])
def test_fields_are_sampled_and_blurred_as_scipy_does(shape):
    rng = np.random.default_rng(0)
    field, affine = rng.normal(size=shape[::-1]).T, np.eye(4)
    affine[:3] += rng.normal(0, 0.3, (3, 4))
    voxels = rng.uniform(-0.3, 1.3, (500, 3)) * shape
    exact = ndimage.map_coordinates(field, voxels.T, order=1, mode="nearest")
    points = voxels @ affine[:3, :3].T + affine[:3, 3]
    assert_allclose(sample(field, affine, points), exact, atol=1e-6)
    wild = np.array([[np.nan, 0, 0], [1e300, -1e300, np.inf]])
    assert np.isfinite(sample(field, affine, wild)).all()
    exact = ndimage.affine_transform(field, affine, 0, (40, 5, 6), None, 1, "nearest")
    assert_allclose(resample(field, affine, (40, 5, 6)), exact, atol=1e-6)
    for width in 0.1, 0.65, 1.5, 4.0:
        exact = ndimage.gaussian_filter(field, width, mode="nearest", truncate=3.0)
        assert_allclose(blur(field, width), exact, atol=1e-6)


def test_masks_grow_as_scipy_grows_them():
    rng, sizes = np.random.default_rng(0), np.array([1.0, 0.7, 2.2])
    mask = rng.random((21, 17, 12)) < 0.004
    assert_array_equal(masks.dilate(mask), ndimage.maximum_filter(mask, 3))
    assert_array_equal(masks.dilate(mask, corners=False), ndimage.binary_dilation(mask))
    assert_array_equal(masks.rim(~mask), ~mask & ~ndimage.binary_erosion(~mask))
    labels = mask * rng.integers(1, 4, mask.shape)
    spread = ndimage.maximum_filter(labels, 3) - ndimage.minimum_filter(labels, 3)
    assert_array_equal(masks.changes(labels), spread > 0)
    distance = ndimage.distance_transform_edt(~mask, sizes)
    assert_array_equal(masks.within(mask, sizes, 3.0), distance < 3.0001)
    distance = ndimage.distance_transform_edt(~mask)
    assert_allclose(masks.steps_from(mask, 4), np.minimum(distance, 4), 1e-6)
    assert masks.box_around(mask, 0) == ndimage.find_objects(mask.view(np.int8))[0]


def test_thinning_takes_each_point_that_no_earlier_one_covers():
    rng = np.random.default_rng(0)
    points, reach = rng.random((400, 3)), rng.uniform(0.05, 0.3, 400)
    covered, taken = np.zeros(400, bool), []
    for k in range(400):
        if not covered[k]:
            taken.append(k)
            covered |= norm(points - points[k]) <= reach[k]
    assert_array_equal(thin_out(points, reach), taken)


def test_a_smooth_patch_is_the_cubic_of_its_control_points():
    flat, rng = lumpy(0), np.random.default_rng(0)
    tri, bary = rng.integers(len(flat.tris), size=50), rng.dirichlet([1, 1, 1], 50)
    corners, normals = flat.corners[tri], flat.vertex_normals[flat.tris[tri]]
    edges, normals = corners[:, None] - corners[:, :, None], normals[:, :, None]
    control = (
        corners[:, :, None] + (edges - dot(edges, normals)[..., None] * normals) / 3
    )
    on_edges = control[:, ~np.eye(3, dtype=bool)].mean(axis=1)
    middle = 1.5 * on_edges - 0.5 * corners.mean(axis=1)
    weights = bary[:, :, None] ** 2 * bary[:, None] * (3 - 2 * np.eye(3))
    exact = np.einsum("nij,nijx->nx", weights, control)
    exact += 6 * bary.prod(axis=1, keepdims=True) * middle
    smooth = SmoothSurface(flat, np.ones(len(flat.points)))
    assert_allclose(smooth.evaluate(tri, bary), exact, atol=1e-14)
