"""The record beside a subject's result, which tells a rerun that it is finished."""

import hashlib
import json
from argparse import Namespace
from pathlib import Path
from typing import Any

from .. import __version__
from ..io.archive import replacing
from .flags import flag, input_files

#: The options that do not change a result.
_IDLE = ("n_jobs", "scheduler", "overwrite", "verbose")


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _path(args: Namespace) -> Path:
    return args.out.with_name(f"{args.out.name}.json")


def _outputs(args: Namespace) -> dict[str, str | None]:
    paths = filter(None, (args.out, args.report, vars(args).get("made")))
    return {str(path): _digest(path) if path.is_file() else None for path in paths}


def describe_run(args: Namespace) -> dict[str, Any]:
    """Return all that a result depends on, as JSON holds it."""
    options = {
        key: value
        for key, value in vars(args).items()
        if key not in _IDLE and value is not None and value is not False
    }
    return {
        "version": __version__,
        "options": json.loads(json.dumps(options, default=str)),
        "inputs": {str(path): _digest(path) for path in input_files(args)},
    }


def write_record(args: Namespace, run: dict[str, Any], notes: list[str]) -> None:
    """Record a run whose outputs are complete."""
    record = run | {"outputs": _outputs(args), "warnings": notes}
    with replacing(_path(args)) as temporary:
        temporary.write_text(json.dumps(record, indent=2) + "\n", "utf-8")


def find_change(args: Namespace, run: dict[str, Any]) -> str | None:
    """Return why the outputs are not those of this run, or None if they are."""
    try:
        record = json.loads(_path(args).read_text("utf-8"))
        old = {key: dict(record[key]) for key in ("options", "inputs", "outputs")}
        version = record["version"]
    except (OSError, ValueError, KeyError, TypeError):
        return "there is no record of a finished run"
    if version != run["version"]:
        return f"version {version} made it"
    new = run | {"outputs": _outputs(args)}
    for key, then in old.items():
        for name in sorted({*then, *new[key]}):
            if then.get(name) != new[key].get(name):
                what = flag(name) if key == "options" else name
                return f"{what} has changed since"
    return None


def is_finished(args: Namespace, run: dict[str, Any]) -> bool:
    """Tell whether a run can be skipped, and refuse to replace another's result."""
    if args.overwrite or not args.out.exists():
        return False
    if (change := find_change(args, run)) is not None:
        raise FileExistsError(
            f"{args.out} exists, but {change}. Pass --overwrite to replace it."
        )
    return True


def read_warnings(args: Namespace) -> list[str]:
    """Return the warnings of a finished run."""
    return list(json.loads(_path(args).read_text("utf-8")).get("warnings", ()))
