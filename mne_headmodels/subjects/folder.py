"""Create or replace a subject's folder, without losing any of the user's files."""

import hashlib
import json
import shutil
import tempfile
from itertools import count
from os.path import lexists
from pathlib import Path

import mne
from mne.utils import logger, warn

from ..io.archive import replacing
from ..io.freesurfer import check_subject, is_fsaverage
from ..utils.checks import PathType, format_names
from .files import Subject, write_files

#: Holds the checksum of each file written here, which tells them from the user's.
RECORD = "mne-headmodels.json"


def check_folder(subject: str, subjects_dir: PathType | None, overwrite: bool) -> Path:
    """Return the folder of a new subject, or say why it may not be written."""
    check_subject(subject)
    if not subject.strip(". ") or set(subject) & set("/\\\0"):
        raise ValueError(
            f"subject must be a folder's name, not a path; got {subject!r}. Pass the "
            "parent folder as subjects_dir."
        )
    if is_fsaverage(subject):
        raise ValueError(
            f"A subject named {subject!r} would be taken for FreeSurfer's template, "
            "whose coordinates are MNI. Choose another name."
        )
    if subjects_dir is None:
        subjects_dir = mne.utils.get_subjects_dir(raise_error=True)
    folder = Path(subjects_dir).expanduser().absolute() / subject
    existing = next(path for path in (folder, *folder.parents) if lexists(path))
    if not existing.is_dir():
        raise NotADirectoryError(f"{existing} exists, and is not a folder.")
    if existing == folder and any(folder.iterdir()):
        if _is_freesurfers(folder):
            raise FileExistsError(
                f"{folder} holds a subject that FreeSurfer or another program made, "
                "which is never replaced, even with overwrite=True. Choose another "
                "name. To give that subject a measured skull, use make_bem_surfaces."
            )
        if not overwrite:
            raise FileExistsError(
                f"The subject {folder} exists. Pass overwrite=True to replace it."
            )
    check_writable(existing.resolve().parent if existing == folder else existing)
    return folder


def check_writable(folder: Path) -> None:
    """Require a folder in which files can be made."""
    try:
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise PermissionError(f"Cannot write in {folder}: {error.strerror}.") from error


def _is_freesurfers(folder: Path) -> bool:
    if (folder / RECORD).is_file():
        return any(folder.glob("mri/orig*")) or any(folder.glob("scripts/recon-all*"))
    return any(folder.glob("mri/*")) or any(folder.glob("surf/*"))


def write_subject(
    data: Subject, subject: str, subjects_dir: PathType | None, overwrite: bool
) -> Path:
    """Write a subject's folder, whole or not at all, and return it.

    Files that the user added to an earlier folder, or changed in it, are kept.
    """
    folder = check_folder(subject, subjects_dir, overwrite)
    target = folder.resolve()
    target.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=target.parent, prefix=".partial-") as scratch:
        new, old = Path(scratch, "new"), Path(scratch, "old")
        write_files(data, subject, new)
        (new / RECORD).write_text(json.dumps(_checksums(new), indent=1))
        kept = _copy_users_files(target, new)
        try:
            if target.exists():
                target.rename(old)
            new.rename(target)
        finally:
            if old.exists() and not target.exists():
                old.rename(target)
    logger.info(f"Wrote the subject {folder}")
    if stale := [name for name in kept if name.endswith((".fif", ".fif.gz", ".h5"))]:
        warn(
            f"{folder} still holds {format_names(stale)}, made for the anatomy that "
            "was replaced. Compute those files again for the new anatomy."
        )
    return folder


def add_to_record(folder: Path, path: Path) -> None:
    """Count a file, such as a quality page, among those that the package wrote.

    It is then removed when the subject is replaced, and does not outlive the anatomy
    that it shows. Folders that the package did not write are left alone.
    """
    folder, path = folder.resolve(), path.resolve()
    if (record := folder / RECORD).is_file() and path.is_relative_to(folder):
        ours = json.loads(record.read_text())
        ours[path.relative_to(folder).as_posix()] = _checksum(path)
        with replacing(record) as temporary:
            temporary.write_text(json.dumps(ours, indent=1))


def _checksum(path: Path) -> str:
    return "" if path.is_symlink() else hashlib.sha256(path.read_bytes()).hexdigest()


def _checksums(folder: Path) -> dict[str, str]:
    """Return each file's checksum by its relative path; a link has none."""
    return {
        path.relative_to(folder).as_posix(): _checksum(path)
        for path in sorted(folder.rglob("*"))
        if (path.is_symlink() or path.is_file()) and path != folder / RECORD
    }


def _copy_users_files(old: Path, new: Path) -> list[str]:
    """Copy the files that the user added or changed; return those that keep their name.

    A file whose name the new folder has too is copied as a backup.
    """
    record = old / RECORD
    ours = json.loads(record.read_text()) if record.is_file() else {}
    theirs = [name for name, sum_ in _checksums(old).items() if ours.get(name) != sum_]
    kept = []
    # Earlier backups go first, so that they keep their numbers.
    for name in sorted(theirs, key=lambda name: not name.endswith(".bak")):
        if lexists(path := new / name):
            path = backup_name(path)
            logger.info(f"Keeping your {name} as {path.name}")
        else:
            kept.append(name)
        path.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy2(old / name, path, follow_symlinks=False)
    return kept


def backup_name(path: Path) -> Path:
    """Return a free name beside a file, which MNE's searches do not match."""
    names = (path.with_name(f"{path.name}.{k}.bak") for k in count(1))
    return next(name for name in names if not lexists(name))
