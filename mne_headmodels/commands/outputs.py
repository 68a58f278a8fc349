"""The files that commands write, and their log."""

import os
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
import mne

from ..io.archive import check_target, replacing
from ..utils.checks import format_names
from ..utils.findings import noting
from .flags import input_files
from .messages import print_warning

FORWARD_ENDINGS = tuple(
    f"{mark}fwd.{end}" for end in ("fif", "fif.gz", "h5") for mark in "-_"
)


def check_outputs(args: Namespace, **endings: Sequence[str]) -> None:
    """Refuse, before the work, what could not or must not be written."""
    taken = {path.resolve() for path in input_files(args)}
    for flag, allowed in endings.items():
        if (path := getattr(args, flag)) is None:
            continue
        if allowed and not path.name.endswith(tuple(allowed)):
            raise ValueError(f"The name of {path} must end in {allowed[0]}.")
        if path.resolve() in taken:
            raise ValueError(f"{path} is an input, or another output. Rename --{flag}.")
        taken.add(path.resolve())
        folder = next(p for p in path.absolute().parents if p.exists())
        if not folder.is_dir() or not os.access(folder, os.W_OK):
            raise PermissionError(f"Cannot write {path}: {folder} is not writable.")
        if path.exists():
            check_target(path, args.overwrite)


def check_names(path: Path, names: Sequence[str]) -> None:
    """Refuse the channels that MNE cannot write to a FIF file, or splits in two."""
    bad = [name for name in dict.fromkeys(names) if not name.isascii() or ":" in name]
    if bad and path.suffix != ".h5":
        raise ValueError(
            f"A FIF file cannot hold the channel names {format_names(bad)}: it takes "
            "only ASCII, and no colon. Rename them, or let --out end in -fwd.h5."
        )


@contextmanager
def writing(path: Path, overwrite: bool) -> Iterator[Path]:
    """Give a temporary path that becomes ``path``, whose folder is made if need be."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as temporary:
        yield temporary
        check_target(path, overwrite)  # the work was long, and it may be there now
    print(f"Wrote {path}", flush=True)


@contextmanager
def console(level: str) -> Iterator[list[str]]:
    """Log at that level, print each warning as a line, and keep it."""
    notes: list[str] = []

    def note(message: str) -> None:
        notes.append(message)
        print_warning(message)

    matplotlib.use("agg")
    with mne.use_log_level(level), noting(note):
        yield notes


def write_report(
    args: Namespace, model: Any, info: Any, trans: Any, notes: list[str]
) -> None:
    """Write the report, if the user asked for one."""
    if args.report is None:
        return
    from ..report.add import add_to_report

    with mne.use_log_level("WARNING"):
        report = mne.Report(title=args.subject or args.out.name)
        add_to_report(report, model, info, trans, notes=list(notes))
        with writing(args.report, args.overwrite) as temporary:
            report.save(temporary, open_browser=False)
