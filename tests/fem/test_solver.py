import subprocess
import sys
import textwrap

import mne
import numpy as np
import pytest

import mne_headmodels as mh
from mne_headmodels.fem.assembly import assemble, cell_stiffness
from mne_headmodels.fem.solvers.bisection import count_cuts
from mne_headmodels.fem.solvers.choose import make_solver, pick_solver
from mne_headmodels.fem.solvers.multifrontal import add_cells, add_complement


@pytest.mark.parametrize("n_loads", [1, 40])
def test_solution_satisfies_the_equations(head_model, solver, n_loads, monkeypatch):
    if n_loads == 1:  # take CHOLMOD's path for huge factors too
        monkeypatch.setattr("mne_headmodels.fem.solvers.cholmod._LONG_INDICES", 0)
    mesh, rng = head_model.mesh, np.random.default_rng(0)
    roots = rng.normal(size=(len(mesh.cells), 3, 3))
    sigma = roots @ roots.mT + 0.01 * np.eye(3)
    loads = rng.normal(size=(len(mesh.nodes), n_loads))
    loads -= loads.mean(0)
    matrix = assemble(mesh.cells, cell_stiffness(mesh, sigma), len(mesh.nodes))
    system = make_solver(mesh, sigma, solver)
    solution = system.solve(loads.copy(), np.arange(len(loads)))
    assert np.abs(matrix @ solution - loads).max() < 1e-8
    # For a few nodes, and for one pair of poles, most fronts are passed over.
    some = rng.choice(len(loads), 5)
    np.testing.assert_allclose(system.solve(loads, some), solution[some], atol=1e-9)
    poles = np.zeros((len(loads), 1))
    poles[some[:2], 0] = 1, -1
    found = system.solve(poles.copy(), np.arange(len(loads)))
    assert np.abs(matrix @ found - poles).max() < 1e-8


@pytest.mark.parametrize("order", [1, 2])
def test_multigrid_agrees_with_the_factor(head_model, order):
    mesh, rng = head_model.mesh.with_order(order), np.random.default_rng(0)
    sigma = np.array([0.3, 0.006, 0.3])[mesh.tissue, None, None] * np.diag([1, 2, 3.0])
    loads = rng.normal(size=(len(mesh.nodes), 4)) * [1, 1e-9, 1e9, 0]
    loads -= loads.mean(0)
    exact, found = (
        make_solver(mesh, sigma, name).solve(loads.copy(), np.arange(len(loads)))
        for name in ("scipy", "multigrid")
    )
    assert ((found - exact).std(0) <= 5e-5 * exact.std(0)).all()


def test_multigrid_says_when_it_has_not_converged(
    head_model, head_info, trans, monkeypatch
):
    monkeypatch.setattr("mne_headmodels.fem.solvers.multigrid._MAX_ITERATIONS", 3)
    with pytest.raises(RuntimeError, match="did not converge"):
        mh.make_lead_field(head_info, trans, head_model, meg=False, solver="multigrid")


def test_without_cholmod(monkeypatch, head_model):
    monkeypatch.setitem(sys.modules, "sksparse.cholmod", None)
    assert pick_solver("auto", head_model.mesh) == "scipy"
    with pytest.raises(ImportError, match="needs scikit-sparse"):
        pick_solver("cholmod", head_model.mesh)


def test_too_large_a_model_is_refused(
    monkeypatch, no_work, head_info, trans, head_model, solver
):
    monkeypatch.setattr("mne_headmodels.utils.memory.available_memory", lambda: 10**7)
    with pytest.raises(
        MemoryError, match=r"unknowns needs about 0\.\d+ GB.*0\.01 GB are"
    ):
        mh.make_lead_field(head_info, trans, head_model, solver=solver)


@pytest.mark.skipif(
    sys.platform != "linux", reason="needs a limit on the address space"
)
def test_a_real_memory_limit_gives_a_refusal():
    script = """
        import resource, mne, psutil, mne_headmodels as mh
        sphere = mne.make_sphere_model((0, 0, 0.04), 0.095)
        model = mh.make_fem_model(sphere)
        info = mne.create_info(["Cz", "Fz"], 100.0, "eeg").set_montage("biosemi64")
        limit = psutil.Process().memory_info().vms + 300_000_000
        resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
        mh.make_lead_field(info, None, model, solver="scipy")
    """
    run = subprocess.run(
        [sys.executable, "-c", textwrap.dedent(script)], capture_output=True, text=True
    )
    assert "MemoryError: Solving for" in run.stderr


def test_a_front_adds_up_its_cells_and_its_children():
    rng, n, size = np.random.default_rng(0), 4, 9
    parts = np.zeros((n, n)), np.zeros((n, size - n)), np.zeros((size - n,) * 2)
    cells = np.array([rng.permutation(size)[:4] for _ in range(6)])
    roots = rng.normal(size=(6, 4, 4))
    place, update = np.array([1, 3, 4, 7, 8]), rng.normal(size=(5, 5))
    add_cells(cells, roots @ roots.mT, *parts)
    add_complement(place, update, *parts)
    exact = assemble(cells, roots @ roots.mT, size).toarray()
    exact[np.ix_(place, place)] += update
    found = np.block([[*parts[:2]], [0 * parts[1].T, parts[2]]])
    np.testing.assert_allclose(found, np.triu(exact), atol=1e-14)


def test_cuts_count_the_faces_between_two_parts(head_model):
    neighbors, rng = (
        head_model.mesh.neighbors.astype(np.int32),
        np.random.default_rng(0),
    )
    part = rng.permutation(len(neighbors))[: len(neighbors) // 2].astype(np.int32)
    orders = np.array([part, np.sort(part)])
    side, cuts = np.full(len(neighbors) + 1, -1, np.int8), np.zeros_like(orders)
    count_cuts(orders, neighbors, side, cuts)
    for order, found in zip(orders, cuts, strict=True):
        for k in 0, 99, len(part) // 2, len(part) - 1:
            assert found[k] == np.isin(neighbors[order[: k + 1]], order[k + 1 :]).sum()


@pytest.mark.parametrize("name", ["scipy", "multigrid"])
def test_threads_change_nothing(head_model, head_info, trans, name, monkeypatch):
    pos = mne.transforms.apply_trans(np.linalg.inv(trans["trans"]), 0.05 * np.eye(3))
    gains = []
    for workers in 1, 3:
        monkeypatch.setattr(
            "mne_headmodels.utils.parallel._count", lambda _, n=workers: n
        )
        gains.append(
            mh.make_lead_field(head_info, trans, head_model, solver=name).gain(pos)
        )
    scale = np.abs(gains[0]).max(axis=(1, 2), keepdims=True)
    np.testing.assert_allclose(gains[0] / scale, gains[1] / scale, atol=1e-8)
