import nibabel
import numpy as np
import pytest
from nibabel.affines import apply_affine, from_matvec
from scipy.spatial.transform import Rotation

import mne_headmodels as mh
from mne_headmodels.mri.masks import grow, largest, shrink
from mne_headmodels.mri.scan import conformed_affine, read_scan
from mne_headmodels.mri.volume import Volume
from mne_headmodels.subjects.files import VOXEL_TO_SURFACE

AFFINE = np.diag([2.0, 2, 2, 1])
BALL = np.linalg.norm(np.indices((64,) * 3) - 31.5, axis=0) < 28
HEAD = np.float32(BALL * np.random.default_rng(0).uniform(50, 100, BALL.shape))


def image(data, affine=AFFINE):
    return nibabel.Nifti1Image(data, affine)


@pytest.mark.parametrize(
    ("t1", "message"),
    [
        (image(np.stack([HEAD] * 3, axis=-1)), "4-D series of 3 volumes"),
        (image(HEAD[:, :, 30]), "single slice"),
        (image(HEAD[:, :, 20:40]), "slab: it covers only 112 x 112 x 40 mm"),
        (image(HEAD * (np.arange(64) // 20 == 1)), "slab"),
        (image(np.uint8(BALL)), "mask"),
        (
            image(
                np.int16(
                    BALL * (np.arange(64) // 8 + 9 * (np.arange(64) // 8)[:, None])
                )
            ),
            "segmentation",
        ),
        (image(np.where(BALL, HEAD, -1000)), "CT"),
        (image(0 * HEAD), "empty"),
        (image(np.complex64(HEAD)), "complex"),
        (image(HEAD, None), "left cannot be told from right"),
        (image(HEAD, np.diag([0.002] * 3 + [1])), "voxel size and the unit"),
        (image(HEAD, np.diag([2.0, 2, 5, 1])), "5.0 mm thick"),
    ],
)
def test_bad_images_are_named_and_nothing_is_written(t1, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        mh.make_subject(t1, "anna", tmp_path)
    assert not list(tmp_path.iterdir())


def test_thick_slices_warn():
    with pytest.warns(RuntimeWarning, match="3.0 mm thick"):
        read_scan(image(HEAD, np.diag([2.0, 2, 3, 1])))


@pytest.mark.parametrize(
    "t1",
    [
        image(HEAD[..., None]),
        image(np.where(BALL, HEAD, np.nan)),
        image(1e-6 * (HEAD - 20)),
        image(HEAD).as_reoriented([[2, -1], [0, 1], [1, -1]]),
    ],
)
def test_storage_does_not_matter(t1):
    scan = read_scan(t1)
    np.testing.assert_allclose(scan.data, HEAD / HEAD.max(), atol=1e-6)
    np.testing.assert_allclose(scan.affine, AFFINE)


def test_a_conformed_scan_keeps_its_grid_unless_the_head_would_not_fit():
    affine = from_matvec(np.eye(3), [3.3, -20, 7]) @ VOXEL_TO_SURFACE
    stored = nibabel.as_closest_canonical(image(np.zeros((256,) * 3, np.uint8), affine))
    scan = Volume(stored.dataobj, stored.affine)
    head = np.array([[-80.0, -100, -90], [80, 90, 100]])
    found = conformed_affine(scan, head, VOXEL_TO_SURFACE)
    np.testing.assert_allclose(found, affine, atol=1e-5)
    found = conformed_affine(scan, head + [0, 0, 60], VOXEL_TO_SURFACE)
    voxels = apply_affine(np.linalg.inv(found), head + [0, 0, 60])
    assert voxels.min() > 0
    assert voxels.max() < 256


def test_resampling_keeps_a_linear_function_in_its_place():
    turn = Rotation.from_rotvec([0.2, 0.3, -0.1]).as_matrix()
    affine = from_matvec(turn * [0.7, 1.0, 1.5], [5, -3, 2])

    def ramp(affine, shape):
        return apply_affine(affine, np.moveaxis(np.indices(shape), 0, -1)) @ [1, 2, -3]

    fine = Volume(ramp(affine, (60, 50, 40)), affine)
    coarse = fine.coarse(3.0)
    middle = np.s_[3:-3, 3:-3, 3:-3]
    expected = ramp(coarse.affine, coarse.data.shape)
    np.testing.assert_allclose(coarse.data[middle], expected[middle], atol=0.05)
    middle = np.s_[15:-15, 12:-12, 9:-9]
    np.testing.assert_allclose(coarse.like(fine)[middle], fine.data[middle], atol=0.05)


def test_masks_grow_like_a_ball():
    distance = np.linalg.norm(np.indices((25,) * 3) - 12, axis=0)
    grown = grow(distance == 0, 9)
    assert grown[distance <= 8.5].all()
    assert not grown[distance > 10.5].any()
    np.testing.assert_array_equal(shrink(grown, 9), distance == 0)
    np.testing.assert_array_equal(largest(grown | (distance > 20)), grown)
    assert grow(distance == 0, 9, within=(distance < 2) | (distance > 4)).sum() == 27
