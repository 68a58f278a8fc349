import mne
import numpy as np
import pytest
from heads import directions, discrete, gain_of
from numpy.testing import assert_allclose, assert_array_equal

import mne_headmodels as mh

SRC = discrete(0.04 * directions(6))


def test_frames_and_row_order(head_lead_field, head_info, trans):
    fwd = head_lead_field.make_forward(SRC)
    same = mh.forward_from_gain(
        fwd["sol"]["data"], head_info, trans, SRC, coord_frame="head"
    )
    assert set(same) == set(fwd)
    assert_array_equal(same["sol"]["data"], fwd["sol"]["data"])
    assert not np.shares_memory(same["sol"]["data"], fwd["sol"]["data"])

    # A dipole along the MRI's axis k is this column in the head frame.
    axes = mne.transforms.invert_transform(trans)["trans"][:3, :3]
    order = np.random.default_rng(0).permutation(70)[:50]
    names = [fwd.ch_names[k] for k in order]
    other = mh.forward_from_gain(
        (gain_of(fwd) @ axes)[order],
        head_info,
        trans,
        SRC,
        coord_frame="mri",
        ch_names=names,
    )
    assert other.ch_names == [fwd.ch_names[k] for k in sorted(order)]
    assert_allclose(gain_of(other), gain_of(fwd)[sorted(order)], 1e-9)
    assert_allclose(other["source_rr"], fwd["source_rr"])


def test_rows_follow_an_info_with_eeg_first(head_info, tmp_path):
    info, gain = mne.pick_info(head_info, [50, 3]), np.outer([1, 2], np.ones(18))
    mne.write_forward_solution(
        tmp_path / "a-fwd.fif",
        mh.forward_from_gain(gain, info, None, SRC, coord_frame="head"),
    )
    fwd = mne.read_forward_solution(tmp_path / "a-fwd.fif")
    assert fwd.ch_names == fwd["sol"]["row_names"] == ["MEG3", "EEG10"]
    assert_array_equal(fwd["sol"]["data"], gain[::-1])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (dict(gain=np.ones((18, 70))), r"shape \(70, 18\)"),
        (dict(gain=np.full((70, 18), np.nan)), "finite"),
        (dict(coord_frame="meg"), "coord_frame must be one of"),
        (dict(ch_names=["EEG1", "Cz"]), "of info: Cz"),
        (dict(ch_names=["EEG1", "EEG1"]), "repeats EEG1"),
    ],
)
def test_bad_gain(head_info, change, message):
    arguments = dict(
        gain=np.ones((70, 18)), info=head_info, trans=None, src=SRC, coord_frame="head"
    )
    with pytest.raises(ValueError, match=message):
        mh.forward_from_gain(**arguments | change)


@pytest.mark.parametrize(
    ("factor", "kind"), [(1e-6, "eeg"), (1e15, "mag"), (100, "eeg")]
)
def test_a_gain_in_other_units_warns(head_lead_field, head_info, trans, factor, kind):
    gain = head_lead_field.make_forward(SRC)["sol"]["data"]
    gain[np.equal(head_info.get_channel_types(), kind)] *= factor
    with pytest.warns(RuntimeWarning, match=f"sensors: [^;]* for {kind} [^;]*$"):
        mh.forward_from_gain(gain, head_info, trans, SRC, coord_frame="head")


def test_fixed_orientations(head_lead_field, head_info, trans, tmp_path):
    normal, turned = SRC.copy(), SRC.copy()
    normal[0]["nn"] = directions(6, seed=7)
    free = head_lead_field.make_forward(normal)
    due = mne.convert_forward_solution(free, force_fixed=True)
    given = due["sol"]["data"], head_info, trans
    for src, ori in (normal, None), (turned, normal[0]["nn"]):
        fwd = mh.forward_from_gain(*given, src, coord_frame="mri", ori=ori)
        with pytest.warns(RuntimeWarning, match="cannot be reverted"):  # MNE's own
            fwd.save(tmp_path / "a-fwd.fif", overwrite=True)
        for ours in fwd, mne.read_forward_solution(tmp_path / "a-fwd.fif"):
            assert mne.forward.is_fixed_orient(ours)
            assert_array_equal(ours["sol"]["data"], due["sol"]["data"])
            assert_allclose(ours["source_nn"], due["source_nn"], atol=1e-6)
    with pytest.raises(ValueError, match="6 unit vectors"):
        mh.forward_from_gain(*given, SRC, coord_frame="mri", ori=np.ones((6, 3)))
