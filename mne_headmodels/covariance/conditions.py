"""Trials of several conditions, each with its own mean, as trials of one."""

from typing import Any

import mne
import numpy as np
from mne.utils import logger

from ..io.objects import read_epochs
from ..utils.arrays import Floats, Ints


def read_conditions(epochs: Any) -> mne.BaseEpochs:
    """Return loaded epochs; in those of a list, no two items share an event type."""
    if not isinstance(epochs, list | tuple):
        return read_epochs(epochs)
    if not epochs:
        raise ValueError("epochs is an empty list. Pass at least one mne.Epochs.")
    parts, first = [], 1
    for part in map(read_epochs, epochs):
        types, codes = np.unique(part.events[:, 2], return_inverse=True)
        events = np.c_[part.events[:, :2], first + codes]
        data, first = part.get_data(copy=False), first + len(types)
        parts.append(mne.EpochsArray(data, part.info, events, part.tmin, proj=False))
    return mne.concatenate_epochs(parts, on_mismatch="warn")


def find_conditions(codes: Ints) -> list[Ints]:
    """Return the trials of each event type; those that occur once count as one."""
    _, kind, counts = np.unique(codes, return_inverse=True, return_counts=True)
    kind = np.where(counts[kind] > 1, kind, -1)
    groups: list[Ints] = [np.flatnonzero(kind == k) for k in np.unique(kind)]
    if (n_single := np.count_nonzero(kind < 0)) > 1:
        logger.info(f"The {n_single} event types with one trial share one mean")
    if len(groups) > 1:
        logger.info(f"Each of the {len(groups)} conditions has its own mean")
    return groups


def merge_conditions(data: Floats, conditions: list[Ints]) -> Floats:
    """Return trials that share one mean, and have the conditions' noise.

    K trials of C conditions hold K - C independent residuals, as K - C + 1 trials
    of one condition do. The map between the two is orthogonal, so every estimator
    keeps its degrees of freedom.
    """
    if len(conditions) == 1:
        return data
    parts = []
    for trials in conditions:
        left = data[trials] - data[trials].mean(axis=0)
        # Householder's reflection that takes the mean to the last trial, and back.
        parts.append(left[:-1] - left[-1] / (np.sqrt(len(left)) + 1))
    free = np.concatenate(parts)
    root = np.sqrt(len(free) + 1)
    last = -free.sum(axis=0, keepdims=True) / root
    return np.concatenate([free + last / (root + 1), last]) + data.mean(axis=0)
