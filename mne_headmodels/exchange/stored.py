"""A lead field as another toolbox's file holds it."""

from dataclasses import dataclass, field, replace

import numpy as np
from mne.transforms import apply_trans

from ..utils.arrays import Floats


@dataclass(frozen=True, eq=False)
class StoredGain:
    """A gain with its sources and channels, in the frame of a file.

    Attributes
    ----------
    gain : array, shape (n_channels, n_sources, 3) | (n_channels, n_sources, 1)
        With free or with fixed orientations. A channel without a gain has NaN.
    pos : array, shape (n_sources, 3)
        In m.
    normals : array, shape (n_sources, 3) | None
        The cortex's normals, or the fixed orientations.
    names : list of str
        The channel of each row, as the file spells it; empty if it does not say.
    coordsys : str
        FieldTrip's name of the frame, or "" if the file does not say.
    sensors : dict
        The positions in m that the file gives, by those names.
    to_head : array, shape (4, 4) | None
        The map to MNE's head frame, if this package wrote the file.
    grades : tuple of int
        The grades of CTF compensation that the gain may have.
    unit : str
        The unit of length that the gain was computed in.
    ch_units : dict
        The units that the file gives, such as "T/cm", by the channels' names.
    """

    gain: Floats
    pos: Floats
    normals: Floats | None
    names: list[str]
    coordsys: str
    sensors: dict[str, Floats] = field(default_factory=dict)
    to_head: Floats | None = None
    grades: tuple[int, ...] = (0, 1, 2, 3)
    unit: str = "m"
    ch_units: dict[str, str] = field(default_factory=dict)

    @property
    def is_fixed(self) -> bool:
        """Whether each source has one orientation."""
        return self.gain.shape[2] == 1

    def renamed(self, names: list[str]) -> "StoredGain":
        """Return the same lead field with other names for its rows."""
        pairs = list(zip(names, self.names or names, strict=True))
        sensors, units = self.sensors, self.ch_units
        return replace(
            self,
            names=names,
            sensors={new: sensors[old] for new, old in pairs if old in sensors},
            ch_units={new: units[old] for new, old in pairs if old in units},
        )

    def moved(self, matrix: Floats) -> "StoredGain":
        """Return the same lead field in the frame that a rigid map leads to."""
        turn = matrix[:3, :3].T
        return replace(
            self,
            gain=self.gain if self.is_fixed else self.gain @ turn,
            pos=apply_trans(matrix, self.pos),
            normals=None if self.normals is None else self.normals @ turn,
            sensors={k: apply_trans(matrix, v) for k, v in self.sensors.items()},
            to_head=None
            if self.to_head is None
            else self.to_head @ np.linalg.inv(matrix),
        )
