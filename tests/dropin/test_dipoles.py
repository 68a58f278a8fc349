import mne
import numpy as np
import pytest
from heads import head_surfaces, rigid, with_contacts
from mne.transforms import apply_trans
from numpy.testing import assert_allclose, assert_array_equal

import mne_headmodels as mh

POS, ORI = [0.03, 0.01, 0.04], [0, -0.8, -0.6]


def relative(ours, theirs):
    return np.linalg.norm(ours - theirs) / np.linalg.norm(theirs)


def test_moving_dipole_in_a_sphere_is_mnes(sphere_case):
    arguments = sphere_case.evoked.copy().pick("mag"), sphere_case.cov
    arguments += sphere_case.sphere, None, 5.0, 1, None, None, None, "accurate", 1e-6
    (ours, left), (theirs, their_left) = (m.fit_dipole(*arguments) for m in (mh, mne))
    assert_allclose(ours.pos, theirs.pos, atol=5e-6)
    for name in "times", "amplitude", "gof", "khi2", "nfree":
        assert_allclose(getattr(ours, name), getattr(theirs, name), rtol=1e-3)
    assert_allclose(ours.ori, theirs.ori, atol=1e-3)
    assert (ours.name, set(ours.conf)) == (theirs.name, set(theirs.conf))
    assert relative(left.data, their_left.data) < 2e-3


def test_tol_refines_the_search(sphere_case):
    arguments = sphere_case.evoked, sphere_case.cov, sphere_case.sphere
    loose, usual, tight = (
        mh.fit_dipole(*arguments, tol=tol)[0].khi2 for tol in (1e-2, 5e-5, 1e-8)
    )
    assert_array_equal(loose, usual)
    assert (tight <= usual).all()
    assert tight.sum() < usual.sum()


@pytest.mark.parametrize("ori", [None, ORI])
@pytest.mark.parametrize(("picks", "within"), [("mag", 1e-5), ("data", 0.02)])
def test_fixed_position_is_mnes(sphere_case, tmp_path, picks, within, ori):
    # MNE approximates the sphere's EEG.
    evoked = sphere_case.evoked.copy().pick(picks)
    evoked.info["bads"], evoked.nave = ["MEG3"], 7
    (ours, left), (theirs, their_left) = (
        m.fit_dipole(evoked, sphere_case.cov, bem=sphere_case.sphere, pos=POS, ori=ori)
        for m in (mh, mne)
    )
    assert type(ours) is type(theirs)
    assert_array_equal(ours.times, theirs.times)
    assert left.info["projs"] == their_left.info["projs"]
    assert relative(left.data, their_left.data) < within
    if ori is None:
        for name in "pos", "amplitude", "ori", "gof":
            assert relative(getattr(ours, name), getattr(theirs, name)) < within
        assert (ours.name, ours.conf) == (theirs.name, theirs.conf)
        assert ours.khi2 is ours.nfree is None  # MNE has None for each time
        return
    assert ours.data[0, 0] < 0
    assert max(map(relative, ours.data, theirs.data)) < within
    np.testing.assert_equal(ours.info["chs"], theirs.info["chs"])
    assert (ours.nave, ours.kind, ours.comment) == (7, theirs.kind, "two")
    ours.save(tmp_path / "a-dip.fif")
    assert_allclose(mne.read_dipole(tmp_path / "a-dip.fif").data, ours.data, rtol=1e-6)


def test_every_form_of_the_head_gives_one_fit(sphere_case, tmp_path):
    evoked, cov = sphere_case.evoked, sphere_case.cov
    lead_field = mh.make_lead_field(evoked.info, None, sphere_case.sphere)
    lead_field.save(tmp_path / "lead.npz")
    lead_field.model.save(tmp_path / "model.npz")
    wanted = mh.fit_dipole(evoked, cov, lead_field=lead_field)[0].pos
    assert_allclose(wanted, sphere_case.dipole.pos, atol=2e-3)
    files = tmp_path / "lead.npz", str(tmp_path / "model.npz")
    for head in sphere_case.sphere, lead_field, lead_field.model, *files:
        assert_allclose(mh.fit_dipole(evoked, cov, bem=head)[0].pos, wanted, atol=1e-9)


def test_unused_channels_need_no_position(sphere_case):
    evoked = sphere_case.evoked.copy()
    evoked.info["chs"][-1]["loc"][:] = np.nan
    meg_only = mne.make_sphere_model(sphere_case.sphere["r0"], None)
    by_meg = mh.fit_dipole(evoked, sphere_case.cov, meg_only, picks="meg")[0]
    evoked.info["bads"] = evoked.ch_names[-1:]
    by_both = mh.fit_dipole(evoked, sphere_case.cov, sphere_case.sphere)[0]
    whole = mh.make_lead_field(sphere_case.info, None, sphere_case.sphere)
    for fit, picks in (by_meg, "meg"), (by_both, None):
        wanted = mh.fit_dipole(evoked, sphere_case.cov, whole, picks=picks)[0]
        assert_allclose(fit.pos, wanted.pos, atol=5e-5)


@pytest.mark.parametrize(
    ("options", "match"),
    [
        (dict(trans=None), "trans is None, but a BEM"),
        (dict(ori=ORI), "pos must be provided"),
        (dict(pos=[POS]), "pos must be None or 3 numbers"),
        (dict(pos=POS, ori=[0, 0, 2]), "unit vector, got length 2"),
        (dict(pos=[30, 10, 40]), "outside the brain"),
        (dict(pos=POS, min_dist=70), "less than min_dist=70"),
        (dict(pos=POS, uncertainty=mh.Uncertainty(translation=1e-3)), "fixed pos"),
        (dict(pos=POS, return_region=True), "fixed pos"),
        (dict(pos=POS, jitter=1e-3), "fixed pos"),
        (dict(accuracy="point"), "accuracy must be"),
        (dict(tol=0), "tol must be positive"),
        (dict(min_dist=-1), "min_dist must be"),
        (dict(nave=0), "nave must be"),
    ],
)
def test_bad_input_is_refused_before_solving(sphere_case, no_work, options, match):
    evoked = sphere_case.evoked.copy().pick("mag")
    options = dict(trans=mne.Transform("head", "mri")) | options
    with pytest.raises(ValueError, match=match):
        mh.fit_dipole(evoked, sphere_case.cov, head_surfaces(2), **options)


def test_conflicting_arguments(sphere_case, head_lead_field):
    evoked, cov = sphere_case.evoked.copy().pick("mag"), sphere_case.cov
    with pytest.raises(TypeError, match="Pass lead_field or bem"):
        mh.fit_dipole(evoked, cov, head_lead_field, bem=sphere_case.sphere)
    with pytest.raises(ValueError, match="trans differs"):
        mh.fit_dipole(evoked, cov, head_lead_field, rigid(2))
    pos = sphere_case.sphere["r0"] + [0, 0, 0.05]
    with pytest.raises(ValueError, match="gives no field"):
        mh.fit_dipole(evoked, cov, sphere_case.sphere, pos=pos, ori=[0, 0, 1])


@pytest.mark.slow
def test_a_bem_and_its_files_agree_with_mne(head_info, trans, tmp_path):
    info = mne.pick_info(head_info, mne.pick_types(head_info, meg=True))
    bem = mne.make_bem_solution(head_surfaces()[-1:])
    mne.write_bem_solution(sol := tmp_path / "a-bem-sol.fif", bem)
    mne.write_bem_surfaces(surfaces := tmp_path / "a-bem.fif", bem["surfs"])
    trans.save(file := tmp_path / "a-trans.fif")
    to_head = np.linalg.inv(trans["trans"])
    pos, ori = apply_trans(to_head, [POS]), apply_trans(to_head, [[0, 1, 0]], False)
    dipole = mne.Dipole([0.0], pos, [5e-8], ori, [100])
    (ours, _), (fwd, stc) = (
        m.make_forward_dipole(dipole, sol, info, file) for m in (mh, mne)
    )
    assert relative(ours["sol"]["data"], fwd["sol"]["data"]) < 0.02
    evoked = mne.EvokedArray(fwd["sol"]["data"] @ stc.data, info)
    cov = mne.make_ad_hoc_cov(info)
    for head in bem, bem["surfs"], sol, surfaces:
        assert_allclose(mh.fit_dipole(evoked, cov, head, file)[0].pos, pos, atol=5e-4)
    ours, theirs = (
        m.fit_dipole(evoked, cov, bem, trans, pos=pos[0])[0] for m in (mh, mne)
    )
    assert relative(ours.amplitude, theirs.amplitude) < 0.02
    assert relative(ours.ori, theirs.ori) < 0.02


@pytest.mark.parametrize("as_list", [False, True])
def test_make_forward_dipole_is_mnes(sphere_case, as_list):
    dipole = sphere_case.dipole
    given = [dipole[0], dipole[1]] if as_list else dipole
    (ours, stc), (theirs, their_stc) = (
        m.make_forward_dipole(given, sphere_case.sphere, sphere_case.info, None, 1)
        for m in (mh, mne)
    )
    assert set(ours) == set(theirs)
    for key in "source_rr", "source_nn", "source_ori", "surf_ori", "coord_frame":
        assert_allclose(ours[key], theirs[key], atol=1e-12)
    gain, wanted = ours["sol"]["data"], theirs["sol"]["data"]
    assert relative(gain[:30], wanted[:30]) < 1e-5
    assert relative(gain[30:], wanted[30:]) < 0.01
    for name in "data", "times", "tstep", "vertices", "subject":
        assert_array_equal(getattr(stc, name), getattr(their_stc, name))


def test_dipoles_that_share_times_add_up(sphere_case):
    first, second = sphere_case.dipole, sphere_case.dipole.copy()
    second.pos[:, 0] *= -1
    second.amplitude[:] = -1e-8, 2e-8

    def field(dipoles):
        fwd, stc = mh.make_forward_dipole(dipoles, sphere_case.sphere, sphere_case.info)
        return fwd["sol"]["data"] @ stc.data

    assert_allclose(field([first, second]), field(first) + field(second), rtol=1e-5)


def test_make_forward_dipole_of_uneven_times_and_outside(sphere_case, no_work):
    rest = sphere_case.sphere, sphere_case.info
    late = mne.Dipole([0.1], [POS], [1e-8], [ORI], [100])
    with pytest.warns(RuntimeWarning, match="unevenly"):
        _, stcs = mh.make_forward_dipole([sphere_case.dipole, late], *rest)
    assert [stc.tmin for stc in stcs] == [0, 0.005, 0.1]
    assert_array_equal(stcs[2].data[:, 0], [0, 0, 1e-8])
    late.pos[0] = 0, 0, 0.088
    info = with_contacts(sphere_case.info, A=("seeg", [[0, 0, 0.01], [0, 0, 0.02]]))
    with pytest.raises(ValueError, match="1 of the 3 dipoles are outside.* 100 ms"):
        mh.make_forward_dipole([sphere_case.dipole, late], sphere_case.sphere, info)


def test_make_forward_dipole_reuses_a_lead_field(sphere_case):
    lead_field = mh.make_lead_field(sphere_case.info, None, sphere_case.sphere)
    info = mne.pick_info(sphere_case.info, np.arange(3, 50))
    info["dev_head_t"]["trans"][2, 3] = 0.004
    ours, wanted = (
        mh.make_forward_dipole(sphere_case.dipole, head, info)[0]
        for head in (lead_field, sphere_case.sphere)
    )
    assert ours.ch_names == wanted.ch_names
    assert_allclose(ours["sol"]["data"], wanted["sol"]["data"], rtol=1e-5)
