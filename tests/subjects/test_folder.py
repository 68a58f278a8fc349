from dataclasses import replace

import mne
import nibabel
import numpy as np
import pytest
from heads import ball
from mne.transforms import apply_trans
from numpy.testing import assert_allclose

from mne_headmodels.mri.atlas import Hemisphere
from mne_headmodels.mri.skull_prior import Shells
from mne_headmodels.subjects import files as module
from mne_headmodels.subjects.files import Subject
from mne_headmodels.subjects.folder import check_folder, write_subject


@pytest.fixture(scope="module")
def data():
    t1, cortex = np.full((8, 8, 8), 110, np.uint8), ball(30.0, 1)
    affine = np.array([[-1.0, 0, 0, 9], [0, 0, 1, -24], [0, -1, 0, 34], [0, 0, 0, 1]])
    to_mni = np.diag([1.1, 0.9, 1.2, 1])
    to_mni[:3, 3] = 1, 2, 3
    hemi = Hemisphere(*[cortex.points] * 4, cortex.points[:, 0], cortex.tris)
    shells = Shells(*(ball(radius, 2) for radius in (70.0, 76.0, 83.0)))
    fiducials = np.array([[-83.0, 0, 0], [0, 83, 0], [83, 0, 0]])
    return Subject(t1, t1 > 0, t1 // 55, affine, to_mni, shells, (hemi,) * 2, fiducials)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_mne_reads_the_frames(data, tmp_path):
    folder = write_subject(data, "anna", tmp_path / "new", False)
    assert_allclose(nibabel.load(folder / "mri/T1.mgz").affine, data.affine)
    scanner = data.hemispheres[0].white[3] + [5, -20, 30]
    mni = mne.vertex_to_mni(3, 0, "anna", folder.parent)
    assert_allclose(mni, apply_trans(data.scanner_to_mni, scanner), atol=1e-4)
    geometry = mne.read_surface(folder / "surf/rh.pial", read_metadata=True)[2]
    assert_allclose(geometry["cras"], [5, -20, 30])
    points, frame = mne.io.read_fiducials(folder / "bem/anna-fiducials.fif")
    assert frame == mne.io.constants.FIFF.FIFFV_COORD_MRI
    assert_allclose([1e3 * point["r"] for point in points], data.fiducials, atol=1e-4)
    assert len(mne.make_bem_model("anna", None, subjects_dir=folder.parent)) == 3


def test_overwriting_keeps_the_users_files(data, tmp_path):
    folder = write_subject(data, "anna", tmp_path, False)
    with pytest.raises(FileExistsError, match="overwrite=True"):
        check_folder("anna", tmp_path, False)
    (folder / "bem/anna-trans.fif").write_text("added")
    (folder / "bem/inner_skull.surf").write_text("edited")
    with pytest.warns(RuntimeWarning, match="anna-trans.fif, made for the anatomy"):
        write_subject(replace(data, t1=data.t1 - 10), "anna", tmp_path, True)
    assert nibabel.load(folder / "mri/T1.mgz").get_fdata().max() == 100
    assert (folder / "bem/anna-trans.fif").read_text() == "added"
    assert [path.read_text() for path in folder.rglob("*.bak")] == ["edited"]
    assert list(tmp_path.iterdir()) == [folder]


def test_edited_files_are_numbered_backups_and_not_called_stale(data, tmp_path, log):
    folder = write_subject(data, "anna", tmp_path, False)
    for text in "first", "second":
        (folder / "bem/anna-fiducials.fif").write_text(text)
        write_subject(data, "anna", tmp_path, True)
    backups = {path.name: path.read_text() for path in folder.rglob("*.bak")}
    assert backups == {
        "anna-fiducials.fif.1.bak": "first",
        "anna-fiducials.fif.2.bak": "second",
    }
    assert "as anna-fiducials.fif.2.bak" in log()


@pytest.mark.parametrize("ours_first", [False, True])
def test_freesurfers_subject_is_never_replaced(data, tmp_path, ours_first):
    if ours_first:
        write_subject(data, "anna", tmp_path, False)
    (tmp_path / "anna/mri").mkdir(parents=True, exist_ok=True)
    (tmp_path / "anna/mri/orig.mgz").write_text("recon-all")
    before = contents(tmp_path)
    with pytest.raises(FileExistsError, match="FreeSurfer"):
        write_subject(data, "anna", tmp_path, True)
    assert contents(tmp_path) == before


def test_an_interruption_changes_nothing(data, tmp_path, monkeypatch):
    folder = write_subject(data, "anna", tmp_path, False)
    before = contents(tmp_path)

    def interrupt(*args):
        raise KeyboardInterrupt

    monkeypatch.setattr(module, "write_shells", interrupt)
    for subject in "anna", "ben":
        with pytest.raises(KeyboardInterrupt):
            write_subject(replace(data, t1=data.t1 - 10), subject, tmp_path, True)
    assert contents(tmp_path) == before
    assert list(tmp_path.iterdir()) == [folder]


@pytest.mark.parametrize("name", ["", "..", "a/b", "fsaverage", "fsaverage6"])
def test_bad_names(name, tmp_path):
    with pytest.raises(ValueError, match="name"):
        check_folder(name, tmp_path, True)
