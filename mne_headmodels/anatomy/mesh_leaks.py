"""Gaps in the skull of a mesh that is solved as it is."""

from collections.abc import Sequence

import numpy as np
from mne.utils import logger, warn

from ..fem.mesh import Mesh
from ..geometry.surface import Surface
from ..tissues.roles import BONE, SOFT, having
from ..utils.arrays import Bools, components, norm
from ..utils.checks import count_of, format_names, format_place
from .leaks import in_largest

# Over the cranial cavity's radius. A real skull has openings in its base, which is
# this far below the cavity's middle. They are wide, or lie deep under the skin.
_BASE, _WIDE, _DEEP = 0.3, 0.1, 0.25


def report_mesh_leaks(
    mesh: Mesh, names: Sequence[str], cavity: Bools, shells: Sequence[Surface]
) -> list[str]:
    """Report where the scalp shares a node with CSF or brain; return the messages."""
    soft = having(names, *SOFT) & ~cavity
    if not (soft.any() and having(names, *BONE).any()):
        return []
    mesh = Mesh(mesh.nodes, mesh.corners, mesh.tissue, 1)
    shared = mesh.nodes_of(soft[mesh.tissue]) & mesh.nodes_of(cavity[mesh.tissue])
    if shared.any():  # islands, such as marrow that is tagged as fat, are no leak
        shared &= in_largest(mesh, soft) & in_largest(mesh, cavity)
    cells = mesh.cells[shared[mesh.cells].any(axis=1)]
    first = cells[np.arange(len(cells)), shared[cells].argmax(axis=1)]
    row, corner = np.nonzero(shared[cells])
    gap = components(first[row], cells[row, corner], len(mesh.nodes))[shared]
    nodes, radius = mesh.nodes[shared], shells[0].radius
    base = shells[0].points[:, 2].mean() - _BASE * radius
    leaks: list[str] = []
    openings: list[str] = []
    for k in sorted(np.unique(gap), key=lambda k: -np.count_nonzero(gap == k)):
        points = nodes[gap == k]
        middle = points.mean(axis=0)
        width = 2 * norm(points - middle).max()
        depth = shells[-1].rough_distance(points).min()
        natural = middle[2] < base and max(width / _WIDE, depth / _DEEP) > radius
        size = f"{1e3 * width:.0f} mm" if width else "one node"
        (openings if natural else leaks).append(f"{size} at {format_place(middle)}")
    found = []
    if leaks:
        found.append(
            f"The mesh has {count_of(len(leaks), 'skull leak')}, where the scalp "
            f"touches CSF or brain: {format_names(leaks, 3)}"
        )
        warn(
            f"{found[-1]}. Current bypasses the skull there, which distorts the EEG "
            "nearby. Unless the skull really has such holes, tag the elements there "
            "as bone. Or pass the label image to make_fem_model_from_segmentation, "
            "which closes leaks."
        )
    if openings:
        found.append(
            f"Left {count_of(len(openings), 'opening')} in the base of the skull, "
            f"where current can leak: {format_names(openings, 3)}"
        )
        logger.warning(found[-1])
    return found
