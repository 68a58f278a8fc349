"""Check each kind of sensor against a head, and collect every fault."""

from dataclasses import dataclass

import mne
import numpy as np
from mne.transforms import apply_trans

from ..anatomy.head import Anatomy
from ..implants.implants import Implants
from ..io.info import channel_locs, has_position
from ..utils.arrays import Floats, norm
from ..utils.checks import count_of, select
from ..utils.findings import Findings
from .frames import in_head_frame
from .place import SensorOptions, Sensors, place_sensors


@dataclass(frozen=True, eq=False)
class Placement:
    """The channels of one kind that have a position.

    Attributes
    ----------
    pos : array, shape (n, 3)
        In m in the model's frame, before any projection.
    distance : array, shape (n,)
        In m, from the surface that ``surface`` names.
    surface : str
        The scalp, or for contacts the inner skull.
    sensors : Sensors | None
        What would be solved, or None if the channels were refused.
    """

    pos: Floats
    distance: Floats
    surface: str
    sensors: Sensors | None

    def describe(self) -> str:
        """Say how many there are, and how far from the head."""
        text = count_of(len(self.pos), "channel")
        if len(self.distance):
            low, mid, high = 1e3 * np.percentile(self.distance, [0, 50, 100])
            text += (
                f", {low:.1f} to {high:.1f} mm from the {self.surface} "
                f"(median {mid:.1f} mm)"
            )
        return text


def survey_sensors(
    info: mne.Info,
    kind: str,
    names: list[str],
    head_model_t: Floats,
    anatomy: Anatomy,
    implants: Implants,
    options: SensorOptions,
    findings: Findings,
    *,
    mri_head_t: mne.Transform,
) -> Placement:
    """Run the checks of a forward solution on the channels of one of `KINDS`."""
    surface = "inner skull" if kind == "contacts" else "scalp"
    if kind != "contacts" and len(anatomy.shells) < 2:
        surface = "only shell"
    if kind != "MEG":
        moved = findings.attempt(kind, in_head_frame, info, mri_head_t, anatomy)
        if moved is None:
            return Placement(np.empty((0, 3)), np.empty(0), surface, None)
        info = moved

    def place(some: list[str]) -> Sensors:
        return place_sensors(
            info, {kind: some}, head_model_t, anatomy, implants, options
        )

    sensors = findings.attempt(kind, place, names)
    locs = channel_locs(info, names)
    placed = has_position(locs)
    if sensors is None and kind != "MEG" and placed.any() and not placed.all():
        # Channels with no position must not hide what is wrong with the others.
        findings.attempt(kind, place, select(names, placed))
    pos = locs[placed, :3]
    if kind == "MEG":
        to_head = info["dev_head_t"]
        pos = pos[:0] if to_head is None else apply_trans(to_head, pos)
    pos = apply_trans(head_model_t, pos)
    distance: Floats = np.empty(0)
    if len(pos) and anatomy.shells and np.isfinite(pos).all():
        shell = anatomy.skull[0] if kind == "contacts" else anatomy.scalp
        distance = norm(shell.project(pos) - pos)
    return Placement(pos, distance, surface, sensors)
