from dataclasses import replace

import numpy as np
import pytest
from heads import directions, error, spiral, warp
from numpy.testing import assert_allclose
from scipy import sparse

from mne_headmodels.analytic.coils import Coils
from mne_headmodels.analytic.sphere import meg_gain
from mne_headmodels.fem.assembly import (
    assemble,
    boundary_values,
    cell_flux,
    cell_stiffness,
    face_rule,
    jacobian_ratio,
    least_determinant,
)
from mne_headmodels.fem.element import tabulate
from mne_headmodels.fem.leads.harmonic import HarmonicFit
from mne_headmodels.fem.leads.magnetic import CoilLoads
from mne_headmodels.fem.potentials import Currents, solve_potentials
from mne_headmodels.utils.arrays import unit

STRETCH = np.array([[1.0, 0.3, -0.2], [0.1, 1.5, 0.4], [0.2, -0.3, 0.7]])


def uniform(mesh, tensor):
    return np.broadcast_to(tensor, (len(mesh.cells), 3, 3))


def test_energy_of_a_linear_field_in_a_ball(sphere_model):
    mesh, sigma, slope = sphere_model.mesh, STRETCH @ STRETCH.T, np.array([1.0, -2, 3])
    matrix = assemble(
        mesh.cells, cell_stiffness(mesh, uniform(mesh, sigma)), len(mesh.nodes)
    )
    u = mesh.nodes @ slope
    assert_allclose(
        u @ matrix @ u, slope @ sigma @ slope * 4 / 3 * np.pi * 0.092**3, 1e-5
    )


def test_a_tensor_is_a_stretched_isotropic_conductor(head_model):
    mesh = head_model.mesh
    stretched = replace(mesh, nodes=mesh.nodes @ STRETCH.T)
    tensor = STRETCH @ STRETCH.T / np.linalg.det(STRETCH)
    ours = cell_stiffness(stretched, uniform(mesh, tensor))
    assert_allclose(ours, cell_stiffness(mesh, uniform(mesh, np.eye(3))), atol=1e-11)


def test_the_least_determinant_is_numpys():
    jacobians, ratio = np.random.default_rng(0).normal(size=(5, 3, 7, 3)), np.empty(5)
    least_determinant(jacobians, ratio)
    det = np.linalg.det(jacobians.swapaxes(1, 2))
    assert_allclose(ratio, det.min(axis=1) / np.abs(det).max(axis=1))


def test_jacobian_ratio_finds_a_folded_cell(head_model):
    straight = head_model.mesh.with_order(1).with_order(2)
    nodes = straight.nodes[straight.cells[:2]]
    nodes[1, 1] = nodes[1, 0]  # the middle of an edge, moved to its end
    ratio = jacobian_ratio(nodes, 2)
    assert ratio[0] == pytest.approx(1)
    assert ratio[1] < 0


def test_boundary_values_find_points_on_curved_faces(sphere_model):
    mesh, points = sphere_model.mesh, 0.092 * directions(50)
    middles = mesh.nodes[mesh.boundary].mean(1)
    faces = np.argsort(-points @ middles.T, axis=1)[:, :6]
    assert_allclose(
        boundary_values(mesh, points, faces) @ mesh.nodes, points, atol=2e-6
    )


def written(loads, mesh):
    out = np.zeros((len(mesh.nodes), len(loads)))
    loads.write(slice(0, len(loads)), out)
    return out


def test_coil_loads_match_the_volume_integral(head_model):
    mesh = head_model.mesh.with_order(3)
    sigma = np.array([np.eye(3), STRETCH @ STRETCH.T, 0.5 * np.eye(3)])[mesh.tissue]
    coils = Coils(0.125 * spiral(3), directions(3), np.ones(3, int))
    values, slopes, weights = tabulate(3, 4)
    nodes = mesh.nodes[mesh.cells]
    jac = np.einsum("qai,eix->eqax", slopes, nodes)
    field = coils.vector_potential((values @ nodes).reshape(-1, 3)).reshape(jac.shape)
    flux = np.linalg.inv(jac).mT @ sigma[:, None] @ field
    local = np.einsum(
        "eqac,qai,eq->eic", flux, slopes, np.linalg.det(jac) * weights, optimize=True
    )
    exact = np.zeros((len(mesh.nodes), 3))
    np.subtract.at(exact, mesh.cells, local)
    assert np.linalg.norm(
        written(CoilLoads(mesh, sigma, coils), mesh) - exact
    ) < 1e-3 * np.linalg.norm(exact)


@pytest.mark.parametrize(("height", "limit"), [(0.3, 2e-5), (0.096, 0.015)])
def test_linear_coil_loads_are_the_integrals_over_faces_and_cells(
    head_model, height, limit
):
    mesh = head_model.mesh.with_order(1)
    sigma = np.array([0.3, 0.01, 0.5])[mesh.tissue, None, None] * np.eye(3)
    mean, uneven = sigma[:, 0, 0].copy(), np.arange(0, len(sigma), 3)
    roots = np.random.default_rng(0).normal(size=(len(uneven), 3, 3))
    sigma[uneven] = 0.1 * roots @ roots.mT
    counts = np.array([1, 4, 2] * 12)
    points = np.repeat(height * spiral(36), counts, axis=0)
    points = warp(points + 0.001 * directions(len(points)))
    coils, exact = Coils(points, directions(len(points)), counts), 0
    rest = sigma[uneven] - mean[uneven, None, None] * np.eye(3)
    field, cells = coils.vector_potential(mesh.nodes), mesh.cells[uneven]
    for x in range(3):
        matrix = assemble(cells, cell_flux(mesh, cells, rest, x), len(field))
        exact = exact - matrix @ field[:, x]
    for tissue in range(3):
        faces = mesh.envelope(mesh.tissue == tissue)
        values, area = face_rule(mesh.nodes[faces], 1, 6)
        on = coils.vector_potential((values @ mesh.nodes[faces]).reshape(-1, 3))
        if height > 0.2:  # far from all faces, so A is interpolated
            on = np.einsum("qi,fixc->fqxc", values, field[faces])
        flux = np.einsum("fqx,fqxc->fqc", area, on.reshape(*area.shape, -1))
        np.subtract.at(exact, faces, mean[mesh.tissue == tissue][0] * values.T @ flux)
    found = written(CoilLoads(mesh, sigma, coils), mesh)
    errors = np.linalg.norm(found - exact, axis=0) / np.linalg.norm(exact, axis=0)
    assert errors.max() < limit


def test_linear_and_curved_cells_give_one_coil_load(head_model):
    """With quadratic nodes on straight cells, a far coil's loads add up alike."""
    mesh = head_model.mesh.with_order(1)
    sigma = np.array([np.eye(3), STRETCH @ STRETCH.T, 0.5 * np.eye(3)])[mesh.tissue]
    coils = Coils(3 * spiral(3), directions(3), np.ones(3, int))
    moments = [
        m.nodes.T @ written(CoilLoads(m, sigma, coils), m)
        for m in (mesh, mesh.with_order(2))
    ]
    assert_allclose(*moments, atol=1e-4 * np.abs(moments).max())


def test_an_anisotropic_skull_leaves_a_spheres_field_alone(sphere_model):
    mesh = sphere_model.mesh
    outward = unit(mesh.nodes[mesh.cells].mean(1))
    radial = outward[:, :, None] * outward[:, None]
    skull = 0.01 * radial + 0.1 * (np.eye(3) - radial)
    sigma = np.where(mesh.tissue[:, None, None] == 1, skull, 0.3 * np.eye(3))
    coils = Coils(0.11 * spiral(20), directions(20), np.ones(20, int))
    brain, pos = np.unique(mesh.cells[mesh.tissue == 0]), 0.07 * directions(50)
    u = solve_potentials(mesh, sigma, [CoilLoads(mesh, sigma, coils)], brain, "auto")
    gain = (HarmonicFit(mesh.nodes[brain], 3).gradient(pos) @ u).reshape(-1, 3, 20)
    gain = (gain + coils.vector_potential(pos)).transpose(2, 0, 1)
    assert error(gain, meg_gain(coils, pos)).max() < 0.5


def test_any_currents_can_be_solved_and_any_nodes_kept(sphere_model):
    """In a uniform ball, a pair of poles on its surface has a closed form."""
    mesh, radius = sphere_model.mesh, 0.092
    rim = np.intersect1d(mesh.boundary, mesh.corners)
    poles = rim[[mesh.nodes[rim, 2].argmax(), mesh.nodes[rim, 0].argmax()]]
    pair = sparse.csr_array(([1.0, -1.0], ([0, 0], poles)), (1, len(mesh.nodes)))
    keep = np.flatnonzero(np.linalg.norm(mesh.nodes, axis=1) < 0.06)[::-7]
    sigma = np.tile(0.3 * np.eye(3), (len(mesh.cells), 1, 1))
    loads = [Currents(pair), Currents(sparse.vstack([-pair, 2 * pair], "csr"))]
    u = solve_potentials(mesh, sigma, loads, keep, "auto")
    points, exact = mesh.nodes[keep], 0
    for sign, pole in zip((1, -1), mesh.nodes[poles], strict=True):
        apart = np.linalg.norm(points - pole, axis=1)
        image = np.log(radius + apart - points @ pole / radius) / radius
        exact += sign * (2 / apart - image) / (4 * np.pi * 0.3)
    wanted = np.outer(exact - exact.mean(), [1, -1, 2])
    assert np.abs(u - u.mean(axis=0) - wanted).max() < 2e-3 * wanted.max()
