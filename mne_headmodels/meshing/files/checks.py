"""Check that another program's tetrahedra fill one body, without overlap."""

import numpy as np
from mne.utils import logger, warn
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from ...fem.element import EDGES
from ...utils.arrays import Bools, Floats, Ints, blocks, dot
from ...utils.checks import format_place

#: Face k is what is left without corner k.
_FACES = np.array([[1, 2, 3], [0, 2, 3], [0, 1, 3], [0, 1, 2]])
#: The least `signed_quality` of an element that has a volume.
_FLAT = 1e-7
#: Below this share, the elements wound the other way are faults and no convention.
_ARBITRARY = 0.1
#: The largest share of any tissue's elements that may be dropped as crumbs.
_CRUMBS = 1e-3


def check_tetrahedra(points: Floats, tets: Ints, tags: Ints) -> tuple[Bools, Bools]:
    """Refuse a mesh that cannot be solved; mark left-handed elements, and crumbs."""
    quality = signed_quality(points, tets)
    _refuse(
        points,
        tets,
        np.flatnonzero(abs(quality) < _FLAT),
        "flat (without volume)",
        "Mesh the head again, or improve the mesh with the program that made it.",
    )
    left = quality < 0
    first, second, same_side = _inner_faces(tets, left)
    _check_sharing(points, tets, first, second, same_side)
    _check_winding(points, tets, left, np.r_[first[same_side], second[same_side]] // 4)
    crumbs = _find_crumbs(points, tets, tags, first // 4, second // 4)
    _check_cracks(points, tets, first, second)
    return left, crumbs


def _refuse(points: Floats, tets: Ints, bad: Ints, fault: str, advice: str) -> None:
    if len(bad):
        raise ValueError(
            f"{len(bad):,} of the mesh's {len(tets):,} elements "
            f"{'is' if len(bad) == 1 else 'are'} {fault}, the first at "
            f"{format_place(points[tets[bad[0]]].mean(axis=0))}. {advice}"
        )


def signed_quality(points: Floats, tets: Ints) -> Floats:
    """Return six times each volume over the longest edge cubed; 0.71 is regular."""
    quality = np.empty(len(tets))
    for part in blocks(len(tets), 20_000):
        corners = points[tets[part]]
        edges = corners[:, EDGES[:, 1]] - corners[:, EDGES[:, 0]]
        volume = dot(np.cross(edges[:, 0], edges[:, 1]), edges[:, 2])
        cube = dot(edges, edges).max(axis=1) ** 1.5
        quality[part] = volume / np.maximum(cube, np.finfo(float).tiny)
    return quality


def _inner_faces(tets: Ints, left: Bools) -> tuple[Ints, Ints, Bools]:
    """Pair equal faces, and tell whether both elements lie on one side of them.

    Face ``4 * element + k`` lacks the element's k-th smallest node.
    """
    rising, base = np.sort(tets, axis=1), int(tets.max()) + 1
    key = (rising[:, _FACES[:, 0]] * base + rising[:, _FACES[:, 1]]).ravel()
    if base**3 >= 2**63:
        key = np.unique(key, return_inverse=True)[1]
    key *= base
    key += rising[:, _FACES[:, 2]].ravel()
    order = np.argsort(key)
    key.sort()
    pairs = np.flatnonzero(key[1:] == key[:-1])
    first, second = order[pairs], order[pairs + 1]
    # Each swap of two corners mirrors an element, and so does each step in k.
    mirrored = left.copy()
    for a, b in EDGES:
        mirrored ^= tets[:, a] > tets[:, b]
    side = (mirrored[:, None] ^ np.array([False, True, False, True])).ravel()
    return first, second, side[first] == side[second]


def _check_sharing(
    points: Floats, tets: Ints, first: Ints, second: Ints, same_side: Bools
) -> None:
    crowded = second[:-1][second[:-1] == first[1:]]
    if not len(crowded) and not same_side.any():
        return
    near = same_side | np.isin(first, crowded) | np.isin(second, crowded)
    suspects = np.unique(np.r_[first[near], second[near]] // 4)
    kept = np.unique(np.sort(tets[suspects], axis=1), axis=0, return_index=True)[1]
    _refuse(
        points,
        tets,
        np.delete(suspects, kept),
        "duplicated (with the nodes of another)",
        "Gmsh writes an element once for each physical group that holds it.",
    )
    if len(crowded):
        faces = np.unique(_face_nodes(tets, crowded), axis=0)
        raise ValueError(
            f"{len(faces):,} of the mesh's faces are shared by more than two "
            f"elements, the first at {format_place(points[faces[0]].mean(axis=0))}. "
            "Elements overlap there; mesh the head again."
        )


def _face_nodes(tets: Ints, faces: Ints) -> Ints:
    return np.take_along_axis(np.sort(tets[faces // 4]), _FACES[faces % 4], axis=1)


def _check_winding(points: Floats, tets: Ints, left: Bools, folded: Ints) -> None:
    fewer = np.flatnonzero(left if left.mean() < 0.5 else ~left)
    if len(fewer) < _ARBITRARY * len(tets):
        _refuse(
            points,
            tets,
            fewer,
            "inverted (wound against the rest)",
            "Were nodes moved or renumbered after meshing?",
        )
    _refuse(
        points,
        tets,
        np.unique(folded),
        "inverted or overlapped by an inverted neighbour",
        "Were nodes moved after meshing?",
    )
    if len(fewer):
        logger.info(
            f"The elements' winding is arbitrary ({left.mean():.0%} left-handed), but "
            "none overlaps its neighbour."
        )


def _find_crumbs(points: Floats, tets: Ints, tags: Ints, a: Ints, b: Ints) -> Bools:
    """Mark the few elements that hang on by an edge or a corner; refuse other pieces.

    A mesh that was cut out of a larger one has such crumbs along the cut.
    """
    links = coo_array((np.ones(len(a), bool), (a, b)), shape=(len(tets),) * 2)
    count, piece = connected_components(links, directed=False)
    loose = piece != np.bincount(piece).argmax()
    if count == 1:
        return loose
    held = np.zeros(len(points), bool)
    held[tets[~loose]] = True
    touching = np.bincount(piece, held[tets].any(axis=1)).all()
    few = all(loose[tags == tag].mean() <= _CRUMBS for tag in np.unique(tags[loose]))
    if not (touching and few):
        _refuse(
            points,
            tets,
            np.flatnonzero(loose),
            f"disconnected from the largest of its {count:,} pieces",
            "Pieces must share faces. If they touch, the likely cause is unmerged "
            "nodes: merge those that coincide, for instance with pyvista's "
            "grid.clean().",
        )
    logger.info(
        f"Dropping {loose.sum():,} of {len(tets):,} elements that hang on by an edge "
        "or a corner, through which no current flows; the first is at "
        f"{format_place(points[tets[loose.argmax()]].mean(axis=0))}."
    )
    return loose


def _check_cracks(points: Floats, tets: Ints, first: Ints, second: Ints) -> None:
    """Warn of outer faces that lie on each other, in a mesh that is in one piece."""
    outer = np.ones(4 * len(tets), bool)
    outer[first] = outer[second] = False
    centers = points[_face_nodes(tets, np.flatnonzero(outer))].mean(axis=1)
    reach = 1e-6 * np.ptp(centers, axis=0).max()
    if len(pairs := KDTree(centers).query_pairs(reach, output_type="ndarray")):
        warn(
            f"{len(pairs):,} pairs of faces coincide but do not share their nodes, one "
            f"at {format_place(centers[pairs.min()])}. No current will cross them. If "
            "that is not meant, merge the nodes, for instance with pyvista's "
            "grid.clean()."
        )
