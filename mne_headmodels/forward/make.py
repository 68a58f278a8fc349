"""Make lead fields and forward solutions: check everything first, then solve."""

from collections.abc import Mapping

import mne
from mne.utils import logger
from numpy.typing import ArrayLike

from ..fem.solvers.choose import check_solver
from ..io.frames import head_to, read_trans
from ..io.info import read_info
from ..io.types import InfoLike, SourcesLike, TransLike
from ..models.adapt import ModelLike, read_model
from ..models.base import HeadModel
from ..sensors.frames import in_head_frame
from ..sensors.place import SensorOptions, Sensors, place_sensors
from ..utils.logs import Verbose, verbose
from ..utils.parallel import limit_threads
from .lead_field import LeadField, check_gain_memory
from .sources import MID_GRAY, check_depth, confine, positions, read_sources


@verbose
def make_forward_solution(
    info: InfoLike,
    trans: TransLike,
    src: SourcesLike,
    bem: ModelLike,
    meg: bool = True,
    eeg: bool = True,
    *,
    ieeg: bool = True,
    mindist: float = 0.0,
    ignore_ref: bool = False,
    n_jobs: int | None = None,
    on_inside: str = "raise",
    on_outside: str = "drop",
    solver: str = "auto",
    contact_size: Mapping[str, ArrayLike] | None = None,
    cortical_depth: float = MID_GRAY,
    verbose: Verbose = None,
) -> mne.Forward:
    """Compute a forward solution; a drop-in for `mne.make_forward_solution`.

    Parameters
    ----------
    info : mne.Info | path-like
        The channels. Bad ones are included, as in MNE.
    %(trans)s
    %(src)s
    bem : HeadModel | ConductorModel | list of dict | path-like
        A head model, or MNE's own objects. A BEM is solved by finite elements,
        for which its surfaces are enough; a sphere is solved exactly.
    meg, eeg : bool
        Whether to include the MEG channels, and the EEG channels.
    ieeg : bool
        Whether to include ECoG, sEEG and DBS channels. They are always solved by
        finite elements. `HeadModel.with_subdural_grid` adds a grid's insulating sheet,
        and `set_ieeg_reference` prepares the data for MNE's inverse solvers.
    mindist : float
        Drop the sources that are nearer than this, in mm, to a vertex of the
        inner skull, as MNE does.
    ignore_ref : bool
        Whether to leave out MEG reference channels, and so their compensation.
    %(n_jobs)s
    on_inside : "raise" | "warn" | "ignore"
        What to do about MEG sensors inside the head.
    on_outside : "drop" | "move" | "raise"
        What to do about sources outside the brain; the log always counts them.
        ``"move"`` puts them just inside, at least ``mindist`` deep.
    solver : "auto" | "cholmod" | "scipy" | "multigrid"
        The sparse solver. ``"auto"`` is multigrid for detailed heads, and the
        built-in Cholesky factorisation, ``"scipy"``, for the others.
    contact_size : mapping | None
        The sizes of intracranial contacts in m, by channel type or name. Give a disc's
        diameter, or a cylinder's diameter and length, as in
        ``{"seeg": (0.0008, 0.002)}``. Other contacts are points, unless their sheet
        has a ``contact_diameter``.
    %(cortical_depth)s
    %(verbose)s

    Returns
    -------
    fwd : mne.Forward
        The forward solution, with free orientations, in the head frame.

    Notes
    -----
    Electrodes are projected onto the scalp from either side. The function warns if
    one is over 10 mm away, and raises an error if their median distance is over 30 mm.
    """
    options = SensorOptions(
        meg=meg,
        eeg=eeg,
        ieeg=ieeg,
        ignore_ref=ignore_ref,
        on_inside=on_inside,
        contact_size=contact_size,
    )
    depth = check_depth(cortical_depth)
    with limit_threads(n_jobs):
        model, mri_head_t, sensors = prepare(info, trans, bem, options, solver)
        src = read_sources(src, mri_head_t)
        head_model_t = head_to(model.coord_frame, mri_head_t)
        confine(src, model, head_model_t, mindist, on_outside, sensors.probes.contacts)
        check_gain_memory(sensors.mixing.shape[0], len(positions(src)))
        lead_field = LeadField.solve(model, mri_head_t, sensors, solver)
        return lead_field.forward_of(src, depth)


@verbose
def make_lead_field(
    info: InfoLike,
    trans: TransLike,
    model: ModelLike,
    meg: bool = True,
    eeg: bool = True,
    *,
    ieeg: bool = True,
    ignore_ref: bool = False,
    n_jobs: int | None = None,
    on_inside: str = "raise",
    solver: str = "auto",
    contact_size: Mapping[str, ArrayLike] | None = None,
    verbose: Verbose = None,
) -> LeadField:
    """Solve a head model for some channels, once for all source spaces.

    Parameters
    ----------
    %(info)s
    %(trans)s
    model : HeadModel | ConductorModel | list of dict | path-like
        As ``bem`` in `make_forward_solution`.
    meg, eeg, ieeg, ignore_ref, n_jobs, on_inside, solver, contact_size, verbose
        As in `make_forward_solution`.

    Returns
    -------
    lead_field : LeadField
        The solved model, which gives the gain at any position and forward solutions.
    """
    options = SensorOptions(
        meg=meg,
        eeg=eeg,
        ieeg=ieeg,
        ignore_ref=ignore_ref,
        on_inside=on_inside,
        contact_size=contact_size,
    )
    with limit_threads(n_jobs):
        return LeadField.solve(*prepare(info, trans, model, options, solver), solver)


def prepare(
    info: InfoLike,
    trans: TransLike,
    bem: ModelLike,
    options: SensorOptions,
    solver: str,
) -> tuple[HeadModel, mne.Transform, Sensors]:
    """Read a head and place the sensors on it, with every check and no long work."""
    check_solver(solver)
    info, mri_head_t = read_info(info), read_trans(trans)
    names, model = options.pick(info), read_model(bem)
    head_model_t = head_to(model.coord_frame, mri_head_t)
    info = in_head_frame(info, mri_head_t, model.anatomy)
    sensors = place_sensors(
        info, names, head_model_t, model.anatomy, model.implants, options
    )
    probes = sensors.probes
    logger.info(
        f"Solving for {len(probes.coils)} coils, {len(probes.electrodes)} "
        f"electrodes and {len(probes.contacts)} contacts"
    )
    return model, mri_head_t, sensors
