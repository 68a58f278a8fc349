"""What surgery adds to a head: sheets, holes, regions and contacts."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, astuple, dataclass, field

import numpy as np

from ..analytic.contacts import Contacts
from ..anatomy.brain import Brain
from ..fem.leads.contacts import Lift
from ..io.archive import State
from ..utils.arrays import Bools, Floats, Ints, argmin_by, norm, unit
from ..utils.checks import count_of, format_names, format_place, select
from ..utils.frozen import FrozenDict
from .hole import Hole
from .outline import Outline
from .region import BONE, KEPT, Region
from .sheet import Sheet

#: In m: how far a moved source ends up from an implant.
_CLEAR = 1e-4


@dataclass(frozen=True, eq=False)
class SubduralGrid:
    """A subdural grid or strip.

    Attributes
    ----------
    name : str
        Its group's name.
    ch_names : tuple of str
        Its channels.
    given : array, shape (n_channels, 3)
        Where the Info had them, in m in the model's frame.
    sheet : Sheet
        The silicone. Its first knots are where the contacts are now.
    diameter : float
        The contacts' diameter in m; 0 for points.
    insulating : bool
        False leaves the silicone out, but keeps the contacts in their places on it.
    """

    name: str
    ch_names: tuple[str, ...]
    given: Floats
    sheet: Sheet
    diameter: float
    insulating: bool = True

    @property
    def places(self) -> Floats:
        """Where the contacts are."""
        return self.sheet.knots[: len(self.ch_names)]

    @property
    def normals(self) -> Floats:
        """The sheet's outward normal at each contact."""
        return self.sheet.frame(self.sheet.flat[: len(self.ch_names)])[2]


@dataclass(frozen=True, eq=False)
class Implants:
    """Grids, the contacts to solve for, and holes and regions by their fillings."""

    grids: tuple[SubduralGrid, ...] = ()
    holes: Mapping[str, Hole] = field(default_factory=dict)
    contacts: Contacts = field(default_factory=Contacts)
    regions: Mapping[str, Region] = field(default_factory=dict)

    def __post_init__(self) -> None:
        object.__setattr__(self, "holes", FrozenDict(self.holes))
        object.__setattr__(self, "regions", FrozenDict(self.regions))

    def __bool__(self) -> bool:
        return bool(self.grids or self.fillings or len(self.contacts))

    @property
    def fillings(self) -> list[str]:
        """The new tissues, in the order of their numbers."""
        return [*self.holes, *self.regions]

    @property
    def ranked_regions(self) -> dict[str, Region]:
        """The regions, smallest first; of two, the first keeps their overlap."""
        return dict(sorted(self.regions.items(), key=lambda r: (r[1].volume, r[0])))

    def region_volumes(self) -> dict[str, float]:
        """Return what the holes and the smaller regions leave of each, in m³."""
        volumes: dict[str, float] = {}
        for name, region in self.ranked_regions.items():
            points = region.voxels
            for other in map(self.regions.__getitem__, volumes):
                points = points[
                    (other.inset(points) <= 0) | (other.found_at(points) == KEPT)
                ]
            for hole in self.holes.values():
                drilled = (hole.inset(points) > 0) & hole.spans(points)
                points = points[~drilled | (region.found_at(points) != BONE)]
            volumes[name] = len(points) * region.voxel_volume
        return volumes

    def swallowed(self, places: Floats) -> dict[str, Bools]:
        """Mark, for each region without sources, the contacts that lie in it."""
        marks, free = {}, np.ones(len(places), bool)
        for name, region in self.ranked_regions.items():
            inside = region.holds(places) & free
            free &= ~inside
            if not region.sources:
                marks[name] = inside
        return marks

    def check_clear(self, labels: Sequence[str], places: Floats) -> None:
        """Refuse contacts that lie in a region without sources."""
        for name, inside in self.swallowed(places).items():
            if lost := select(labels, inside):
                raise ValueError(
                    f"The region {name!r} covers {count_of(len(lost), 'contact')}: "
                    f"{format_names(lost, 12)}. Check the mask's frame, or drop those "
                    "channels. For a lesion that holds contacts, pass sources=True."
                )

    def check_own_contacts(self) -> None:
        """Do as `check_clear` for the grids and the contacts that are solved for."""
        for grid in self.grids:
            self.check_clear(grid.ch_names, grid.places)
        if self.regions and len(centers := self.contacts.centers):
            self.check_clear([f"at {format_place(c)}" for c in centers], centers)

    @property
    def sheets(self) -> list[Sheet]:
        """The sheets that insulate."""
        return [grid.sheet for grid in self.grids if grid.insulating]

    @property
    def lift(self) -> Lift | None:
        """The sheets' `Lift`, if there are any."""
        return self._lift if self.sheets else None

    def _lift(self, points: Floats) -> Floats:
        return np.sum([sheet.lift(points) for sheet in self.sheets], axis=0)

    def confine(self, brain: Brain) -> Brain:
        """Return a brain less the sheets and the contacts."""
        return _BrainAround(brain, self) if self.sheets or len(self.contacts) else brain

    def way_out(self, points: Floats) -> Floats:
        """Return the step that takes points out of a sheet or off a contact, or 0.

        A sheet is left on the brain's side.
        """
        step, contacts = np.zeros_like(points), self.contacts
        if len(contacts):
            found = contacts.tree.query_ball_point(points, contacts.reach.max())
            row = np.repeat(np.arange(len(points)), [len(k) for k in found])
            k = np.concatenate([[], *found]).astype(np.intp)
            gap = norm(contacts.offset(k, points[row])) - contacts.blur[k]
            nearest = argmin_by(row, gap)
            nearest = nearest[gap[nearest] < 0]
            step[row[nearest]] = _off_contact(
                contacts[k[nearest]], points[row[nearest]]
            )
        for sheet in self.sheets:
            height, inset, normal = sheet.locate(points)
            inside = (inset > 0) & (height > 0) & (height < sheet.thickness)
            step[inside] = -(height[inside, None] + _CLEAR) * normal[inside]
        return step

    def facts(self) -> dict[str, str]:
        """Return the lines of a model's description."""
        parts = [
            f"sheet {grid.name} ({count_of(len(grid.ch_names), 'contact')})"
            for grid in self.grids
            if grid.insulating
        ]
        parts += [
            f"{k} (radius {1e3 * h.radius:.3g} mm)" for k, h in self.holes.items()
        ]
        regions = [
            f"{k} ({1e6 * r.volume:.3g} ml{', with sources' * r.sources})"
            for k, r in self.regions.items()
        ]
        facts = {"Implants": parts, "Regions": regions}
        return {key: ", ".join(some) for key, some in facts.items() if some}

    def state(self) -> State:
        """Return what `from_state` needs."""
        return {
            "grids": [asdict(grid) for grid in self.grids],
            "holes": [(name, asdict(hole)) for name, hole in self.holes.items()],
            "contacts": astuple(self.contacts),
            "regions": [(name, asdict(r)) for name, r in self.regions.items()],
        }

    @classmethod
    def from_state(cls, state: State) -> "Implants":
        """Make the implants whose `state` this is."""
        grids = []
        for grid in state["grids"]:
            outline = Outline(**grid["sheet"]["outline"])
            sheet = Sheet(**grid["sheet"] | {"outline": outline})
            names = tuple(grid["ch_names"])
            grids.append(SubduralGrid(**grid | {"sheet": sheet, "ch_names": names}))
        holes = {name: Hole(**hole) for name, hole in state["holes"]}
        regions = {name: Region(**entry) for name, entry in state.get("regions", [])}
        return cls(tuple(grids), holes, Contacts(*state["contacts"]), regions)


def _off_contact(contacts: Contacts, points: Floats) -> Floats:
    """Step off a cylinder's side, and off a point or a disc against its axis."""
    x, clear = points - contacts.centers, (contacts.blur + _CLEAR)[:, None]
    along = np.sum(x * contacts.axes, axis=1, keepdims=True) * contacts.axes
    side = unit(x - along + 1e-9 * np.linalg.svd(contacts.axes[:, None])[2][:, 1])
    sideways = (contacts.radii[:, None] + clear) * side - (x - along)
    return np.where(
        contacts.lengths[:, None] > 0, sideways, -clear * contacts.axes - along
    )


@dataclass(frozen=True, eq=False)
class _BrainAround(Brain):
    """A brain without what implants take up."""

    brain: Brain
    implants: Implants

    def tissue_at(self, points: Floats) -> Ints:
        taken = self.implants.way_out(points).any(axis=1)
        return np.where(taken, -1, self.brain.tissue_at(points))

    def contains(self, points: Floats) -> Bools:
        return self.brain.contains(points) & ~self.implants.way_out(points).any(axis=1)

    def among(self, points: Floats, tissues: Bools) -> Bools:
        return self.contains(points) & self.brain.among(points, tissues)

    def gain_points(self, points: Floats) -> Floats:
        return self._unless_taken(self.brain.gain_points(points), points)

    def in_cortex(self, points: Floats, normals: Floats, depth: float) -> Floats:
        return self._unless_taken(self.brain.in_cortex(points, normals, depth), points)

    def _unless_taken(self, moved: Floats, points: Floats) -> Floats:
        """Undo, in place, the moves that end in an implant."""
        if len(rows := np.flatnonzero((moved != points).any(axis=1))):
            rows = rows[self.implants.way_out(moved[rows]).any(axis=1)]
            moved[rows] = points[rows]
        return moved

    def clearance(self, points: Floats) -> Floats:
        return self.brain.clearance(points)

    def farthest(self, outside: Floats) -> float:
        beyond = outside[~self.brain.contains(outside)]
        within = float(norm(self.implants.way_out(outside)).max())
        return max(within, self.brain.farthest(beyond) if len(beyond) else 0.0)

    def move_in(self, outside: Floats, mindist: float) -> Floats:
        points = outside.copy()
        for _ in range(6):  # off a sheet may be onto a contact, or into CSF
            if (lost := ~self.brain.contains(points)).any():
                points[lost] = self.brain.move_in(points[lost], mindist)
            points += self.implants.way_out(points)
        return points
