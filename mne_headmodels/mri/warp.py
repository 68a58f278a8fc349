"""A smooth warp of the template to points on a head. Lengths are in mm."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from mne.transforms import apply_trans
from nibabel.affines import from_matvec
from scipy import linalg, ndimage
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

from ..geometry.surface import Surface
from ..utils.arrays import Floats, dot, norm, trust, unit

#: The nodes of the field of shifts, along each axis.
_STEP = 6.0
_NODES = np.arange(-186, 187, _STEP)
# Standard deviations before the fit: of the head's turn, of the log of an axis's
# scale over the mean, and of a landmark's place.
_TURN, _SHAPE, _LANDMARK = np.deg2rad(10), 0.06, 6.0
#: How far a scalp is from the scaled template, and over what distance that changes.
_BULGE, _WIDTH = 4.0, 45.0
_NOISE = 1.5  # of a digitised point
#: Neighbouring points miss the scaled template alike, so only so many count.
_INDEPENDENT = 40


@dataclass(frozen=True, eq=False)
class Landmarks:
    """Template points (n, 3), each with one known coordinate in the head frame."""

    points: Floats
    axes: list[int]
    values: Floats


@dataclass(frozen=True, eq=False)
class Warp:
    """From MNI305 to a subject's MRI frame: a scale for each axis, and then a shift.

    Attributes
    ----------
    scale : array, shape (3,)
        The scales.
    field : array, shape (3, n, n, n)
        The shifts on a grid.
    to_head : array, shape (4, 4)
        The rigid motion from the MRI frame to the head frame.
    """

    scale: Floats
    field: Floats
    to_head: Floats

    @classmethod
    def identity(cls, to_head: Floats) -> "Warp":
        """Return the warp that moves nothing."""
        return cls(np.ones(3), np.zeros((3, 2, 2, 2)), to_head)

    def apply(self, points: Floats) -> Floats:
        """Take points of the template to the subject."""
        return self.scale * points + _sample(self.field, self.scale * points)

    def invert(self, points: Floats) -> Floats:
        """Take points of the subject to the template."""
        return (points + _sample(self._inverse, points)) / self.scale

    @cached_property
    def _inverse(self) -> Floats:
        shape = self.field.shape
        nodes = _NODES[np.indices(shape[1:]).reshape(3, -1).T]
        back = np.zeros_like(nodes)
        for _ in range(6):  # converges, since the field's slope is well under 1
            back = -_sample(self.field, nodes + back)
        return back.T.reshape(shape)


def _sample(field: Floats, points: Floats) -> Floats:
    index = ((points - _NODES[0]) / _STEP).T
    return np.column_stack(
        [
            ndimage.map_coordinates(part, index, order=1, mode="nearest")
            for part in field
        ]
    )


def fit_warp(
    skin: Surface, points: Floats, landmarks: Landmarks, start: Floats
) -> Warp:
    """Fit the template's skin to points in the head frame, from a rigid start."""
    scale, to_head = _fit_affine(skin, points, landmarks, start)
    points = apply_trans(np.linalg.inv(to_head), points)
    return Warp(
        scale, _fit_field(Surface(scale * skin.points, skin.tris), points), to_head
    )


def _feet(skin: Surface, points: Floats) -> tuple[Floats, Floats]:
    """Return the nearest points of the skin, and its normals there."""
    place = skin.locate(points)
    normals = unit(skin.interpolate(skin.vertex_normals, *place))
    return skin.interpolate(skin.points, *place), normals


def _fit_affine(
    skin: Surface, points: Floats, landmarks: Landmarks, start: Floats
) -> tuple[Floats, Floats]:
    """Return the scales and the rigid motion, by robust closest-point steps."""
    prior = np.zeros((6, 9))
    prior[:3, :3], prior[3:, 3:6] = (np.eye(3) - 1 / 3) / _SHAPE, np.eye(3) / _TURN
    size = np.median(norm(points)) / 105
    # The log of each axis's scale, the turn, and the shift.
    x = np.r_[np.full(3, np.log(size)), np.zeros(3), size * start[:3, 3]]
    axes = np.eye(3)[landmarks.axes]
    for _ in range(30):
        scale = np.exp(x[:3])
        turn = start[:3, :3] @ Rotation.from_rotvec(x[3:6]).as_matrix()
        feet, normals = _feet(skin, (points - x[6:]) @ turn / scale)
        feet = scale * np.vstack([feet, landmarks.points])
        normals = np.vstack([unit(normals / scale), axes @ turn])
        outward = normals @ turn.T
        goal = np.r_[dot(points, outward[: len(points)]), landmarks.values]
        miss = goal - dot(feet, normals) - outward @ x[6:]
        weight = np.full(len(miss), 1 / _LANDMARK)
        weight[: len(points)] = trust(miss[: len(points)], _BULGE) / _BULGE
        weight[: len(points)] *= min(_INDEPENDENT / len(points), 1) ** 0.5
        slopes = np.hstack([normals * feet, np.cross(feet, normals), outward])
        x += np.linalg.lstsq(
            np.vstack([slopes * weight[:, None], prior]),
            np.r_[miss * weight, -prior @ x],
        )[0]
    turn = start[:3, :3] @ Rotation.from_rotvec(x[3:6]).as_matrix()
    return np.exp(x[:3]), from_matvec(turn, x[6:])


def _fit_field(skin: Surface, points: Floats) -> Floats:
    """Return the likeliest shifts of a Gaussian process, seen along the normals."""
    feet, normals = _feet(skin, points)
    miss = dot(points - feet, normals)
    near = np.exp(-cdist(feet, feet, "sqeuclidean") / (2 * _WIDTH**2))
    covariance = _BULGE**2 * near * (normals @ normals.T)
    weight = trust(miss, _BULGE)
    for _ in range(5):
        noise = (_NOISE / weight**2) ** 2
        load = linalg.solve(covariance + np.diag(noise), miss, assume_a="pos")
        weight = trust(noise * load, 2 * _NOISE)
    x, y, z = np.exp(-((_NODES[:, None] - feet.T[:, None]) ** 2) / (2 * _WIDTH**2))
    pushes = _BULGE**2 * load * normals.T
    return (pushes[:, None, None] * x[:, None] * y) @ z.T
