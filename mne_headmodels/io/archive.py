"""The container of every saved file: a zip of NumPy arrays and a JSON header."""

import json
import os
import shutil
import uuid
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ..utils.checks import PathType, blaming, check_file

T = TypeVar("T")

#: Nested dicts whose leaves are arrays, or values that JSON can hold.
State = dict[str, Any]

FORMAT_VERSION = 3
_MAGIC = "mne-headmodels"
_HEADER = "header.json"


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


def write_archive(fname: PathType, kind: str, state: State, overwrite: bool) -> None:
    """Write ``state`` to exactly that name, whole or not at all."""
    path = check_target(fname, overwrite)
    arrays: dict[str, Any] = {}

    def set_aside(array: Any) -> Mapping[str, str]:
        name = f"array_{len(arrays)}"
        arrays[name] = array
        return {"__array__": name}

    header = {"format": _MAGIC, "version": FORMAT_VERSION, "kind": kind, "state": state}
    text = json.dumps(header, default=set_aside)
    with replacing(path) as temporary, zipfile.ZipFile(temporary, "w") as archive:
        archive.writestr(_HEADER, text)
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
    fault = f"{path} is damaged, or is no mne-headmodels {kind} file"
    with blaming(fault), zipfile.ZipFile(path) as archive:
        text = archive.read(_HEADER)
        header = json.loads(text)
        if header["format"] != _MAGIC:
            raise ValueError(f"its format is {header['format']!r}")
        newer, found = header["version"] > FORMAT_VERSION, header.get("kind")
    if newer:
        raise ValueError(
            f"{path} has format version {header['version']}, which is newer than "
            f"the version {FORMAT_VERSION} known here. Upgrade mne-headmodels."
        )
    if found != kind:
        raise ValueError(f"{path} holds a {found}, not a {kind}.")
    with blaming(fault), zipfile.ZipFile(path) as archive:

        def fetch(item: State) -> Any:
            if set(item) != {"__array__"}:
                return item
            with archive.open(f"{item['__array__']}.npy") as file:
                array = np.lib.format.read_array(file, allow_pickle=False)
                if file.read(1):  # the checksum is verified at the end only
                    raise ValueError("an array has the wrong length")
            return array

        return build(json.loads(text, object_hook=fetch)["state"])
