import shutil
from pathlib import Path

import mne
import nibabel
import numpy as np
import pytest
from heads import shared
from mne.transforms import apply_trans
from phantom import t1_phantom, write_phantom
from phantom_surfaces import write_surfaces

import mne_headmodels as mh
from mne_headmodels.commands import batch
from mne_headmodels.commands import subject as module
from mne_headmodels.commands.inputs import load_trans
from mne_headmodels.commands.parser import make_parser
from mne_headmodels.report.parts import alerts
from mne_headmodels.subjects.folder import RECORD, _copy_users_files
from mne_headmodels.utils.findings import Findings


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    root = tmp_path_factory.mktemp("phantom")
    write_surfaces(root / "anna", write_phantom(root))
    return root / "anna"


@pytest.fixture
def scans(run):
    """Write two small T1s and a mask."""
    pytest.importorskip("SimpleITK", reason="needs the extra mri")
    t1, brain, affine, _ = t1_phantom(voxel=3.0)
    t1 = np.random.default_rng(0).normal(t1, 1)
    for name, data in ("01", t1), ("02", brain), ("03", t1):
        image = nibabel.Nifti1Image(data.astype(np.float32), affine)
        nibabel.save(image, f"sub-{name}_T1w.nii")


def plan(line):
    args = make_parser().parse_args(f"subject {line} -d out".split())
    return [(run.subject, str(run.t1)) for run in module.plan_subjects(args)]


def test_names(monkeypatch):
    monkeypatch.setattr(module, "import_itk", lambda: None)
    for path, name in {
        "sub-01/anat/sub-01_T1w.nii.gz": "sub-01",
        "sub-P7_ses-pre_acq-mprage_run-2_T1w.nii": "sub-P7_ses-pre",
        "Zoë_t1.NII.GZ": "Zoë",
        "pat1.mgz": "pat1",
        "j.doe.nii.gz": "j.doe",
    }.items():
        assert plan(path) == [(name, str(Path(path)))]
    assert plan("a.nii b.nii a.nii") == [("a", "a.nii"), ("b", "b.nii")]
    both = [("x", "x.nii"), ("y", "y.nii")]
    assert plan("x.nii y.nii -s x y") == plan("{subject}.nii -s x y") == both
    assert plan("-s anna T1.nii.gz") == [("anna", "T1.nii.gz")]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "Give a T1, or --subject"),
        ("anna/T1w.nii.gz", "does not say whose it is"),
        ("{subject}.nii", "--subject is needed"),
        ("a.nii b.nii -s a", "1 name for 2 T1s"),
        ("sub-1_run-1_T1w.nii sub-1_run-2_T1w.nii", "would both be the subject sub-1"),
        ("a.nii b.nii -s Anna anna", "would both be"),
        ("-s a b --report page.html", "needs {subject} in it"),
        ("-s nobody", "folder does not exist"),
    ],
)
def test_mistakes(run, line, message):
    assert message in run(f"subject {line} -d .", 1)[1]
    assert not list(Path().iterdir())


def test_all_are_checked_first_and_a_failure_stops_no_other(run, scans, monkeypatch):
    def launch(args, *_):
        print(f"working on {args.subject}")
        return batch.Outcome(args.subject, "done", "", ("Thin skull",))

    monkeypatch.setattr(batch, "_launch", launch)
    Path("out/sub-05/mri").mkdir(parents=True)
    Path("out/sub-05/mri/orig.mgz").touch()
    files = " ".join(f"sub-0{k}_T1w.nii" for k in range(1, 6))
    out, err = run(f"subject {files} -d out --overwrite", 1)
    before = out[: out.index("working on")]
    assert "sub-02: failed: The image looks like a mask" in before
    assert "sub-04: failed: The T1 file does not exist" in before
    assert "that FreeSurfer or another program made" in before
    assert out.endswith(
        "2 subjects had warnings:\n    sub-01, sub-03: Thin skull\n"
        "2 done, 0 skipped, 3 failed\n"
    )
    assert "3 subjects failed: sub-02, sub-04, sub-05" in err


def test_one_t1_and_its_rerun_in_a_study(run, scans, original, monkeypatch):
    def make_subject(t1, subject, subjects_dir, overwrite):
        mne.utils.warn("The scan is <poor>.")
        shutil.copytree(original, subjects_dir / subject)
        (subjects_dir / subject / RECORD).write_text("{}")

    def describe_subject(folder, notes):
        return {"Warnings": alerts(notes, Findings())}, Findings()

    monkeypatch.setattr(module, "make_subject", make_subject)
    monkeypatch.setattr(
        "mne_headmodels.report.subject.describe_subject", describe_subject
    )
    out = run("subject sub-01_T1w.nii -d out")[0]
    assert out.endswith("1 subject had warnings:\n    sub-01: The scan is <poor>.\n")
    page = Path("out/sub-01/quality.html")
    assert "The scan is &lt;poor&gt;." in page.read_text("utf-8")
    written = page.stat().st_mtime_ns
    assert "Pass --overwrite" in run("subject sub-01_T1w.nii -d out", 1)[1]
    out = run("subject sub-01_T1w.nii sub-02_T1w.nii -d out", 1)[0]
    assert out.endswith("sub-01: The scan is <poor>.\n0 done, 1 skipped, 1 failed\n")
    Path("sub-01_T1w.nii").write_bytes(Path("sub-03_T1w.nii").read_bytes() + b"\0")
    out = run("subject sub-01_T1w.nii sub-02_T1w.nii -d out", 1)[0]
    assert "sub-01_T1w.nii has changed since" in out
    assert page.stat().st_mtime_ns == written
    # A subject that replaces this one does not inherit its page.
    assert page.name not in _copy_users_files(page.parent, Path("new"))


def test_skull_is_chosen_as_in_the_function(run, original, monkeypatch):
    shutil.copytree(original, "anna", ignore=shutil.ignore_patterns("bem"))
    for command in "check", "model -o a.npz":
        out, err = run(f"{command} -s anna -d . --skull bem", 1)
        assert "lacks bem/inner_skull.surf" in out + err
    assert "The skull was measured in the T1" in run("check -s anna -d .")[0]
    assert "--skull has no effect" in run("model --template --skull t1 -o a.npz", 1)[1]


def test_trans_fit_refuses_what_it_cannot_fit(run, study, original):
    line = "check --bem head-bem.fif --trans fit"
    assert "needs --subject" in run(f"{line} --meas meas.fif", 1)[0]
    line += f" -s anna -d '{original.parent}'"
    assert "needs the digitised nasion" in run(f"{line} --meas meas.fif", 1)[0]
    Path("cap.csv").write_text("name,x,y,z\nA,0,0,90\nB,0,90,0\nC,90,0,0\n")
    line += " --electrodes cap.csv --electrodes-frame mri --ch-type eeg"
    assert "nothing to fit" in run(line, 1)[0]


def test_trans_fit_finds_a_known_transform(run):
    """The fiducials are misplaced by 5 mm, which the points on the skin make good."""
    source = Path(mne.__file__).parent / "data/fsaverage"
    Path("anna/bem").mkdir(parents=True)
    for name in "head", "fiducials":
        shutil.copy(source / f"fsaverage-{name}.fif", f"anna/bem/anna-{name}.fif")
    skin = mne.read_bem_surfaces("anna/bem/anna-head.fif")[0]["rr"]
    marks = [p["r"] for p in mne.io.read_fiducials("anna/bem/anna-fiducials.fif")[0]]
    lpa, nasion, rpa = np.array(marks) + [[0, 0.005, 0], [0, 0, 0.005], [0, 0, -0.005]]
    true = skin[skin[:, 2] > -0.04][::15]
    places = {f"E{k}": place for k, place in enumerate(true)}
    montage = mne.channels.make_dig_montage(places, nasion, lpa, rpa)
    info = mne.create_info(list(places), 100.0, "eeg").set_montage(montage)
    mne.io.write_info("meas.fif", info)
    args = make_parser().parse_args(
        ["check", "-d", ".", "--meas=meas.fif", "--trans=fit"]
    )
    args.subject = "anna"
    found = apply_trans(load_trans(args), true)
    miss = np.linalg.norm(found - [ch["loc"][:3] for ch in info["chs"]], axis=1)
    assert miss.mean() < 0.0015


@pytest.mark.slow
def test_from_a_t1_to_a_forward_solution(run, sample):
    pytest.importorskip("SimpleITK", reason="needs the extra mri")
    root = shared("data/mne_sample")
    meas = root / "MEG/test-ave.fif.gz"
    t1 = root / "subjects/sample/mri/T1_1mm.mgz"
    out = run(f"subject '{t1}' lost.nii -s anna bert -d out", 1)[0]
    assert out.endswith("1 done, 0 skipped, 1 failed\n")
    assert Path("out/anna/quality.html").read_text("utf-8").count('"figure-img') == 5
    names = "inner_skull", "outer_skull", "outer_skin"
    shells = " ".join(f"out/anna/bem/{name}.surf" for name in names)
    run(f"model --bem {shells} --resolution coarse -o anna.npz")
    line = f"forward -s anna -d out --bem anna.npz --meas '{meas}' --no-meg"
    run(f"{line} --trans fit --pos 15 -o anna-fwd.fif")
    fwd = mne.read_forward_solution("anna-fwd.fif")
    # Against the transform that comes with the recording.
    true, found = (
        mne.read_trans(sample["trans"]),
        np.linalg.inv(fwd["mri_head_t"]["trans"]),
    )
    moved = apply_trans(true, fwd["source_rr"]) - apply_trans(found, fwd["source_rr"])
    assert np.linalg.norm(moved, axis=1).mean() < 0.006
    assert np.isfinite(fwd["sol"]["data"]).all()
    assert (fwd["nchan"], mh.read_head_model("anna.npz").coord_frame) == (60, "mri")
