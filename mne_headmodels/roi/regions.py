"""Which sources belong to each region, and with what probability."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.utils import logger, warn
from scipy import sparse

from ..io.images import load_image, stated_frame
from ..io.types import LabelsLike
from ..utils.arrays import Floats, Ints, norm
from ..utils.checks import PathType, check_file, format_names, format_place, select
from .atlas import ProbabilisticAtlas, read_probabilistic_atlas
from .places import Places

#: Labels, an atlas, or a label volume with the names to take from it.
RegionsLike = LabelsLike | ProbabilisticAtlas | tuple[PathType, Collection[str]]
_ASTRAY = 0.01  # m; the pial surface is nearer than this to the white one


@dataclass(frozen=True, eq=False)
class Regions:
    """Named rows of probabilities (n_regions, n_sources), and the MNI frame to use."""

    names: tuple[str, ...]
    probability: sparse.csr_array
    places: Places
    mni: str = "mni305"

    def members(self, k: int) -> tuple[Ints, Floats]:
        """Return the sources of a region, and their probabilities."""
        part = slice(*self.probability.indptr[k : k + 2])
        return self.probability.indices[part], self.probability.data[part]

    @property
    def sizes(self) -> Ints:
        """How many sources each region has."""
        return np.diff(self.probability.indptr)

    def paint(self, values: Floats) -> Floats:
        """Give each source the probability-weighted mean of its regions' values."""
        total = self.probability.sum(axis=0)
        total[total == 0] = np.nan
        return ((self.probability.T @ values).T / total).T


def read_regions(regions: Any, places: Places, label_values: bool = False) -> Regions:
    """Lay labels or an atlas over the sources, and report the empty regions."""
    regions, advice = _as_atlas(regions), ""
    if isinstance(regions, ProbabilisticAtlas):
        found = _from_atlas(regions, places)
        advice = regions.split_hemispheres * (
            " If left and right have maps of their own, read the atlas with "
            "split_hemispheres=False."
        )
    else:
        found = _from_labels(_read_labels(regions), places, label_values)
    found.probability.eliminate_zeros()
    found.probability.sort_indices()
    covered = len(np.unique(found.probability.indices))
    logger.info(f"The regions hold {covered:,} of the {len(places):,} sources")
    if empty := select(found.names, found.sizes == 0):
        warn(
            f"{len(empty)} of the {len(found.names)} regions are empty (no sources), "
            f"so their values are NaN: {format_names(empty)}.{advice}"
        )
    return found


def _as_atlas(regions: Any) -> Any:
    """Read MNE's forms for a FreeSurfer volume: its path, or that and some names."""
    match regions:
        case str() | PathLike() if str(regions).endswith((".mgz", ".mgh")):
            return read_probabilistic_atlas(regions, None, split_hemispheres=False)
        case [str() | PathLike() as path, list() | Mapping() as names]:
            if isinstance(names, list):
                known = mne.read_freesurfer_lut()[0]
                if lacking := [str(name) for name in names if name not in known]:
                    raise ValueError(
                        f"FreeSurfer has no {format_names(lacking)} in its colour "
                        "table. mne.read_freesurfer_lut lists the names."
                    )
                names = {name: known[name] for name in names}
            image = load_image(path, "atlas")
            space = "auto" if stated_frame(image) else "scanner"
            return read_probabilistic_atlas(
                image, names, space=space, split_hemispheres=False
            )
    return regions


def _from_atlas(atlas: ProbabilisticAtlas, places: Places) -> Regions:
    space = atlas.space_for(places.mri_file())
    pos = places.in_space(space)
    probability, names = atlas.sample(pos), atlas.names
    if not probability.nnz:
        raise ValueError(
            f"The atlas misses the sources: none of the {len(pos):,} lies in a region. "
            f"In the frame {space!r}, its regions are around "
            f"{format_place(atlas.center())} and the sources around "
            f"{format_place(pos.mean(axis=0))}. Check the image's affine, and the "
            "arguments space and subject."
        )
    if atlas.split_hemispheres:
        left = places.left_share()
        halves = [probability.multiply(side) for side in (left, 1 - left)]
        order = np.arange(2 * len(names)).reshape(2, -1).T.ravel()
        probability = sparse.csr_array(sparse.vstack(halves))[order]
        names = [f"{name}-{hemi}" for name in names for hemi in ("lh", "rh")]
    mni = "mni152" if atlas.space == "mni152" else "mni305"
    return Regions(tuple(names), probability, places, mni)


def _read_labels(regions: Any) -> list[Any]:
    many = isinstance(regions, Sequence | np.ndarray) and not isinstance(regions, str)
    labels = list(regions) if many else [regions]
    if not labels:
        raise ValueError("The list of labels is empty. Pass at least one label.")
    for k, label in enumerate(labels):
        if isinstance(label, str | PathLike) and str(label).endswith(".label"):
            labels[k] = mne.read_label(check_file(label, "label"), verbose=False)
        elif not isinstance(label, mne.Label | mne.BiHemiLabel):
            raise TypeError(
                "Regions must be mne.Label objects, .label files, or an atlas from "
                f"read_probabilistic_atlas; got {label!r:.80}."
            )
    return labels


def _from_labels(labels: list[Any], places: Places, label_values: bool) -> Regions:
    if not places.on_cortex:
        raise ValueError(
            "Labels need sources on the cortex, but stc is of a volume. Use an atlas "
            "from read_probabilistic_atlas."
        )
    names = tuple(label.name or f"label {k}" for k, label in enumerate(labels))
    rows, columns, weights = [], [], []
    for row, (name, label) in enumerate(zip(names, labels, strict=True)):
        for half in (label.lh, label.rh) if label.hemi == "both" else (label,):
            side = ("lh", "rh").index(half.hemi)
            _check_label(half, name, side, places)
            _, sources, own = np.intersect1d(
                places.vertices[side], half.vertices, return_indices=True
            )
            values = half.values[own] if label_values else np.ones(len(own))
            if not ((values >= 0) & (values <= 1)).all():
                raise ValueError(
                    f"The values of the label {name!r} are not all from 0 to 1, so "
                    "they are not probabilities. Pass label_values=False."
                )
            rows.append(np.full(len(own), row))
            columns.append(sources + side * len(places.vertices[0]))
            weights.append(values.astype(float))
    entries = np.concatenate(weights), (np.concatenate(rows), np.concatenate(columns))
    return Regions(names, sparse.csr_array(entries, (len(names), len(places))), places)


def _check_label(label: mne.Label, name: str, side: int, places: Places) -> None:
    if label.subject and places.subject and label.subject != places.subject:
        raise ValueError(
            f"The label {name!r} is of the subject {label.subject!r}, but the sources "
            f"are of {places.subject!r}. Morph the label to that subject."
        )
    if places.src is None or not len(label.vertices):
        return
    space = places.src[side]
    if label.vertices.max() >= len(space["rr"]):
        raise ValueError(
            f"The label {name!r} has the vertex {label.vertices.max()}, but the "
            f"surface has only {len(space['rr']):,}. Check that the label and src "
            "are of the same subject."
        )
    unsure = not (label.subject and places.subject)
    if unsure and label.pos.any() and space["coord_frame"] == FIFF.FIFFV_COORD_MRI:
        off = np.median(norm(label.pos - space["rr"][label.vertices]))
        if off > _ASTRAY:
            warn(
                f"The label {name!r} has its vertices {1e3 * off:.0f} mm from where "
                "src has them. Check that the label and src are of the same subject."
            )
