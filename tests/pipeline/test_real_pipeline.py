"""MNE-BIDS-Pipeline itself, from its command line, on a study of two participants."""

import os
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import mne
import numpy as np
import pytest
from heads import make_info, spiral
from mne.transforms import apply_trans

import mne_headmodels as mh

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(
        not find_spec("mne_bids_pipeline"), reason="needs mne-bids-pipeline"
    ),
]

LABELS = "01", "02"
CONFIG = """
import mne_headmodels as mh

bids_root, subjects_dir, deriv_root = "bids", "subjects", {out!r}
task, conditions, spacing = "tone", ["beep"], "oct5"
h_freq, decode, process_empty_room = None, False, False
"""
SHELLS = dict(tissues=("brain", "skull", "scalp"), resolution="coarse")


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Write a BIDS data set of MEG with EEG, its subjects, and a small fsaverage."""
    import mne_bids

    root = tmp_path_factory.mktemp("study")
    subjects = root / "subjects"
    trans = mh.make_template_subject("sub-01", subjects)
    for name in "sub-02", "fsaverage":
        shutil.copytree(subjects / "sub-01", subjects / name)
    trans.save(subjects / "fsaverage/bem/fsaverage-trans.fif")
    # The second participant has a larger scalp, so that a mix-up would show.
    points, tris = mne.read_surface(skin := subjects / "sub-02/bem/outer_skin.surf")
    mne.write_surface(skin, 1.03 * points, tris, overwrite=True)

    landmarks, _ = mne.io.read_fiducials(subjects / "sub-01/bem/sub-01-fiducials.fif")
    to_head = np.linalg.inv(trans["trans"])
    fiducials = {
        key: apply_trans(to_head, point["r"])
        for key, point in zip(("lpa", "nasion", "rpa"), landmarks, strict=True)
    }
    electrodes = apply_trans(to_head, points[points[:, 2] > 10][::9][:24] / 1e3)
    info = make_info(electrodes, 0.135 * spiral(24, 0.1) + [0, 0.01, 0.04], coil=3024)
    places = dict(zip(info.ch_names[24:], electrodes, strict=True))
    info.set_montage(
        mne.channels.make_dig_montage(places, **fiducials, coord_frame="head")
    )
    info["line_freq"] = 50
    for label in LABELS:
        noise = np.random.default_rng(int(label)).normal(size=(info["nchan"], 2000))
        raw = mne.io.RawArray(noise * np.repeat([1e-13, 1e-6], 24)[:, None], info)
        raw.set_annotations(mne.Annotations(np.arange(1.0, 9), 0, "beep"))
        path = mne_bids.BIDSPath(label, task="tone", root=root / "bids")
        mne_bids.write_raw_bids(
            raw, path, event_id={"beep": 1}, format="FIF", allow_preload=True
        )
        t1 = subjects / f"sub-{label}/mri/T1.mgz"
        marks = mne_bids.get_anat_landmarks(t1, info, trans, f"sub-{label}", subjects)
        mne_bids.write_anat(t1, path.update(task=None), landmarks=marks)
    return root


class Pipeline:
    """Runs the study into one folder of derivatives, and reads what it wrote."""

    def __init__(self, root, out, **settings):
        self.root, self.out, self.settings = root, out, settings

    def run(self, head, steps="source", fails=False, **settings):
        lines = [CONFIG.format(out=self.out)]
        lines += [f"{k} = {v!r}" for k, v in (self.settings | settings).items()]
        lines += [f"mh.use_in_pipeline(**{head!r})"] * (head is not None)
        (self.root / "config.py").write_text("\n".join(lines))
        paths = [Path(__file__).with_name("offline"), Path(mh.__file__).parents[1]]
        env = dict(PYTHONPATH=os.pathsep.join(map(str, paths)), MNE_USE_NUMBA="false")
        command = Path(sys.executable).with_name("mne_bids_pipeline")
        result = subprocess.run(
            [command, "config.py", f"--steps={steps}"],
            cwd=self.root,
            env=os.environ | env,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        print(result.stdout)
        assert bool(result.returncode) == fails
        return result.stdout

    def file(self, label, end):
        (path,) = (self.root / self.out / f"sub-{label}/meg").glob(f"*{end}")
        return path

    def times(self):
        """Return when each forward solution and all that follows it was written."""
        ends = "_fwd.fif", "_inv.fif", "dSPM+hemi.h5", "fsaverage+hemi.h5"
        files = [self.file(label, end) for label in LABELS for end in ends]
        files += [self.file("average", ends[-1])]
        return np.array([path.stat().st_mtime_ns for path in files])

    def misfit(self, label, subject, head, module=mh):
        """Return how far a saved forward solution is from that of a direct call."""
        info = mne.io.read_info(self.file(label, "_ave.fif"))
        src = self.root / f"subjects/{subject}/bem/{subject}-oct5-src.fif"
        trans = self.file(label, "_trans.fif")
        meg = "meg" in self.settings["ch_types"]
        direct = module.make_forward_solution(info, trans, src, head, meg, mindist=5)
        saved = mne.read_forward_solution(self.file(label, "_fwd.fif"))
        assert saved.ch_names == direct.ch_names
        ours, wanted = saved["sol"]["data"], direct["sol"]["data"]
        return (
            np.linalg.norm(ours - wanted, axis=1) / np.linalg.norm(wanted, axis=1)
        ).max()


def test_individual_heads_in_loky_workers(study):
    pipeline = Pipeline(study, "individual", ch_types=["meg", "eeg"])
    log = pipeline.run(SHELLS, "all", n_jobs=2)
    head = mh.make_fem_model_from_subject("sub-02", study / "subjects", **SHELLS)
    assert pipeline.misfit("02", "sub-02", head) < 1e-4
    first, second = (
        mne.read_forward_solution(pipeline.file(label, "_fwd.fif"))["sol"]["data"][24:]
        for label in LABELS
    )
    assert np.linalg.norm(first - second) > 0.02 * np.linalg.norm(first)
    assert "needs no BEM solution" in log
    assert not list(study.glob("subjects/sub-*/bem/*-sol.fif"))

    before = pipeline.times()
    pipeline.run(SHELLS | dict(skull="auto"))  # the same, with no workers
    assert (pipeline.times() == before).all()


def test_a_template_in_dask_workers_as_the_head_changes(study):
    subjects = study / "subjects"
    bem = mne.make_bem_solution(
        mne.make_bem_model("fsaverage", 2, subjects_dir=subjects)
    )
    mne.write_bem_solution(
        subjects / "fsaverage/bem/fsaverage-5120-5120-5120-bem-sol.fif", bem
    )
    head = mh.make_fem_model_from_subject("fsaverage", subjects, **SHELLS)
    pipeline = Pipeline(
        study,
        "template",
        ch_types=["eeg"],
        data_type="meg",
        use_template_mri="fsaverage",
    )

    def rerun(*args, **kwargs):
        before = pipeline.times()
        pipeline.run(*args, **kwargs)
        assert (pipeline.times() > before).all()

    pipeline.run(SHELLS, "all", n_jobs=2, parallel_backend="dask")
    assert pipeline.misfit("01", "fsaverage", head) < 1e-4

    # A head that fails must not leave the earlier results to be averaged.
    saved = dict(model="head.npz")
    log = pipeline.run(saved, on_error="continue", fails=True)
    assert "head model file does not exist" in log
    assert "not computed with the head" in log

    (other := head.with_conductivity(skull=0.02)).save(study / "head.npz")
    rerun(saved)
    assert pipeline.misfit("02", "fsaverage", other) < 1e-4
    rerun(None)
    assert pipeline.misfit("01", "fsaverage", bem, mne) < 1e-4
    rerun(saved)  # the cache still holds this call, but not its files
    assert pipeline.misfit("01", "fsaverage", other) < 1e-4
