"""The gradient at a source of a detailed head, which depends on the source's tissue.

Beside an interface, a fit in one tissue has data on one side only, and the field
changes fastest there: on the white surface, a normal dipole on a gyrus's crown would
be 30% too strong. So a fit on the other side is carried across too, by the continuity
of the tangential field and of the normal current. Each side counts by the conductivity
of the other. That makes the normal component a multiple of the plain mean of the two
sides' fields, in which the steep parts on either side largely cancel.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from ..anatomy.brain import TissueBrain
from ..anatomy.tissue_map import Feet
from ..fem.leads.recovery import GradientFit
from ..fem.locate import cell_centers
from ..fem.mesh import Mesh
from ..tissues.conductivity import Conductivity, principal_values
from ..tissues.tensors import Tensors
from ..utils.arrays import Bools, Floats, Ints, dot, norm, smoothstep

#: The other side's share falls to nothing at this distance from the interface: a share
#: of the fit's reach, and at most a multiple of the brain's margin.
_FADE, _HIGHEST = 0.45, 1.5
#: It also falls as that side's fit reaches from the first to the second multiple of
#: the source's own, which it does where the cells hold little of that tissue.
_SPARSE = 2.0, 3.0
#: The CSF's share is gone where the brain's curvature is this much over the fit's
#: reach. The field within such a bulge is smooth, and the CSF's is the steep one.
_BULGE = 0.6


@dataclass(frozen=True, eq=False)
class TissueFit:
    """A `Fit` within each point's own tissue.

    ``kept`` marks the tissues that the ``fit`` covers: those with sources, and the
    white matter and CSF beside them. The ``tensors`` belong to the cells of ``intact``.
    """

    brain: TissueBrain
    fit: GradientFit
    kept: Bools
    intact: Mesh
    conductivity: Mapping[str, Conductivity]
    tensors: Mapping[str, Tensors]

    @property
    def _fluid(self) -> Bools:
        return self.kept & ~self.brain.sources & ~self.brain.white

    def gradient(self, pos: Floats) -> sparse.csr_array:
        """Return the matrix (3 * n_pos, n_nodes) from nodal values to gradients."""
        brain, fit = self.brain, self.fit
        own = brain.tissue_at(pos)
        if (lost := own < 0).any():  # on the boundary, and rounded across it
            own[lost] = brain.tissue_at(brain.move_in(pos[lost], 0.0))
        known = np.flatnonzero(brain.sources)
        known = known[fit.knows(known)]
        own[~np.isin(own, known)] = known[-1]  # a speck that the cells missed
        tissues, turns = np.c_[own, own, own], np.zeros((len(pos), 3, 3, 3))
        turns[:, 0] = np.eye(3)
        sides = (brain.gray, brain.white & self.kept), (brain.sources, self._fluid)
        for term, pair in enumerate(sides, 1):
            feet = brain.feet(pos, _HIGHEST * brain.margin, *pair)
            feet = feet[(own[feet.rows] == feet.own) & fit.knows(feet.other)]
            if len(rows := feet.rows):
                share, across = self.carry_across(pos[rows], feet)
                tissues[rows, term], turns[rows, term] = feet.other, share * across
                turns[rows, 0] *= 1 - share
                turns[rows, 1:term] *= 1 - share[:, None]
        return fit.blend(pos, tissues, turns)

    def carry_across(self, pos: Floats, feet: Feet) -> tuple[Floats, Floats]:
        """Return the other side's share (n, 1, 1), and the map from its field."""
        normals, (enough, too_far) = feet.normals, _SPARSE
        own = self._current(feet.own, feet.places, normals)
        other = self._current(feet.other, feet.places, normals)
        share = dot(own, normals) / dot(own + other, normals)
        reach = self.fit.reach(pos, feet.own)
        top = np.minimum(_FADE * reach, _HIGHEST * self.brain.margin)
        share *= 1 - smoothstep(norm(pos - feet.places) / top)
        ratio = self.fit.reach(pos, feet.other) / reach
        share *= 1 - smoothstep((ratio - enough) / (too_far - enough))
        bulge = self._fluid[feet.other] * feet.bulges * reach
        share *= 1 - smoothstep(bulge / _BULGE)
        jump = (other - own) / dot(own, normals)[:, None]
        return share[:, None, None], np.eye(3) + normals[:, :, None] * jump[:, None]

    def _current(self, tissue: Ints, places: Floats, normals: Floats) -> Floats:
        """Return σ n in some tissues, at their boundary."""
        names = list(self.conductivity)
        radial = principal_values(self.conductivity)[0]
        current = radial[tissue, None] * normals
        for name, tensors in self.tensors.items():
            if len(rows := np.flatnonzero(tissue == names.index(name))):
                tree = self._trees[name]
                near = tree.query(places[rows], range(1, min(tree.n, 8) + 1))[1]
                mean = tensors.full(near).mean(axis=(1, 2))
                current[rows] = dot(mean, current[rows, None])
        return current

    @cached_property
    def _trees(self) -> dict[str, cKDTree]:
        """The centres of the cells of each tissue that has tensors."""
        names = np.array(list(self.conductivity))
        return {
            name: cKDTree(cell_centers(self.intact, names == name), balanced_tree=False)
            for name in self.tensors
        }
