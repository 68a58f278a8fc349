"""What the flags of a run say: its subjects, its files, and what goes together."""

import os
from argparse import Namespace
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import mne

from ..io.bids import find_sidecar
from ..io.freesurfer import anatomy_files

PLACEHOLDER = "{subject}"
OUTPUTS = ("out", "report", "plot", "made")
#: Formats that keep a part of their content in other files of the same name.
_SPLIT = (".hdr", ".img", ".head", ".brik", ".vhdr", ".cdt", ".node", ".ele", ".xdmf")


def flag(name: str) -> str:
    """Return an option's name as the user types it."""
    return "--" + name.replace("_", "-")


def given(args: Namespace, *names: str) -> list[str]:
    """Return the names of the options, among these, that the user gave."""
    values = {name: getattr(args, name) for name in names}
    return [name for name, v in values.items() if v is not None and v is not False]


def keywords(args: Namespace, *names: str, **renamed: str) -> dict[str, Any]:
    """Return the options that were given, so that functions keep their defaults."""
    pairs = {name: name for name in names} | renamed
    return {
        key: getattr(args, name) for key, name in pairs.items() if given(args, name)
    }


def refuse(args: Namespace, names: Iterable[str], reason: str) -> None:
    """Refuse options that would have no effect."""
    if idle := given(args, *names):
        raise ValueError(f"{flag(idle[0])} has no effect {reason}.")


def split_subjects(args: Namespace) -> list[Namespace]:
    """Return the options of each subject, with its name in the paths."""
    subjects = list(dict.fromkeys(args.subject or ()))
    if not subjects and has_placeholder(list(vars(args).values())):
        raise ValueError(f"A path has {PLACEHOLDER}, so --subject is needed.")
    return [
        Namespace(
            **{key: _fill(value, name) for key, value in vars(args).items()}
            | {"subject": name}
        )
        for name in subjects or [None]
    ]


def has_placeholder(value: Any) -> bool:
    """Tell whether an option's value depends on the subject."""
    return _fill(value, "") != value


def _fill(value: Any, subject: str | None) -> Any:
    if isinstance(value, list):
        return [_fill(item, subject) for item in value]
    if isinstance(value, str | Path) and subject is not None:
        return type(value)(str(value).replace(PLACEHOLDER, subject))
    return value


def find_subject(args: Namespace) -> Path | None:
    """Return where the folder of --subject would be, if the options say."""
    if not (subject := vars(args).get("subject")):
        return None
    root = args.subjects_dir or mne.get_config("SUBJECTS_DIR")
    return Path(root, subject).expanduser() if root else None


def input_files(args: Namespace) -> list[Path]:
    """Return every file that a run may read."""
    options, paths = vars(args), list[Path]()
    for key, value in options.items():
        for item in value if isinstance(value, list) else [value]:
            if key in ("conductivity", "tissues") and item and "=" not in item:
                item = Path(item).expanduser()
            if isinstance(item, Path) and key not in (*OUTPUTS, "subjects_dir"):
                paths += _parts(item, key == "tensors")
    if (table := options.get("electrodes")) and table.is_file():
        paths += filter(None, [find_sidecar(table)])
    if (folder := find_subject(args)) and not options.get("made"):
        paths += anatomy_files(folder)
    return sorted({path for path in paths if os.path.isfile(path)})


def _parts(path: Path, tensors: bool) -> list[Path]:
    """Return a file with its companions, or the files of a folder or of dtifit."""
    if os.path.isdir(path):
        return [p for p in path.iterdir() if not tensors or _is_dtifit(p)]
    near = list(path.parent.iterdir()) if os.path.isdir(path.parent) else []
    if tensors and (_is_dtifit(path) or not path.exists()):
        return list(filter(_is_dtifit, near))
    if path.suffix.lower() in _SPLIT:
        same = [p for p in near if p.name.startswith(f"{path.stem}.")]
        return [p for p in same if p.suffix not in (".npz", ".html", ".json")]  # ours
    return [path]


def _is_dtifit(path: Path) -> bool:
    end = path.name.split(".nii")[0][-2:].upper()
    return end in ("V1", "V2", "V3", "L1", "L2", "L3")
