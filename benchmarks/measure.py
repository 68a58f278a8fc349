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
    """Return the middle one of three runs; short runs are noisy."""
    return sorted((measure(case, method) for _ in range(3)), key=lambda r: r.seconds)[1]


def measure(case, method):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_run, case, method).result()


def _run(case, method):
    mne.set_log_level("ERROR")
    if getattr(method, "func", method) is bem:  # leave numba's compiling out
        for small in cases.sphere_eeg, cases.sphere_meg:
            bem(*small(1, 3, 8))
    arguments = case()
    start = perf_counter()
    fwd = method(*arguments)
    seconds = perf_counter() - start
    peak = int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1])
    return Result(
        seconds, 1024 * peak / 1e9, fwd["sol"]["data"].reshape(fwd["nchan"], -1, 3)
    )
