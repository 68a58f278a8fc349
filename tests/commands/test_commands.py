import subprocess
import sys
from pathlib import Path

import meshio
import mne
import nibabel
import numpy as np
import pytest
from heads import (
    RADII,
    ball,
    discrete,
    error,
    gain_of,
    head_surfaces,
    label_ball,
    make_info,
    patch,
    sphere_surfaces,
    spiral,
    tensor_image,
    voxel_centers,
    with_contacts,
    write_subject,
)
from mne.transforms import apply_trans
from numpy.testing import assert_allclose

import mne_headmodels as mh

COARSE = "--resolution coarse"


def write_table(name, points, prefix="EEG"):
    rows = [f"{prefix}{k};{x};{y};{z}" for k, (x, y, z) in enumerate(1e3 * points)]
    Path(name).write_text("\n".join(["Name;X;Y;Z", *rows]).replace(".", ","))


def shells(radii=RADII):
    names = "inner_skull", "outer_skull", "outer_skin"
    return {
        name: ball(r, 3, k)
        for k, (name, r) in enumerate(zip(names, radii, strict=True))
    }


def test_help_imports_nothing_slow():
    script = (
        "import sys; from mne_headmodels.commands import main; "
        "names = 'demo subject model forward check compare sys_info register'; "
        "assert not any(main([name, '--help']) for name in names.split()); "
        "assert not {'mne', 'numpy'} & set(sys.modules)"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert "--scheduler" in done.stdout


def test_model_forward_compare(run, study, head_lead_field):
    run(f"model --bem head-bem.fif {COARSE} -o new/head-model.npz")
    line = f"forward --bem new/head-model.npz {study} --fwd a-fwd.fif"
    assert "70 channels, 7 sources" in run(line)[0]
    expected = gain_of(head_lead_field.make_forward("head-src.fif"))
    found = gain_of(mne.read_forward_solution("a-fwd.fif"))
    assert error(found[40:], expected[40:]).max() < 0.5  # the files are float32
    assert error(found[:40], expected[:40]).max() < 0.5

    Path("sigma.csv").write_text("Brain;0,6\nSkull;0,012\nScalp;0,6")
    more = "--conductivity sigma.csv --no-meg --report b.html -n 1"
    run(f"forward --bem head-bem.fif {COARSE} {study} {more} -o b-fwd.fif")
    assert "30 channels" in Path("b.html").read_text("utf-8")
    out = run("compare b-fwd.fif a-fwd.fif -o c.csv --plot c.png")[0]
    assert out.startswith("eeg: 30 channels, 7 sources")
    table = np.loadtxt("c.csv", delimiter=",", skiprows=1, usecols=(4, 5, 6))
    assert_allclose(table, np.tile([0.5, 0, 0.5], (7, 1)), atol=1e-5)
    assert Path("c.png").stat().st_size > 10_000
    assert "mag: 40 channels" in run("compare a-fwd.fif a-fwd.fif --ord inf")[0]

    before = Path("a-fwd.fif").read_bytes()
    assert "Pass --overwrite" in run(f"{line} --no-meg", 1)[1]
    assert Path("a-fwd.fif").read_bytes() == before
    run(f"{line} --no-meg --overwrite")
    assert mne.read_forward_solution("a-fwd.fif")["nchan"] == 30
    assert not list(Path().glob(".*"))


def test_electrodes_from_a_table(run, trans):
    points = spiral(40) * [0.08, 0.095, 0.085]
    write_table("cap.csv", apply_trans(trans, points))
    mne.write_trans("a-trans.fif", trans)
    mne.io.write_info("meas.fif", make_info(0.09 * spiral(41)[::-1]))
    table = "--electrodes cap.csv --electrodes-frame mri --trans a-trans.fif"
    run(f"model --ellipsoid {table} --ch-type eeg --thickness .005 .006 -o e.npz")
    assert_allclose(
        np.sort(mh.read_head_model("e.npz").semi_axes[-1]), [0.08, 0.085, 0.095], 0.02
    )
    _, err = run(f"forward --bem e.npz {table} --meas meas.fif --pos 30 -o a-fwd.fif")
    assert err.startswith("warning: cap.csv lacks 1 channels")
    assert err.count("warning") == 1
    chs = mne.read_forward_solution("a-fwd.fif")["info"]["chs"]
    assert_allclose([ch["loc"][:3] for ch in chs[:40]], points, atol=1e-7)


def test_a_table_replaces_the_digitised_electrodes_too(run):
    info = make_info(0.075 * spiral(40))
    old = dict(zip(info["ch_names"], 0.075 * spiral(40), strict=True))
    info.set_montage(mne.channels.make_dig_montage(old, coord_frame="head"))
    mne.io.write_info("meas.fif", info)
    write_table("cap.csv", 0.095 * spiral(40))
    table = "--electrodes cap.csv --electrodes-frame head"
    run(f"model --ellipsoid --meas meas.fif {table} -o e.npz")
    assert_allclose(mh.read_head_model("e.npz").semi_axes[-1], 0.095, 0.01)


def test_mesh_with_tables_and_tensors(run, head_model):
    mesh = head_model.mesh.with_order(1)
    data = {"tag": [mesh.tissue + 1]}
    meshio.Mesh(mesh.nodes, [("tetra", mesh.cells)], cell_data=data).write("head.vtu")
    Path("lut.txt").write_text("1 Brain 1 2 3 0\n2 Bone 1 2 3 0\n3 Skin 1 2 3 0")
    Path("sigma.txt").write_text("SKULL\t0,02")
    run("model --mesh head.vtu --tissues lut.txt --conductivity sigma.txt -o a.npz")
    points, affine = voxel_centers(10.0, 110)
    tensors = np.broadcast_to(np.diag([1.6e-3, 4e-4, 4e-4]), (*points.shape, 3))
    nibabel.save(tensor_image(tensors, affine), "dti.nii")
    edits = "--tensors dti.nii --convention mrtrix --tensor-tissues brain"
    run(f"model --bem a.npz {edits} --conductivity scalp=0.3:0.5 -o b.npz")
    model = mh.read_head_model("b.npz")
    expected = {"brain": 0.3, "skull": 0.02, "scalp": mh.Anisotropy(0.3, 0.5)}
    assert model.conductivity == expected
    assert "diffusion tensors in brain" in repr(model)


def test_grid_and_hole(run):
    mne.write_bem_surfaces("s-bem.fif", sphere_surfaces())
    write_table("grid.csv", patch(2, 3, 0.01, 0.078), "G")
    grid = "--electrodes grid.csv --electrodes-frame head --ch-type ecog --grid"
    hole = "--hole -0.083 0 0 0.01 --hole-conductivity 1.2"
    run(f"model --bem s-bem.fif {COARSE} --trans identity {grid} {hole} -o a.npz")
    model = mh.read_head_model("a.npz")
    assert model.sheets == {"G": tuple(f"G{k}" for k in range(6))}
    assert model.conductivity["hole"] == 1.2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("--template", "mri frame"),
        ("-s ball -d . --tissues brain skull scalp", "surface RAS of ball"),
        ("--segmentation a.nii --tissues 1=brain 2=skull 3=scalp", "world frame"),
    ],
)
def test_other_heads(run, tmp_path, flags, expected):
    write_subject(tmp_path, **shells())
    nibabel.save(nibabel.Nifti1Image(*label_ball([0.068, 0.077, 0.086], 3.0)), "a.nii")
    run(f"model {flags} {COARSE} --conductivity skull=0.01 -o a.npz --report a.html")
    model = mh.read_head_model("a.npz")
    assert model.conductivity == {"brain": 0.3, "skull": 0.01, "scalp": 0.3}
    assert expected in repr(model)
    assert expected in Path("a.html").read_text("utf-8")


FORWARD = "forward --bem head-bem.fif -o a-fwd.fif --meas meas.fif --src head-src.fif"
TRANS, MODEL = "--trans head-trans.fif", "model -o a.npz --bem head-bem.fif"


@pytest.mark.parametrize(
    ("line", "status", "text"),
    [
        ("modl", 2, "invalid choice"),
        ("forward --bem head-bem.fif", 2, "required"),
        (f"{MODEL} --over", 2, "unrecognized"),
        ("model -o a.npz", 1, "Give one of"),
        (f"{MODEL} --template", 1, "not both"),
        (f"{MODEL} --tissues spm", 1, "--tissues has no effect"),
        (f"{MODEL} --grid-margin 0.01", 1, "without --grid"),
        (f"{MODEL} --hole 0 0 85 10", 1, "metres, not mm"),
        (f"{MODEL} --tensors no.nii --convention fsl", 1, "no.nii"),
        (f"{MODEL} --conductivity skull=0,01", 1, "decimal point"),
        (f"{MODEL} --conductivity skul=0.01", 1, "no tissue 'skul'"),
        (f"{MODEL} -o head-bem.fif --overwrite", 1, "is an input"),
        (f"{MODEL} -o meas.fif/a.npz", 1, "is not writable"),
        (f"{MODEL} -s a b", 1, "needs {subject}"),
        (f"{MODEL} -o {{subject}}.npz", 1, "--subject is needed"),
        (FORWARD, 1, "--trans is needed"),
        (f"{FORWARD} --trans identity", 1, "Check trans"),
        (f"{FORWARD} --trans meas.fif", 1, "not a readable trans"),
        (f"{FORWARD} {TRANS} --meas junk.fif", 1, "not a readable measurement"),
        (f"{FORWARD} {TRANS} --src none.fif", 1, "does not exist"),
        (f"{FORWARD} {TRANS} -o a.fif", 1, "must end in -fwd.fif"),
        (f"{FORWARD} {TRANS} --pos 5", 1, "either --src"),
        (f"{FORWARD} {TRANS} --mindist 500", 1, "None of the 7 sources"),
        (f"{FORWARD} {TRANS} --electrodes cap.csv", 1, "--electrodes-frame"),
        (f"{FORWARD} {TRANS} -n 0", 1, "nonzero"),
        ("compare junk.fif junk.fif", 1, "not a readable forward"),
    ],
)
def test_a_mistake_is_one_line(run, study, no_work, line, status, text):
    Path("junk.fif").write_text("junk")
    write_table("cap.csv", 0.09 * spiral(30))
    before = sorted(Path().iterdir())
    err = run(line, status)[1]
    assert err.count("\n") == 1
    assert text in err
    assert sorted(Path().iterdir()) == before


def test_no_subjects_dir(run, monkeypatch, tmp_path):
    monkeypatch.delenv("SUBJECTS_DIR", raising=False)
    monkeypatch.setenv("_MNE_FAKE_HOME_DIR", str(tmp_path))
    assert "pass --subjects-dir" in run("model -s a -o a.npz", 1)[1]


def test_check_passes(run, study, no_work):
    out = run(f"check --bem head-bem.fif {study} --conductivity skull=0.01")[0]
    for text in "MEG: 40 channels", "EEG: 30 channels", "7 of 7", "0 errors, 0 warn":
        assert text in out
    out = run("check --bem head-bem.fif --meas meas.fif", 1)[0]
    assert "--trans is needed" in out


def test_check_lists_every_problem(run, tmp_path, no_work):
    surfaces = shells()
    write_subject(tmp_path, "good", **surfaces)
    write_subject(tmp_path, "bad", **surfaces)
    skull = surfaces["outer_skull"]
    mne.write_surface(
        "bad/bem/outer_skull.surf", 1e3 * skull.points, skull.tris[1:], overwrite=True
    )
    info = make_info([*0.14 * spiral(5), [0, 0, 0]], 0.05 * spiral(3))
    contacts = "seeg", [[0, 0, 0.05], [0, 0, 0.1]]
    mne.io.write_info("meas.fif", with_contacts(info, D=contacts))
    discrete([[0, 0, 0.01], [0, 0, 0.09]]).save("a-src.fif")
    flags = "--meas meas.fif --src a-src.fif --trans identity --conductivity skull=-1"
    out, err = run(f"check -d . -s bad absent good {flags}", 1)
    bad, absent, good = out.split("Checking ")[1:]
    for text in (
        "outer skull surface is open",
        "MEG sensors inside the head",
        "have no position: EEG5",
        "over 30 mm from the scalp",
        "skipped contacts",
        "1 of the 2 sources are outside",
        "conductivity of skull must be positive",
        "lacks mri/aseg.mgz",
    ):
        assert text in bad
    assert "folder does not exist" in absent
    assert "contacts are outside the skull" in good
    assert err == "mne-headmodels: The inputs of bad, absent, good have errors.\n"


def test_check_finds_both_crossings(run, no_work):
    surfaces = head_surfaces()
    surfaces[1]["rr"] += [0, 0, 0.02]
    mne.write_bem_surfaces("a-bem.fif", surfaces)
    out = run("check --bem a-bem.fif", 1)[0]
    assert "brain and skull surfaces cross" in out
    assert "skull and scalp surfaces cross" in out


@pytest.mark.parametrize("frame", ["mri", "head"])
def test_a_grid_is_tied_to_the_subjects_mri(run, trans, frame):
    """A model that knows no MRI takes that of --subject, as the function does."""
    write_subject(Path(), "anna", shift=(5, -20, 12), **shells())
    center = apply_trans(np.linalg.inv(trans["trans"]), np.zeros(3))
    mne.io.write_info("meas.fif", make_info(center + RADII[-1] * spiral(30)))
    mne.write_trans("a-trans.fif", trans)
    if frame == "head":
        run("model --ellipsoid --meas meas.fif -o a.npz")
    else:
        mne.write_bem_surfaces("a-bem.fif", sphere_surfaces())
        run("model --ellipsoid --bem a-bem.fif -o a.npz")
    line = "forward --bem a.npz --meas meas.fif --trans a-trans.fif --pos 30 -d ."
    run(f"{line} -s anna -o anna-fwd.fif")
    space = mne.read_forward_solution("anna-fwd.fif")["src"][0]
    assert space["subject_his_id"] == "anna"
    assert_allclose(
        space["mri_ras_t"]["trans"][:3, 3], [0.005, -0.02, 0.012], atol=1e-6
    )
    # A name with no folder only stands for {subject} in the paths.
    assert "whose images are in the model's" in run(f"{line} -s bert -o b-fwd.fif")[0]
