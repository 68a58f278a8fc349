"""Solve a finite-element model for its sensors, and keep the lead potentials."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Self

import numpy as np
from mne.utils import logger, warn
from scipy import sparse

from ..analytic.coils import Coils
from ..analytic.contacts import OpenField
from ..fem.leads.contacts import contact_loads
from ..fem.leads.movement import SolvedCoils
from ..fem.leads.open_field import subtract_field
from ..fem.leads.readout import Fit, LeadPotentials
from ..fem.leads.reciprocity import electrode_loads, sensor_loads
from ..fem.leads.transfer import drive
from ..fem.potentials import Conductor, Currents
from ..io.archive import State
from ..sensors.probes import Probes
from ..tissues.roles import BONE, having
from ..utils.arrays import Bools, Floats, Ints
from ..utils.memory import require_memory
from .base import Solution

if TYPE_CHECKING:
    from .fem import FEMModel


@dataclass(frozen=True, eq=False)
class _Solved(Solution):
    """The lead potentials in a model, and the fit that takes their gradient."""

    model: "FEMModel"
    fit: Fit
    potentials: LeadPotentials
    #: By solver, what the lead fields of all head positions share.
    origins: dict[str, SolvedCoils] = field(default_factory=dict)
    blended: bool = False  # whether the coils' potentials are blends of others

    def gain(self, pos: Floats) -> Floats:
        pos = self.model.brain.gain_points(pos)
        return self.potentials.gain(pos, self.fit.gradient(pos))

    def gains(self, others: Sequence[Self], pos: Floats) -> list[Floats]:
        if not all(self._same_fit(other.model) for other in others):
            return super().gains(others, pos)
        pos = self.model.brain.gain_points(pos)
        matrix = self.fit.gradient(pos)
        return [other.potentials.gain(pos, matrix) for other in others]

    def _same_fit(self, other: "FEMModel") -> bool:
        """In a detailed head, the fit may depend on any conductivity but bone's."""
        own, theirs = self.model.conductivity, other.conductivity
        changed = {name for name in own if own[name] != theirs[name]}
        return self.model.accuracy.continuous or (
            bool(having(changed, *BONE).all())
            and changed.isdisjoint(self.model.anatomy.sources)
        )

    def with_coils(self, coils: Coils, solver: str) -> Self:
        old, n = self.potentials, len(coils)
        if solver not in self.origins:
            known = slice(0, 0 if self.blended else n)  # errors must not add up
            self.origins[solver] = self.model.solving.solved_coils(
                old.coils[known], old.values[:, known], solver
            )
        require_memory(old.values.nbytes, "Another head position", "Keep fewer.")
        values = np.empty_like(old.values)
        values[:, n:] = old.values[:, n:]
        count = self.origins[solver].write(coils, values[:, :n])
        logger.info(f"Solved for {count} of {n} coils; the rest are blends of others")
        potentials = replace(old, values=values, coils=coils)
        return replace(self, potentials=potentials, blended=True)

    def state(self) -> State:
        state: State = {"potentials": self.potentials.values, "blended": self.blended}
        if (open_ := self.potentials.field) is not None:
            state["contacts"] = [open_.strength, open_.metric]
        return state | (self.model.carved.carving_state() if self.model.carved else {})


@dataclass(frozen=True, eq=False)
class Solving:
    """The ways to solve a model.

    Solutions hold the potentials at the nodes ``keep``, of which ``make_fit`` gives
    the gradients. ``anisotropic`` is whether a tissue with sources is.
    """

    model: "FEMModel"
    keep: Ints
    make_fit: Callable[[], Fit]
    anisotropic: bool

    def solve(self, probes: Probes, solver: str) -> Solution:
        """Solve for each probe's lead potential."""
        if len(probes.electrodes) and len(self.model.anatomy.tissues) < 3:
            warn(
                "The model has no skull to blur the EEG, and its mesh does not resolve "
                "sources near an electrode: within a third of the head's radius of "
                "one, the gain can be off by over 10%."
            )
        mesh, sigma, keep = self.model.mesh, self.model.sigma(), self.keep
        loads = sensor_loads(mesh, sigma, probes.coils, probes.electrodes)
        open_ = None
        if len(probes.contacts):
            fed, open_ = self._contact_loads(sigma, probes)
            loads.append(Currents(fed))
        conductor = Conductor(mesh, sigma, keep, solver, len(probes))
        del sigma  # as large as a thread's work space
        values = conductor.potentials(loads)
        if open_ is None:
            return self.restore(probes, {"potentials": values})
        return self._less_open_field(probes, values, open_)

    def _contact_loads(
        self, sigma: Floats, probes: Probes
    ) -> tuple[sparse.csr_array, OpenField]:
        lift = self.model.implants.lift
        return contact_loads(
            self.model.mesh, sigma, probes.contacts, lift, self.anisotropic
        )

    def _less_open_field(
        self, probes: Probes, values: Floats, open_: OpenField
    ) -> Solution:
        subtract_field(values, self.model.mesh.nodes[self.keep], open_)
        state = {"potentials": values, "contacts": [open_.strength, open_.metric]}
        return self.restore(probes, state)

    def _electric_loads(
        self, sigma: Floats, probes: Probes
    ) -> tuple[sparse.csr_array, OpenField | None]:
        loads = electrode_loads(self.model.mesh, probes.electrodes)
        if not len(probes.contacts):
            return loads, None
        fed, open_ = self._contact_loads(sigma, probes)
        return sparse.vstack([loads, fed], "csr"), open_

    def sensor_potentials(
        self, probes: Probes, currents: sparse.csr_array, solver: str
    ) -> Floats:
        """Return what currents (n_patterns, n_probes) cause on the probes."""
        sigma, none = self.model.sigma(), np.empty(0, np.intp)
        loads, open_ = self._electric_loads(sigma, probes)
        return drive(self.model.mesh, sigma, loads, open_, currents, none, solver)[0]

    def drive(
        self, probes: Probes, chosen: Bools, solver: str
    ) -> tuple[Floats, Solution]:
        """Feed 1 A into each chosen electrode or contact, and out through the scalp.

        Returns all probes' potentials (n_chosen, n_probes), and the chosen's solution.
        """
        mesh, sigma, n = self.model.mesh, self.model.sigma(), len(probes.electrodes)
        loads, open_ = self._electric_loads(sigma, probes)
        rows, some = np.flatnonzero(chosen), probes.subset(chosen)
        units = sparse.eye_array(len(probes), format="csr")[rows]
        keep = self.keep
        transfer, values = drive(mesh, sigma, loads, open_, units, keep, solver)
        if open_ is None or not len(some.contacts):
            return transfer, self.restore(some, {"potentials": values})
        return transfer, self._less_open_field(some, values, open_[rows[rows >= n] - n])

    def restore(self, probes: Probes, state: State) -> Solution:
        """Return the solution of saved lead potentials."""
        values, nodes = state["potentials"], self.model.mesh.nodes[self.keep]
        if values.shape != (len(nodes), len(probes)):
            raise ValueError("the potentials do not fit the mesh and the sensors")
        open_ = None
        if len(probes.contacts):
            open_ = OpenField(probes.contacts, *state["contacts"])
        potentials = LeadPotentials(
            values, nodes, probes.coils, open_, self.model.implants.lift
        )
        return _Solved(
            self.model, self.make_fit(), potentials, {}, state.get("blended", False)
        )

    def solved_coils(self, coils: Coils, values: Floats, solver: str) -> SolvedCoils:
        """Return some coils' lead potentials, with the means to solve for others."""
        keep, flat = self.keep, self.model.anatomy.cavity.triangulated()
        cavity = flat.points[flat.tris]
        return SolvedCoils(
            self.model.mesh, cavity, self.model.sigma, keep, solver, coils, values
        )
