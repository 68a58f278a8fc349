import mne
import nibabel
import numpy as np
import pytest
from heads import discrete, label_ball, make_info, spiral, tensor_image, voxel_centers

TISSUES = "--tissues brain skull scalp"


def ball():
    return nibabel.Nifti1Image(*label_ball((0.07, 0.079, 0.086), 3.0))


def test_a_segmentation_is_checked_without_meshing(run, no_work):
    ball().to_filename("whole.nii")
    ball().slicer[:, :, 16:].to_filename("cut.nii")
    out = run(f"check --segmentation whole.nii {TISSUES}")[0]
    assert "brain 1,43" in out
    assert "0 errors, 0 warnings" in out
    out = run(f"check --segmentation cut.nii {TISSUES} --conductivity skull=6")[0]
    for text in "field of view", "Implausible", "0 errors, 2 warnings":
        assert text in out
    assert (
        "right order" in run("check --segmentation whole.nii --tissues fieldtrip", 1)[0]
    )
    assert "needs --tissues" in run("check --segmentation whole.nii", 1)[1]


@pytest.mark.slow
def test_sensors_and_sources_are_placed_in_a_segmentation(run):
    ball().to_filename("a.nii")
    mne.io.write_info("meas.fif", make_info(0.086 * spiral(5)))
    discrete([[0, 0, 0.01], [0, 0, 0.075]]).save("a-src.fif")
    flags = "--meas meas.fif --src a-src.fif --trans identity"
    out = run(f"check --segmentation a.nii {TISSUES} {flags}")[0]
    assert "EEG: 5 channels" in out
    assert "1 of 2 are kept" in out


def test_a_mesh_and_its_tensors(run, head_model):
    grid = head_model.to_pyvista()
    grid.save("sound.vtu")
    top = grid.cell_centers().points[:, 2] > 0.074
    grid["tissue"][top & (grid["tissue"] == 1)] = 2
    grid.save("leaky.vtu")
    assert "skull leak" in run("check --mesh leaky.vtu")[0]
    assert "error   mesh" in run("check --mesh absent.msh", 1)[0]

    points, affine = voxel_centers(10.0)
    tensors = np.broadcast_to(np.diag([2e-3, 1e-3, 1e-3]), (*points.shape, 3))
    tensor_image(tensors, affine).to_filename("near.nii")
    affine[:3, 3] += 500
    tensor_image(tensors, affine).to_filename("far.nii")
    line = "check --mesh sound.vtu --convention mrtrix --tensor-tissues Brain --tensors"
    assert "ok      tensors" in run(f"{line} near.nii")[0]
    assert "tensors miss the brain" in run(f"{line} far.nii", 1)[0]
    assert "is readable" in run("check --tensors far.nii --convention mrtrix")[0]
    assert "needs --convention" in run("check --tensors far.nii", 1)[1]
