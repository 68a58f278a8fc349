import os
import socket
import sys
from pathlib import Path

import joblib
import mne
import pytest
from heads import discrete, gain_of, make_info, spiral
from numpy.testing import assert_allclose
from phantom import write_phantom
from phantom_surfaces import write_surfaces

import mne_headmodels as mh
from mne_headmodels.commands.flags import input_files, split_subjects
from mne_headmodels.commands.parser import make_parser
from mne_headmodels.commands.records import describe_run, find_change, write_record
from mne_headmodels.utils.cluster import cluster
from mne_headmodels.utils.jobs import run_jobs

MODELS = "model --ellipsoid --meas {subject}.fif -o out/{subject}-model.npz"


def write_head(name, radius):
    mne.io.write_info(f"{name}.fif", make_info(radius * spiral(40)), overwrite=True)


def radius_of(name):
    return mh.read_head_model(f"out/{name}-model.npz").semi_axes[-1].mean()


@pytest.fixture(scope="module")
def dask(tmp_path_factory):
    """Return a cluster on loopback, whose one worker is another process."""
    distributed = pytest.importorskip("distributed", reason="needs the extra dask")
    with distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        local_directory=tmp_path_factory.mktemp("dask"),
    ) as local:
        yield local


def test_failures_and_reruns(run):
    write_head("a", 0.09)
    out, err = run(f"{MODELS} -s b a -n 2", 1)
    assert "b: failed: The measurement file does not exist" in out
    assert err == "mne-headmodels: 1 subject failed: b\n"
    assert radius_of("a") == pytest.approx(0.09)

    write_head("b", 0.08)
    written = Path("out/a-model.npz").stat().st_mtime_ns
    assert "1 done, 1 skipped, 0 failed" in run(f"{MODELS} -s a b")[0]
    assert Path("out/a-model.npz").stat().st_mtime_ns == written

    write_head("a", 0.1)
    assert "a.fif has changed since" in run(f"{MODELS} -s a", 1)[0]
    assert radius_of("a") == pytest.approx(0.09)
    run(f"{MODELS} -s a --overwrite")
    assert [radius_of("a"), radius_of("b")] == pytest.approx([0.1, 0.08])


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs signals")
def test_a_killed_subject_stops_no_other(run, monkeypatch, tmp_path):
    Path("sitecustomize.py").write_text(
        "import os, sys\n"
        "sys.addaudithook(lambda event, args: event == 'open' and "
        "str(args[0]) == 'a.fif' and os.kill(os.getpid(), 9))"
    )
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), os.pathsep)
    write_head("a", 0.09)
    write_head("b", 0.08)
    assert "a: failed: its process was killed" in run(f"{MODELS} -s a b", 1)[0]
    assert radius_of("b") == pytest.approx(0.08)


def test_what_makes_a_result_stale(run):
    inputs = [
        *("a_electrodes.tsv", "a_coordsystem.json", "sigma.csv", "dti_L2.nii.gz"),
        *("a/bem/inner_skull.surf", "a/mri/aseg.mgz", "a/surf/lh.pial"),
    ]
    for name in *inputs, "a/bem/a-model.npz", "dti_FA.nii.gz":
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text("one")

    def parse(more=""):
        line = (
            "model -s a -d . --electrodes {subject}_electrodes.tsv --tensors dti "
            f"--conductivity sigma.csv -o a/bem/a-model.npz {more}"
        )
        return split_subjects(make_parser().parse_args(line.split()))[0]

    def change(more=""):
        return find_change(parse(more), describe_run(parse(more)))

    assert input_files(parse()) == sorted(map(Path, inputs))
    assert "no record" in change()
    write_record(parse(), describe_run(parse()), [])
    assert change("-n 4 --verbose") is None
    assert "--resolution has changed" in change("--resolution fine")
    for name in *inputs, "a/bem/a-model.npz":
        Path(name).write_text("two")
        assert f"{Path(name)} has changed" in change()
        Path(name).write_text("one")
    assert "version" in find_change(parse(), describe_run(parse()) | {"version": "9"})
    Path("a/bem/a-model.npz.json").write_text('{"version": ')
    assert "no record" in change()


@pytest.mark.slow
def test_subjects_on_a_cluster(run, dask):
    write_head("a", 0.09)
    mh.fit_ellipsoid_model("a.fif").save("a.npz")
    line = (
        "forward --bem {subject}.npz --meas a.fif --pos 30 -o {subject}-fwd.fif "
        f"--scheduler {dask.scheduler_address} -s"
    )
    started = dask.scheduler.n_tasks
    assert "1 done, 0 skipped, 1 failed" in run(f"{line} b a", 1)[0]
    assert "a: skipped" in run(f"{line} a")[0]
    assert dask.scheduler.n_tasks - started == 3
    src = mh.setup_volume_source_space("a.npz", 30)
    expected = gain_of(mh.make_forward_solution("a.fif", None, src, "a.npz"))
    assert_allclose(gain_of(mne.read_forward_solution("a-fwd.fif")), expected, 1e-6)


def test_a_sweep_on_a_cluster(dask, head_lead_field):
    arguments = head_lead_field, discrete(0.05 * spiral(3)), [0.004, 0.01]
    expected = mh.sweep_conductivity(*arguments)
    with cluster(dask.scheduler_address):
        assert os.getpid() not in run_jobs(os.getpid, [(), ()], None)
    dask.scale(2)
    with dask.get_client() as client, joblib.parallel_config(backend="dask"):
        client.wait_for_workers(2)
        started = dask.scheduler.n_tasks
        found = mh.sweep_conductivity(*arguments)
        assert dask.scheduler.n_tasks - started >= 2
    for fwd, reference in zip(found, expected, strict=True):
        assert_allclose(gain_of(fwd), gain_of(reference), rtol=1e-7)


def test_no_cluster(run, monkeypatch):
    pytest.importorskip("distributed", reason="needs the extra dask")
    monkeypatch.setattr("mne_headmodels.utils.cluster._TIMEOUT", 0.2)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))  # ours, and not listening
        line = f"{MODELS} -s a --scheduler tcp://127.0.0.1:{closed.getsockname()[1]}"
        assert "No Dask scheduler answers" in run(line, 1)[1]
        monkeypatch.setitem(sys.modules, "distributed", None)
        assert "pip install distributed" in run(line, 1)[1]


@pytest.mark.slow
def test_quality_pages_on_a_cluster(run, dask):
    write_surfaces(Path("out/anna"), write_phantom(Path("out")))
    line = f"subject -s anna bert -d out --scheduler {dask.scheduler_address}"
    started = dask.scheduler.n_tasks
    assert "1 done, 0 skipped, 1 failed" in run(line, 1)[0]
    assert "figure-img" in Path("out/anna/quality.html").read_text("utf-8")
    assert "anna: skipped" in run(line, 1)[0]
    assert dask.scheduler.n_tasks - started == 1
