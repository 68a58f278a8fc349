"""MNE's ``bem`` argument, which here may also be a lead field that is solved."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from os import PathLike

import mne
import numpy as np

from ..io.archive import holds
from ..io.frames import head_to, read_trans
from ..io.info import DATA_TYPES, channel_types
from ..io.surfaces import holds_surfaces
from ..io.types import TransLike
from ..models.adapt import ModelLike, read_model
from ..models.base import HeadModel
from ..sensors.place import SensorOptions, Sensors
from ..utils.arrays import Floats
from ..utils.checks import check_file, format_names
from .lead_field import LeadField, read_lead_field
from .make import prepare

#: Any conductor, a lead field, or the file of either.
HeadLike = ModelLike | LeadField


@dataclass(frozen=True, eq=False)
class Head:
    """A model with sensors on it, so that input can be checked before ``solve``."""

    model: HeadModel
    mri_head_t: mne.Transform
    sensors: Sensors
    solve: Callable[[], LeadField]

    @property
    def head_model_t(self) -> Floats:
        """The 4 x 4 matrix from the head frame to the model's."""
        return head_to(self.model.coord_frame, self.mri_head_t)


def load_head(bem: HeadLike) -> HeadModel | LeadField:
    """Return a lead field or a checked model, from any conductor or file."""
    if isinstance(bem, str | PathLike):
        path = check_file(bem, "head model or lead field")
        if not (holds_surfaces(path) or holds(path, "head model")):
            return read_lead_field(path)
    return bem if isinstance(bem, LeadField) else read_model(bem)


def place_head(
    info: mne.Info,
    trans: TransLike,
    head: HeadModel | LeadField,
    options: SensorOptions,
) -> Head:
    """Put the channels on a model. A lead field keeps its own channels."""
    if not isinstance(head, LeadField):
        placed = prepare(info, trans, head, options, "auto")
        return Head(*placed, partial(LeadField.solve, *placed, "auto"))
    if trans is not None and head.model.coord_frame != "head":
        own, given = head.mri_head_t["trans"], read_trans(trans)["trans"]
        if not np.allclose(own, given, rtol=0, atol=1e-5):
            raise ValueError(
                "trans differs from the one that the lead field was solved with. Leave "
                "trans out, or pass lead_field.model to solve the head again."
            )
    return Head(head.model, head.mri_head_t, head.sensors, lambda: head)


def require_channels(info: mne.Info, solved: list[str], what: str) -> list[str]:
    """Return the channels of ``info`` that have a gain; only bad ones may lack it."""
    names = [name for name, kind in channel_types(info).items() if kind in DATA_TYPES]
    known = {*solved, *info["bads"]}
    if missing := [name for name in names if name not in known]:
        raise ValueError(
            f"The {what} lacks the channels {format_names(missing)}. Compute it for "
            "this info, or leave those channels out with mne.pick_info."
        )
    return [name for name in names if name in solved]


def at_position(
    lead_field: LeadField, dev_head_t: mne.Transform, on_inside: str = "raise"
) -> LeadField:
    """Return a lead field with MEG coils at a head position, reusing its solve."""
    own = lead_field.sensors.channels["dev_head_t"]
    if np.allclose(own, dev_head_t["trans"], rtol=0, atol=1e-7):
        return lead_field
    return lead_field.with_head_position(
        dev_head_t, on_inside=on_inside, verbose="warning"
    )
