import sys

import mne
import numpy as np
import pytest
from heads import make_info, spiral

import mne_headmodels as mh


def color_at(fig, axes, point):
    fig.canvas.draw()
    x, y = axes.transData.transform(point).astype(int)
    image = np.asarray(fig.canvas.buffer_rgba())[::-1]
    return np.median(image[y - 1 : y + 2, x - 1 : x + 2].reshape(-1, 4), axis=0) / 255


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
