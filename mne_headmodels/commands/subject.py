"""``mne-headmodels subject``: make a subject from a T1, and write its quality page."""

import re
from argparse import Namespace
from pathlib import Path

import mne
from mne.utils import warn
from nibabel.filename_parser import splitext_addext

from ..io.freesurfer import subject_folder
from ..mri.registration_itk import import_itk
from ..mri.scan import read_scan
from ..subjects.folder import RECORD, add_to_record, check_folder
from ..subjects.from_t1 import make_subject
from ..utils.checks import count_of
from ..utils.logs import log_level
from .flags import PLACEHOLDER, has_placeholder, split_subjects
from .outputs import check_outputs, writing

_PAGE = "quality.html"
_IMAGES = ".nii", ".nii.gz", ".mgz", ".mgh"


def name_of(t1: Path) -> str:
    """Return a BIDS file's subject and session, or else its name without "T1w"."""
    stem = splitext_addext(t1.name)[0]
    if bids := re.match(r"sub-[^\W_]+(_ses-[^\W_]+)?(?=_|$)", stem):
        return bids[0]
    if not (name := re.sub(r"(^|[_. -])T1w?$", "", stem, flags=re.IGNORECASE)):
        raise ValueError(f"The name of {t1} does not say whose it is. Pass --subject.")
    return name


def plan_subjects(args: Namespace) -> list[Namespace]:
    """Return the options of each subject, and refuse what would stop them all."""
    pairs = _pair(args)
    if args.subjects_dir is None:
        args.subjects_dir = mne.utils.get_subjects_dir(raise_error=True)
    if pairs[0][1] is not None:
        import_itk()
    runs = []
    for name, t1 in pairs:
        run = split_subjects(Namespace(**vars(args) | {"subject": [name], "t1": t1}))[0]
        folder = run.subjects_dir / name
        run.out, run.report = run.out or folder / _PAGE, None
        run.made = t1 and folder / RECORD
        runs.append(run)
    return runs


def _pair(args: Namespace) -> list[tuple[str, Path | None]]:
    """Return each subject's name and T1."""
    # In "-s anna T1.nii.gz", argparse gives both words to --subject.
    words = args.subject or []
    names = [word for word in words if not word.lower().endswith(_IMAGES)]
    images = [*args.t1, *(Path(w).expanduser() for w in words if w not in names)]
    if not images and not names:
        raise ValueError(
            "Give a T1, or --subject to write the quality page of an existing subject."
        )
    if not images or (names and len(images) == 1 and has_placeholder(images)):
        return [(name, images[0] if images else None) for name in dict.fromkeys(names)]
    if not names and has_placeholder(images):
        raise ValueError(f"A path has {PLACEHOLDER}, so --subject is needed.")
    if names and len(names) != len(images):
        raise ValueError(
            f"--subject has {count_of(len(names), 'name')} for "
            f"{count_of(len(images), 'T1')}. Give one for each, in the same order."
        )
    pairs: dict[str, tuple[str, Path | None]] = {}
    for name, t1 in zip(names or map(name_of, images), images, strict=True):
        # Some file systems take names that differ in case for one.
        if (first := pairs.setdefault(name.casefold(), (name, t1))) != (name, t1):
            raise ValueError(
                f"{first[1]} and {t1} would both be the subject {name}. Leave one "
                "out, or name them with --subject."
            )
    return list(pairs.values())


def check_subject(args: Namespace) -> None:
    """Refuse whatever is quickly known to stop one subject."""
    if args.t1 is None:
        subject_folder(args.subject, args.subjects_dir)
    else:
        check_folder(args.subject, args.subjects_dir, args.overwrite)
        with log_level("ERROR"):  # its warnings come with the work
            read_scan(args.t1)
    check_outputs(args, out=(".html",))


def run_subject(args: Namespace, notes: list[str]) -> None:
    """Write one subject's folder, if there is a T1, and its quality page."""
    # mne.Report takes seconds to import, and `model` and `forward` load this file too.
    from ..report.parts import add_parts
    from ..report.subject import describe_subject

    check_subject(args)
    if args.t1 is not None:
        make_subject(args.t1, args.subject, args.subjects_dir, overwrite=args.overwrite)
    folder = subject_folder(args.subject, args.subjects_dir)
    with log_level("WARNING"):
        parts, findings = describe_subject(folder, list(notes))
        for finding in findings.items:
            warn(finding.message)
        report = mne.Report(title=args.subject)
        add_parts(report, parts, tags=("head-model",))
        with writing(args.out, args.overwrite) as temporary:
            report.save(temporary, open_browser=False)
    add_to_record(folder, args.out)
