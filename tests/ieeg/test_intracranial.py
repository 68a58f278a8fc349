"""The way from contacts to a source estimate, through MNE."""

import mne
import numpy as np
import pytest
from covariance_noise import add_noise
from heads import make_info, patch, sphere_surfaces, spiral, warp, with_contacts
from mne.minimum_norm import apply_inverse, make_inverse_operator
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation

import mne_headmodels as mh


def shaft(start, way, n):
    return np.array(start) + 0.005 * np.arange(n)[:, None] * np.array(way)


@pytest.fixture(scope="module")
def info():
    return with_contacts(
        make_info(0.092 * spiral(10), 0.12 * spiral(6)),
        G=("ecog", patch(4, 4, 0.01, 0.076)),
        A=("seeg", shaft([0.0112, 0.0031, 0.03], [0.6, 0, 0.8], 5)),
        B=("seeg", shaft([-0.0113, 0.0042, 0.03], [-0.6, 0, 0.8], 4)),
        D=("dbs", shaft([0.0021, -0.0133, 0.02], [0, 0, 1], 3)),
    )


@pytest.fixture(scope="module")
def model(info):
    head = mh.make_fem_model(sphere_surfaces(), resolution="coarse")
    return head.with_subdural_grid(info, None)


@pytest.fixture(scope="module")
def fwd(info, model):
    src = mh.setup_volume_source_space(model, 12.0)
    src[0]["type"] = "discrete"  # for which MNE allows a fixed orientation, along z
    return mh.make_forward_solution(info, None, src, model)


@pytest.fixture(scope="module")
def source(fwd):
    k = np.linalg.norm(fwd["source_rr"] - [0.012, 0.012, 0.06], axis=1).argmin()
    return k, fwd["sol"]["data"][:, 3 * k : 3 * k + 3] @ [0, 0, 5e-8]


@pytest.fixture
def epochs(info, fwd, source):
    """Return trials with a source after time 0, noise, and a loud common reference."""
    rng, times = np.random.default_rng(0), np.arange(-40, 40)
    std = np.sqrt(mh.make_ad_hoc_cov(info)["data"])
    data = std[:, None] * rng.normal(size=(20, len(std), 80))
    data += source[1][:, None] * np.sin(times / 3) * (times > 0)
    data[:, 6:] += 1e-3 * rng.normal(size=(20, 1, 80))
    return mne.EpochsArray(data, info, tmin=-0.2, baseline=(None, 0))


def test_all_channels_are_in_one_forward_that_survives_its_file(info, fwd, tmp_path):
    assert fwd["sol"]["row_names"] == info["ch_names"]
    assert info.get_channel_types(unique=True) == ["mag", "eeg", "ecog", "seeg", "dbs"]
    mne.write_forward_solution(tmp_path / "a-fwd.fif", fwd)
    read = mne.read_forward_solution(tmp_path / "a-fwd.fif")
    assert_allclose(read["sol"]["data"], fwd["sol"]["data"], rtol=1e-6)
    for kind, count in dict(meg=6, eeg=10, ecog=16, seeg=9, dbs=3).items():
        picked = mh.pick_types_forward(tmp_path / "a-fwd.fif", **{kind: True})
        rows = mne.pick_types(info, **{kind: True})
        assert picked["nchan"] == count
        assert_array_equal(picked["sol"]["data"], read["sol"]["data"][rows])
    assert len(mh.compare_forward(read, fwd, picks="seeg").ch_names) == 9
    with pytest.raises(ValueError, match="no channel of those types"):
        mh.pick_types_forward(fwd, "grad")


def test_another_solvers_gain_may_have_contacts(info, fwd):
    order = np.random.default_rng(0).permutation(fwd["nchan"])
    again = mh.forward_from_gain(
        fwd["sol"]["data"][order],
        mne.pick_info(info, order),
        None,
        fwd["src"],
        coord_frame="head",
    )
    assert mh.compare_forward(again, fwd).relative_error.max() < 1e-12
    assert mh.pick_types_forward(again, dbs=True)["nchan"] == 3


@pytest.mark.parametrize("reference", ["average", "bipolar"])
@pytest.mark.parametrize("picks", [["ecog"], ["ecog", "seeg", "dbs"], "all"])
def test_inverses_find_the_source(epochs, fwd, source, reference, picks, tmp_path):
    epochs.pick(picks).info["bads"] = ["G6"]
    epochs, ready = mh.set_ieeg_reference(epochs, fwd, reference)
    epochs.save(tmp_path / "a-epo.fif", fmt="double")
    mne.write_forward_solution(tmp_path / "a-fwd.fif", ready)
    epochs = mne.read_epochs(tmp_path / "a-epo.fif")
    ready = mne.read_forward_solution(tmp_path / "a-fwd.fif")
    noise, evoked = mne.compute_covariance(epochs, tmax=0), epochs.average()
    for cov in (
        noise,
        mh.make_ad_hoc_cov(epochs.info),
        mh.compute_shrinkage_covariance(epochs),
    ):
        inverse = make_inverse_operator(epochs.info, ready, cov, depth=None, fixed=True)
        stc = apply_inverse(evoked, inverse, 1e-3, "sLORETA")
        assert stc.get_peak(vert_as_index=True)[0] == source[0]
    assert apply_inverse(evoked, inverse, method="MNE").data.max() < 5e-8
    data = mne.compute_covariance(epochs, tmin=0)
    filters = mne.beamformer.make_lcmv(
        epochs.info, ready, data, 0.05, noise, pick_ori="max-power", rank=None
    )
    stc = mne.beamformer.apply_lcmv(evoked, filters)
    assert abs(stc).get_peak(vert_as_index=True)[0] == source[0]


@pytest.mark.parametrize("kind", ["raw", "epochs", "evoked"])
def test_references_are_what_they_say(info, fwd, source, kind):
    values = source[1][:, None] * [1.0, 2.0]
    inst = dict(
        raw=lambda: mne.io.RawArray(values.copy(), info),
        epochs=lambda: mne.EpochsArray(values[None].copy(), info),
        evoked=lambda: mne.EvokedArray(values.copy(), info),
    )[kind]()
    inst.info["bads"], before = ["A3"], fwd["sol"]["data"].copy()
    of = dict(zip(info["ch_names"], source[1], strict=True))

    def first_sample(inst):
        data = inst.get_data(inst.ch_names)[..., 0].ravel()
        return dict(zip(inst.ch_names, data, strict=True))

    average, average_fwd = mh.set_ieeg_reference(inst, fwd)
    good = [f"A{k}" for k in (1, 2, 4, 5)] + [f"B{k}" for k in (1, 2, 3, 4)]
    assert_allclose(
        first_sample(average)["B2"], of["B2"] - np.mean([of[n] for n in good])
    )
    assert first_sample(average)["EEG0"] == of["EEG0"]

    # An average that was taken before cancels.
    bipolar, bipolar_fwd = mh.set_ieeg_reference(inst, fwd, "bipolar")
    inst.info["bads"] = []
    twice = mh.set_ieeg_reference(*mh.set_ieeg_reference(inst, fwd), "bipolar")[0]
    assert_allclose(*(x.get_data(x.ch_names) for x in (twice, bipolar)), atol=1e-16)
    pairs = bipolar.ch_names[16:]
    assert len(pairs) == 4 * 3 + 4 + 3 + 2
    assert {"G3-G4", "G5-G6", "A4-A5", "D1-D2"} < set(pairs)
    assert bipolar.info["bads"] == ["A3-A4", "A2-A3"]
    found = first_sample(bipolar.copy().apply_proj())
    for name in pairs:
        a, b = name.split("-")
        assert_allclose(found[name], of[a] - of[b])
    for new, new_fwd in (average, average_fwd), (bipolar, bipolar_fwd):
        again = mne.convert_forward_solution(new_fwd, surf_ori=False)["sol"]["data"]
        reading = again[:, 3 * source[0] :][:, :3] @ [0, 0, 5e-8]
        assert new_fwd["sol"]["row_names"] == new.ch_names
        assert_allclose(reading, list(first_sample(new).values()), atol=1e-16)
    assert_array_equal(inst.get_data("all").reshape(values.shape), values)
    assert_array_equal(fwd["sol"]["data"], before)
    assert (inst.ch_names, inst.info["projs"]) == (fwd["info"]["ch_names"], [])


def test_a_bipolar_info_can_be_solved_anew(epochs, model, fwd):
    theirs = mne.set_bipolar_reference(epochs, "A1", "A2", "X")
    epochs, ready = mh.set_ieeg_reference(epochs, fwd, "bipolar")
    again = mh.make_forward_solution(epochs.info, None, fwd["src"], model)
    assert mh.compare_forward(again, ready).relative_error.max() < 1e-6
    with pytest.raises(ValueError, match="X know only one contact"):
        mh.make_lead_field(theirs.info, None, model)


def test_simulation(info, fwd):
    order = np.random.default_rng(1).permutation(fwd["nchan"])
    mixed = mne.pick_info(info, order)
    vertices = [fwd["src"][0]["vertno"][[5, 300]]]
    stc = mne.VolSourceEstimate(1e-8 * np.eye(2, 400), vertices, 0, 1 / 200)
    raw = mh.simulate_raw(mixed, stc, fwd)
    assert raw.get_channel_types() == mixed.get_channel_types()
    wanted = 1e-8 * fwd["sol"]["data"][order][:, [17, 902]]
    assert_allclose(raw.get_data()[:, :2], wanted, rtol=1e-5)
    raw.pick(["ecog", "seeg"])
    cov = mh.make_ad_hoc_cov(raw.info, {"seeg": 3e-6})
    add_noise(raw, cov)
    assert_allclose(raw.get_data("seeg")[:, 2:].std(), 3e-6, rtol=0.05)
    assert_allclose(raw.get_data("ecog")[:, 2:].std(), 1e-6, rtol=0.05)
    theirs = mne.make_ad_hoc_cov(info)
    assert_allclose(mh.make_ad_hoc_cov(info)["data"][:16], theirs["data"])
    with pytest.raises(ValueError, match="lacks"):
        mh.simulate_raw(info, stc, mh.pick_types_forward(fwd, ecog=True))
    with pytest.raises(ValueError, match="A key of std"):
        mh.make_ad_hoc_cov(info, {"ieeg": 1e-6})


def test_bad_references(epochs, fwd):
    with pytest.raises(ValueError, match="reference must be one of"):
        mh.set_ieeg_reference(epochs, fwd, "monopolar")
    with pytest.raises(ValueError, match="no ECoG, sEEG or DBS"):
        mh.set_ieeg_reference(epochs.copy().pick("eeg"), fwd)
    with pytest.raises(ValueError, match="none of the contacts"):
        mh.set_ieeg_reference(epochs, mh.pick_types_forward(fwd, eeg=True))
    with pytest.raises(ValueError, match="bipolar already"):
        mh.set_ieeg_reference(*mh.set_ieeg_reference(epochs, fwd, "bipolar"))
    with pytest.raises(ValueError, match="D1 is the only good dbs"):
        mh.set_ieeg_reference(epochs.copy().drop_channels(["D2", "D3"]), fwd)
    with pytest.warns(RuntimeWarning, match="no neighbour to pair with: D1, D3"):
        mh.set_ieeg_reference(epochs.copy().drop_channels(["D2"]), fwd, "bipolar")
    custom = epochs.copy().set_eeg_reference(["G1"], ch_type="ecog")
    with pytest.warns(RuntimeWarning, match="custom reference"):
        assert not mh.set_ieeg_reference(custom, fwd)[0].info["custom_ref_applied"]


def test_the_study(head_model, cortex):
    above = Rotation.from_rotvec([0, 0.6, 0])
    info = with_contacts(
        make_info(warp(above.apply(0.092 * spiral(10))), 0.12 * spiral(6)),
        G=("ecog", warp(patch(3, 3, 0.02, 0.0793, above.as_rotvec()))),
    )
    model = head_model.with_subdural_grid(info, None)
    model = model.with_skull_hole([-0.055, 0, 0.054], 0.008)
    study = mh.compute_implant_study(info, None, cortex, model, rng=0, distance=0.01)
    assert list(study.forwards) == ["intact", "holes", "implanted"]
    pos = study.forwards["intact"]["source_rr"]
    assert study.region.any()
    assert pos[study.region, 0].min() > 0.005

    def gain(stage, rows):
        fwd = mne.convert_forward_solution(study.forwards[stage], force_fixed=True)
        return fwd["sol"]["data"][rows] - fwd["sol"]["data"][rows].mean(axis=0)

    before, after = gain("intact", slice(6, 16)), gain("implanted", slice(6, 16))
    assert_allclose(study.attenuation(), abs(before).max(0) / abs(after).max(0), 1e-4)
    rms = [np.linalg.norm(g[:, study.region], axis=1) for g in (before, after)]
    assert_allclose(study.sensor_attenuation(), rms[0] / rms[1], 1e-4)
    # The sheet, not the far hole, changes the electrode above it and its contacts.
    assert abs(study.sensor_attenuation()[0] - 1) > 0.25
    assert abs(study.sensor_attenuation(stage="holes")[0] - 1) < 0.1
    assert np.median(study.attenuation("ecog")[study.region]) < 0.95
    assert np.all((study.alignment >= 0) & (study.alignment <= 1 + 1e-6))

    # Many background dipoles tend to the mean power of all sources.
    noise = 400 * (after**2).mean(axis=1, keepdims=True)
    assert_allclose(study.snr(amplitude=3), 9 * after**2 / noise, rtol=0.45)
    dots = study.plot(show=False).axes[0].collections[0].get_array()
    assert_allclose(np.sort(dots), np.sort(study.attenuation()))
    assert "sources near" in repr(study)
    sheet_only = head_model.with_subdural_grid(info, None)
    outer = mh.compute_implant_study(info, None, cortex, sheet_only, ieeg=False)
    assert list(outer.forwards) == ["intact", "implanted"]
    assert_allclose(outer.sensor_attenuation()[0], study.sensor_attenuation()[0], 0.2)
    with pytest.raises(ValueError, match="stage must be one of"):
        study.snr(stage="grid")
    with pytest.raises(ValueError, match="no implants"):
        mh.compute_implant_study(info, None, cortex, sphere_surfaces())


def test_groups_follow_names_then_places():
    left, right = (
        patch(4, 8, 0.01, 0.076, (0, 0.6, 0)),
        patch(4, 8, 0.01, 0.076, (0, -0.5, 0)),
    )
    strip = patch(1, 6, 0.01, 0.076, (0.9, 0, 0))
    info = with_contacts(E=("ecog", np.r_[left, right, strip]), S=("ecog", -strip))
    sizes = {"E1-E32": 32, "E33-E64": 32, "E65-E70": 6, "S": 6}
    assert {k: len(v) for k, v in mh.group_contacts(info).items()} == sizes
    order = np.random.default_rng(0).permutation(76)
    assert mh.group_contacts(mne.pick_info(info, order)) == mh.group_contacts(info)
    # Missing contacts, and a whole missing row, do not split a grid.
    gone = [2, 3, *range(8, 16), 20]
    holed = mne.pick_info(info, np.setdiff1d(range(32), gone))
    assert list(mh.group_contacts(holed)) == ["E"]
    # With numbers in no order, only gaps count.
    places = np.r_[left, -right][np.random.default_rng(0).permutation(64)]
    groups = mh.group_contacts(with_contacts(E=("ecog", places)))
    assert [len(group) for group in groups.values()] == [32, 32]


@pytest.mark.parametrize("rows", [2, 3, 8])
def test_rows_of_two_are_one_grid(rows):
    info = with_contacts(G=("ecog", patch(rows, 2, 0.01, 0.076)))
    assert list(mh.group_contacts(info)) == ["G"]


@pytest.mark.parametrize("style", ["EEG {}_{:02}-G2", "{}{}-Ref1", "{}'{:03}"])
def test_a_contacts_number_need_not_end_its_name(info, style):
    info = mne.pick_info(info, mne.pick_types(info, seeg=True))
    info.rename_channels(lambda name: style.format(name[0], int(name[1:])))
    groups = mh.group_contacts(info, "seeg")
    sizes = {name.removeprefix("EEG ").strip("'"): len(g) for name, g in groups.items()}
    assert sizes == {"A": 5, "B": 4}


def test_two_contacts_at_one_place_warn():
    places = shaft([0.0112, 0.0031, 0.03], [0.6, 0, 0.8], 6)
    info = with_contacts(A=("seeg", places), B=("seeg", places[2:3]))
    head = mh.make_fem_model(sphere_surfaces(), resolution="coarse")
    with pytest.warns(RuntimeWarning, match="2 of the 7 intracranial .*: A3, B1"):
        mh.make_lead_field(info, None, head)
    info["bads"] = ["B1"]
    mh.make_lead_field(info, None, head)
