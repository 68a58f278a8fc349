"""A head model solved for a set of sensors."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from os import PathLike
from typing import Any, TypeVar, cast

import mne
import numpy as np
from mne.transforms import apply_trans
from mne.utils import logger
from numpy.typing import ArrayLike
from scipy.spatial import cKDTree

from ..geometry.shell import Shell, Sphere
from ..io.archive import State, read_archive, write_archive
from ..io.frames import head_to
from ..io.types import InfoLike, SourcesLike
from ..models.base import HeadModel, Solution
from ..models.io import model_from_state
from ..sensors.movement import move_coils
from ..sensors.place import Sensors
from ..sensors.probes import Probes
from ..utils.arrays import Floats, Ints, blocks, norm
from ..utils.checks import PathType, check_option, check_points, format_place
from ..utils.docs import fill_doc
from ..utils.logs import Verbose, verbose
from ..utils.memory import require_memory
from ..utils.parallel import limit_threads, thread_map
from ..utils.plotting import html_table
from .pack import pack_forward
from .sources import MID_GRAY, check_depth, confine, read_sources, source_points

T = TypeVar("T")
_SOURCE_BLOCK = 256


@dataclass(frozen=True, eq=False, repr=False)
class LeadField:
    """The gain of some channels for a dipole anywhere in the brain.

    `make_lead_field` makes one.

    Attributes
    ----------
    model : HeadModel
        The head that was solved.
    """

    model: HeadModel
    mri_head_t: mne.Transform
    sensors: Sensors
    solver: str
    _solution: Solution
    _cache: dict[Hashable, Any] = field(default_factory=dict, init=False)

    @classmethod
    def solve(
        cls, model: HeadModel, mri_head_t: mne.Transform, sensors: Sensors, solver: str
    ) -> "LeadField":
        """Solve a model for sensors that have been placed on it."""
        model = model.ready_for(sensors.probes)
        return cls(
            model, mri_head_t, sensors, solver, model.solve(sensors.probes, solver)
        )

    def solve_with(self, model: HeadModel) -> "LeadField":
        """Return the lead field of the same sensors in another model."""
        return self.solve(model, self.mri_head_t, self.sensors, self.solver)

    def solve_for(self, probes: Probes) -> Callable[[Floats], Floats]:
        """Solve the same model for other probes, and return their `probe_gain`."""
        solution = self.model.solve(probes, self.solver)
        return partial(_probe_gain, solution, self.head_model_t)

    def cached(self, key: Hashable, make: Callable[[], T]) -> T:
        """Make something once, and keep it for as long as the lead field."""
        if key not in self._cache:
            self._cache[key] = make()
        return cast(T, self._cache[key])

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_cache": {}}  # it can hold gigabytes of further solves

    @property
    def ch_names(self) -> list[str]:
        """The channels' names, MEG, then EEG, then intracranial."""
        return [ch["ch_name"] for ch in self.sensors.channels["chs"]]

    @cached_property
    def head_model_t(self) -> Floats:
        """The 4 x 4 matrix from the head frame to the model's."""
        return head_to(self.model.coord_frame, self.mri_head_t)

    def to_model(self, pos: Floats) -> Floats:
        """Take points from the head frame to the model's."""
        return apply_trans(self.head_model_t, pos)

    def to_head(self, points: Floats, move: bool = True) -> Floats:
        """Take points, or without ``move`` directions, back to the head frame."""
        if not move:
            return points @ self.head_model_t[:3, :3]
        return apply_trans(np.linalg.inv(self.head_model_t), points)

    @cached_property
    def shells(self) -> tuple[Shell, ...]:
        """The model's shells; a sphere without layers reaches the nearest coil."""
        if (center := self.model.anatomy.center) is None:
            return self.model.anatomy.shells
        return (Sphere(center, norm(self.sensors.probes.coils.points - center).min()),)

    def check_inside(self, pos: ArrayLike) -> Floats:
        """Require positions (n, 3) in the brain, and warn of an inaccurate gain."""
        pos = check_points("pos", np.atleast_2d(pos))
        if (outside := ~self.model.brain.contains(self.to_model(pos))).any():
            raise ValueError(
                f"{outside.sum()} of the {len(pos)} positions are outside the brain, "
                f"the first at {format_place(pos[outside][0])}. They must be in "
                "metres, in the head frame."
            )
        self._solution.check(self.to_model(pos))
        return pos

    def read_sources(
        self, src: SourcesLike, mindist: float = 0.0, on_outside: str = "drop"
    ) -> mne.SourceSpaces:
        """Return a copy of a source space, in the head frame and within the brain."""
        src = read_sources(src, self.mri_head_t)
        confine(src, self.model, self.head_model_t, mindist, on_outside)
        return src

    def source_points(
        self, src: mne.SourceSpaces, cortical_depth: float = MID_GRAY
    ) -> Floats:
        """Return where the gain is taken, for sources that `read_sources` gave."""
        return source_points(src, self.model.brain, self.head_model_t, cortical_depth)

    def probe_gain(self, pos: Floats) -> Floats:
        """Return the gain (..., 3, n_probes) at unchecked points (..., 3)."""
        return _probe_gain(self._solution, self.head_model_t, pos)

    def probe_gains(self, others: Sequence["LeadField"], pos: Floats) -> Floats:
        """Return its own `probe_gain` and those of other conductivities, on axis -3."""
        solutions = [each._solution for each in (self, *others)]  # noqa: SLF001
        there = self.to_model(pos.reshape(-1, 3))
        parts = thread_map(
            lambda part: np.stack(self._solution.gains(solutions, there[part]), axis=1),
            blocks(len(there), _SOURCE_BLOCK),
        )
        gains = self.head_model_t[:3, :3].T @ np.concatenate(parts)
        return gains.reshape(*pos.shape[:-1], *gains.shape[1:])

    def to_channels(self, values: Floats) -> Floats:
        """Turn values (..., n_probes) into (n_channels, ...)."""
        mixed = self.sensors.mixing @ values.reshape(-1, values.shape[-1]).T
        return mixed.reshape(-1, *values.shape[:-1])

    def blend_gains(
        self, others: Sequence["LeadField"], weights: Floats, pos: Floats
    ) -> list[Floats]:
        """Return a `gain` for each row of weights on other conductivities' gains."""
        out: list[Floats] = [
            np.empty((len(self.ch_names), len(pos), 3)) for _ in weights
        ]
        solutions = [other._solution for other in others]  # noqa: SLF001 (same class)

        def fill(part: Ints) -> None:
            gains = self._solution.gains(solutions, self.to_model(pos[part]))
            for gain, blend in zip(out, np.tensordot(weights, gains, 1), strict=True):
                gain[:, part] = self.to_channels(self.head_model_t[:3, :3].T @ blend)

        order = cKDTree(pos).indices  # neighbours read the same nodes, from the cache
        thread_map(fill, [order[k] for k in blocks(len(pos), _SOURCE_BLOCK)], "Sources")
        return out

    def gain(self, pos: ArrayLike) -> Floats:
        """Return the channels' readings for unit dipoles, each at its very point.

        Parameters
        ----------
        pos : array-like, shape (n, 3)
            Positions in m in the head frame. One outside the brain raises a
            ValueError.

        Returns
        -------
        gain : array, shape (n_channels, n, 3)
            In V, T or T/m per A·m, for dipoles along the head frame's axes.
        """
        pos = check_points("pos", np.atleast_2d(pos))
        check_gain_memory(len(self.ch_names), len(pos), copies=1)
        return self.blend_gains([self], np.ones((1, 1)), self.check_inside(pos))[0]

    @verbose
    def make_forward(
        self,
        src: SourcesLike,
        *,
        mindist: float = 0.0,
        on_outside: str = "drop",
        cortical_depth: float = MID_GRAY,
        verbose: Verbose = None,
    ) -> mne.Forward:
        """Return the forward solution for a source space.

        Parameters
        ----------
        %(src)s
        mindist : float
            As in `make_forward_solution`, in mm.
        on_outside : "drop" | "move" | "raise"
            As in `make_forward_solution`.
        %(cortical_depth)s
        %(verbose)s

        Returns
        -------
        fwd : mne.Forward
            The forward solution, with free orientations.
        """
        depth = check_depth(cortical_depth)
        return self.forward_of(self.read_sources(src, mindist, on_outside), depth)

    @verbose
    def with_head_position(
        self,
        dev_head_t: mne.Transform | InfoLike,
        *,
        on_inside: str = "raise",
        n_jobs: int | None = None,
        verbose: Verbose = None,
    ) -> "LeadField":
        """Return the lead field of the same sensors for another MEG run.

        It reuses the mesh, the solver and the electrodes' gain. Most moved coils are
        found as blends of those already solved for, and the others are solved anew.

        Parameters
        ----------
        dev_head_t : mne.Transform | mne.Info | path-like
            The transform from the MEG device to the head, or the run's Info or its
            file. An Info also gives its bad channels and its Maxwell filter.
        on_inside : "raise" | "warn" | "ignore"
            What to do about MEG sensors inside the head.
        %(n_jobs)s
        %(verbose)s

        Returns
        -------
        lead_field : LeadField
            Its gain is within 1% of a new solve's.
        """
        check_option("on_inside", on_inside, ("raise", "warn", "ignore"))
        sensors = move_coils(
            self.sensors, dev_head_t, self.head_model_t, self.model.anatomy, on_inside
        )
        with limit_threads(n_jobs):
            solution = self._solution.with_coils(sensors.probes.coils, self.solver)
            solution = solution or self.model.solve(sensors.probes, self.solver)
        return LeadField(self.model, self.mri_head_t, sensors, self.solver, solution)

    def forward_of(
        self, src: mne.SourceSpaces, cortical_depth: float = MID_GRAY
    ) -> mne.Forward:
        """Return the forward solution of sources that are confined to the brain."""
        pos = self.source_points(src, cortical_depth)
        check_gain_memory(len(self.ch_names), len(pos))
        logger.info(f"Computing the gain of {len(pos)} sources")
        lift, there = self.model.implants.lift, self.to_model(pos)
        if lift is not None and (behind := np.count_nonzero(lift(there))):
            logger.warning(
                f"{behind} of the {len(pos)} sources lie behind a subdural sheet, "
                "which hides them from its contacts. If that is from brain shift, use "
                "a model with grey matter, in which contacts move out to the cortex"
            )
        self._solution.check(there)
        (gain,) = self.blend_gains([self], np.ones((1, 1)), pos)
        return pack_forward(
            gain, self.sensors.channels, self.mri_head_t, src, repr(self.model)
        )

    @fill_doc
    def save(self, fname: PathType, overwrite: bool = False) -> None:
        """Save the lead field with its model, for `read_lead_field`.

        Parameters
        ----------
        fname : path-like
            The file's name, used as given; ``-lead.npz`` is a fitting end.
        %(overwrite)s
        """
        state = {
            "model": self.model.state(),
            "mri_head_t": self.mri_head_t["trans"],
            "sensors": self.sensors.state(),
            "solver": self.solver,
            "solution": self._solution.state(),
        }
        write_archive(fname, "lead field", state, overwrite)

    def __repr__(self) -> str:
        return f"<LeadField | {len(self.ch_names)} channels | {self.model!r}>"

    def _repr_html_(self) -> str:
        facts = {"Channels": str(len(self.ch_names))} | self.model.facts()
        return html_table("LeadField", facts)


LeadFieldLike = LeadField | PathType


def _probe_gain(solution: Solution, head_model_t: Floats, pos: Floats) -> Floats:
    there = apply_trans(head_model_t, pos.reshape(-1, 3))
    parts = [there[k] for k in blocks(len(there), _SOURCE_BLOCK)]
    gain = np.concatenate(thread_map(solution.gain, parts))
    return (head_model_t[:3, :3].T @ gain).reshape(*pos.shape, -1)


def check_gain_memory(n_channels: int, n_sources: int, copies: int = 2) -> None:
    """Refuse a gain matrix that would not fit; an ``mne.Forward`` holds two."""
    require_memory(
        24 * copies * n_channels * n_sources,
        f"The gain of {n_channels:,} channels and {n_sources:,} sources",
        "Use fewer sources at a time.",
    )


def read_lead_field(fname: PathType) -> LeadField:
    """Read a lead field that `LeadField.save` wrote.

    Parameters
    ----------
    fname : path-like
        The file.

    Returns
    -------
    lead_field : LeadField
        The lead field, which needs no new solve.
    """
    return read_archive(fname, "lead field", _from_state)


def _from_state(state: State) -> LeadField:
    model, sensors = (
        model_from_state(state["model"]),
        Sensors.from_state(state["sensors"]),
    )
    mri_head_t = mne.Transform("mri", "head", state["mri_head_t"])
    solver = state.get("solver", "auto")  # from format version 3 on
    if solver == "cholmod":  # the reader may lack it, and the factor is the same
        solver = "scipy"
    solution = model.restore(sensors.probes, state["solution"])
    return LeadField(model, mri_head_t, sensors, solver, solution)


def load_lead_field(lead_field: LeadFieldLike) -> LeadField:
    """Return a lead field, from itself or from its file."""
    if isinstance(lead_field, str | PathLike):
        return read_lead_field(lead_field)
    if not isinstance(lead_field, LeadField):
        raise TypeError(
            "lead_field must be a LeadField or a path, got "
            f"{type(lead_field).__name__}. make_lead_field makes one of a head model."
        )
    return lead_field
