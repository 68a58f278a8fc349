"""Simulate raw data, also of intracranial channels and of a moving head."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import wraps
from itertools import chain
from os import PathLike
from typing import Any, ParamSpec, TypeVar

import mne
import numpy as np
from mne.utils import logger
from numpy.typing import ArrayLike

from ..io._mne import crossfade, find_stim_channel, read_head_positions, split_estimate
from ..io.grids import keep_sources
from ..io.info import pick_names, read_info
from ..io.objects import read_forward
from ..io.types import AnyEstimate, ForwardLike, InfoLike, SourcesLike, TransLike
from ..sensors.movement import move_coils
from ..sensors.place import SensorOptions
from ..utils.arrays import Floats, Ints
from ..utils.checks import PathType, check_count, check_file, check_option
from ..utils.logs import Verbose, verbose
from ..utils.parallel import limit_threads
from .given import HeadLike, at_position, load_head, place_head, require_channels
from .sources import confine, read_sources

P = ParamSpec("P")
R = TypeVar("R")
HeadPositions = PathType | Mapping[float, ArrayLike] | tuple[Floats, ...] | Floats


def _forward_in_either_place(func: Callable[P, R]) -> Callable[P, R]:
    """Allow MNE's ``(info, stc, None, forward=fwd)``, which names our third place."""

    @wraps(func)
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> R:
        if len(args) > 2 and "forward" in kwargs and "trans" not in kwargs:
            kwargs["trans"] = kwargs.pop("forward")
        return func(*args, **kwargs)

    return wrapper


@_forward_in_either_place
@verbose
def simulate_raw(
    info: InfoLike,
    stc: AnyEstimate | Iterable[AnyEstimate | tuple[AnyEstimate, Ints]] | None = None,
    forward: ForwardLike | TransLike = None,
    src: SourcesLike | None = None,
    bem: HeadLike | None = None,
    head_pos: HeadPositions | None = None,
    mindist: float = 1.0,
    interp: str = "cos2",
    n_jobs: int | None = None,
    use_cps: bool = True,
    trans: ForwardLike | TransLike = None,
    first_samp: int = 0,
    max_iter: int = 10000,
    verbose: Verbose = None,
) -> mne.io.RawArray:
    """Simulate raw data; `mne.simulation.simulate_raw` for any head model.

    Call it as ``simulate_raw(info, stc, fwd)``, or as in MNE with
    ``simulate_raw(info, stc, trans, src, bem, head_pos)``. It also simulates
    intracranial channels, which MNE leaves at zero.

    Parameters
    ----------
    %(info)s
    stc : mne.SourceEstimate | mne.simulation.SourceSimulator | iterable
        The sources in A·m, at the sampling rate of ``info``. The estimates of an
        iterable follow each other in time, and must have the same vertices. An item
        may be a pair of an estimate and the integers for the stimulus channel.
    forward : mne.Forward | path-like | None
        A forward solution with every good channel of ``info``, in place of ``trans``,
        ``src`` and ``bem``. As in MNE, the third argument may be ``trans`` instead.
    src : mne.SourceSpaces | path-like | None
        The source space of ``stc``.
    bem : HeadModel | LeadField | ConductorModel | list of dict | path-like | None
        The head, as in `make_forward_solution`. A lead field is not solved again.
    head_pos : path-like | array | tuple | dict | None
        The head's movement: a ``.pos`` file, the array of `mne.chpi.read_head_pos`,
        the tuple of `mne.chpi.head_pos_to_trans_rot_t`, or a 4 x 4 device-to-head
        matrix for each time in s. The head is solved once, and
        `LeadField.with_head_position` gives the other positions.
    mindist : float
        Leave out the sources that are nearer than this, in mm, to the inner skull.
    interp : "cos2" | "hann" | "linear" | "zero"
        How the gain changes from one head position to the next.
    %(n_jobs)s
    use_cps : bool
        Whether a cortical source points along the mean normal of its patch.
    %(trans)s
    first_samp : int
        The number of the first sample.
    max_iter : int
        The most estimates to take from ``stc``; one more raises an error.
    %(verbose)s

    Returns
    -------
    raw : mne.io.RawArray
        The data, with no noise; see `mne.simulation.add_noise` and
        `mne.simulation.add_chpi`. Unless ``stc`` gives its values, the stimulus
        channel marks time zero of each estimate with the head position's number.
    """
    info, max_iter = read_info(info), check_count("max_iter", max_iter, 1)
    check_option("interp", interp, ("cos2", "hann", "linear", "zero"))
    fwd, trans = _tell_apart(forward, trans)
    positions, starts = read_head_positions(head_pos, info, first_samp)
    vertices, estimates = _read_estimates(stc, info["sfreq"], max_iter)
    if fwd is not None:
        if any(given is not None for given in (trans, src, bem, head_pos)):
            raise ValueError(
                "With a forward solution, trans, src, bem and head_pos must all be "
                "None. To simulate head movement, pass trans, src and bem instead."
            )
        forwards = _given_forward(info, fwd, vertices)
    elif src is None or bem is None:
        raise ValueError("Pass a forward solution, or trans, src and bem.")
    else:
        placed = info.copy()
        if head_pos is not None:
            placed["dev_head_t"] = positions[0]
        forwards = _solve(placed, trans, src, bem, vertices, mindist, positions)
    with limit_threads(n_jobs):
        fixed = (_fix_orientations(each, use_cps) for each in forwards)
        data = _project(info, estimates, fixed, starts, interp)
    return mne.io.RawArray(data, info, first_samp=first_samp, verbose=False)


def _tell_apart(*given: Any) -> tuple[mne.Forward | None, TransLike]:
    """Return the forward solution and the transform among two arguments."""
    forwards, others = [], []
    for item in given:
        if _is_forward(item):
            forwards.append(item)
        elif item is not None:
            others.append(item)
    if len(forwards) > 1 or len(others) > 1:
        kind = "forward solution" if forwards else "trans"
        raise TypeError(f"simulate_raw got more than one {kind}.")
    return read_forward(forwards[0]) if forwards else None, next(iter(others), None)


def _is_forward(item: object) -> bool:
    if not isinstance(item, str | PathLike) or item == "fsaverage":
        return isinstance(item, mne.Forward)
    path = check_file(item, "forward or trans")
    return path.suffix == ".h5" or mne.what(path) == "forward"


def _read_estimates(
    stc: Any, sfreq: float, max_iter: int
) -> tuple[list[Ints], Iterator[Any]]:
    """Return the first estimate's vertices, and all estimates as they come."""
    if isinstance(stc, AnyEstimate):
        stc = [stc]
    if not isinstance(stc, Iterable):
        raise TypeError(
            "stc must be a source estimate or an iterable of them, got "
            f"{type(stc).__name__}."
        )
    if (first := next(items := iter(stc), None)) is None:
        raise ValueError("stc is empty.")
    data, _, vertices = split_estimate(0, first, sfreq)
    if data.ndim != 2:
        raise TypeError(
            "stc must have one amplitude for each source, along the source's normal, "
            "but it is a vector estimate. Use mne.apply_forward_raw for that."
        )

    def limited() -> Iterator[Any]:
        for count, item in enumerate(chain([first], items)):
            if count == max_iter:
                raise RuntimeError(
                    f"stc has more than max_iter={max_iter} estimates. Raise max_iter "
                    "if it does come to an end."
                )
            yield item

    return vertices, limited()


def _given_forward(
    info: mne.Info, fwd: mne.Forward, vertices: list[Ints]
) -> Iterator[mne.Forward]:
    require_channels(info, fwd["sol"]["row_names"], "forward solution")
    own, solved = info["dev_head_t"], fwd["info"]["dev_head_t"]
    if pick_names(info, meg=True) and (
        own is None or not np.allclose(solved["trans"], own["trans"], atol=1e-6)
    ):
        raise ValueError(
            'The head position info["dev_head_t"] does not match that of the forward '
            "solution. Compute the forward solution for this info."
        )
    yield mne.forward.restrict_forward_to_stc(fwd, vertices)


def _solve(
    info: mne.Info,
    trans: TransLike,
    src: SourcesLike,
    bem: HeadLike,
    vertices: list[Ints],
    mindist: float,
    positions: list[mne.Transform],
) -> Iterator[mne.Forward]:
    """Yield the active sources' forward solution at each head position in turn."""
    options = SensorOptions(ignore_ref=not info["comps"])
    head = place_head(info, trans, load_head(bem), options)
    require_channels(info, head.sensors.info["ch_names"], "lead field")
    src = read_sources(src, head.mri_head_t)
    if len(src) != len(vertices):
        raise ValueError(
            f"src has {len(src)} source spaces, but stc has vertices in "
            f"{len(vertices)}."
        )
    for space, active in zip(src, vertices, strict=True):
        keep_sources(space, np.isin(space["vertno"], active))
    if not any(space["nuse"] for space in src):
        raise ValueError("None of the vertices of stc is in use in src.")
    contacts = head.sensors.probes.contacts
    confine(src, head.model, head.head_model_t, mindist, "drop", contacts)
    if not pick_names(info, meg=True):  # electrodes move with the head
        yield head.solve().forward_of(src)
        return
    for position in positions:  # refuse a collision with the helmet before solving
        move_coils(
            head.sensors, position, head.head_model_t, head.model.anatomy, "raise"
        )
    lead_field = head.solve()
    for k, position in enumerate(positions):
        logger.info(f"Head position {k + 1} of {len(positions)}")
        yield at_position(lead_field, position).forward_of(src)


def _fix_orientations(fwd: mne.Forward, use_cps: bool) -> mne.Forward:
    # MNE refuses fixed orientations in a volume source space, but not in a list.
    spaces = [s | {"type": "discrete"} if s["type"] == "vol" else s for s in fwd["src"]]
    return mne.convert_forward_solution(
        mne.Forward(fwd, src=mne.SourceSpaces(spaces)),
        surf_ori=True,
        force_fixed=True,
        copy=False,
        use_cps=use_cps,
        verbose=False,
    )


def _project(
    info: mne.Info,
    estimates: Iterator[Any],
    forwards: Iterator[mne.Forward],
    starts: list[int],
    interp: str,
) -> Floats:
    """Return the channels' data; each forward solution holds from a sample on."""
    first = last = next(forwards)
    solved = {name: k for k, name in enumerate(first["sol"]["row_names"])}
    rows = [k for k, name in enumerate(info["ch_names"]) if name in solved]
    order = [solved[info["ch_names"][k]] for k in rows]

    def gain_from(start: int) -> tuple[Floats, int]:
        nonlocal last
        last = next(forwards, last) if start else first
        return last["sol"]["data"][order], starts.index(start) + 1

    spans, stim = crossfade(starts, gain_from, interp), find_stim_channel(info)
    parts, vertices = [], None
    for count, item in enumerate(estimates):
        sources, events, vertices = split_estimate(
            count, item, info["sfreq"], first["src"], vertices
        )
        parts.append(data := np.zeros((info["nchan"], sources.shape[1])))
        for span, (gain, number), after, weight in spans(sources.shape[1]):
            data[rows, span] = gain @ sources[:, span]
            if weight is not None:
                data[rows, span] *= weight
                data[rows, span] += after[0] @ sources[:, span] * (1 - weight)
            if not span.start and not isinstance(item, list | tuple):
                events *= number
        if stim is not None:
            data[stim] = events
    return np.hstack(parts)
