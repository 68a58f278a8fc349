"""What an exported mesh holds for this package alone, where other programs skip it."""

import base64
import io
import mmap
import re
import zipfile
import zlib
from pathlib import Path

import numpy as np

from ...io.archive import NOTES, State, dump_state, load_state
from ...utils.arrays import Floats, Ints
from ...utils.checks import blaming

_KIND = "mesh's notes"
#: The bytes in one comment. XML parsers are slow on longer ones.
_LINE = 30_000


def fingerprint(points: Floats, tets: Ints, tags: Ints) -> int:
    """Return a checksum of a mesh, whichever way its cells are wound."""
    check = zlib.crc32(np.ascontiguousarray(points, "<f8").data)
    for numbers in np.sort(tets, axis=1), tags:
        check = zlib.crc32(np.ascontiguousarray(numbers, "<i4").data, check)
    return check


def pack_notes(notes: State) -> bytes:
    """Return notes as a compressed archive."""
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        dump_state(archive, _KIND, notes)
    return file.getvalue()


def unpack_notes(packed: bytes, path: Path) -> State:
    """Undo `pack_notes`; no bytes are no notes."""
    if not packed:
        return {}
    return load_state(io.BytesIO(packed), f"The note in {path}", _KIND, dict)


def as_comments(packed: bytes) -> bytes:
    """Return packed notes as lines of XML comments."""
    parts = (packed[k : k + _LINE] for k in range(0, len(packed), _LINE))
    return b"".join(
        b"<!--%s %s-->\n" % (NOTES.encode(), base64.b64encode(part)) for part in parts
    )


def read_comments(path: Path) -> State:
    """Return the notes that a file holds `as_comments`."""
    pattern = rb"<!--%s ([^>]*)-->" % NOTES.encode()
    with (
        blaming(f"The note in {path} is damaged"),
        path.open("rb") as file,
        mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content,
    ):
        packed = b"".join(map(base64.b64decode, re.findall(pattern, content)))
    return unpack_notes(packed, path)
