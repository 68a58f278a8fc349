"""A small EEG study in the template head, made with the package's public calls."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import cast

import mne
import numpy as np
from mne.minimum_norm import apply_inverse, make_inverse_operator
from mne.transforms import apply_trans
from nibabel.freesurfer.io import read_morph_data

from ...forward.lead_field import LeadField
from ...forward.make import make_lead_field
from ...geometry.surface import Surface
from ...inverse.dipoles.moving import fit_dipole
from ...io.info import channel_locs
from ...models.base import HeadModel
from ...models.make.subject import make_fem_model_from_subject
from ...subjects.template import make_template_subject
from ...uncertainty.description import Uncertainty
from ...uncertainty.region import ellipsoid_scale
from ...utils.arrays import Floats, norm

_SUBJECT = "template"
_PLACE = -47, -16, 50  # MNI, mm: in the left central sulcus
MOMENT, NOISE = 100e-9, 0.3e-6  # A·m and V
#: How the simulated head differs from the model: a factor on the skull's
#: conductivity, and the standard deviation of each electrode's coordinates in m.
SKULL_FACTOR, ELECTRODE_ERROR = 1.5, 0.003
LEVEL = 0.95


@dataclass(frozen=True, eq=False, kw_only=True)
class Study:
    """What the demo finds. Positions are in m, in the model's frame.

    Attributes
    ----------
    model : HeadModel
        The head that the sources are estimated in.
    eeg : array, shape (n_channels,)
        The simulated potentials in V, at one time point.
    electrodes : array, shape (n_channels, 3)
        The electrodes' positions.
    cortex : Surface
        The pial surface of both hemispheres.
    curvature, power : array, shape (n_vertices,)
        On the cortex: the curvature in 1/mm, and sLORETA's power over its maximum.
    true, peak, fitted : array, shape (3,)
        The simulated source, sLORETA's maximum and the fitted dipole.
    region : array, shape (3, 3)
        The confidence region, which holds the offsets ``x`` from the fitted dipole
        with ``x @ inv(region) @ x <= 1``.
    """

    model: HeadModel
    eeg: Floats
    electrodes: Floats
    cortex: Surface
    curvature: Floats
    power: Floats
    true: Floats
    peak: Floats
    fitted: Floats
    region: Floats

    def error(self, estimate: Floats) -> float:
        """Return an estimate's distance from the simulated source, in mm."""
        return 1e3 * float(norm(estimate - self.true))

    def describe_region(self) -> str:
        """Give the region's volume, and say whether the simulated source is in it."""
        volume = 4 / 3 * np.pi * np.sqrt(np.linalg.det(self.region))
        offset = self.true - self.fitted
        holds = offset @ np.linalg.solve(self.region, offset) <= 1
        return (
            f"{LEVEL:.0%} region ({1e6 * volume:.1f} cm³) "
            f"{'contains' if holds else 'misses'} the source"
        )


def describe_simulation() -> str:
    """Say how the head that makes the data differs from the model."""
    return (
        f"The data come from the same anatomy, but with {SKULL_FACTOR:g} times the "
        f"skull's conductivity and electrodes misplaced by {1e3 * ELECTRODE_ERROR:g} "
        "mm (SD)."
    )


def cap_of_template() -> str:
    """Return the name of MNE's montage for fsaverage, which is new in MNE 1.13."""
    known = mne.channels.get_builtin_montages()
    return "fsaverage_1005" if "fsaverage_1005" in known else "standard_1005"


def run_study(
    folder: Path, announce: Callable[[str], None], verbose: bool
) -> tuple[Study, mne.Forward]:
    """Make the subject in ``folder``, and simulate and localise a source in it."""
    names = mne.channels.make_standard_montage("biosemi64").ch_names
    info = mne.create_info(names, 250.0, "eeg").set_montage(cap_of_template())
    announce(f"Fitting the template to {len(names)} electrodes")
    trans = make_template_subject(_SUBJECT, folder, info=info)

    # These two steps log the template's known repairs, on which no user can act.
    quiet = None if verbose else "ERROR"
    announce("Meshing its five tissues")
    model = make_fem_model_from_subject(
        _SUBJECT, folder, resolution="coarse", verbose=quiet
    )
    announce("Computing the forward solution on its cortex")
    lead_field = make_lead_field(info, trans, model)
    src = mne.setup_source_space(_SUBJECT, "ico4", subjects_dir=folder, add_dist=False)
    fwd = lead_field.make_forward(src, on_outside="move", verbose=quiet)

    announce("Simulating a source, and localising it")
    white, pial = _read_cortex(folder, "white"), _read_cortex(folder, "pial")
    middle = (white.points + pial.points) / 2
    vertex = _choose_vertex(src, folder)
    moment = MOMENT * white.vertex_normals[vertex]
    evoked = _simulate(info, trans, lead_field, middle[vertex], moment)
    cov = mne.make_ad_hoc_cov(evoked.info, {"eeg": NOISE})
    power = _estimate_power(evoked, cov, fwd, folder)
    uncertainty = Uncertainty(electrodes=ELECTRODE_ERROR, conductivity={"skull": 2.0})
    *_, region = fit_dipole(
        evoked, cov, lead_field, uncertainty=uncertainty, return_region=True
    )
    turn, surf = trans["trans"][:3, :3], folder / _SUBJECT / "surf"
    study = Study(
        model=model,
        eeg=evoked.data[:, 0],
        electrodes=apply_trans(trans, channel_locs(info, names)[:, :3]),
        cortex=pial,
        curvature=np.hstack([read_morph_data(surf / f"{h}h.curv") for h in "lr"]),
        power=power / power.max(),
        true=middle[vertex],
        peak=middle[power.argmax()],
        fitted=apply_trans(trans, region.pos[0]),
        region=ellipsoid_scale(LEVEL) ** 2 * turn @ region.cov[0] @ turn.T,
    )
    return study, fwd


def _read_cortex(folder: Path, name: str) -> Surface:
    """Return the left and the right hemisphere as one surface."""
    (left, left_tris), (right, right_tris) = (
        mne.read_surface(folder / _SUBJECT / f"surf/{side}h.{name}") for side in "lr"
    )
    return Surface(np.r_[left, right] / 1e3, np.r_[left_tris, right_tris + len(left)])


def _choose_vertex(src: mne.SourceSpaces, folder: Path) -> int:
    """Return a vertex of the left hemisphere that lies between the sources."""
    unused = np.flatnonzero(src[0]["inuse"] == 0)
    places = mne.vertex_to_mni(unused, 0, _SUBJECT, folder)
    return int(unused[norm(places - _PLACE).argmin()])


def _simulate(
    info: mne.Info,
    trans: mne.Transform,
    lead_field: LeadField,
    pos: Floats,
    moment: Floats,
) -> mne.Evoked:
    """Return a dipole's EEG, computed with another skull and other electrodes."""
    rng, moved, model = np.random.default_rng(0), info.copy(), lead_field.model
    for channel in moved["chs"]:
        channel["loc"][:3] += rng.normal(0, ELECTRODE_ERROR, 3)
    skull = SKULL_FACTOR * cast(float, model.conductivity["skull"])
    other = make_lead_field(moved, trans, model.with_conductivity(skull=skull))
    data = other.gain(other.to_head(pos))[:, 0] @ other.to_head(moment, move=False)
    data += rng.normal(0, NOISE, len(data))
    return mne.EvokedArray(data[:, None], info).set_eeg_reference(projection=True)


def _estimate_power(
    evoked: mne.Evoked, cov: mne.Covariance, fwd: mne.Forward, folder: Path
) -> Floats:
    """Return sLORETA's power at every vertex of the cortex."""
    inverse = make_inverse_operator(evoked.info, fwd, cov, loose=1.0, depth=None)
    stc = apply_inverse(evoked, inverse, method="sLORETA")
    morph = mne.compute_source_morph(
        fwd["src"], subject_to=_SUBJECT, subjects_dir=folder, spacing=None, smooth=1
    )
    return np.square(morph.apply(stc).data[:, 0])
