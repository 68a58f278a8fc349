import re
import subprocess
import sys
from dataclasses import replace

import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest
from heads import ball, spiral
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from mne_headmodels.commands import main
from mne_headmodels.commands.demo.figure import plot_study
from mne_headmodels.commands.demo.study import Study
from mne_headmodels.commands.demo.view import View


def pixels(fig):
    canvas = FigureCanvasAgg(fig)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3] / 255


@pytest.fixture
def made_up(layered_model):
    cortex, true = ball(0.07), np.array([-0.05, 0.0, 0.04])
    electrodes = 0.09 * spiral(32)
    return Study(
        model=layered_model,
        eeg=1e-4 * electrodes[:, 1],
        electrodes=electrodes,
        cortex=cortex,
        curvature=np.zeros(len(cortex.points)),
        power=np.exp(-np.square((cortex.points - true) / 0.03).sum(axis=1)),
        true=true,
        peak=true + [0, 0.012, 0],
        fitted=true + [0.003, 0, 0.004],
        region=np.diag([0.01, 0.002, 0.005]) ** 2,
    )


@pytest.mark.slow
def test_demo_without_any_optional_package(tmp_path):
    script = (
        "import runpy, sys; "
        "absent = 'pyvista vtk sksparse sklearn SimpleITK pandas dipy'.split(); "
        "sys.modules.update(dict.fromkeys(absent)); "
        "runpy.run_module('mne_headmodels', run_name='__main__')"
    )
    out = tmp_path / "new"
    command = [sys.executable, "-W", "error", "-c", script, "demo", "--out", out]
    run = subprocess.run(command, capture_output=True, text=True)
    assert (run.returncode, run.stderr) == (0, "")
    errors = re.search(r"Localisation error: ([\d.]+) mm .*, ([\d.]+) mm", run.stdout)
    assert float(errors[1]) < 6
    assert float(errors[2]) < 9
    assert "contains the source" in run.stdout
    fwd = mne.read_forward_solution(out / "demo-fwd.fif")
    assert (fwd["nchan"], fwd["nsource"], fwd["src"].kind) == (64, 5124, "surface")
    assert plt.imread(out / "demo.png").std() > 0.1
    assert len(list(out.iterdir())) == 2


def test_demo_does_not_overwrite(tmp_path, capsys, no_work):
    (tmp_path / "demo.png").write_text("mine")
    assert main(["demo", "-o", str(tmp_path)]) == 1
    assert "--overwrite" in capsys.readouterr().err
    assert (tmp_path / "demo.png").read_text() == "mine"


def test_the_region_is_described_truly(made_up):
    assert made_up.describe_region() == "95% region (0.4 cm³) contains the source"
    assert "misses" in replace(made_up, fitted=made_up.peak).describe_region()


def test_the_figure_shows_the_studys_own_numbers(made_up):
    fig = plot_study(made_up)
    texts = {text.get_text() for text in fig.texts}
    assert {"peak 12 mm from the source", "5 mm from the source"} <= texts
    region = fig.axes[6].patches[-1].get_xy()
    assert_allclose(np.ptp(region, axis=0), [0.004, 0.010])
    # Seen from the left, the positive front of the head is on the picture's left.
    red, _, blue = np.moveaxis(pixels(fig)[100:350, 300:600], -1, 0)
    assert (red - blue)[:, :150].mean() > 0.05 > -0.05 > (red - blue)[:, 150:].mean()


@pytest.mark.parametrize(("azimuth", "seen"), [(90, [1, 0, 0]), (-90, [0, 0, 1])])
def test_the_nearer_side_hides_the_farther(azimuth, seen):
    head, fig = ball(1.0), Figure(figsize=(1, 1))
    ax = fig.add_axes((0, 0, 1, 1), xlim=(-1, 1), ylim=(-1, 1))
    left_is_red = np.where(head.points[:, :1] < 0, [1.0, 0, 0], [0, 0, 1.0])
    View(azimuth, 10).paint(ax, head.points, head.tris, left_is_red)
    assert_allclose(pixels(fig)[50, 50], seen, atol=0.01)
