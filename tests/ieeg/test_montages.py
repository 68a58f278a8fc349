"""The montages of set_ieeg_reference, against sums that are written out."""

import mne
import numpy as np
import pytest
from heads import discrete, invented_forward, make_info, patch, spiral, with_contacts
from mne.minimum_norm import apply_inverse, make_inverse_operator
from numpy.testing import assert_allclose

import mne_headmodels as mh

ALONG = 0.005 * np.arange(5)[:, None] * [1, 0, 0]
INFO = with_contacts(
    make_info(0.092 * spiral(4)),
    G=("ecog", patch(3, 4, 0.01, 0.076)),
    A=("seeg", ALONG + [0.01, 0.0, 0.02]),
    B=("seeg", ALONG + [0.01, 0.02, 0.0]),
)
GAIN = 100 * np.random.default_rng(0).normal(size=(INFO["nchan"], 12))
ROW = dict(zip(INFO["ch_names"], GAIN, strict=True))
PAIRS = [("B1", "A1"), ("A3", "A5"), ("B1", "G2"), ("A2", "A1")]


def mean(*names):
    return np.mean([ROW[name] for name in names], axis=0)


@pytest.fixture
def fwd():
    src = discrete(0.03 * spiral(4))
    return invented_forward(GAIN, INFO, None, src)


def recording(kind="evoked", info=INFO, data=GAIN):
    """Return data that are the gain's columns, so both must end up alike."""
    if kind == "epochs":
        return mne.EpochsArray(np.array([data, data]), info.copy())
    return (mne.io.RawArray if kind == "raw" else mne.EvokedArray)(data, info.copy())


def rows(inst, fwd):
    data = inst.get_data().reshape(-1, len(inst.ch_names), 12)[-1]
    data = dict(zip(inst.ch_names, data, strict=True))
    solved = dict(zip(fwd.ch_names, fwd["sol"]["data"], strict=True))
    for name, row in data.items():
        assert_allclose(solved[name], row, atol=1e-4, err_msg=name)
    return data


@pytest.mark.parametrize("kind", ["raw", "epochs", "evoked"])
@pytest.mark.parametrize(
    ("reference", "expected"),
    [
        ("average", {"A2": [f"{s}{k}" for s in "AB" for k in "12345"]}),
        (
            "shaft",
            {"A2": [f"A{k}" for k in "12345"], "G5": [f"G{k + 1}" for k in range(12)]},
        ),
        (
            "laplacian",
            {
                "A1": ["A2"],
                "A3": ["A2", "A4"],
                "G1": ["G2", "G5"],
                "G4": ["G3", "G8"],
                "G6": ["G2", "G5", "G7", "G10"],
            },
        ),
        (["A5", "B5"], {"A1": ["A5", "B5"], "G3": ["A5", "B5"]}),
        ("bipolar", {"A1-A2": ["A2"], "G5-G6": ["G6"]}),
        (PAIRS, {f"{a}-{b}": [b] for a, b in PAIRS}),
    ],
)
def test_data_and_forward_get_the_same_sums(fwd, kind, reference, expected):
    inst = recording(kind)
    found = rows(*mh.set_ieeg_reference(inst, fwd, reference))
    for name, others in expected.items():
        assert_allclose(found[name], ROW[name.split("-")[0]] - mean(*others), atol=1e-9)
    assert_allclose(found["EEG0"], ROW["EEG0"])
    assert_allclose(rows(inst, fwd)["A1"], ROW["A1"])  # the inputs are as they were
    if reference is PAIRS:
        assert list(found)[4:] == list(expected)


@pytest.mark.parametrize("reference", ["shaft", "laplacian", ["A1", "B1"], PAIRS])
def test_mnes_inverse_takes_the_result_from_files(fwd, reference, tmp_path):
    evoked, made = mh.set_ieeg_reference(recording(data=1e-8 * GAIN), fwd, reference)
    evoked.save(tmp_path / "a-ave.fif"), made.save(tmp_path / "a-fwd.fif")
    (evoked,) = mne.read_evokeds(tmp_path / "a-ave.fif")
    made = mne.read_forward_solution(tmp_path / "a-fwd.fif")
    cov = mh.make_ad_hoc_cov(evoked.info)
    inverse = make_inverse_operator(evoked.info, made, cov, depth=None)
    stc = apply_inverse(evoked, inverse, 1e-9, "MNE", pick_ori="vector")
    if reference is not PAIRS:  # which leave fewer channels than unknowns
        assert_allclose(stc.data.reshape(12, 12), 1e-8 * np.eye(12), atol=1e-11)
    for forward in made, fwd:
        found = mh.music(evoked.copy().crop(0, 0), forward, cov)
        assert found.data[0] == pytest.approx(1, abs=1e-5)


def test_a_bad_contact_is_no_ones_reference(fwd):
    evoked = recording()
    evoked.info["bads"] = ["A2"]
    found = rows(*mh.set_ieeg_reference(evoked, fwd, "shaft"))
    assert_allclose(found["A1"], ROW["A1"] - mean("A1", "A3", "A4", "A5"))
    with pytest.warns(RuntimeWarning, match="no neighbour.*A1"):
        found = rows(*mh.set_ieeg_reference(evoked, fwd, "laplacian"))
    assert_allclose(found["A3"], ROW["A3"] - ROW["A4"])
    paired, _ = mh.set_ieeg_reference(evoked, fwd, PAIRS)
    assert paired.info["bads"] == ["A2-A1"]
    with pytest.raises(ValueError, match="needs A2"):
        mh.set_ieeg_reference(evoked, fwd, ["A2"])


def test_a_recording_that_is_bipolar_gets_its_forward(fwd):
    names = {"A1-A2": "A2", "A2-3": "A3", "B4 - B5": "B5"}
    data = np.array([ROW[name[:2]] - ROW[other] for name, other in names.items()])
    evoked = recording(info=mne.create_info(list(names), 100.0, "seeg"), data=data)
    with pytest.raises(ValueError, match='reference="as_recorded"'):
        mh.set_ieeg_reference(evoked, fwd)
    ready = mh.set_ieeg_reference(evoked, fwd, "as_recorded")
    assert_allclose(list(rows(*ready).values()), data)
    assert_allclose(ready[0].info["chs"][1]["loc"][3:6], ALONG[2] + [0.01, 0, 0.02])
    assert_allclose(
        list(rows(*mh.set_ieeg_reference(*ready, "as_recorded")).values()), data
    )
    with pytest.raises(ValueError, match="These are not: G1"):
        mh.set_ieeg_reference(recording(), fwd, "as_recorded")


@pytest.mark.parametrize("first", ["shaft", "laplacian"])
def test_a_local_reference_is_never_mixed_with_another(fwd, first):
    evoked, made = mh.set_ieeg_reference(recording(), fwd, first)
    cov = mh.make_ad_hoc_cov(INFO)
    for pair in (evoked, fwd), (recording(), made):
        with pytest.raises(ValueError, match=f"'{first}' reference already"):
            mh.set_ieeg_reference(*pair)
    with pytest.raises(ValueError, match="and the data do not"):
        mh.music(recording(), made, cov)
    with pytest.raises(ValueError, match=f"their reference is '{first}'"):
        mh.music(evoked, fwd, cov, reference="average")


def test_pairs_at_one_place_each_are_pointed_out(fwd):
    names = {f"{s}{k}": f"{s}{k}-{s}{k + 1}" for s in "AB" for k in range(1, 6)}
    evoked = recording().pick("seeg").rename_channels(names)
    fwd = invented_forward(GAIN[-10:], evoked.info, None, fwd["src"])
    with pytest.warns(RuntimeWarning, match="named as a bipolar chain"):
        mh.music(evoked, fwd, mh.make_ad_hoc_cov(evoked.info))


@pytest.mark.parametrize(
    ("reference", "message"),
    [
        ("Laplace", "reference"),
        ([], "a list of channels"),
        ([("A1", "A2", "A3")], "a list of pairs"),
        ([("A1", "A1")], "with itself"),
        ([("A1", "C1")], "needs C1"),
        (["EEG0"], "needs EEG0"),
    ],
)
def test_a_reference_that_is_none_is_refused(fwd, reference, message):
    with pytest.raises((TypeError, ValueError), match=message):
        mh.set_ieeg_reference(recording(), fwd, reference)


def test_bipolar_channels_keep_the_order_of_their_contacts(fwd):
    order = np.r_[0:4, 21:26, 4:21]
    evoked = recording().reorder_channels([INFO["ch_names"][k] for k in order])
    fwd = mne.pick_channels_forward(fwd, evoked.ch_names)
    evoked, fwd = mh.set_ieeg_reference(evoked, fwd, "bipolar")
    assert fwd.ch_names == evoked.ch_names
    assert fwd.ch_names[4] == "B1-B2"
