"""Fit the template's white surface to the border of a brain's white matter.

The border and the surface draw each other: each vertex goes to the nearest point of
the border that faces its way, and each point of the border pulls the nearest such
vertex, which draws the surface into folds that the template lacks. The moves are
smoothed in space, so that neighbouring folds move together and do not cross.
"""

from dataclasses import dataclass

import numpy as np
from nibabel.affines import apply_affine
from scipy import ndimage, sparse
from scipy.spatial import cKDTree

from ..geometry.masks import box_around
from ..io.images import shifted
from ..utils.arrays import Bools, Floats, dot, norm, sum_by, unit
from . import atlas_labels as names
from .atlas import load_atlas
from .cortex_mesh import Net, fsaverage6
from .masks import grow, labelled, largest, shrink
from .tissues import Tissues, sharpen

BORDER = 1.5  # the tone halfway between grey and white matter
_CHIASM = (0, 2, -20)  # in MNI305
_DEEP = (
    names.VENTRICLE,
    names.THALAMUS,
    names.CAUDATE,
    names.PUTAMEN,
    names.PALLIDUM,
    names.DIENCEPHALON,
)
_APART = (*names.HINDBRAIN, names.FOURTH_VENTRICLE, names.HIPPOCAMPUS, names.AMYGDALA)


@dataclass(frozen=True, eq=False)
class Border:
    """Points (n, 3) on the border of a hemisphere's white matter, and its normals."""

    points: Floats
    normals: Floats


def find_core(tissues: Tissues) -> Bools:
    """Return the ventricles and nuclei, which the white surface encloses."""
    tone, labels = tissues.tone.data, tissues.labels
    # Wide ventricles reach further than the warp has taken their label.
    inner = labelled(labels, names.WHITE, *_DEEP)
    fluid = grow(labelled(labels, names.VENTRICLE), 10, inner & (tone < 0.5))
    core = grow(fluid | labelled(labels, *_DEEP), 2, inner)
    upper = labelled(labels, names.CAUDATE, names.PUTAMEN, names.PALLIDUM)
    return core | shrink(grow(upper, 7), 6) | grow(labelled(labels, names.CAUDATE), 4)


def find_border(tissues: Tissues, core: Bools, side: Bools) -> Border:
    """Return the border of the white matter and the ``core`` on one side."""
    allowed = side & tissues.reach(2) & ~labelled(tissues.labels, *_APART)
    box = box_around(allowed, 2)
    tone = sharpen(tissues.tone.data[box])
    # Cortex covers white matter, whereas nerves and marrow touch fluid or bone.
    covered = shrink(tissues.tone.data[box] > 0.5, 1)
    # The optic tract is thicker than that, and would lead the surface to the eye.
    center = apply_affine(np.linalg.inv(tissues.tone.affine), _CHIASM)
    offsets = [i - c for i, c in zip(np.ogrid[box], center, strict=True)]
    covered &= (sum(offset**2 for offset in offsets) > 20**2) | shrink(covered, 2)
    white = allowed[box] & (core[box] | (covered & (tone > BORDER)))
    white = ~largest(~largest(white))
    field = np.clip(tone - BORDER, -0.5, 0.5)
    field = np.where(
        (white == (field > 0)) & ~core[box], field, white - np.float32(0.5)
    )
    found = []
    for step in np.eye(3, dtype=int):
        first = np.argwhere(np.diff(white, axis=step.argmax()))
        a, b = field[tuple(first.T)], field[tuple((first + step).T)]
        found.append(first + (a / (a - b))[:, None] * step)
    voxels = np.vstack(found)
    slopes = np.gradient(ndimage.gaussian_filter(field, 0.8))
    normals = [-ndimage.map_coordinates(slope, voxels.T, order=1) for slope in slopes]
    affine = shifted(tissues.tone.affine, [part.start for part in box])
    return Border(
        apply_affine(affine, voxels), unit(np.column_stack(normals) @ affine[:3, :3].T)
    )


def fit_white(start: Floats, border: Border) -> Floats:
    """Move fsaverage5's vertices from ``start``, and return fsaverage6's."""
    coarse, fine = Net(load_atlas().hemispheres[0].tris), fsaverage6()
    points = attract(coarse, start, border, np.geomspace(5.5, 1.8, 40), 4.0)
    points = attract(fine, fine.refine(points), border, np.geomspace(2, 1.3, 12), 2.5)
    return fine.untangle(points)


def attract(
    net: Net, points: Floats, border: Border, widths: Floats, facing: float
) -> Floats:
    """Draw a surface to a border, in one step for each width of smoothing, in mm.

    In the search for the nearest point, normals count as lengths of ``facing`` mm.
    """
    goals = np.column_stack([border.points, facing * border.normals])
    tree = cKDTree(goals, balanced_tree=False)
    stride = max(round(len(goals) / len(points) / 1.5), 1)
    for step, width in enumerate(widths):
        normals = net.normals(points)
        own, pulling = np.c_[points, facing * normals], goals[step % stride :: stride]
        goal = border.points[tree.query(own, eps=0.5)[1]]
        pulled = cKDTree(own, balanced_tree=False).query(pulling, eps=0.5)[1]
        pull = pulling[:, :3] - points[pulled]
        # What is far from the surface is likelier a vessel than a gyrus.
        trust = 2 * len(points) / len(pulling) / (1 + (norm(pull) / 8) ** 4)
        total = goal - points + sum_by(pulled, pull * trust[:, None], len(points))
        # Sliding along the surface mostly follows noise, and shifts the vertex numbers.
        total = 0.1 * total + 0.9 * dot(total, normals)[:, None] * normals
        move = _blend(
            points, total, 1.0 + np.bincount(pulled, trust, len(points)), width
        )
        move /= np.maximum(norm(move) / 1.5, 1)[:, None]
        points = net.relax(points + move, normals, 0.3)
    return points


def _blend(points: Floats, total: Floats, weight: Floats, width: float) -> Floats:
    """Return ``total`` over ``weight``, each summed under a Gaussian in space."""
    place = 1.1 * points / width
    cell = np.floor(place).astype(int)
    shares = np.stack([1 - (place - cell), place - cell], axis=-1)
    cell -= cell.min(axis=0) - 2
    shape = tuple(cell.max(axis=0) + 4)
    corners = np.ravel_multi_index(np.indices((2, 2, 2)).reshape(3, 8), shape)
    spread = sparse.csr_array(
        (
            np.einsum("ni,nj,nk->nijk", *shares.transpose(1, 0, 2)).ravel(),
            (np.ravel_multi_index(cell.T, shape)[:, None] + corners).ravel(),
            8 * np.arange(len(points) + 1),
        ),
        (len(points), np.prod(shape)),
    )
    grid = (spread.T @ np.c_[total, weight]).astype(np.float32).reshape(*shape, 4)
    grid = ndimage.gaussian_filter(grid, 0.9, radius=2, axes=(0, 1, 2))
    sums = spread @ grid.reshape(-1, 4)
    return sums[:, :3] / sums[:, 3:]
