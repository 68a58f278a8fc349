"""One dipole at a given position, with the conventions of `mne.fit_dipole`."""

from dataclasses import dataclass
from typing import Any, Self

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.transforms import apply_trans

from ...forward.given import Head
from ...io._mne import bare_info, fixed_dipole
from ...utils.arrays import Floats, dot, norm, unit
from ...utils.checks import check_points, format_place
from .fields import WEAK, Recording, unmixing


@dataclass(frozen=True, eq=False)
class Place:
    """A position (3,) in the head frame, and a unit orientation if that is fixed."""

    pos: Floats
    ori: Floats | None

    @classmethod
    def read(cls, pos: Any, ori: Any) -> Self | None:
        """Check the arguments of those names; ``None`` is a dipole that moves."""
        if pos is None:
            if ori is not None:
                raise ValueError("pos must be provided if ori is.")
            return None
        if ori is not None:
            ori = _read_vector("ori", ori)
            if not np.isclose(length := norm(ori), 1):
                raise ValueError(f"ori must be a unit vector, got length {length:g}.")
        return cls(_read_vector("pos", pos), ori)

    def require_inside(self, head: Head, min_dist: float | None) -> None:
        """Require the position in the brain, and ``min_dist`` mm from the skull."""
        brain, there = head.model.brain, apply_trans(head.head_model_t, self.pos[None])
        if not brain.contains(there)[0]:
            raise ValueError(
                f"The fixed position {format_place(self.pos)} is outside the brain. "
                "pos must be in metres, in the head frame."
            )
        if min_dist and (depth := 1e3 * brain.clearance(there)[0]) < min_dist:
            raise ValueError(
                f"The fixed position is {depth:.1f} mm from the inner skull, which is "
                f"less than min_dist={min_dist:g} mm."
            )

    def fit(
        self, recording: Recording
    ) -> tuple[mne.Dipole | mne.DipoleFixed, mne.Evoked]:
        """Fit the moment at each time point, and return it with the residual."""
        fields, white, evoked = recording.fields, recording.white, recording.evoked
        pos = fields.lead_field.check_inside(self.pos)
        gain = fields.gain(pos)[0]
        if self.ori is None:
            weak = fields.floor if fields.has_contacts else WEAK
            root = unmixing(gain[None], weak)[0]
        elif (size := norm(self.ori @ gain)) > fields.floor * np.linalg.norm(gain, 2):
            root = self.ori[None] / size
        else:
            raise ValueError(
                "A dipole along ori gives no field at the sensors, as a radial dipole "
                "in a sphere gives no MEG."
            )
        explained, power = white @ (root @ gain).T, dot(white, white)
        moments = explained @ root
        gof = 100 * dot(explained, explained) / np.where(power > 0, power, np.inf)
        maps = fields.readings(pos.repeat(3, axis=0), np.eye(3))
        residual = recording.residual(moments @ maps)
        if self.ori is None:
            pos, times = pos.repeat(len(white), axis=0), evoked.times.copy()
            found = norm(moments), unit(moments), gof, evoked.comment
            return mne.Dipole(times, pos, *found), residual
        info = _dipole_info(evoked.info, np.r_[self.pos, self.ori, np.zeros(6)])
        return fixed_dipole(info, np.array([moments @ self.ori, gof]), evoked), residual


def _read_vector(name: str, value: Any) -> Floats:
    if np.shape(value) != (3,):
        raise ValueError(f"{name} must be None or 3 numbers, got {value!r:.60}.")
    return check_points(name, [value])[0]


def _dipole_info(info: mne.Info, loc: Floats) -> mne.Info:
    """Return the Info of an ``mne.DipoleFixed``: an amplitude and a goodness of fit."""
    both = {"coord_frame": FIFF.FIFFV_COORD_UNKNOWN, "unit": FIFF.FIFF_UNIT_AM}
    both |= {"unit_mul": 0, "range": 1.0, "cal": 1.0}
    wave = {"ch_name": "dip 01", "loc": loc, "scanno": 1, "logno": 1}
    wave |= {"kind": FIFF.FIFFV_DIPOLE_WAVE, "coil_type": FIFF.FIFFV_COIL_DIPOLE}
    gof = {"ch_name": "goodness", "loc": np.full(12, np.nan), "scanno": 2, "logno": 100}
    gof |= {"kind": FIFF.FIFFV_GOODNESS_FIT, "coil_type": FIFF.FIFFV_COIL_NONE}
    kept = "highpass", "lowpass", "line_freq", "meas_date", "meas_id", "dev_head_t"
    entries = dict(mne.create_info(2, info["sfreq"]))
    entries |= {key: value for key, value in info.copy().items() if key in kept}
    del entries["ch_names"], entries["nchan"]
    return bare_info(**entries | {"chs": [both | wave, both | gof]})
