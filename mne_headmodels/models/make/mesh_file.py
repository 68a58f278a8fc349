"""Apply what a mesh's file says besides its cells: its frame and its conductivities."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from mne.utils import logger, warn

from ...anatomy.tissue_map import TissueMap
from ...fem.mixture import Mixture
from ...io.archive import State
from ...io.frames import WORLD_FRAME, Frame, frame_of_world
from ...io.info import read_info
from ...io.matlab import CTF_FRAMES, HEAD_FRAMES, ctf_to_head
from ...io.types import InfoLike
from ...meshing.files.raw import Stated
from ...tissues.conductivity import Conductivity, describe, from_state
from ...tissues.names import match_keys
from ...tissues.tables import load_conductivity
from ...tissues.tensors import Tensors
from ...utils.arrays import Floats
from ...utils.checks import PathType
from ...utils.frozen import FrozenDict
from ..detailed import DetailedModel
from ..export import as_number

_OWN = "the mesh's own"


def place_mesh(
    stated: Stated,
    subject: str | None,
    subjects_dir: PathType | None,
    info: InfoLike | None,
) -> tuple[Frame, Floats]:
    """Return the frame of a mesh's model, and the map to it from the file's."""
    noted = Frame.from_state(stated.notes["frame"]) if "frame" in stated.notes else None
    ctf = stated.coordsys in CTF_FRAMES
    in_head = noted.kind == "head" if noted else ctf or stated.coordsys in HEAD_FRAMES
    if in_head and subject is not None:
        raise ValueError(
            "The mesh is in a head frame, which the nasion and the ears define, and "
            f"not in scanner RAS. Leave subject out{', and pass info' * ctf}."
        )
    if info is not None and not ctf:
        raise ValueError(
            "info is for a mesh in Brainstorm's or CTF's frame. Leave it out."
        )
    if info is not None:
        return Frame("head"), ctf_to_head(read_info(info), stated.coordsys)
    if ctf:
        warn(
            f"The mesh is in the frame {stated.coordsys!r}, whose x axis points at the "
            "nasion. That is neither MNE's head frame nor its MRI frame. Pass info to "
            "put the model in the head frame, or else use a trans to the mesh's frame."
        )
    elif noted and subject is None:
        return noted, np.eye(4)
    elif noted and subject and noted.name not in (_OWN, WORLD_FRAME):  # in surface RAS
        return noted.of_subject(subject, subjects_dir), np.eye(4)
    elif in_head:
        return Frame("head"), np.eye(4)
    frame = frame_of_world(subject, subjects_dir, _OWN)
    return frame, np.asarray(frame.world_t)


def add_conductivity(given: Any, stated: Stated, names: Collection[str]) -> Any:
    """Return the user's conductivities, with the file's for the other ``names``."""
    own: dict[str, Conductivity] = {
        name: from_state(sigma) for name, sigma in stated.notes.get("tissues", [])
    }
    for name, sigma in stated.conductivity.items():  # the user may have edited these
        if name not in own or as_number(own[name]) != sigma:
            own[name] = sigma
    given = load_conductivity({} if given is None else given, names) if own else given
    if not own or not isinstance(given, Mapping):
        return given
    given = match_keys(given, names)
    if own := {k: sigma for k, sigma in own.items() if k in names and k not in given}:
        listed = ", ".join(f"{k} {describe(sigma)}" for k, sigma in own.items())
        logger.info(f"The file gives the conductivities {listed} S/m")
    return own | given


def add_cell_notes(model: DetailedModel, notes: State) -> DetailedModel:
    """Give a model with an exported mesh's cells their tensors and their mixtures."""
    names, noted = list(model.conductivity), [name for name, _ in notes["tissues"]]
    tensors = {k: Tensors(*rest) for k, *rest in notes["tensors"] if k in names}
    model = replace(model, tensors=FrozenDict(tensors))
    if "mixture" in notes:
        cells, counts, normals = notes["mixture"]
        ordered = np.zeros((len(cells), len(names)), counts.dtype)
        for name, column in zip(noted, counts.T, strict=False):  # fillings are last
            if name in names:
                ordered[:, names.index(name)] = column
            else:  # too thin for any cell of its own
                ordered[np.arange(len(cells)), model.intact.tissue[cells]] += column
        model = replace(model, mixture=Mixture(cells, ordered, normals))
    same = names == noted and list(model.anatomy.sources) == notes["sources"]
    if "tissue_map" in notes and same:
        tissue_map = TissueMap(**notes["tissue_map"])
        model = replace(model, tissue_map=tissue_map, margin=notes["margin"])
    return model
