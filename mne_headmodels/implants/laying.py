"""Lay subdural grids and strips into a head."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import permutations

import numpy as np
from mne.utils import logger, warn
from scipy.spatial import cKDTree

from ..geometry.layout import measure_pitch, spanning_edges
from ..geometry.shell import Shell
from ..utils.arrays import Bools, Floats, dot, norm, unit
from ..utils.checks import check_number, format_names, format_place
from .envelope import Envelope, move_out
from .hole import mean_normal
from .implants import SubduralGrid
from .sheet import bend_sheet

#: The radius of the ball that gives the envelope, over the cranial cavity's.
_BALL = 0.2
#: In m: the widest default margin; the least distance between two contacts; and
#: how near sheets may be stacked before they count as overlapping.
_MARGIN, _APART, _STACKED = 0.005, 5e-4, 0.003
#: In m: the least and the most of each size.
_SIZES = {
    "thickness": (5e-5, 0.006),
    "margin": (0.0, 0.03),
    "contact_diameter": (0.0, 0.02),
    "perforation": (5e-4, 0.02),
}


@dataclass(frozen=True, kw_only=True)
class SheetSpec:
    """The sizes of a sheet in m, as in `HeadModel.with_subdural_grid`."""

    thickness: float
    margin: float | None
    contact_diameter: float | None
    perforation: float | None

    def __post_init__(self) -> None:
        for name, (least, most) in _SIZES.items():
            if (value := getattr(self, name)) is None and name != "thickness":
                continue
            value = check_number(name, value, "m", zero=least == 0)
            if not least <= value <= most:
                raise ValueError(
                    f"{name} must be from {least:g} to {most:g} m; got {value:g}. "
                    "Give it in metres, not mm."
                )
            object.__setattr__(self, name, value)


@dataclass(frozen=True, eq=False)
class GridMaker:
    """Makes grids of one kind, in the cavity of the ``skull`` (inner one).

    ``cortex`` has points that fill the brain, if contacts move out to its envelope.
    """

    skull: Shell
    cortex: Floats | None
    spec: SheetSpec

    @cached_property
    def _envelope(self) -> Envelope | None:
        if self.cortex is None:
            return None
        return Envelope(self.cortex, _BALL * self.skull.radius)

    def make(
        self, name: str, ch_names: list[str], given: Floats, at: Floats
    ) -> SubduralGrid:
        """Return the grid of contacts that the Info has at ``given``, now ``at``."""
        _require_apart(name, ch_names, at)
        at, outward = self._settle(name, at)
        pitch = measure_pitch(at)
        thickness, margin = self.spec.thickness, self.spec.margin
        diameter = self.spec.contact_diameter or 0.0
        perforation = self.spec.perforation or 0.0
        if margin is None:
            margin = max(min(pitch / 2, _MARGIN), 0.6 * diameter)
        if diameter >= pitch or perforation + diameter > 0.85 * pitch:
            raise ValueError(
                f"The contacts of {name} are {1e3 * pitch:.1f} mm apart, which leaves "
                f"no room for contact_diameter={diameter:g} m and "
                f"perforation={perforation:g} m. Use smaller values."
            )
        curvature = 1 / self.skull.radius
        sheet = bend_sheet(at, outward, curvature, thickness, margin, perforation)
        if len(sheet.outline.edges) == 0 and margin < _APART:
            raise ValueError(
                f"The contacts of {name} ({format_names(ch_names)}) are one row, so "
                f"margin={margin:g} m leaves their strip no width. Use a margin of at "
                f"least {_APART:g} m."
            )
        grid = SubduralGrid(name, tuple(ch_names), given, sheet, diameter)
        _require_smooth(grid)
        logger.info(
            f"Sheet {name}: {len(at)} contacts {1e3 * pitch:.1f} mm apart, "
            f"{1e3 * thickness:g} mm thick, with a margin of {1e3 * margin:.1f} mm"
        )
        return grid

    def _settle(
        self, name: str, at: Floats
    ) -> tuple[Floats, Callable[[Floats], Floats]]:
        """Return the contacts' places, and the directions away from the brain."""
        surface, envelope = self.skull.triangulated(), self._envelope
        middle = surface.points.mean(axis=0)

        def to_skull(points: Floats) -> Floats:
            return mean_normal(surface, surface.project(points), 0.008)

        if _is_in_fissure(at, self.skull, to_skull(at)):
            logger.info(
                f"The contacts of {name} do not run along the skull, so they are taken "
                "to lie in a fissure, as between the hemispheres. They are not moved, "
                "and they face away from the middle of the head."
            )
            normal = _least_spread(at, middle)
            return at, lambda points: np.tile(normal, (len(points), 1))
        if envelope is None:
            return at, to_skull
        moved = move_out(at, envelope)
        _report_move(name, at, moved, envelope.locate(at)[0] > 0)
        return moved, lambda points: envelope.locate(points)[1]


def _is_in_fissure(contacts: Floats, skull: Shell, outward: Floats) -> bool:
    """Tell whether contacts lie deep, and run toward the skull more than along it."""
    depth = np.median(norm(skull.project(contacts) - contacts))
    if len(contacts) < 3 or depth < 0.12 * skull.radius:
        return False
    near = cKDTree(contacts).query(contacts, min(7, len(contacts)))[1]
    patches = contacts[near] - contacts[near].mean(axis=1, keepdims=True)
    _, spread, axes = np.linalg.svd(patches, full_matrices=False)
    if np.median(spread[:, 1] / spread[:, 0]) < 0.35:  # a row
        return bool(np.median(np.abs(dot(axes[:, 0], outward))) > 0.7)
    return bool(np.median(np.abs(dot(axes[:, 2], outward))) < 0.5)


def _least_spread(contacts: Floats, toward: Floats) -> Floats:
    """Return the normal of contacts, on the side of a point."""
    offset = toward - contacts.mean(axis=0)
    _, spread, axes = np.linalg.svd(contacts - contacts.mean(axis=0))
    if spread[1] < 0.2 * spread[0]:  # a row faces left or right, along x
        axes[2] = unit(np.eye(3)[0] - axes[0, 0] * axes[0])
    return axes[2] * (1 if axes[2] @ offset >= 0 else -1)


def _report_move(name: str, before: Floats, after: Floats, under: Bools) -> None:
    distance, strain = 1e3 * norm(after - before), np.zeros(1)
    if len(before) > 1:
        a, b = spanning_edges(before).T
        strain = np.abs(norm(after[a] - after[b]) / norm(before[a] - before[b]) - 1)
    message = (
        f"{under.sum()} of the {len(before)} contacts of {name} were under the "
        f"cortex's envelope. They moved by a median {np.median(distance):.1f} mm and "
        f"at most {distance.max():.1f} mm; their spacing changed by a median "
        f"{np.median(strain):.1%}"
    )
    if np.median(distance) > 15 or np.median(strain) > 0.15:
        warn(
            f"{message}. That is more than brain shift usually explains. Check trans, "
            "or pass project=False to leave the contacts where they are."
        )
    else:
        logger.info(message)


def _require_apart(name: str, ch_names: list[str], contacts: Floats) -> None:
    pairs = sorted(cKDTree(contacts).query_pairs(_APART))
    if pairs:
        names = [f"{ch_names[a]} and {ch_names[b]}" for a, b in pairs]
        raise ValueError(
            f"Contacts of {name} are in one place, under {1e3 * _APART:g} mm apart: "
            f"{format_names(names)}. Correct their positions, or leave one contact of "
            "each pair out of picks."
        )


def _require_smooth(grid: SubduralGrid) -> None:
    """Refuse a sheet that folds over, and warn of one that is stretched far."""
    sheet = grid.sheet
    flat, inset = sheet.outline.sample(1e-3, 0.0)
    places, tangents, _ = sheet.frame(flat[inset > sheet.outline.margin - 1e-3])
    most, least = np.linalg.svd(tangents, compute_uv=False).T

    def where(chosen: Bools) -> str:
        near = cKDTree(grid.places).query(places[chosen])[1]
        return format_names([grid.ch_names[k] for k in np.unique(near)])

    advice = "Check their positions, or say in groups which contacts share a sheet."
    if (folded := (least < 0.03) | (most > 10)).any():
        raise ValueError(
            f"No smooth sheet passes through the contacts of {grid.name}: it folds at "
            f"{where(folded)}. {advice}"
        )
    if (strained := (least < 0.3) | (most > 2.5)).any():
        warn(
            f"The sheet {grid.name} is crumpled or stretched to pass through "
            f"{where(strained)}, which may be misplaced. {advice}"
        )


def _over(grid: SubduralGrid, other: SubduralGrid) -> tuple[Floats, Floats]:
    """Return the points between a grid's contacts that are level with another sheet.

    With them comes their distance outside the other's contacts' outline.
    """
    points, sheet = grid.sheet.cover(), other.sheet
    core = grid.sheet.locate(points)[1] > grid.sheet.outline.margin - 5e-4
    points = np.vstack([grid.places, points[core]])
    height, inset, normal = sheet.locate(points)
    off = np.abs(height - sheet.thickness / 2) - sheet.thickness / 2
    # Sheets between the hemispheres may lie back to back.
    alike = dot(grid.sheet.locate(points)[2], normal) > -0.5
    level = off < _STACKED * alike
    return points[level], sheet.outline.margin - inset[level]


def make_room(grid: SubduralGrid, others: Sequence[SubduralGrid]) -> SubduralGrid:
    """Narrow a default margin that would cover another grid's contacts."""
    gaps = [_over(other, grid)[1].min(initial=np.inf) for other in others]
    margin = max(min(gaps, default=np.inf) - _APART, _APART, 0.6 * grid.diameter)
    if margin >= grid.sheet.outline.margin:
        return grid
    logger.info(f"Narrowed the margin of {grid.name} to {1e3 * margin:.1f} mm")
    outline = replace(grid.sheet.outline, margin=margin)
    return replace(grid, sheet=replace(grid.sheet, outline=outline))


def require_no_overlap(grids: Sequence[SubduralGrid]) -> None:
    """Refuse sheets that cover each other's contacts. Margins that meet are fused."""
    for grid, other in permutations(grids, 2):
        if twice := [name for name in grid.ch_names if name in other.ch_names]:
            raise ValueError(
                f"The sheets {grid.name} and {other.name} overlap: both hold "
                f"{format_names(twice)}. Leave out of picks the contacts that already "
                "have a sheet."
            )
        points, gap = _over(grid, other)
        if len(covered := points[gap < other.sheet.outline.margin]):
            near = np.unique(cKDTree(grid.places).query(covered)[1])
            raise ValueError(
                f"The sheets {grid.name} and {other.name} overlap around "
                f"{format_place(covered.mean(axis=0))}, at "
                f"{format_names([grid.ch_names[k] for k in near])}. Use a smaller "
                "margin, leave those channels out of picks, or join the sheets in "
                "groups."
            )
