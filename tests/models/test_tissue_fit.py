"""The field beside a curved interface, against a ball's in a uniform field."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from heads import directions

from mne_headmodels.anatomy.brain import TissueBrain
from mne_headmodels.anatomy.tissue_map import MeshedTissues, TissueMap
from mne_headmodels.fem.leads.recovery import GradientFit
from mne_headmodels.geometry.shell import Sphere
from mne_headmodels.meshing.voxels.layers import Layer, Layers, mesh_layers
from mne_headmodels.meshing.voxels.mixing import measure_mixture
from mne_headmodels.models.tissue_fit import TissueFit
from mne_headmodels.tissues.tensors import Tensors
from mne_headmodels.utils.arrays import norm

SIGMA = dict(white=0.14, gray=0.33, csf=1.79)
WHITE, GRAY, CSF = np.eye(3, dtype=bool)
RADIUS, OUTWARD = 0.004, directions(60)  # bent as a gyrus's crown is, but both ways


@cache
def ball_in(inner, step):
    """Return the fit around a ball of one tissue in the next, and its potentials."""
    outer = (1, 2, 1)[inner]
    affine = np.diag([5e-4] * 3 + [1])
    affine[:3, 3] = -0.01213, -0.01207, -0.01191
    r = norm(np.moveaxis(np.indices((49,) * 3), 0, -1) * 5e-4 + affine[:3, 3])
    fields = np.float32([0.011 - r, RADIUS - r])
    layers = Layers([Layer(fields[0], outer, -1), Layer(fields[1], inner, 0)], affine)
    mesh, known = mesh_layers(layers, ~CSF, np.zeros(3, bool), step), np.ones(3, bool)
    mixture, sigma = measure_mixture(mesh, layers, known), np.array([*SIGMA.values()])
    tissues = TissueMap.of(layers, known)
    brain = TissueBrain(Sphere(np.zeros(3), 0.075), tissues, ~CSF, GRAY, WHITE, 7.5e-4)
    fit = GradientFit(mesh, mesh.tissue >= 0, None, mixture, sigma)
    k = (sigma[outer] - sigma[inner]) / (2 * sigma[outer] + sigma[inner])
    outside = np.minimum(RADIUS / norm(mesh.nodes), 1)[:, None] ** 3
    return (
        TissueFit(brain, fit, known, mesh, SIGMA, {}),
        mesh.nodes * (1 + k * outside),
        k,
    )


def fields(fit, values, pos):
    return (fit.gradient(fit.brain.gain_points(pos)) @ values).reshape(-1, 3, 3)


def normal_bias(fit, values, k, radius, outside=True):
    """Return by how many % the normal component is too strong, in the median."""
    found = np.einsum(
        "nx,nxy,ny->n", OUTWARD, fields(fit, values, radius * OUTWARD), OUTWARD
    )
    exact = 1 - 2 * k * min(RADIUS / radius, 1) ** 3 if outside else 1 + k
    return 100 * (np.median(found) / exact - 1)


@pytest.mark.parametrize("height", [-6e-4, 0, 3e-4, 6e-4, 1.25e-3])
def test_above_a_crown_and_within_the_margin(height):
    """Under the surface, the limit from the grey side counts."""
    normal, fine = (
        normal_bias(*ball_in(0, step), RADIUS + height) for step in (1.4e-3, 7e-4)
    )
    assert abs(normal) < (14 if height <= 0 else 3)
    assert abs(fine) < (5 if height <= 0 else 2)


def test_one_side_alone_would_be_biased():
    fit, values, k = ball_in(0, 1.4e-3)
    alone = replace(fit, kept=GRAY)
    assert normal_bias(alone, values, k, RADIUS) > 30


def test_under_the_pial_surface():
    """The field within a ball is uniform, so the CSF's side must not count."""
    fit, values, k = ball_in(1, 1.4e-3)
    assert abs(normal_bias(fit, values, k, RADIUS - 1e-4, outside=False)) < 5


def test_a_mesh_without_a_map():
    fit, values, k = ball_in(0, 1.4e-3)
    meshed = replace(fit.brain, tissues=MeshedTissues(fit.intact, ~CSF))
    assert abs(normal_bias(replace(fit, brain=meshed), values, k, RADIUS - 3e-4)) < 14


def test_tensors_count_by_their_current_across_the_surface():
    """A uniform field in the white ball goes on in grey matter as σ n demands."""
    fit = ball_in(0, 1.4e-3)[0]
    tensor = np.array([[2.0, 0.5, 0], [0.5, 1, 0.2], [0, 0.2, 0.6]])
    upper = np.tile(tensor[np.triu_indices(3)], ((fit.intact.tissue == 0).sum(), 1, 1))
    fit = replace(fit, tensors={"white": Tensors(upper, "volume")})
    feet = fit.brain.feet(RADIUS * OUTWARD, 1e-3, GRAY, WHITE)
    across = fit.carry_across(RADIUS * OUTWARD, feet)[1]
    current = SIGMA["gray"] * (OUTWARD[:, None] @ across)[:, 0]
    np.testing.assert_allclose(current, SIGMA["white"] * OUTWARD @ tensor, atol=2e-3)
    along = np.cross(OUTWARD, [0, 0, 1])
    np.testing.assert_allclose((along[:, None] @ across)[:, 0], along, atol=1e-2)


def test_the_field_is_continuous_through_the_cortex():
    fit, values, _ = ball_in(0, 1.4e-3)
    radii = RADIUS + np.arange(-6e-4, 2e-3, 1e-5)
    assert (
        np.abs(np.diff(fields(fit, values, np.outer(radii, OUTWARD[0])), axis=0)).max()
        < 0.01
    )


def test_beside_a_pocket_of_csf():
    """The field is steep on the grey side here, as at the bottom of a sulcus."""
    fit, values, k = ball_in(2, 1.4e-3)
    alone = replace(fit, kept=~CSF)
    blended, one_sided = (
        normal_bias(f, values, k, RADIUS + 1e-4) for f in (fit, alone)
    )
    assert abs(blended) < 18 < abs(one_sided)
