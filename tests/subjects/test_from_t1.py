import sys
from dataclasses import replace

import mne
import nibabel
import numpy as np
import pytest
from heads import shared
from nibabel.affines import apply_affine, from_matvec
from scipy.spatial.transform import Rotation

import mne_headmodels as mh
from mne_headmodels.geometry.crossings import find_crossings
from mne_headmodels.geometry.surface import Surface
from mne_headmodels.mri.atlas import load_atlas
from mne_headmodels.mri.masks import enclosed
from mne_headmodels.mri.registration import register
from mne_headmodels.mri.registration_checks import Match, check_match, refuse
from mne_headmodels.mri.scan import read_scan
from mne_headmodels.mri.skull_prior import load_template_head
from mne_headmodels.mri.volume import Volume

#: From MNI305 to the simulated scanner.
POSE = from_matvec(
    Rotation.from_euler("xyz", [20, -10, 12], True).as_matrix() * [0.85, 0.9, 0.82],
    [10, 30, -25],
)


def simulate(step, levels=(0.3, 0.65, 0.87), scalp=0.9):
    """Return the template in a head, with the given CSF, grey and white matter."""
    atlas, head = load_atlas(), load_template_head()
    affine = from_matvec(step * np.eye(3), [-100, -125, -110])
    shape = tuple(np.array([200, 240, 220]) // step)
    brain = Volume(atlas.t1, atlas.affine).on(affine, shape).data
    data = np.interp(brain, (0.3, 0.65, 0.87), levels)
    skull = head.inner_skull
    inner, outer, skin = (
        enclosed(Surface(points, tris), affine, shape)
        for points, tris in (
            (skull.points, skull.tris),
            (skull.points + 5 * skull.vertex_normals, skull.tris),
            (head.skin.points + 3 * head.skin.vertex_normals, head.skin.tris),
        )
    )
    data = np.select([inner, outer, skin], [data, 0.1 * scalp, scalp])
    return Volume(np.float32(data), POSE @ affine)


def as_scanned(volume):
    """Add a bias field and noise."""
    x, _, z = np.indices(volume.data.shape, sparse=True)
    bias = np.exp(0.4 * x / x.max() - 0.3 * z / z.max())
    noise = 0.015 * np.random.default_rng(0).normal(size=volume.data.shape)
    data = np.abs(volume.data * bias + noise)
    return nibabel.Nifti1Image(np.float32(data), volume.affine)


def mni_error(to_mni):
    points = load_atlas().hemispheres[0].white
    return np.linalg.norm(apply_affine(to_mni @ POSE, points) - points, axis=1).mean()


@pytest.fixture(scope="module")
def head():
    return simulate(2)


def test_registration_finds_a_small_turned_head(head):
    assert mni_error(register(read_scan(as_scanned(head)))) < 1.5


def test_checks_of_the_registration(head):
    match = Match.of(head, POSE, 0.8)
    check_match(head, head, match)
    stripped = simulate(4, scalp=0.0)
    with pytest.raises(ValueError, match="skull-stripped"):
        check_match(stripped, stripped, match)
    cut = replace(head, data=head.data[:, :, :85])
    with pytest.raises(ValueError, match="slab, or its field of view cuts the brain"):
        check_match(cut, head, match)
    low = replace(head, data=head.data * (np.arange(110) > 28))
    with pytest.warns(RuntimeWarning, match="touches the cerebellum"):
        check_match(low, head, match)
    with pytest.warns(RuntimeWarning, match="registration may be wrong"):
        check_match(head, head, replace(match, inner=0.3))
    for linear, message in [
        (np.diag([1, 1, 1.6]), "Check the voxel size"),
        (np.diag([-1, -1, 1]), "left and right may be swapped"),
    ]:
        moved = head.moved(from_matvec(linear))
        with pytest.warns(RuntimeWarning, match=message):
            check_match(moved, moved, replace(match, pose=from_matvec(linear) @ POSE))


def test_other_contrasts_are_named():
    t2 = simulate(4, (1.0, 0.6, 0.4))
    ct = simulate(4, (1.0, 1.02, 1.01), scalp=1.0)
    ct = replace(ct, data=np.where(np.isclose(ct.data, 0.1), 2.2, ct.data))
    noise = replace(t2, data=np.random.default_rng(0).random(t2.data.shape))
    for scan, message in (t2, "like a T2"), (ct, "like a CT"), (noise, "failed"):
        match = Match.of(scan, POSE, 0.7)
        assert not match.is_t1
        with pytest.raises(ValueError, match=message):
            refuse(scan, match)


def test_a_missing_extra_and_an_existing_subject_stop_it_early(
    head, tmp_path, monkeypatch
):
    monkeypatch.setitem(sys.modules, "SimpleITK", None)
    with pytest.raises(ImportError, match="pip install SimpleITK"):
        mh.make_subject(as_scanned(head), "anna", tmp_path)
    (tmp_path / "anna").mkdir()
    (tmp_path / "anna/notes.txt").write_text("mine")
    with pytest.raises(FileExistsError, match="overwrite=True"):
        mh.make_subject(as_scanned(head), "anna", tmp_path)


@pytest.mark.slow
def test_a_t2_is_refused(tmp_path):
    with pytest.raises(ValueError, match="like a T2"):
        mh.make_subject(as_scanned(simulate(2, (1.0, 0.6, 0.4))), "anna", tmp_path)


@pytest.mark.slow
def test_a_simulated_head_becomes_a_subject_that_mne_takes(tmp_path, log):
    folder = mh.make_subject(as_scanned(simulate(1)), "anna", tmp_path)
    assert "[3/6] Fitting the cortex" in log()
    atlas, aseg = load_atlas(), nibabel.load(folder / "mri/aseg.mgz")
    to_mni = np.linalg.solve(POSE, aseg.affine)
    labels = Volume(atlas.labels, atlas.affine).on(to_mni, aseg.shape, 0).data
    for label in 2, 41, 4, 43, 8, 47, 10, 16:
        a, b = np.asarray(aseg.dataobj) == label, labels == label
        assert 2 * (a & b).sum() / (a.sum() + b.sum()) > 0.8, label
    to_mni = to_mni @ np.linalg.inv(aseg.header.get_vox2ras_tkr())
    for side, name in enumerate(("lh", "rh")):
        white = Surface(*mne.read_surface(folder / f"surf/{name}.white"))
        assert not len(find_crossings(white, white)[0])
        true = apply_affine(to_mni, white.points[:10242])
        share = Volume(atlas.white, atlas.affine).at(true)
        assert np.median(np.abs(share - 0.5)) < 0.15
        slide = np.linalg.norm(true - atlas.hemispheres[side].white, axis=1)
        assert np.median(slide) < 3.2
        found = mne.vertex_to_mni(np.arange(10242), side, "anna", tmp_path)
        assert np.linalg.norm(found - true, axis=1).mean() < 1.5
    src = mne.setup_source_space("anna", "oct6", subjects_dir=tmp_path, add_dist=False)
    assert [part["nuse"] for part in src] == [4098, 4098]
    assert len(mne.make_bem_model("anna", ico=3, subjects_dir=tmp_path)) == 3
    model = mh.make_fem_model_from_subject("anna", tmp_path, resolution="coarse")
    assert set(model.conductivity) == {"white", "gray", "csf", "skull", "scalp"}


@pytest.mark.slow
def test_the_cortex_is_near_freesurfers(tmp_path):
    theirs = shared("data/mne_ieeg") / "subjects/sample_ecog"
    ours = mh.make_subject(theirs / "mri/T1.mgz", "anna", tmp_path)
    for name in "lh.white", "rh.white", "lh.pial", "rh.pial":
        a, b = (Surface(*mne.read_surface(f / "surf" / name)) for f in (ours, theirs))
        there, nearest = b.nearest_vertex(a.points)
        back = a.nearest_vertex(b.points)[0]
        cosine = np.median((a.vertex_normals * b.vertex_normals[nearest]).sum(axis=1))
        assert np.median(there) < 0.6
        assert np.median(back) < 0.8
        assert np.percentile(back, 90) < 1.7
        assert np.degrees(np.arccos(cosine)) < (13 if "white" in name else 21)
