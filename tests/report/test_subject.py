import re
import shutil

import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest
from heads import ball, shared
from numpy.testing import assert_allclose
from phantom import write_phantom
from phantom_surfaces import write_surfaces

import mne_headmodels as mh
from mne_headmodels.geometry.surface import Surface
from mne_headmodels.report.subject import describe_subject
from mne_headmodels.report.subject_plot import plot_cortex
from mne_headmodels.report.subject_survey import survey_subject


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    root = tmp_path_factory.mktemp("phantom")
    write_surfaces(root / "anna", write_phantom(root))
    return root / "anna"


@pytest.fixture
def anna(original, tmp_path):
    return shutil.copytree(original, tmp_path / "anna")


def write(path, surface):
    mne.write_surface(path, surface.points, surface.tris, overwrite=True)


def messages(survey):
    return "\n".join(finding.message for finding in survey.findings.items)


def test_page(original, tmp_path):
    report = mne.Report()
    where = dict(subject="anna", subjects_dir=original.parent)
    mh.add_to_report(report, notes="<b>Mind the gap", **where)
    report.save(tmp_path / "page.html", open_browser=False)
    html = (tmp_path / "page.html").read_text("utf-8")
    assert not plt.get_fignums()
    assert html.count('class="figure-img') == 5
    assert "Subject anna" in html
    assert re.findall("Warning:</b> (.*?)</div>", html) == ["&lt;b&gt;Mind the gap"]
    rows = re.findall(r"<td>([^<]+)</td><td>([\d.]+)[^<]*</td>.*?<td>(\w+)</td>", html)
    assert [row[2] for row in rows] == ["normal"] * 7
    found = {name: float(value) for name, value, _ in rows}
    layers = [found[f"Thickness of the {n}"] for n in ("skull", "scalp", "cortex")]
    assert_allclose(layers, [6, 7, 2.5], atol=0.11)
    assert found["Thickness of the CSF and dura"] == pytest.approx(2, abs=0.6)
    assert found["Size against the template"] == 100


def test_pictures_show_each_side_where_it_is(anna):
    """The skull is thick at the front left, and the T1's scanner frame is shifted."""
    outer = ball(78.0, 4)
    bump = 5 * np.exp(-(((outer.points - [-45, 45, 45]) / 30) ** 2).sum(axis=1))
    points = outer.points * (1 + bump / 78)[:, None]
    write(anna / "bem/outer_skull.surf", Surface(points, outer.tris))
    parts = describe_subject(anna, ())[0]
    skull = parts["Thickness around the brain, from above"].axes[1].collections[0]
    assert skull.get_array().max() == pytest.approx(11, abs=0.3)
    corners = np.array([path.vertices[:3] for path in skull.get_paths()])
    values = skull.get_array()[vars(skull)["_triangulation"].triangles].mean(axis=1)
    x, y = corners[values.argmax()].mean(axis=0)
    assert np.degrees(np.arctan2(y, x)) == pytest.approx(135, abs=5)
    for plane in "Sagittal", "Coronal", "Axial":
        ax = parts[f"{plane} slices"].axes[1]
        picture, (left, right, low, high) = (
            ax.images[0].get_array(),
            ax.images[0].get_extent(),
        )
        rows, columns = np.nonzero(picture > 30)
        lit = np.c_[
            np.linspace(left, right, 400)[columns], np.linspace(low, high, 400)[rows]
        ]
        skin = ax.collections[-1].get_paths()[0].vertices
        for end in np.min, np.max:
            assert_allclose(end(lit, axis=0), end(skin, axis=0), atol=1.2)


def test_the_cortex_is_seen_from_the_side_that_is_named():
    half = ball(30.0)
    lateral = [-half.points[:, 0], half.points[:, 0]]
    fig = plot_cortex([half, half], [2.5 + x / 12 for x in lateral])
    fig.canvas.draw()
    pixels = np.asarray(fig.canvas.buffer_rgba())[::-1]
    for ax in fig.axes[:4]:
        x, y = ax.transData.transform((0, 0)).astype(int)
        color = plt.get_cmap()(1.0 if "lateral" in ax.get_title() else 0.0, bytes=True)
        assert_allclose(pixels[y, x], color, atol=8)


def test_faults_are_named(anna):
    skin = ball(85.0)
    skin = Surface(
        np.where(skin.points < [-99, -99, 0], 1.5, 1) * skin.points, skin.tris
    )
    write(anna / "bem/outer_skin.surf", skin)
    outer = Surface(skin.points - 3 * skin.vertex_normals, skin.tris)
    write(anna / "bem/outer_skull.surf", outer)
    write(anna / "bem/inner_skull.surf", ball(66.0))
    shutil.copy(anna / "surf/lh.pial", anna / "surf/lh.white")
    shutil.copy(anna / "surf/rh.pial", anna / "surf/rh.white")
    found = messages(survey_subject(anna))
    for text in (
        "The outer skull is watershed's",
        "inner skull cuts the brain by up to 4.",
        "Thickness of the skull: 1[56].",
        "Thickness of the cortex: 0.00 mm, where 1.50 to",
    ):
        assert re.search(text, found)


def test_what_is_missing_stops_only_what_needs_it(anna):
    (anna / "bem/outer_skull.surf").unlink()
    (anna / "mri/T1.mgz").write_text("damaged")
    (anna / "mri/aseg.mgz").unlink()
    parts, findings = describe_subject(anna, ())
    assert "lacks bem/outer_skull.surf" in parts["Warnings on the subject"]
    assert {finding.topic for finding in findings.items} == {
        "surfaces",
        "transform",
        "MRI",
    }
    assert {"Thickness of the cortex", "Axial slices"} <= set(parts)


def test_bad_calls(tmp_path, head_info):
    (tmp_path / "empty").mkdir()
    report, where = mne.Report(), dict(subjects_dir=tmp_path)
    for error, text, options in [
        (TypeError, "Pass a head model, or", {}),
        (FileNotFoundError, "does not exist", dict(subject="nobody", **where)),
        (ValueError, "nothing to report on", dict(subject="empty", **where)),
        (ValueError, "pass one too", dict(subject="empty", info=head_info, **where)),
    ]:
        with pytest.raises(error, match=text):
            mh.add_to_report(report, **options)
    assert len(report) == 0


def test_a_bad_file_leaves_the_report_unchanged(original, head_model, head_info):
    report, where = mne.Report(), dict(subject="anna", subjects_dir=original.parent)
    for info, trans in ("no-raw.fif", None), (head_info, "no-trans.fif"):
        with pytest.raises(FileNotFoundError):
            mh.add_to_report(report, head_model, info, trans, **where)
    assert len(report) == 0


@pytest.mark.slow
def test_freesurfers_subject_with_watersheds_skull(tmp_path):
    for name in "bem", "mri":
        (tmp_path / name).symlink_to(
            shared(f"data/mne_ieeg/subjects/sample_ecog/{name}")
        )
    survey = survey_subject(tmp_path)
    assert "watershed's: the scalp is 3.2 mm thick everywhere" in messages(survey)
    odd = [m.name for m in survey.measures if m.verdict != "normal"]
    assert len(survey.measures) == 5
    assert set(odd) <= {"Thickness of the scalp"}
