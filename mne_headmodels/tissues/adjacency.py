"""Which tissues touch which, and whether their names fit that."""

from collections.abc import Sequence

import numpy as np
from mne.utils import warn

from ..fem.mesh import Mesh
from ..utils.arrays import Bools, Floats, Ints
from .roles import BONE, BRAIN, SOFT, having, role


def _count(a: Ints, b: Ints, n: int) -> Floats:
    differ = a != b
    index = a[differ].astype(np.intp) % (n + 1) * (n + 1) + b[differ] % (n + 1)
    return (
        np.bincount(index, minlength=(n + 1) ** 2).reshape(n + 1, n + 1).astype(float)
    )


def voxel_contacts(tissue: Ints, n: int) -> Floats:
    """Count the faces between n tissues; the last row and column are the background."""
    turned = [np.moveaxis(tissue, axis, 0) for axis in range(3)]
    counts = np.sum([_count(t[1:], t[:-1], n) for t in turned], axis=0)
    return counts + counts.T


def mesh_contacts(mesh: Mesh, n: int) -> Floats:
    """Count the faces between n tissues; the last column is the background."""
    across = np.where(mesh.neighbors < 0, -1, mesh.tissue[mesh.neighbors])
    return _count(np.broadcast_to(mesh.tissue[:, None], across.shape), across, n)


def gray_is_outside(contacts: Floats, gray: Bools, white: Bools) -> bool:
    """Tell whether grey matter has more of the brain's outside than white has."""
    rest = np.append(~gray & ~white, True)
    return bool(
        contacts[:-1][gray][:, rest].sum() >= contacts[:-1][white][:, rest].sum()
    )


def find_cavity(
    names: Sequence[str], sources: Sequence[str], contacts: Floats
) -> Bools:
    """Mark the tissues inside the skull, and check that they lie as they are named.

    A tissue without a role, such as dura, is inside if it faces those that are.
    """
    cavity = np.isin(names, sources) | having(names, *BRAIN, "csf")
    faces, soft, bone = contacts[:-1, :-1], having(names, *SOFT), having(names, *BONE)
    for k in range(len(names) if bone.any() else 0):
        inward, outward = faces[k, cavity].sum(), faces[k, soft].sum()
        cavity[k] |= role(names[k]) is None and inward > 5 * outward

    around = _around(cavity, contacts)
    if bone.any() and (share := around[:-1][soft].sum()) >= 0.5:
        raise ValueError(
            f"The scalp covers {share:.0%} of the brain and CSF, with no skull between "
            "them. Are the tissues in the right order?"
        )
    gray, white = having(names, "gray"), having(names, "white")
    if gray.any() and not gray_is_outside(contacts, gray, white):
        warn("The white matter lies outside the grey matter. Are their labels swapped?")
    return cavity


def check_covered(cavity: Bools, contacts: Floats) -> None:
    """Warn if the background touches much of the brain and CSF."""
    if not cavity.all() and (share := _around(cavity, contacts)[-1]) > 0.03:
        warn(
            f"The background covers {share:.0%} of the brain and CSF, and will "
            "insulate them there. Is a tissue, such as CSF, left without a label, or "
            "is the head cut off by the image's field of view?"
        )


def _around(cavity: Bools, contacts: Floats) -> Floats:
    """Return each tissue's share of the cavity's outside, and the background's."""
    around = contacts[:-1][cavity].sum(axis=0) * np.append(~cavity, True)
    return around / max(around.sum(), 1)
