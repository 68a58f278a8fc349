"""Time one method on one case, from surfaces to gain, in a process of its own."""

import multiprocessing
import re
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from time import perf_counter
from typing import NamedTuple

import cases
import mne
import numpy as np

from mne_headmodels import make_fem_model, make_forward_solution


class Result(NamedTuple):
    """Wall time, peak resident memory, and the gain (n_channels, n_sources, 3)."""

    seconds: float
    gigabytes: float
    gain: np.ndarray


def bem(info, trans, src, surfaces, solver="mne"):
    return mne.make_forward_solution(
        info, trans, src, mne.make_bem_solution(surfaces, solver=solver)
    )


def fem(info, trans, src, surfaces, solver="scipy", resolution="normal"):
    model = make_fem_model(surfaces, resolution=resolution)
    return make_forward_solution(info, trans, src, model, solver=solver)


def typical(case, method):
    """Return the middle one of three runs; the first may compile, and all are noisy."""
    return sorted((measure(case, method) for _ in range(3)), key=lambda r: r.seconds)[1]


def measure(case, method):
    return in_process(_run, case, method)


def in_process(func, *args):
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context, mne.set_log_level, ("ERROR",)) as pool:
        return pool.submit(func, *args).result()


def warm_bem():
    """Leave the compiling of MNE's own kernels out of its times."""
    for small in cases.sphere_eeg, cases.sphere_meg:
        bem(*small(1, 3, 8))


def _run(case, method):
    if getattr(method, "func", method) is bem:
        warm_bem()
    arguments = case()
    start = perf_counter()
    fwd = method(*arguments)
    seconds = perf_counter() - start
    peak = int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1])
    return Result(
        seconds, 1024 * peak / 1e9, fwd["sol"]["data"].reshape(fwd["nchan"], -1, 3)
    )
