import pickle
from pathlib import Path

import mne
import numpy as np
import pytest
from heads import directions, discrete, error, gain_of, make_info, rigid, shared, spiral
from mne.transforms import apply_trans
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation

import mne_headmodels as mh
from mne_headmodels.analytic.sphere import eeg_gain
from mne_headmodels.utils.arrays import norm, unit

DATA = Path(__file__).parents[1] / "data"
AXES = np.sqrt(np.square([0.05, 0.065, 0.045]) + np.array([[0], [0.001], [0.003]]))
EVEN = AXES[0] + np.array([[0], [0.008], [0.02]])  # not confocal
SIGMA = (0.3, 0.006, 0.3)
CENTER, TURN = np.array([0.002, 0.01, 0.04]), Rotation.from_rotvec([0.3, -0.2, 0.5])
POS = CENTER + 0.04 * directions(5)
INFO = make_info(CENTER + TURN.apply(AXES[-1] * spiral(4)), CENTER + 0.12 * spiral(3))


def make(axes=AXES, conductivity=SIGMA, **kwargs):
    kwargs = dict(center=CENTER, rotation=TURN) | kwargs
    return mh.make_ellipsoid_model(axes, conductivity, **kwargs)


def gain(model, info=INFO, trans=None):
    return mh.make_lead_field(info, trans, model).gain(POS)


def test_it_describes_itself_and_cannot_be_changed():
    axes, center = AXES.copy(), CENTER.copy()
    model = make(axes, center=center, order=np.int64(7))
    axes *= 2
    center *= 2
    model.semi_axes[:] = model.center[:] = 0
    assert_array_equal(model.semi_axes, AXES)
    assert_array_equal(model.center, CENTER)
    assert_allclose(model.rotation, TURN.as_matrix())
    assert dict(model.conductivity) == dict(brain=0.3, skull=0.006, scalp=0.3)
    assert model.residual is None
    brain, skull, _ = model.anatomy.shells
    gaps = brain.clearance(skull.triangulated().points)
    assert_allclose(model.thickness["skull"], (gaps.min(), gaps.max()), 1e-3)
    for text in repr(model), model._repr_html_():
        assert "skull 7.3 to 10.0 mm" in text
        assert "order 7" in text


def test_files_and_pickles_give_the_same_gain(tmp_path):
    model = make(order=9).with_conductivity(skull=0.01)
    lead_field = mh.make_lead_field(INFO, None, model)
    model.save(tmp_path / "model")
    lead_field.save(tmp_path / "lead")
    assert repr(mh.read_head_model(tmp_path / "model")) == repr(model)
    for other in (
        gain(tmp_path / "model"),
        gain(pickle.loads(pickle.dumps(model))),
        gain(make(conductivity={"skull": 0.01}, order=9)),
        mh.read_lead_field(tmp_path / "lead").gain(POS),
        pickle.loads(pickle.dumps(lead_field)).gain(POS),
    ):
        assert_allclose(other, lead_field.gain(POS), 1e-10)


def test_version_2_files_open():
    """They hold make(), and its lead field for INFO."""
    expected = np.load(DATA / "v2-ellipsoid-gain.npz")["gain"]
    for ours in (
        gain(make()),
        gain(DATA / "v2-ellipsoid-model.npz"),
        mh.read_lead_field(DATA / "v2-ellipsoid-lead.npz").gain(POS),
    ):
        assert error(ours[:3], expected[:3]).max() < 1e-3
        assert error(ours[3:], expected[3:]).max() < 1e-3


def test_a_model_in_the_mri_frame():
    trans = rigid(3)
    moved = make(
        center=apply_trans(trans, CENTER),
        rotation=trans["trans"][:3, :3] @ TURN.as_matrix(),
        coord_frame="mri",
    )
    assert_allclose(gain(moved, trans=trans), gain(make()), 1e-8)


def test_electrodes_go_to_the_nearest_point_of_the_scalp():
    s, model = spiral(6), make()
    feet, normals = CENTER + TURN.apply(AXES[-1] * s), TURN.apply(unit(s / AXES[-1]))
    off = feet + np.linspace(-0.008, 0.008, 6)[:, None] * normals
    assert_allclose(gain(model, make_info(off)), gain(model, make_info(feet)), 1e-8)


@pytest.mark.parametrize("axes", [AXES[0], (0.05, 0.05, 0.03), (0.05, 0.05, 0.05)])
def test_nearest_points_from_the_centre_and_the_axes(axes):
    shell = mh.make_ellipsoid_model(axes, None).anatomy.shells[0]
    points = np.vstack([k * np.eye(3) for k in (0, 0.01, -0.04, 0.2)])
    dense = shell.triangulated().nearest_vertex(points)[0]
    assert_allclose(norm(shell.project(points) / axes), 1, 1e-12)
    assert_allclose(shell.clearance(points), dense, atol=4e-4)
    assert (shell.clearance(points) <= dense + 1e-15).all()


def test_sources_outside_are_refused_dropped_or_moved():
    model = make(order=8)
    pos = CENTER + TURN.apply(np.array([[0.99], [1.01], [0.2]]) * np.diag(AXES[0]))
    with pytest.raises(ValueError, match="1 of the 3 positions are outside"):
        mh.make_lead_field(INFO, None, model).gain(pos)
    args = INFO, None, discrete(pos), model
    with pytest.raises(ValueError, match="outside the brain, by up to 0.[67] mm"):
        mh.make_forward_solution(*args, on_outside="raise")
    assert mh.make_forward_solution(*args)["nsource"] == 2
    assert mh.make_forward_solution(*args, mindist=1)["nsource"] == 1
    assert mh.make_forward_solution(*args, on_outside="move")["nsource"] == 3


def test_a_grid_fills_the_brain():
    src = mh.setup_volume_source_space(make(), 6.0, mindist=0)
    fwd = mh.make_forward_solution(INFO, None, src, make(order=3))
    assert_allclose(fwd["nsource"] * 0.006**3, 4 / 3 * np.pi * AXES[0].prod(), 0.01)
    assert np.isfinite(gain_of(fwd)).all()


def test_plot_cuts_the_shells():
    model, point = make(), CENTER + np.array([0, 0, 0.055])
    for axis in range(3):
        polygons, tissue = model.scene().section(axis, point[axis])
        assert tissue.tolist() == [2, 1, 0][: 2 if axis == 2 else 3]
        for polygon, k in zip(polygons, tissue, strict=True):
            assert_allclose(polygon[:, axis], point[axis])
            assert_allclose(
                norm((polygon - CENTER) @ TURN.as_matrix() / AXES[k]), 1, 1e-3
            )
            assert norm(polygon - np.roll(polygon, 1, axis=0)).max() < 0.008  # in order
    assert len(model.plot(show=False).axes[0].collections[0].get_paths()) == 3


def test_shells_that_are_not_confocal_are_meshed(tmp_path):
    with pytest.raises(ValueError, match='not confocal.*method="fem"'):
        make(EVEN)
    make(EVEN, method="fem").save(tmp_path / "model")
    model = mh.read_head_model(tmp_path / "model")
    assert isinstance(model, mh.FEMModel)
    mesh = model.mesh
    for k, axes in enumerate(EVEN):
        local = (mesh.nodes[mesh.cells[mesh.tissue == k]] - CENTER) @ TURN.as_matrix()
        assert_allclose(norm(local / axes).max(), 1, 1e-4)


def test_single_precision_axes_count_as_confocal():
    assert_allclose(gain(make(AXES.astype("f4"), order=5)), gain(make(order=5)), 1e-4)


def test_anisotropy_never_reaches_the_series():
    skull = mh.Anisotropy(radial=0.006, tangential=0.06)
    model = make().with_conductivity(skull=skull)
    assert type(model) is mh.EllipsoidModel
    assert_array_equal(model.semi_axes, make().semi_axes)
    assert model.conductivity["skull"] == skull
    meshed = make(conductivity=(SIGMA[0], skull, SIGMA[2]))
    assert isinstance(meshed, mh.FEMModel)
    assert_allclose(gain(model), gain(meshed), 1e-8)
    assert "conductivity_tensor" in model.to_pyvista().cell_data
    assert_array_equal(gain(model.with_conductivity(skull=SIGMA[1])), gain(make()))
    same = make(order=5).with_conductivity(skull=mh.Anisotropy(0.006, 0.006))
    assert_array_equal(gain(same), gain(make(order=5)))
    radii = np.array([0.07, 0.08, 0.09])
    ball = make(np.outer(radii, [1, 1, 1]), (0.3, skull, 0.3))
    exact = eeg_gain(
        radii, np.array(SIGMA), spiral(4), POS - CENTER, np.array([0.3, 0.06, 0.3])
    )
    assert_allclose(gain(ball, make_info(CENTER + 0.09 * spiral(4))), exact, 1e-9)


def test_anisotropic_spheres_match_the_reference():
    data = np.load(shared("reference/sphere.npz"))
    sigma = list(map(mh.Anisotropy, data["radial"], data["tangential"]))
    model = mh.make_ellipsoid_model(np.outer(data["radii"], [1, 1, 1]), sigma)
    ours = mh.make_lead_field(make_info(data["electrodes"]), None, model)
    assert error(ours.gain(data["sources"]), data["eeg"], eeg=True).max() < 1e-4


@pytest.mark.parametrize(
    ("kwargs", "match"),
    [
        (dict(axes=AXES[::-1]), "not nested.*innermost first"),
        (dict(axes=AXES[[0, 0, 2]]), "not nested"),
        (dict(axes=[AXES[0], AXES[1, ::-1] * [1, 0.8, 1], AXES[2]]), "not nested"),
        (dict(axes=AXES[::-1], method="fem"), "not nested"),
        (dict(axes=AXES.round(4)), "not confocal"),
        (dict(axes=1e3 * AXES), "in mm"),
        (dict(axes=-AXES), "positive"),
        (dict(axes=AXES * np.nan), "not finite"),
        (dict(axes=AXES[:, :2]), r"shape \(n, 3\)"),
        (dict(axes=[0.08, 0.05, 0.007], conductivity=[1]), "the limit is 10"),
        (dict(conductivity=[0.3, 0.3]), "needs 3 values"),
        (dict(conductivity=[0.3, 0, 0.3]), "skull must be positive"),
        (dict(center=[0, 0, 40]), "in mm"),
        (dict(center=[0, 0]), "three finite"),
        (dict(rotation=np.eye(4)), "3 x 3"),
        (dict(rotation=2 * np.eye(3)), "orthonormal"),
        (dict(coord_frame="meg"), "coord_frame"),
        (dict(method="bem"), "method"),
        (dict(method="fem", order=4), "applies only to"),
        *[(dict(order=n), "from 1 to 300") for n in (0, 301, 2.5, True, "max", None)],
    ],
)
def test_bad_input(kwargs, match, no_work):
    with pytest.raises(ValueError, match=match):
        make(**kwargs)


def test_coils_in_the_brain_are_refused():
    info = make_info(meg=CENTER + 0.03 * spiral(3))
    with pytest.raises(ValueError, match="inside the innermost ellipsoid"):
        mh.make_lead_field(info, None, make(), on_inside="ignore")


def test_too_large_a_series_is_refused(monkeypatch):
    monkeypatch.setattr("mne_headmodels.utils.memory.available_memory", lambda: 10**8)
    with pytest.raises(MemoryError, match="series of order 300"):
        gain(make(order=300))


def test_mne_localises_with_it():
    model = make()
    info = make_info(CENTER + TURN.apply(AXES[-1] * spiral(32)))
    fwd = mh.make_forward_solution(
        info, None, mh.setup_volume_source_space(model, 15), model
    )
    evoked = mne.EvokedArray(1e-8 * gain_of(fwd)[:, 17, :1], info)
    evoked.set_eeg_reference(projection=True)
    inverse = mne.minimum_norm.make_inverse_operator(
        evoked.info, fwd, mne.make_ad_hoc_cov(info), depth=None
    )
    stc = mne.minimum_norm.apply_inverse(evoked, inverse, 1e-6, "eLORETA")
    assert stc.data.argmax() == 17
