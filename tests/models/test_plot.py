import sys

import mne
import nibabel
import numpy as np
import pytest
from heads import make_info, spiral, tensor_image, voxel_centers, write_subject

import mne_headmodels as mh


def color_at(fig, axes, point):
    fig.canvas.draw()
    x, y = axes.transData.transform(point).astype(int)
    image = np.asarray(fig.canvas.buffer_rgba())[::-1]
    return image[y - 1 : y + 2, x - 1 : x + 2].max(axis=(0, 1)) / 255  # between edges


@pytest.mark.parametrize("exact", [False, True])
def test_slices_show_each_tissue_in_its_legends_colour(exact):
    sphere = mne.make_sphere_model(
        (0, 0, 0), 0.09, relative_radii=(0.6, 0.8, 1), sigmas=(0.3, 0.01, 0.4)
    )
    if exact:
        model = mh.make_lead_field(make_info(0.09 * spiral(3)), None, sphere).model
    else:
        model = mh.make_fem_model(sphere, resolution="coarse")
    fig = model.plot(show=False)
    (legend,) = fig.legends
    assert legend.get_texts()[1].get_text() == "skull, 0.01 S/m"
    for axes in fig.axes:
        for patch, radius in zip(legend.get_patches(), (30, 63, 81), strict=True):
            colors = [
                color_at(fig, axes, radius * np.array(d))
                for d in ([1, 0], [0, 1], [-1, 0])
            ]
            assert np.median(colors, axis=0) == pytest.approx(
                patch.get_facecolor(), abs=0.06
            )


def test_3d_opens_the_outer_shells(head_model):
    plotter = head_model.plot("3d", show=False)
    tops = [mesh.bounds[5] for mesh in plotter.meshes]
    plotter.close()
    assert len(tops) == 3
    assert tops[0] > tops[1] > tops[2]


def test_bad_plot(head_model, monkeypatch):
    with pytest.raises(ValueError, match="outside the head"):
        head_model.plot(center=(0, 0, 40))
    with pytest.raises(ValueError, match="kind must be one of"):
        head_model.plot("2d")
    monkeypatch.setitem(sys.modules, "pyvista", None)
    with pytest.raises(ImportError, match="pip install pyvista"):
        head_model.plot("3d")


def test_slices_show_the_mri_and_the_fibres(layered_model, tmp_path):
    points, affine = voxel_centers(10.0, 110)
    fiber = np.broadcast_to(np.diag([3e-4, 2e-3, 3e-4]), (*points.shape, 3))
    model = layered_model.with_diffusion_tensors(
        tensor_image(fiber, affine), convention="mrtrix"
    )
    subject = write_subject(tmp_path, shift=(40, -30, 27))
    with pytest.raises(ValueError, match="not in a subject's surface RAS"):
        model.plot(**subject, show=False)
    back = mne.transforms.translation(-40, 30, -27)
    mri = tmp_path / "ball/mri/T1.mgz"
    axial = model.plot(mri=mri, affine=back, show=False).axes[2]
    picture, (left, right, _, _) = (
        axial.images[0].get_array(),
        axial.images[0].get_extent(),
    )
    bright = np.linspace(left, right, 400)[picture[200] > 50]
    np.testing.assert_allclose(bright[[0, -1]], [-86, 86], atol=2)
    strokes = np.array(axial.collections[1].get_segments())
    assert (
        np.ptp(strokes[..., 0], axis=1).max()
        < 1e-3
        < np.ptp(strokes[..., 1], axis=1).min()
    )
    assert 60 < np.linalg.norm(strokes.mean(axis=1), axis=1).max() < 67
    plotter = model.plot("3d", show=False)
    assert len(plotter.meshes) == 3
    plotter.close()


def test_a_detailed_head_is_sliced_beside_its_midline(layered_model):
    assert layered_model.plot(show=False).axes[0].get_title() == "Sagittal, x = 12 mm"
    fig = layered_model.plot(center=(0, 0, 0), show=False)
    assert fig.axes[0].get_title() == "Sagittal, x = 0 mm"


def test_small_cells_tint_an_mri_evenly(layered_model, monkeypatch, tmp_path):
    monkeypatch.setattr("mne_headmodels.models.plot._MOST_EDGES", 0)
    points, affine = voxel_centers(10.0, 110)
    black = nibabel.Nifti1Image(np.zeros(points.shape[:3], np.float32), affine)
    fig = layered_model.plot(mri=black, affine=np.eye(4), show=False)
    fig.canvas.draw()
    x, y = fig.axes[2].transData.transform((0, 0)).astype(int)
    white_matter = np.asarray(fig.canvas.buffer_rgba())[::-1][y - 20 : y + 20]
    np.testing.assert_allclose(white_matter[:, x - 20 : x + 20, :3], 0.4 * 255, atol=2)
    fig.savefig(tmp_path / "slices.pdf")
