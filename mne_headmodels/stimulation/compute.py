"""The potentials and the field that a stimulation causes."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from mne.utils import logger
from numpy.typing import ArrayLike
from scipy import sparse

from ..forward.lead_field import LeadField
from ..forward.sources import MID_GRAY, check_depth
from ..io.estimates import estimate_class
from ..io.types import AnyEstimate, InfoLike, SourcesLike, TransLike
from ..models.adapt import ModelLike
from ..models.base import HeadModel
from ..sensors.probes import describe
from ..utils.arrays import Floats, norm
from ..utils.checks import check_count, count_of, format_names, select
from ..utils.docs import fill_doc
from ..utils.frozen import freeze
from ..utils.logs import Verbose, verbose
from ..utils.parallel import limit_threads
from .circuit import Circuit, Patterns
from .plot import plot_stimulation

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Stimulation:
    """The potentials and the electric field that `compute_stimulation` returns.

    Attributes
    ----------
    ch_names : list of str
        The Info's electrodes and contacts, in its order.
    currents : array, shape (n_patterns, n_channels)
        The current of each channel in A, positive into the head.
    potentials : array, shape (n_patterns, n_channels)
        The potential of each channel in V, against the mean over the whole scalp. A
        driven channel has NaN, unless it is a contact with a size.
    """

    ch_names: list[str]
    currents: Floats
    potentials: Floats
    _lead_field: LeadField  # of the driven channels

    def __post_init__(self) -> None:
        freeze(self.currents, self.potentials)

    @property
    def model(self) -> HeadModel:
        """The head model that was solved."""
        return self._lead_field.model

    def field(self, pos: ArrayLike) -> Floats:
        """Return the electric field, which is minus the potential's gradient.

        Parameters
        ----------
        pos : array-like, shape (n, 3)
            Positions in the brain, in m in the head frame.

        Returns
        -------
        field : array, shape (n_patterns, n, 3)
            The field in V/m, along the axes of the head frame.
        """
        columns = [self.ch_names.index(name) for name in self._lead_field.ch_names]
        return -np.tensordot(self.currents[:, columns], self._lead_field.gain(pos), 1)

    @verbose
    def to_stc(
        self,
        src: SourcesLike,
        *,
        vector: bool = False,
        cortical_depth: float = MID_GRAY,
        verbose: Verbose = None,
    ) -> AnyEstimate:
        """Return the field's strength on a source space, one time point per pattern.

        Parameters
        ----------
        %(src)s
        vector : bool
            Whether to return the field's vectors, in the head frame.
        cortical_depth : float
            Where the field is taken between the white surface (0) and the pial
            surface (1), as in `make_forward_solution`.
        %(verbose)s

        Returns
        -------
        stc : source estimate
            The field in V/m, with pattern k at k seconds. Sources that are outside
            the brain or on a contact are left out.
        """
        depth, src = check_depth(cortical_depth), self._lead_field.read_sources(src)
        field = self.field(self._lead_field.source_points(src, depth))
        return estimate_class(src.kind, vector)(
            field.transpose(1, 2, 0) if vector else norm(field).T,
            [space["vertno"] for space in src],
            tmin=0.0,
            tstep=1.0,
            subject=src[0].get("subject_his_id"),
        )

    @fill_doc
    def plot(self, pattern: int = 0, *, show: bool = True) -> "Figure":
        """Draw the field's strength in three planes, and the channels' potentials.

        Parameters
        ----------
        pattern : int
            The index of the pattern. The planes pass through the channel with the
            largest positive current, or through the brain under that channel.
        %(show_and_figure)s
        """
        k = check_count("pattern", pattern, 0, len(self.currents) - 1)
        lead_field, brain = self._lead_field, self.model.brain
        anode = lead_field.ch_names.index(self.ch_names[self.currents[k].argmax()])
        center = lead_field.to_model(lead_field.sensors.channels["locs"][[anode], :3])
        if not brain.contains(center)[0]:
            center = brain.move_in(center, 0.0)
        only = replace(self, currents=self.currents[[k]])

        def strength(pos: Floats) -> Floats:
            out = np.full(len(pos), np.nan)
            if (inside := brain.contains(lead_field.to_model(pos))).any():
                out[inside] = norm(only.field(pos[inside])[0])
            return out

        outline = lead_field.to_head(self.model.anatomy.cavity.triangulated().points)
        channels = self.ch_names, self.currents[k], self.potentials[k]
        return plot_stimulation(
            strength, lead_field.to_head(center)[0], outline, *channels, show=show
        )

    def __repr__(self) -> str:
        return (
            f"<Stimulation | {count_of(len(self.currents), 'pattern')} | "
            f"{count_of(len(self.ch_names), 'channel')} | up to "
            f"{1e3 * np.abs(self.currents).max():.3g} mA>"
        )


@verbose
def compute_stimulation(
    info: InfoLike,
    trans: TransLike,
    model: ModelLike,
    currents: Patterns,
    *,
    contact_size: Mapping[str, ArrayLike] | None = None,
    solver: str = "auto",
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> Stimulation:
    """Compute the potentials and the electric field of currents through the head.

    This is research software, not a medical device.

    Parameters
    ----------
    %(info)s
    %(trans)s
    model : HeadModel | ConductorModel | list of dict | path-like
        The head, like ``bem`` in `make_forward_solution`. It may have sheets, holes
        and regions, and is always solved by finite elements.
    currents : mapping | list of mapping
        The current in A by channel, such as ``{"A1": 0.001, "A2": -0.001}``, or a
        list of such patterns. Each pattern must sum to zero. Positive current enters
        the head, through an intracranial contact or a scalp electrode.
    contact_size, solver, n_jobs, verbose
        As in `make_forward_solution`.

    Returns
    -------
    result : Stimulation
        The potential on every electrode and contact, and the field in the brain.

    Notes
    -----
    The cost is one solve for each driven channel, however many patterns use that
    channel. The potential at a driven point is infinite. It is therefore given as NaN
    for driven scalp electrodes, and for driven contacts without a ``contact_size``.
    """
    with limit_threads(n_jobs):
        circuit = Circuit.read(info, trans, model, currents, contact_size, solver)
        sensors, used = circuit.sensors, np.asarray(circuit.probe_currents.any(axis=0))
        transfer, solution = circuit.model.solving.drive(sensors.probes, used, solver)
    # A sparse product keeps the NaN of a point from the patterns that do not drive it.
    amperes = sparse.csr_array(circuit.probe_currents[:, used])
    potentials = circuit.to_channels(amperes @ transfer)
    names, driven = circuit.ch_names, circuit.currents != 0
    if points := select(names, (driven & np.isnan(potentials)).any(axis=0)):
        logger.info(
            f"The channels {format_names(points)} have no size, so their own potential "
            "is infinite while they are driven, and is given as NaN. Pass contact_size "
            "to get a finite value for contacts"
        )
    placed = sensors.info
    rows = np.flatnonzero(np.isin(placed.ch_names, select(names, driven.any(axis=0))))
    only = replace(
        sensors,
        channels=describe(placed, [placed.ch_names[k] for k in rows]),
        probes=sensors.probes.subset(used),
        mixing=sensors.mixing[rows][:, np.flatnonzero(used)],
    )
    lead_field = LeadField(circuit.model, circuit.mri_head_t, only, solver, solution)
    return Stimulation(names, circuit.currents, potentials, lead_field)
