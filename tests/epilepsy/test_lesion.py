import mne
import nibabel
import numpy as np
import pytest
from heads import ball, cube, directions, rigid, voxel_centers, write_subject
from mne.transforms import apply_trans
from numpy.testing import assert_allclose

import mne_headmodels as mh

CENTER, RADIUS = np.array([0.006, -0.004, 0.003]), 0.012
REACH = np.linspace(0.003, 0.04, 40)
POS = CENTER + REACH[:, None] * directions(40)
VOLUME = 4 / 3 * np.pi * RADIUS**3


def dipoles(pos):
    ones = np.ones(len(pos))
    return mne.Dipole(ones.cumsum(), pos, 1e-8 * ones, directions(len(pos)), 80 * ones)


def mask(*balls, size=1.0):
    points, affine = voxel_centers(size, 24)
    inside = sum(np.linalg.norm(points - c, axis=-1) < r for c, r in balls) > 0
    return nibabel.Nifti1Image(inside.astype(np.uint8), affine)


def joined(*meshes):
    starts = np.cumsum([0] + [len(points) for points, _ in meshes])
    tris = [tris + start for (_, tris), start in zip(meshes, starts, strict=False)]
    return np.vstack([points for points, _ in meshes]), np.vstack(tris)


def test_a_meshed_sphere(tmp_path):
    shell, trans = ball(RADIUS, 4), rigid(2)
    path = tmp_path / "lesion.surf"
    mne.write_surface(path, 1e3 * (shell.points + CENTER), shell.tris[:, ::-1])
    fit = dipoles(apply_trans(np.linalg.inv(trans["trans"]), POS))
    found = mh.compare_dipoles_to_lesion(fit, path, trans)
    assert_allclose(found.distance, REACH - RADIUS, atol=1.5e-5)
    assert_allclose(found.scale_factor, REACH / RADIUS, rtol=1.2e-3)
    assert_allclose(found.volume, VOLUME, rtol=2.5e-3)
    assert_allclose(found.center, CENTER, atol=1e-8)
    off = np.linalg.norm(POS.mean(axis=0) - CENTER)
    assert found.mean_dipole_distance == pytest.approx(off - RADIUS, abs=1.5e-5)
    assert found.mean_dipole_scale_factor == pytest.approx(off / RADIUS, rel=1.2e-3)
    assert_allclose(found.dispersion, np.linalg.norm(POS - POS.mean(0), axis=1).mean())
    mean = found.mean_dipole
    assert_allclose(mean.pos[0], fit.pos.mean(axis=0))
    assert_allclose(mean.amplitude * mean.ori[0], 1e-8 * fit.ori.mean(axis=0))
    assert "40 dipoles" in repr(found)
    lines = found.plot(show=False).axes[0].lines
    assert_allclose(lines[0].get_xydata(), 1e3 * POS[REACH < RADIUS, 1:], atol=1e-9)


@pytest.mark.parametrize("size", [1.0, (1.0, 1.5, 2.0)])
def test_a_sphere_of_voxels(size, tmp_path):
    image, step = mask((CENTER, RADIUS), size=size), np.max(size)
    found = mh.compare_dipoles_to_lesion(dipoles(POS), image, None)
    assert_allclose(found.distance, REACH - RADIUS, atol=2e-4 * step)
    assert_allclose(found.scale_factor, REACH / RADIUS, rtol=0.02 * step)
    assert_allclose(found.volume, VOLUME, rtol=0.005)
    # The same voxels in another order, in a scanner frame that is not the MRI frame.
    moved = image.affine.copy()
    moved[:3, 3] += [5, -20, 12]
    other = nibabel.Nifti1Image(255 * image.get_fdata(), moved)
    other = other.as_reoriented(np.array([(1, -1), (2, 1), (0, -1)]))
    nibabel.save(other, tmp_path / "mask.nii.gz")
    subject, trans = write_subject(tmp_path, shift=(5, -20, 12)), rigid(4)
    fit = dipoles(apply_trans(np.linalg.inv(trans["trans"]), POS))
    again = mh.compare_dipoles_to_lesion(
        fit, tmp_path / "mask.nii.gz", trans, **subject
    )
    assert_allclose(again.distance, found.distance, atol=1e-8)


def test_a_cube_is_exact_on_its_corners_and_at_its_centre():
    pos = 0.01 * np.array([[0, 0, 0], [2, 2, 2], [0.5, 0, 0], [3, 3, 0], [1, 0.2, 0]])
    points, tris = cube(0.02)
    found = mh.compare_dipoles_to_lesion(dipoles(pos), dict(rr=points, tris=tris), None)
    assert_allclose(100 * found.distance, [-1, 3**0.5, -0.5, 8**0.5, 0], atol=1e-12)
    assert_allclose(found.scale_factor, [0, 2, 0.5, 3, 1], atol=1e-12)
    assert_allclose(found.volume, 8e-6)


def test_pieces_and_cavities():
    (points, tris), side = cube(0.01), np.array([0.012, 0, 0])
    fit = dipoles(np.array([[0, 0, 0], side]))
    for lesion, volume, tolerance in (
        (joined((points + side, tris), (points - side, tris)), 2e-6, 1e-12),
        (mask((side, 0.005), (-side, 0.005)), 1.047e-6, 3e-4),
    ):
        with pytest.warns(RuntimeWarning, match="2 separate pieces.*undefined"):
            found = mh.compare_dipoles_to_lesion(fit, lesion, None)
        assert np.isnan([*found.scale_factor, found.mean_dipole_scale_factor]).all()
        assert_allclose(found.distance, [0.007, -0.005], atol=tolerance)
        assert_allclose(found.volume, volume, rtol=0.03)
    with pytest.warns(RuntimeWarning, match="centre of mass lies outside"):
        found = mh.compare_dipoles_to_lesion(fit, joined(cube(0.03), cube(0.01)), None)
    assert_allclose([found.volume, *found.distance], [26e-6, 0.005, -0.003])
    # Beside a cavity a ray crosses the boundary three times.
    lesion = joined(cube(0.06), (points + side, tris))
    x = np.array([0.002, 0.012, 0.02, 0.05])
    found = mh.compare_dipoles_to_lesion(dipoles(np.outer(x, [1, 0, 0])), lesion, None)
    c = -0.012 / 215
    assert_allclose(found.scale_factor, (x - c) / (np.repeat([0.007, 0.03], 2) - c))


def test_one_voxel_is_kept():
    data = np.zeros((3, 3, 3))
    data[1, 1, 1] = 1
    fit = dipoles(np.array([[0.001, 0.001, 0.001], [0.011, 0.001, 0.001]]))
    found = mh.compare_dipoles_to_lesion(
        fit, nibabel.Nifti1Image(data, np.eye(4)), None
    )
    assert_allclose(found.distance, [-0.0005, 0.0095], atol=4e-4)


def test_bad_lesions():
    (points, tris), image = cube(0.02), mask((CENTER, RADIUS))
    labels = nibabel.Nifti1Image(np.arange(8.0).reshape(2, 2, 2), np.eye(4))
    for lesion, trans, message in (
        ((points, tris[1:]), None, "open"),
        ((1e3 * points, tris), None, "metres"),
        ((points, tris + 1), None, "vertex numbers"),
        ((points + 1, tris), None, "farther apart than a head"),
        (mask((CENTER, 0)), None, "empty"),
        (labels, None, "7 non-zero values"),
        (image, rigid(0), "Pass subject, or affine"),
    ):
        with pytest.raises(ValueError, match=message):
            mh.compare_dipoles_to_lesion(dipoles(POS), lesion, trans)
    with pytest.raises(TypeError, match="mne.Dipole"):
        mh.compare_dipoles_to_lesion(POS, image, None)
