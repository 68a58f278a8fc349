"""use_in_pipeline on a stand-in with the pipeline's layout, which needs no install."""

import sys
import warnings
from importlib import import_module
from types import SimpleNamespace

import joblib
import mne
import pytest
from heads import discrete, make_info, spiral
from numpy.testing import assert_allclose

import mne_headmodels as mh

FORWARD = """
from types import SimpleNamespace
import mne

lines = []
logger = SimpleNamespace(info=lambda msg: None, warning=lambda msg: lines.append(msg))
def gen_log_kwargs(message, emoji, subject=None, session=None):
    return dict(msg=f"{subject}: {message}")
def get_fs_subject(config, subject, session): return f"sub-{subject}"
def get_fs_subjects_dir(config): return config.root
def _get_ss(config): return [("01", "a"), ("02", "a")]
def get_config(config, subject, session): return SimpleNamespace(**vars(config))
def get_input_fnames_forward(cfg, subject, session): return {"bem": cfg.root / "sol"}

def failsafe_run(get_input_fnames):
    return lambda step: lambda exec_params, **kw: step(
        exec_params=exec_params, in_files=get_input_fnames(**kw), **kw
    )

def run_forward(*, cfg, exec_params, subject, session, in_files):
    bem = in_files.pop("bem")
    fwd = mne.make_forward_solution(cfg.info, None, cfg.src, bem=bem, mindist=5)
    fwd.save(cfg.root / f"{subject}-fwd.fif", overwrite=True)

def main(config):
    for subject, session in _get_ss(config):
        cfg = get_config(config=config, subject=subject, session=session)
        run_forward(cfg=cfg, exec_params=None, subject=subject, session=session)
"""
LATER = """
from types import SimpleNamespace

def get_config_make_inverse(config, subject, session): return config
def get_input_fnames_make_inverse(cfg, subject, session):
    return {"forward": SimpleNamespace(fpath=cfg.root / f"{subject}-fwd.fif")}
def main(config): config.ran.append(__name__)
"""
STEPS = {
    "solution": "_02_make_bem_solution",
    "forward": "_04_make_forward",
    "inverse": "_05_make_inverse",
    "average": "_99_group_average",
}


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Return a function that installs the stand-in, with one change to its source."""

    def install(old="", new=""):
        folder = tmp_path / "mne_bids_pipeline/steps/source"
        folder.mkdir(parents=True)
        (folder.parents[1] / "__init__.py").write_text("__version__ = '7.0'")
        for key, name in STEPS.items():
            source = FORWARD.replace(old, new) if key == "forward" else LATER
            (folder / f"{name}.py").write_text(source)
        monkeypatch.syspath_prepend(tmp_path)
        start = "mne_bids_pipeline.steps.source"
        modules = {key: import_module(f"{start}.{name}") for key, name in STEPS.items()}
        return SimpleNamespace(**modules)

    monkeypatch.chdir(tmp_path)
    yield install
    for name in [name for name in sys.modules if name.startswith("mne_bids_pipeline")]:
        del sys.modules[name]


@pytest.fixture(scope="module")
def sphere():
    return mh.make_lead_field(
        make_info(0.09 * spiral(8)), None, mne.make_sphere_model((0, 0, 0), 0.09)
    ).model


@pytest.fixture
def config(tmp_path, sphere):
    for label, skull in ("01", 0.004), ("02", 0.02):
        sphere.with_conductivity(skull=skull).save(tmp_path / f"sub-{label}_a.npz")
        (tmp_path / f"sub-{label}/mri").mkdir(parents=True)
    return SimpleNamespace(
        root=tmp_path,
        info=make_info(0.09 * spiral(8), 0.12 * spiral(6)),
        src=discrete([[0.03, 0, 0.04], [0, 0, 0.079]]),
        run_source_estimation=True,
        ran=[],
    )


def test_each_subject_gets_its_own_saved_head(install, config):
    steps, solver = install(), mne.make_forward_solution
    mh.use_in_pipeline("other.npz")
    mh.use_in_pipeline("{fs_subject}_{session}.npz")
    for step in vars(steps).values():
        step.main(config=config)
    assert config.ran == [steps.inverse.__name__, steps.average.__name__]
    assert steps.forward.mne.make_forward_solution is solver
    for label in "01", "02":
        saved = mne.read_forward_solution(f"{label}-fwd.fif")
        arguments = config.info, None, config.src, f"sub-{label}_a.npz"
        direct = mh.make_forward_solution(*arguments, mindist=5)
        assert saved["nsource"] == 1
        assert_allclose(saved["sol"]["data"], direct["sol"]["data"], rtol=1e-5)
        assert f"'sub-{label}_a.npz'" in saved["info"]["command_line"]


def test_options_reach_the_mesher_and_its_warnings_the_log(
    install, config, sphere, monkeypatch
):
    def mesh(subject, subjects_dir, **options):
        asked.append((subjects_dir / subject, options))
        mne.utils.warn("The skull is watershed's")
        mne.utils.logger.warning("Two surfaces cross")
        return sphere

    steps, asked = install(), []
    monkeypatch.setattr(
        "mne_headmodels.pipeline.head.make_fem_model_from_subject", mesh
    )
    mh.use_in_pipeline(resolution="fine", conductivity={"skull": 0.02})
    with mne.use_log_level("error"), warnings.catch_warnings(action="default"):
        steps.forward.main(config=config)
    folder, options = asked[1]
    assert (folder, options["resolution"]) == (config.root / "sub-02", "fine")
    assert options["conductivity"]["skull"] == 0.02
    assert list(dict.fromkeys(steps.forward.lines))[-2:] == [
        "02: The skull is watershed's",
        "02: Two surfaces cross",
    ]


def test_the_caches_key_follows_the_head_and_nothing_else(install, config, sphere):
    steps = install()

    def key(*model, **options):
        mh.use_in_pipeline(*model, **options)
        cfg = steps.forward.get_config(config=config, subject="01", session="a")
        return joblib.hash(cfg.head), cfg.head.mark

    (table := config.root / "sigma.csv").write_text("tissue,conductivity\nskull,0.02")
    keys = [key(), key(skull="t1"), key(cortical_depth=0), key(conductivity=table)]
    assert keys[3] == key(conductivity={"skull": 0.02})
    table.write_text("tissue,conductivity\nskull,0.03")
    keys += [key(conductivity=table), key("sub-01_a.npz")]
    sphere.with_conductivity(skull=0.01).save("sub-01_a.npz", overwrite=True)
    keys += [key("sub-01_a.npz")]
    for content in "old", "new":
        (config.root / "sub-01/mri/aseg.mgz").write_text(content)
        keys += [key()]
    assert all(len(set(each)) == len(keys) for each in zip(*keys, strict=True))
    for name in "sub-01/mri/aseg.mgz", "sub-01/mri/notes.txt", "sub-02/mri/aseg.mgz":
        (config.root / name).write_text("new")
    assert key(resolution="normal") == keys[-1]


@pytest.mark.parametrize("later", ["inverse", "average"])
def test_a_forward_solution_of_another_head_stops_the_run(install, config, later):
    steps = install()
    mh.use_in_pipeline("sub-{subject}_a.npz")
    steps.forward.main(config=config)
    mh.use_in_pipeline("sub-01_a.npz", cortical_depth=0.2)
    with pytest.raises(RuntimeError, match="01-fwd.fif, 02-fwd.fif: not computed"):
        getattr(steps, later).main(config=config)
    steps.forward.main(config=config)
    ball = mne.make_sphere_model((0, 0, 0), 0.09)
    fwd = mne.make_forward_solution(config.info, None, config.src, ball, eeg=False)
    fwd.save("02-fwd.fif", overwrite=True)
    with pytest.raises(RuntimeError, match="^02-fwd.fif: not computed"):
        getattr(steps, later).main(config=config)
    assert not config.ran


@pytest.mark.parametrize(
    ("old", "new", "match"),
    [
        ("def _get_ss", "def _subjects", "_get_ss cannot be found"),
        ("session, in_files", "session, task, in_files", "run_forward takes cfg"),
        ("mne.make_forward_solution", "mne.solve", "does not use make_forward_sol"),
        ("    run_forward(cfg", "    other(cfg", "main does not use run_forward"),
        ('"bem"', '"conductor"', 'no input file "bem"'),
        ("    bem = in_f", "    if cfg: return\n    bem = in_f", "did not call"),
    ],
)
def test_other_internals_are_refused(install, config, old, new, match):
    steps = install(old, new)

    def run():
        mh.use_in_pipeline("sub-01_a.npz")
        steps.forward.main(config=config)

    with pytest.raises(RuntimeError, match=f"Pipeline 7.0, in which .*{match}"):
        run()
    assert not list(config.root.glob("*-fwd.fif"))


@pytest.mark.parametrize(
    ("options", "error", "match"),
    [
        (dict(resolution="best"), ValueError, "resolution must be"),
        (dict(conductivity={"bone marrow": 1}), ValueError, "but the tissues are"),
        (dict(solver="lu"), ValueError, "solver must be"),
        (dict(cortical_depth=2), ValueError, "cortical_depth must be"),
        (dict(mindist=3), TypeError, "no option 'mindist'"),
        (dict(model="a.npz", skull="t1"), ValueError, "skull cannot be given"),
        (dict(model="{sub}.npz"), ValueError, "may stand in braces"),
        (dict(model=[]), TypeError, "model must be a file's name"),
        ({}, ImportError, "pip install mne_bids_pipeline"),
    ],
)
def test_bad_options_are_refused_at_the_call(monkeypatch, options, error, match):
    monkeypatch.setitem(sys.modules, "mne_bids_pipeline", None)
    with pytest.raises(error, match=match):
        mh.use_in_pipeline(**options)
