"""Errors and warnings as single lines that speak of flags."""

import re
import sys

#: What starts the line of an error, and of a warning.
ERROR, WARNING = "mne-headmodels: ", "warning: "
_EXPECTED = OSError, ValueError, TypeError, RuntimeError, ImportError, MemoryError
#: The functions' advice names keywords; these patterns turn them into flags.
_FLAGS = {
    r"\boverwrite=True": "--overwrite",
    r"\b(meg|eeg|ieeg)=False": r"--no-\1",
    r'\bskull="(\w+)"': r"--skull \1",
    r"\bignore_ref=True": "--ignore-ref",
    r'\bon_outside="(\w+)"': r"--on-outside \1",
    r'\bcoord_frame="(\w+)"': r"--electrodes-frame \1",
    r"(?<=[Pp]ass )coord_frame\b": "--electrodes-frame",
    r"(?<=pass )unit\b": "--electrodes-unit",
    r"(?<=Pass )subject(, or affine)?": "--subject",
    r"""\bconductivity=\{["']([^"']+)["']: ([^}]+)\}""": r"--conductivity \1=\2",
    r"\btissues=\{tag: name\}": "--tissues TAG=NAME ...",
    r'\btissues="(\w+)"': r"--tissues \1",
    r"Set a montage": "Pass --electrodes",
    r", or pass info=None": "",
}


def reword(message: str) -> str:
    """Return a message on one line, with flags in the place of keywords."""
    for keyword, flag in _FLAGS.items():
        message = re.sub(keyword, flag, message)
    return " ".join(message.split())


def describe_error(error: BaseException) -> str:
    """Return what to tell the user."""
    if isinstance(error, KeyError) and "SUBJECTS_DIR" in str(error):
        return "The subject cannot be found: pass --subjects-dir, or set SUBJECTS_DIR."
    if isinstance(error, _EXPECTED) and str(error):
        return reword(str(error))
    return reword(f"unexpected {type(error).__name__}: {error}")


def print_warning(message: str) -> None:
    """Show a warning."""
    print(f"{WARNING}{reword(message)}", file=sys.stderr, flush=True)
