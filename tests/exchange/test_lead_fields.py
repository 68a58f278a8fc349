import mne
import numpy as np
import pytest
from heads import (
    SIGMA,
    directions,
    discrete,
    gain_of,
    make_info,
    rigid,
    shared,
    spiral,
)
from mne.io.constants import FIFF
from numpy.testing import assert_allclose, assert_array_equal
from programs import octave
from scipy.io import loadmat, savemat

import mne_headmodels as mh
from mne_headmodels.io.matlab import as_cells

FORMATS = ["fieldtrip", "brainstorm"]
POS = np.linspace(0.02, 0.06, 15)[:, None] * directions(15)
SRC = discrete(POS)
EMPTY = np.empty((0, 0))
#: CTF's frame and Brainstorm's, for the ears of `info`, which are uneven.
AXES = np.array([[-1, 8, 0], [-8, -1, 0], [0, 0, 65**0.5]]).T / 65**0.5
ORIGIN = np.array([0.01, 0, 0])


@pytest.fixture(scope="module")
def info():
    """Return 10 magnetometers, 10 planar gradiometers and 16 electrodes."""
    info = make_info(0.09 * spiral(16), 0.115 * spiral(20))
    for ch in info["chs"][1:20:2]:
        ch.update(coil_type=FIFF.FIFFV_COIL_VV_PLANAR_T1, unit=FIFF.FIFF_UNIT_T_M)
    marks = dict(nasion=[0, 0.08, 0], lpa=[-0.06, 0, 0], rpa=[0.08, 0, 0])
    places = {ch["ch_name"]: ch["loc"][:3] for ch in info["chs"][20:]}
    montage = mne.channels.make_dig_montage(places, **marks, coord_frame="head")
    return info.set_montage(montage)


@pytest.fixture(scope="module")
def fwd(info):
    spheres = mh.make_ellipsoid_model(np.outer([0.08, 0.085, 0.09], np.ones(3)), SIGMA)
    return mh.make_forward_solution(info, None, SRC, spheres)


def places_of(info, names):
    return np.array([info["chs"][info["ch_names"].index(n)]["loc"][:3] for n in names])


def fieldtrip(fwd, kind="eeg", unit="cm", coordsys="ctf", sensors=True):
    """Return a struct like ft_prepare_leadfield's, with two sources outside."""
    per_m = {"m": 1, "cm": 100, "mm": 1000}[unit]
    rows = np.arange(20, 36)[::-1] if kind == "eeg" else np.arange(20)[::-1]
    names, planar = [fwd.ch_names[k] for k in rows], (rows < 20) & (rows % 2 == 1)
    axes, origin = (AXES, ORIGIN) if coordsys == "ctf" else (np.eye(3), 0)
    gain = gain_of(fwd)[rows] @ axes / per_m ** (2.0 + planar)[:, None, None]
    sens = dict(
        label=as_cells(names),
        chanpos=(places_of(fwd["info"], names) - origin) @ axes * per_m,
        chanunit=as_cells([f"T/{unit}" if p else "TV"[kind == "eeg"] for p in planar]),
        unit=unit,
    )
    cfg = dict(normalize="no", backproject="yes", weight=EMPTY)
    return dict(
        pos=np.r_[[[1.0, 0, 0]], (POS - origin) @ axes, [[1.0, 1, 0]]] * per_m,
        inside=np.array([False] + [True] * 15 + [False]),
        leadfield=as_cells([EMPTY, *gain.swapaxes(0, 1), EMPTY]),
        label=as_cells(names),
        unit=unit,
        coordsys=coordsys,
        cfg=cfg | {"elec" if kind == "eeg" else "grad": sens} if sensors else cfg,
    )


def brainstorm(fwd, folder, save=savemat, shift=0.0, shrink=1.0):
    """Write a study's files, with a trigger first and the channels in reverse."""
    names = ["STI 014", *fwd.ch_names[::-1]]
    places = shrink * places_of(fwd["info"], names[1:])
    channels = np.empty((1, len(names)), [(k, object) for k in ("Name", "Type", "Loc")])
    channels[0, 0] = names[0], "Stim", EMPTY
    for k, place in enumerate((places - ORIGIN) @ AXES + shift, 1):
        coil = place[:, None] + 0.005 * np.array([[1, -1], [0, 0], [0, 0]])
        kind = names[k][:3]
        loc = coil if kind == "MEG" else place[:, None]
        channels[0, k] = f"{kind} {names[k][3:]}", kind, loc
    gain = (gain_of(fwd)[::-1] @ AXES).reshape(len(places), -1)
    model = dict(
        Gain=np.r_[np.full((1, 45), np.nan), gain],
        GridLoc=(POS - ORIGIN) @ AXES + shift,
        GridOrient=SRC[0]["nn"] @ AXES,
        HeadModelType="surface",
        SurfaceFile="anna/tess_cortex.mat",
    )
    save(folder / "channel_vectorview.mat", dict(Channel=channels, MegRefCoef=EMPTY))
    save(folder / "headmodel_surf.mat", model)
    return folder / "headmodel_surf.mat"


def assert_same(ours, theirs, tolerance=1e-6):
    rows = [theirs.ch_names.index(name) for name in ours.ch_names]
    assert rows == sorted(rows)
    due = theirs["sol"]["data"][rows]
    size = abs(due).max(axis=1, keepdims=True)
    assert_allclose(ours["sol"]["data"] / size, due / size, rtol=0, atol=tolerance)
    assert_allclose(ours["source_rr"], theirs["source_rr"], rtol=0, atol=tolerance / 10)


@pytest.fixture
def read(info, tmp_path):
    def read(struct, save=savemat, **options):
        save(tmp_path / "a.mat", {"leadfield": struct})
        return mh.import_forward(tmp_path / "a.mat", info, None, **options)

    return read


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("fixed", [False, True])
def test_a_forward_solution_reads_back_exactly(
    head_lead_field, head_info, trans, cortex, tmp_path, format, fixed
):
    fwd = head_lead_field.make_forward(cortex)
    fwd = mne.convert_forward_solution(fwd, force_fixed=fixed)
    mh.export_forward(fwd, path := tmp_path / "a.mat", format)
    for src in None, cortex:
        back = mh.import_forward(path, head_info, trans, src)
        assert back.ch_names == fwd.ch_names
        assert back["source_ori"] == fwd["source_ori"]
        assert_array_equal(back["sol"]["data"], fwd["sol"]["data"])
        assert_allclose(back["source_rr"], fwd["source_rr"], atol=1e-15)
        assert_allclose(back["source_nn"], fwd["source_nn"], atol=1e-7)
    assert_array_equal(back["src"][1]["vertno"], fwd["src"][1]["vertno"])


@pytest.mark.parametrize("format", FORMATS)
def test_surface_orientations_are_written_along_the_axes(fwd, info, tmp_path, format):
    turned = mne.convert_forward_solution(fwd, surf_ori=True)
    mh.export_forward(turned, tmp_path / "a.mat", format)
    assert_same(mh.import_forward(tmp_path / "a.mat", info, None), fwd)


@pytest.mark.parametrize("kind", ["eeg", "meg"])
@pytest.mark.parametrize(
    ("unit", "coordsys", "sensors"),
    [("cm", "ctf", True), ("mm", "ctf", False), ("m", "neuromag", True)],
)
def test_fieldtrips_units_and_frames(fwd, read, kind, unit, coordsys, sensors):
    ours = read(fieldtrip(fwd, kind, unit, coordsys, sensors))
    assert ours["nchan"] == {"eeg": 16, "meg": 20}[kind]
    assert_same(ours, fwd)


def test_a_frame_without_a_name(fwd, read):
    assert_same(read(fieldtrip(fwd) | {"coordsys": "unknown"}), fwd)
    bare = fieldtrip(fwd, sensors=False) | {"coordsys": "acpc"}
    with pytest.raises(ValueError, match="'acpc'.*Pass coord_frame"):
        read(bare)
    assert_same(read(bare, coord_frame="ctf", src=SRC), fwd)
    with pytest.warns(RuntimeWarning, match="does not look like"):
        read(bare, coord_frame="head")
    with pytest.raises(ValueError, match="Only 0 of the file's 15 sources"):
        read(bare, coord_frame="head", src=SRC)


def test_an_old_file_with_indices_and_no_labels(fwd, read):
    struct = fieldtrip(fwd, sensors=False) | {"inside": np.arange(2.0, 17)}
    struct["leadfield"][[0, -1]] = np.nan
    names = list(struct.pop("label"))
    with pytest.raises(ValueError, match="Pass ch_names"):
        read(struct)
    assert_same(read(struct, ch_names=names), fwd)


@pytest.mark.parametrize("kind", ["eeg", "meg"])
def test_positions_that_were_converted_later(fwd, read, kind):
    struct = fieldtrip(fwd, kind, "m", sensors=False)
    struct |= dict(pos=1e3 * struct["pos"], unit="mm")
    with pytest.warns(RuntimeWarning, match="pass gain_unit='m'"):
        assert_same(read(struct), fwd)
    assert_same(read(struct, gain_unit="m"), fwd)
    with pytest.warns(RuntimeWarning, match="orders of magnitude"):
        read(struct, gain_unit="cm")


def test_an_average_reference_gives_the_same_estimate(fwd, info, read):
    struct = fieldtrip(fwd)
    struct["leadfield"][1:-1] = as_cells(
        [c - c.mean(0) for c in struct["leadfield"][1:-1]]
    )
    evoked = mne.EvokedArray(1e-8 * fwd["sol"]["data"][:, :2], info).pick("eeg")
    evoked.set_eeg_reference(projection=True)
    estimates = [
        mne.minimum_norm.apply_inverse(
            evoked,
            mne.minimum_norm.make_inverse_operator(
                evoked.info, forward, mne.make_ad_hoc_cov(evoked.info), depth=None
            ),
            method="MNE",
        ).data
        for forward in (read(struct), fwd)
    ]
    assert_allclose(*estimates, rtol=1e-5)


def test_reduced_rank(fwd, read, log):
    read(fieldtrip(fwd, "meg"))
    assert "reduce_rank=True" in log()
    struct = fieldtrip(fwd)
    cells = struct["leadfield"][1:-1]
    weakest = [np.linalg.svd(cell)[2][2] for cell in cells]
    cells[:] = as_cells(
        [c - np.outer(c @ v, v) for c, v in zip(cells, weakest, strict=True)]
    )
    with pytest.warns(RuntimeWarning, match="eeg channels lacks an orientation"):
        read(struct)
    cells[:] = as_cells([cell[:, :2] for cell in cells])
    with pytest.raises(ValueError, match="cfg.backproject = 'yes'"):
        read(struct)


def test_fixed_moments(fwd, read):
    struct, moments = fieldtrip(fwd), 2 * directions(17, seed=3)
    cells = struct["leadfield"][1:-1]
    cells[:] = as_cells(
        [c @ m[:, None] for c, m in zip(cells, moments[1:], strict=False)]
    )
    with pytest.raises(ValueError, match="no field mom or nrm"):
        read(struct)
    ours, ori = read(struct | {"mom": moments.T}), moments[1:-1] @ AXES.T / 2
    assert_allclose(ours["source_nn"], ori, atol=1e-6)
    assert_allclose(ours["sol"]["data"], (gain_of(fwd)[20:] * ori).sum(2), atol=1e-3)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (dict(cfg=dict(normalize="yes")), "cfg.normalize"),
        (dict(cfg=dict(reducerank=1.0, backproject="no")), "reduced rank"),
        (dict(unit=""), "unit is not stated"),
        (dict(inside=np.zeros(17, bool)), "no source that is inside"),
        (dict(pos=np.ones((5, 3))), "each of the 5 rows"),
        (dict(label=as_cells([f"E{k}" for k in range(16)])), "None of the file's"),
        (dict(label=as_cells(["EEG1"] * 16)), "several channels named EEG1"),
    ],
)
def test_faulty_fieldtrip_files(fwd, read, change, message):
    with pytest.raises(ValueError, match=message):
        read(fieldtrip(fwd) | change)


def test_rows_in_another_order_than_their_labels(fwd, read):
    order = np.random.default_rng(0).permutation(16)
    struct = fieldtrip(fwd)
    with pytest.warns(RuntimeWarning, match="order of the channels"):
        read(struct | {"label": struct["label"][order]})
    struct["cfg"]["elec"]["label"] = struct["label"][order]
    with pytest.raises(ValueError, match="another recording or montage"):
        read(struct)


def test_other_files(fwd, info, tmp_path):
    path, struct = tmp_path / "a.mat", fieldtrip(fwd)
    savemat(path, dict(eeg=struct, meg=fieldtrip(fwd, "meg")))
    with pytest.raises(ValueError, match="eeg, meg. Name one"):
        mh.import_forward(path, info, None)
    assert mh.import_forward(path, info, None, variable="meg")["nchan"] == 20
    savemat(path, dict(data=1))
    with pytest.raises(ValueError, match="neither FieldTrip's.*but data"):
        mh.import_forward(path, info, None)
    path.write_text("# Created by Octave\n" * 20)
    with pytest.raises(ValueError, match="option -v7"):
        mh.import_forward(path, info, None)


def test_a_brainstorm_study(fwd, info, tmp_path):
    path = brainstorm(fwd, tmp_path)
    assert_same(ours := mh.import_forward(path, info, None), fwd)
    assert ours.ch_names == fwd.ch_names
    assert_allclose(ours["src"][0]["nn"], SRC[0]["nn"], atol=1e-6)
    moved = (tmp_path / "channel_vectorview.mat").rename(tmp_path / "b.mat")
    with pytest.raises(ValueError, match="channel_file"):
        mh.import_forward(path, info, None)
    assert_same(mh.import_forward(path, info, None, channel_file=moved), fwd)


def test_a_refined_coregistration_and_projected_electrodes(fwd, info, tmp_path):
    path = brainstorm(fwd, tmp_path, shift=0.002)
    assert_same(mh.import_forward(path, info, None), fwd)
    with pytest.warns(RuntimeWarning, match="13.9 mm from where"):
        ours = mh.import_forward(brainstorm(fwd, tmp_path, shift=0.008), info, None)
    assert_same(ours, fwd)
    eeg = mne.pick_types_forward(fwd, meg=False, eeg=True)
    path = brainstorm(eeg, tmp_path, shrink=0.96)
    assert_same(mh.import_forward(path, info, None), eeg)


def test_export_into_a_brainstorm_study(fwd, tmp_path):
    like, path = brainstorm(fwd, tmp_path, shift=0.008), tmp_path / "headmodel_fem.mat"
    mh.export_forward(fwd, path, "brainstorm", like=like)
    ours, theirs = loadmat(path), loadmat(like)
    size = abs(theirs["Gain"]).max(axis=1, keepdims=True)
    assert_allclose(ours["Gain"] / size, theirs["Gain"] / size, atol=1e-6)
    for field in "GridLoc", "GridOrient":
        assert_allclose(ours[field], theirs[field], atol=1e-6)
    assert ours["SurfaceFile"] == theirs["SurfaceFile"]
    assert ours["HeadModelType"] == "surface"


def test_version_7_3(fwd, info, read, tmp_path):
    pytest.importorskip("pymatreader")
    save = pytest.importorskip("hdf5storage").savemat
    assert_same(read(fieldtrip(fwd, "meg"), save), fwd)
    assert_same(mh.import_forward(brainstorm(fwd, tmp_path, save), info, None), fwd)


def test_refused_exports(fwd, tmp_path):
    for name, format, message in [
        ("a.mat", "spm", "format"),
        ("a.fif", FORMATS[0], "mat"),
    ]:
        with pytest.raises(ValueError, match=message):
            mh.export_forward(fwd, tmp_path / name, format)
    assert not list(tmp_path.iterdir())


def test_ctf_compensation_must_agree(tmp_path):
    raw = mne.io.read_raw_fif(shared("data/recordings/ctf275_grade3_raw.fif"))
    sphere = mne.make_sphere_model((0, 0, 0.04), None)
    fwd = mh.make_forward_solution(raw.info, rigid(0), SRC, sphere, eeg=False)
    mh.export_forward(fwd, tmp_path / "a.mat", "fieldtrip")
    assert_same(mh.import_forward(tmp_path / "a.mat", raw.info, rigid(0)), fwd)
    with pytest.raises(ValueError, match="grade 3, but .* grade 0"):
        mh.import_forward(
            tmp_path / "a.mat", raw.apply_gradient_compensation(0).info, None
        )


@pytest.mark.slow
def test_octave_opens_both_files(fwd, info, tmp_path):
    for format in FORMATS:
        mh.export_forward(fwd, tmp_path / f"{format}.mat", format)
    printed = octave(
        """load fieldtrip.mat; s = sourcemodel; b = load('brainstorm.mat');
        assert(islogical(s.inside) && iscellstr(s.label) && iscell(s.leadfield));
        assert(size(s.leadfield{2}), [36 3]); assert(size(b.Gain), [36 45]);
        printf('%s %s %s\\n', s.unit, s.label{22}, b.Channel(22).Name);
        printf('%.17g ', s.leadfield{2}(22, :), s.pos(2, :));
        printf('%.17g ', b.Gain(22, 4:6), b.GridLoc(2, :));
        save -v7 fieldtrip.mat sourcemodel; save -v7 brainstorm.mat -struct b""",
        tmp_path,
    ).splitlines()
    assert printed[0] == "m EEG1 EEG1"
    due = np.array([gain_of(fwd)[21, 1], fwd["source_rr"][1]])
    found = np.array(printed[1].split()[:12], float).reshape(2, 2, 3)
    assert_array_equal(found, [due, due[:, [1, 0, 2]] * [1, -1, 1]])
    for format in FORMATS:
        assert_same(
            mh.import_forward(tmp_path / f"{format}.mat", info, None), fwd, 1e-15
        )
