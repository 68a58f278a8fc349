"""The container of every saved file: a zip of NumPy arrays and a JSON header."""

import json
import os
import shutil
import uuid
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any, TypeVar

import numpy as np

from ..utils.checks import PathType, blaming, check_file

T = TypeVar("T")

#: Nested dicts whose leaves are arrays, or values that JSON can hold.
State = dict[str, Any]

FORMAT_VERSION = 3
_MAGIC = "mne-headmodels"
_HEADER = "header.json"
#: The name under which another program's file holds what only this package reads.
NOTES = "mne_headmodels"

#: By the kind of file, how to write it for the programs that `_FOREIGN` promises.
_EXPORTS = {
    "head model": "model.export(fname)",
    "lead field": "export_forward(lead_field.make_forward(src), fname, format), or "
    "lead_field.model.export(fname) for its mesh",
}
_FOREIGN = (".msh", ".vtu", ".vtk", ".mat")


def check_target(fname: PathType, overwrite: bool) -> Path:
    """Require a path that may be written."""
    path = Path(fname).expanduser()
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder; give a file name.")
    if path.exists() and not overwrite:
        raise FileExistsError(f"{path} exists. Pass overwrite=True to replace it.")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"The folder {path.parent} does not exist.")
    return path


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Give a temporary path that becomes ``path`` only if all goes well."""
    path = path.resolve()  # write through a link
    temporary = path.with_name(f".{uuid.uuid4().hex[:12]}-{path.name}")
    try:
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        if path.exists():
            shutil.copymode(path, temporary)
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def _check_name(fname: PathType, kind: str) -> None:
    """Refuse a name that would pass an archive off as a mesh or a MATLAB file."""
    if (suffix := Path(fname).suffix.lower()) in _FOREIGN:
        raise ValueError(
            f"A saved {kind} is in this package's own format, which no reader of "
            f"{suffix} files can open. End the name in .npz. For another program, use "
            f"{_EXPORTS[kind]}."
        )


def write_archive(fname: PathType, kind: str, state: State, overwrite: bool) -> None:
    """Write ``state`` to exactly that name, whole or not at all."""
    _check_name(fname, kind)
    path = check_target(fname, overwrite)
    with replacing(path) as temporary, zipfile.ZipFile(temporary, "w") as archive:
        dump_state(archive, kind, state)


def dump_state(archive: zipfile.ZipFile, kind: str, state: State) -> None:
    """Write ``state`` into an empty archive."""
    arrays: dict[str, Any] = {}

    def set_aside(array: Any) -> Mapping[str, str]:
        name = f"array_{len(arrays)}"
        arrays[name] = array
        return {"__array__": name}

    header = {"format": _MAGIC, "version": FORMAT_VERSION, "kind": kind, "state": state}
    archive.writestr(_HEADER, json.dumps(header, default=set_aside))
    for name, array in arrays.items():
        with archive.open(f"{name}.npy", "w", force_zip64=True) as file:
            np.lib.format.write_array(file, array, allow_pickle=False)


def holds(path: Path, kind: str) -> bool:
    """Tell whether a file is a readable archive of ``kind``."""
    with suppress(ValueError), blaming(""), zipfile.ZipFile(path) as archive:
        return bool(json.loads(archive.read(_HEADER))["kind"] == kind)
    return False


def read_archive(fname: PathType, kind: str, build: Callable[[State], T]) -> T:
    """Read a file of ``kind``, and make its object by ``build``."""
    path = check_file(fname, kind)
    return load_state(path, str(path), kind, build)


def load_state(
    source: Path | IO[bytes], name: str, kind: str, build: Callable[[State], T]
) -> T:
    """Do as `read_archive`, for an archive that messages call ``name``."""
    fault = f"{name} is damaged, or is no mne-headmodels {kind} file"
    with blaming(fault), zipfile.ZipFile(source) as archive:
        text = archive.read(_HEADER)
        header = json.loads(text)
        if header["format"] != _MAGIC:
            raise ValueError(f"its format is {header['format']!r}")
        newer, found = header["version"] > FORMAT_VERSION, header.get("kind")
    if newer:
        raise ValueError(
            f"{name} has format version {header['version']}, which is newer than "
            f"the version {FORMAT_VERSION} known here. Upgrade mne-headmodels."
        )
    if found != kind:
        raise ValueError(f"{name} holds a {found}, not a {kind}.")
    with blaming(fault), zipfile.ZipFile(source) as archive:

        def fetch(item: State) -> Any:
            if set(item) != {"__array__"}:
                return item
            with archive.open(f"{item['__array__']}.npy") as file:
                array = np.lib.format.read_array(file, allow_pickle=False)
                if file.read(1):  # the checksum is verified at the end only
                    raise ValueError("an array has the wrong length")
            return array

        return build(json.loads(text, object_hook=fetch)["state"])
