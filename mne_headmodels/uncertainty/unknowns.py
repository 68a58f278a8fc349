"""An `Uncertainty` applied to one lead field and the probes that are in use.

The unknowns are of two kinds. Those of the head and of the co-registration are few,
and are parameters z, in units of their prior SD. The moves of single electrodes and
contacts are many, and are integrated out: they become noise that follows the source.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from ..covariance.patterns import sphere_center
from ..forward.lead_field import LeadField
from ..forward.sensitivity.derivatives import source_slope
from ..utils.arrays import Bools, Floats
from .coils import MovingCoils
from .contacts import contact_scatter
from .continuation import Continuation
from .description import Uncertainty
from .electrodes import MovingElectrodes
from .heads import Axis, ConductivityAxis, Heads, ThicknessAxis, read_tissues

#: The share of correlated jitter's variance that is independent. A smooth field
#: of moves alone would leave the fine detail of a map without any noise.
INDEPENDENT = 1e-4
#: Steps of differences: in m, and in SDs.
_SOURCE_STEP, _STEP = 1e-6, 1e-4
#: The relative errors of slopes: of a blend of heads, and of moved sensors' remainder.
_BLEND_ERROR, _REST_ERROR = 0.03, 0.3


def jitter_correlation(places: Floats, length: float) -> Floats:
    """Return the correlation between the moves of electrodes."""
    kernel = np.exp(-0.5 * (cdist(places, places) / length) ** 2)
    return (1 - INDEPENDENT) * kernel + INDEPENDENT * np.eye(len(kernel))


@dataclass(frozen=True, eq=False)
class Unknowns:
    """The unknowns that bear on some probes.

    Attributes
    ----------
    heads : Heads
        The head's unknowns, which come first in z.
    rigid : array, shape (n_rigid, 6)
        The pose of the sensors for one SD of each further unknown.
    jitter, length, contacts, anatomy : float
        As in `Uncertainty`, or zero if no such sensor is in use.
    used : array of bool, shape (3,)
        Whether coils, electrodes and contacts are in use.
    """

    heads: Heads
    rigid: Floats
    jitter: float
    length: float | None
    contacts: float
    anatomy: float
    used: Bools

    @classmethod
    def of(cls, given: Uncertainty, lead_field: LeadField, used: Bools) -> "Unknowns":
        """Check a description against a head, given marks of the probes in use."""
        kinds = np.array([used[part].any() for part in _columns(lead_field)])
        axes: list[Axis] = []
        for tissue, spread in read_tissues(lead_field, given.conductivity).items():
            axes.append(axis := ConductivityAxis(lead_field, tissue, spread))
            axis.check()
        if not lead_field.model.anatomy.shells:  # whose MEG depends on no tissue
            axes = []
        elif given.skull_thickness:
            axes.append(ThicknessAxis(lead_field, given.skull_thickness))
        spreads = np.repeat([given.translation, np.radians(given.rotation)], 3)
        return cls(
            Heads(lead_field, tuple(axes)),
            np.diag(spreads)[(spreads > 0) & kinds[:2].any()],
            given.electrodes * bool(kinds[1]),
            given.electrode_length,
            given.contacts * bool(kinds[2]),
            given.anatomy,
            kinds,
        )

    def __len__(self) -> int:
        return len(self.heads.axes) + len(self.rigid)

    @property
    def lead_field(self) -> LeadField:
        """The lead field of the head as it is given."""
        return self.heads.lead_field

    @property
    def scatters(self) -> bool:
        """Whether single electrodes or contacts move."""
        return bool(self.jitter or self.contacts)

    @property
    def move_the_fit(self) -> bool:
        """Whether there is anything to estimate besides the dipoles."""
        return bool(len(self) or self.scatters)

    def prepare(self) -> None:
        """Do the solves now, so that workers do not each start them."""
        for axis in self.heads.axes:
            _ = axis.solved
        _ = self.moving, self._sensor_tree

    @cached_property
    def center(self) -> Floats:
        """The point about which the sensors turn, in the model's frame."""
        anatomy = self.lead_field.model.anatomy
        if anatomy.center is not None:
            return anatomy.center
        return np.asarray(sphere_center(anatomy.cavity.triangulated().points))

    @cached_property
    def electrodes(self) -> MovingElectrodes:
        """The scalp electrodes, as they slide."""
        places = self.lead_field.sensors.probes.electrodes
        scalp = self.lead_field.model.anatomy.scalp
        return self.lead_field.cached(
            "moving electrodes", lambda: MovingElectrodes(places, scalp, self.center)
        )

    @cached_property
    def moving(self) -> list[tuple[slice, Continuation]]:
        """The sensors that the co-registration moves, with their columns."""
        lead_field, columns = self.lead_field, _columns(self.lead_field)
        found: list[tuple[slice, Continuation]] = []
        if len(self.rigid) and self.used[0]:
            parts = lead_field.sensors.probes.coils, self.center
            coils = lead_field.cached(
                "moving coils", lambda: MovingCoils(*parts, lead_field.shells[0].radius)
            )
            found.append((columns[0], coils))
        if len(self.rigid) and self.used[1]:
            found.append((columns[1], self.electrodes))
        return found

    @cached_property
    def _sensor_tree(self) -> cKDTree:
        probes = self.lead_field.sensors.probes
        places = probes.coils.points, probes.electrodes, probes.contacts.centers
        return cKDTree(np.vstack([places[k] for k in np.flatnonzero(self.used)]))

    def sensor_distance(self, pos: Floats) -> Floats:
        """Return how far the nearest sensor is: the length over which a gain bends."""
        return self._sensor_tree.query(self.lead_field.to_model(pos))[0]

    def at(self, pos: Floats, z: Floats, central: bool = False) -> "Local":
        """Evaluate the solves at sources (n, 3), for unknowns z (n, len(self))."""
        lead_field, n_axes = self.lead_field, len(self.heads.axes)
        gains, slopes = source_slope(lead_field, self.heads.gains, pos, central=central)
        pose = z[:, n_axes:] @ self.rigid
        return Local(self, lead_field.to_model(pos), z[:, :n_axes], pose, gains, slopes)


def _columns(lead_field: LeadField) -> tuple[slice, slice, slice]:
    """Return where the coils, the electrodes and the contacts stand."""
    middle = lead_field.sensors.probes.electrode_columns
    return slice(middle.start), middle, slice(middle.stop, None)


@dataclass(frozen=True, eq=False)
class Local:
    """The probes' gain at n sources, for given unknowns.

    Attributes
    ----------
    pos : array, shape (n, 3)
        The sources in the model's frame. Moments and slopes are in the head frame.
    z, pose : array, shape (n, n_axes) and (n, 6)
        The unknowns of the head, and the sensors' pose.
    gains, gain_slopes : array, shape (n, n_solves, 3, n_probes) and (n, 3, ...)
        `Heads.gains`, and their slopes in the source's position.
    """

    unknowns: Unknowns
    pos: Floats
    z: Floats
    pose: Floats
    gains: Floats
    gain_slopes: Floats

    @cached_property
    def _unmoved(self) -> Floats:
        return self.unknowns.heads.blend(self.gains, self.z)

    @cached_property
    def gain(self) -> Floats:
        """The gain (n, 3, n_probes)."""
        return self._move(self.pos, self._unmoved)

    def _move(self, pos: Floats, maps: Floats) -> Floats:
        maps = maps.copy()
        for part, sensors in self.unknowns.moving:
            maps[..., part] = sensors.moved(
                sensors.split(pos, maps[..., part]), self.pose
            )
        return maps

    def slopes(self, moments: Floats) -> tuple[Floats, Floats]:
        """Return the slopes of dipoles' maps, and the likely size of their errors.

        The first (n, 3 + n_unknowns, n_probes) are in the position and in z, and the
        second (n, n_unknowns, n_probes) in z alone.
        """
        unknowns, q = self.unknowns, moments[:, None]
        blend, axes = unknowns.heads.blend, unknowns.lead_field.head_model_t[:3, :3].T
        unmoved, middle = q @ self._unmoved, q @ self.gain
        slopes: list[Floats] = []
        for axis, slope in zip(axes, self.gain_slopes.swapaxes(0, 1), strict=True):
            maps = q @ blend(self.gains + _SOURCE_STEP * slope, self.z)
            moved = self._move(self.pos + _SOURCE_STEP * axis, maps)
            slopes.append((moved - middle) / _SOURCE_STEP)
        errors: list[Floats] = [middle[:, :0]]
        if self.z.size:
            steps = _STEP * np.eye(self.z.shape[1])
            maps = np.hstack([q @ blend(self.gains, self.z + step) for step in steps])
            slopes.append(self._move(self.pos, (maps - unmoved) / _STEP))
            errors.append(_BLEND_ERROR * slopes[-1])
        if unknowns.moving:
            moves, inexact = np.zeros((2, 6, *middle.shape))
            for part, sensors in unknowns.moving:
                split = sensors.split(self.pos, unmoved[..., part])
                forms = sensors.form_slopes(split, self.pose)
                rest = sensors.rest_slopes(split)
                moves[..., part] = forms + rest
                inexact[..., part] = sensors.form_error * forms + _REST_ERROR * rest
            slopes.append(unknowns.rigid @ moves[:, :, 0].swapaxes(0, 1))
            errors.append(unknowns.rigid @ inexact[:, :, 0].swapaxes(0, 1))
        return np.hstack(slopes), np.hstack(errors)

    def scatter(self, moments: Floats) -> Iterator["Scatter"]:
        """Yield what the moves of single electrodes, and of contacts, do to dipoles."""
        unknowns, lead_field = self.unknowns, self.unknowns.lead_field
        probes = lead_field.sensors.probes
        _, electrodes, contacts = _columns(lead_field)
        if unknowns.jitter:
            maps = moments[:, None] @ self._unmoved[..., electrodes]
            split = unknowns.electrodes.split(self.pos, maps)
            parts = unknowns.electrodes.scatter(split, self.pose, unknowns.jitter)
            correlation: Floats = np.eye(len(probes.electrodes))
            if unknowns.length is not None:
                correlation = jitter_correlation(probes.electrodes, unknowns.length)
            yield Scatter(electrodes, *parts, correlation)
        if unknowns.contacts:
            turned = moments @ lead_field.head_model_t[:3, :3].T
            gain = self._unmoved[..., contacts]
            linear, rest = contact_scatter(
                probes.contacts, unknowns.contacts, self.pos, turned, gain
            )
            yield Scatter(contacts, 0 * rest, linear, rest, np.eye(rest.shape[1]))


@dataclass(frozen=True, eq=False)
class Scatter:
    """What the moves of m probes do to the maps of n dipoles.

    Attributes
    ----------
    columns : slice
        Where the probes stand.
    blur, linear, rest : array, shape (n, m), (n, 3, m) and (n, m)
        The mean change, that for one SD along each axis, and the SD of the rest.
    correlation : array, shape (m, m)
        Between the probes' moves.
    """

    columns: slice
    blur: Floats
    linear: Floats
    rest: Floats
    correlation: Floats

    def cov(self, rows: slice, courses: Floats) -> Floats:
        """Return the covariance (k, k, m, m) of k sums (k, n_rows) of some maps."""
        linear = np.tensordot(courses, self.linear[rows], 1)
        rest = courses[..., None] * self.rest[rows]
        first, second = (each.mT[:, None] @ each for each in (linear, rest))
        return self.correlation * (first + self.correlation * second)
