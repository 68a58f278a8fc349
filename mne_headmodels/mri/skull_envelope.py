"""A membrane over the brain, and the usual skull around it. Lengths are in mm."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from mne.transforms import apply_trans
from nibabel.affines import voxel_sizes
from scipy import ndimage

from ..geometry.masks import box_around, rim, voxels_of
from ..geometry.surface import Surface
from ..utils.arrays import Bools, Floats, dot, smoothstep
from .atlas import load_atlas
from .atlas_labels import CSF
from .skull_prior import Shells, load_template_head
from .skull_rays import Rays, around, drape, fill_in, icosahedron, smooth, vault

#: Depths are those of an adult whose envelope has this radius, and scale with it.
_RADIUS = 71.0
#: The usual CSF and dura, bone of the vault and of the base, and scalp.
GAP, VAULT, BASE, SCALP = 1.8, 5.7, 4.5, 7.5
LEAST_GAP, LEAST_SKULL, LEAST_SCALP = 0.6, 2.5, 3.0
#: A brain that sticks this far out of the template's skull is not registered.
_MISPLACED = 5.0
_GYRUS = 3.0  # half the width of a narrow one
#: The rays toward the thickest bones of the base.
_SPHENOID, _PETROUS = (0, 0.45, -0.89), [(x, -0.22, -0.6) for x in (-0.77, 0.77)]


@dataclass(frozen=True, eq=False)
class Envelope:
    """A membrane over a brain, and the radii ``brain`` that it rests on."""

    rays: Rays
    brain: Floats

    @classmethod
    def around(cls, points: Floats, to_mni: Floats) -> "Envelope":
        """Wrap the points of a brain."""
        rays = Rays(to_mni)
        reach = rays.reach(points)
        if around(reach, 5).any(axis=1).mean() < 0.9:
            raise ValueError(
                "The brain is not where the MNI transform says that it is, or a part "
                "of it is missing. Check the brain's mask and the registration."
            )
        while not reach.all():
            reach = np.where(reach > 0, reach, around(reach, 1).max(axis=1))
        return cls(rays, reach)

    @cached_property
    def radii(self) -> Floats:
        """The membrane, which spans the sulci."""
        tight, loose = (drape(self.brain, steps) for steps in (25, 120))
        # Under the pituitary the rays are close together, and the hollow is wide.
        return smooth(tight + _bump(_SPHENOID, 30) * (loose - tight), 2)

    @cached_property
    def size(self) -> float:
        """The brain's size over an adult's."""
        return self.rays.surface(self.radii).radius / _RADIUS

    @cached_property
    def stride(self) -> Floats:
        """How far along each ray a unit of depth is."""
        return self.size * self.rays.slant(self.radii)

    def depth(self, radii: Floats) -> Floats:
        """Return how far outside the membrane a shell is."""
        return (radii - self.radii) / self.stride

    def shells(self, gap: Floats, thickness: Floats, skin: Floats) -> Shells:
        """Lay a vault and the usual base on the membrane, inside the radii ``skin``.

        Each shell moves outward where it would touch the one inside it.
        """
        rays, size, base = self.rays, self.size, 1 - vault()
        # Each layer runs on from the vault's rim, and fades to the usual one.
        wide = np.maximum(fill_in(gap, vault(), 8, GAP), usual_gap())
        thick = fill_in(np.minimum(thickness, VAULT + 2), vault(), 8, BASE)
        gap = gap + base * (wide - gap)
        thickness = thickness + base * (thick - thickness)
        # The body of the sphenoid, the clivus and the petrous bones are massive.
        massive = base * (
            11 * _bump(_SPHENOID, 20) + sum(5 * _bump(side, 16) for side in _PETROUS)
        )
        thinnest = LEAST_SKULL + _bump((0, 0, -1), 40)
        wanted = [self.radii + depth * self.stride for depth in (gap, gap + thickness)]
        wanted[1] += size * massive
        inner = _rest_on(wanted[0], rays.grow(self.brain, LEAST_GAP * size))
        outer = _rest_on(wanted[1], rays.grow(inner, thinnest * size))
        skin = _rest_on(skin, rays.grow(outer, LEAST_SCALP * size))
        return Shells(*map(rays.surface, (inner, outer, skin)))


def _bump(toward: tuple[float, float, float], degrees: float) -> Floats:
    """Return 1 for the ray in one direction, falling off like a Gaussian."""
    return np.exp((icosahedron().points @ toward - 1) / np.deg2rad(degrees) ** 2)


def _rest_on(radii: Floats, least: Floats) -> Floats:
    """Lift a shell smoothly wherever it is below ``least``."""
    for _ in range(6):
        radii = radii + 1.5 * smooth(np.maximum(least - radii, 0), 2)
    return np.maximum(radii, least)


def usual_gap() -> Floats:
    """Return the usual CSF and dura of a brain that has sunk back in the scanner."""
    return GAP - 0.2 + icosahedron().points[:, 1]


def estimate_shells(envelope: Envelope, skin: Surface | None = None) -> Shells:
    """Return the usual skull around a brain, in ``skin`` if that is around it too."""
    rays, (x, y, _) = envelope.rays, icosahedron().points.T
    # The bone is thin under the temporal muscles, and thick at the back.
    thickness = VAULT + 0.5 - 3 * x**2 + smoothstep(-y)
    gap = usual_gap()
    if skin is None or skin.contains(rays.points(envelope.brain)).mean() < 0.9:
        radii = rays.cast(load_template_head().skin)
        # The template's brain may lie elsewhere in its head than this one does.
        shift = envelope.radii - rays.scale * template_envelope().radii
        radii = smooth(radii, 1.3) + fill_in(shift, vault(), 12, 0.0)
    else:
        radii = rays.cast(Surface(apply_trans(rays.to_mni, skin.points), skin.tris))
    room = np.maximum(fill_in(envelope.depth(radii), vault(), 5, 0.0), 0)
    # A head with more room than usual has more of each layer.
    share = np.median(room[vault() == 1]) / (GAP + VAULT + SCALP)
    gap, thickness = (np.clip(share, 0.6, 1.3) * layer for layer in (gap, thickness))
    fits = np.minimum(0.55 * room / (gap + thickness), 1)
    return envelope.shells(fits * gap, fits * thickness, radii)


@cache
def template_envelope() -> Envelope:
    """Return the envelope of the template's brain, in MNI305."""
    atlas = load_atlas()
    brain = (atlas.labels > 0) & (atlas.labels != CSF)
    points = [hemisphere.pial for hemisphere in atlas.hemispheres]
    points.append(boundary_points(brain, atlas.affine))
    return Envelope.around(np.vstack(points), np.eye(4))


def is_aligned(points: Floats, to_mni: Floats) -> bool:
    """Tell whether a map puts nearly all of a brain inside the template's skull."""
    inner = load_template_head().inner_skull
    moved = apply_trans(to_mni, points[:: len(points) // 3000 + 1])
    outside = inner.nearest_vertex(moved)[0] * ~inner.contains(moved)
    return bool(np.percentile(outside, 98) < _MISPLACED)


def align_brain(points: Floats, whole: bool) -> Floats:
    """Map a roughly upright brain, or its cerebrum, to MNI305 by its outline."""
    template = template_envelope()
    if not whole:
        pial = np.vstack([hemisphere.pial for hemisphere in load_atlas().hemispheres])
        template = Envelope.around(pial, np.eye(4))
    target = template.rays.surface(template.radii)
    to_mni = np.eye(4)
    to_mni[:3, :3] *= (
        np.ptp(target.points, axis=0).mean() / np.ptp(points, axis=0).mean()
    )
    middles = [(p.min(axis=0) + p.max(axis=0)) / 2 for p in (target.points, points)]
    to_mni[:3, 3] = middles[0] - to_mni[:3, :3] @ middles[1]
    envelope = Envelope.around(points, to_mni)
    outline = np.c_[envelope.rays.points(envelope.radii), np.ones(len(envelope.radii))]
    outline, start = outline[::5], to_mni[:3].copy()
    # An outline that is round leaves the turn open, so the start holds it a little.
    hold = np.diag([100.0, 100, 100, 0] * 3)
    for _ in range(30):
        moved = outline @ to_mni[:3].T
        nearest = target.nearest_vertex(moved)[1]
        normals = target.vertex_normals[nearest]
        slopes = (normals[:, :, None] * outline[:, None]).reshape(-1, 12)
        miss = dot(target.points[nearest] - moved, normals)
        to_mni[:3] += np.linalg.lstsq(
            np.vstack([slopes, hold]), np.r_[miss, hold @ (start - to_mni[:3]).ravel()]
        )[0].reshape(3, 4)
    return to_mni


def boundary_points(mask: Bools, affine: Floats) -> Floats:
    """Return the centres of a mask's outermost voxels."""
    return apply_trans(affine, voxels_of(rim(mask)))


def without_strays(brain: Bools, affine: Floats) -> Bools:
    """Remove a mask's specks and thin sheets, which are usually dura or marrow."""
    box = box_around(brain, 0)
    part, voxel = np.pad(brain[box], 1), voxel_sizes(affine)
    depth = ndimage.distance_transform_edt(part, voxel)
    pieces = ndimage.label(depth > max(_GYRUS, 1.01 * voxel.min()))[0]
    sizes = np.bincount(pieces.ravel())
    core = (pieces > 0) & (sizes > 0.02 * sizes[1:].max(initial=0))[pieces]
    part &= ndimage.distance_transform_edt(~core, voxel) <= 1.5 * _GYRUS
    kept = np.zeros_like(brain)
    kept[box] = part[1:-1, 1:-1, 1:-1]
    return kept
