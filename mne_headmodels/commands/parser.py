"""The commands and their flags. It imports nothing slow."""

import argparse
from pathlib import Path
from typing import Any, NoReturn

from .. import __version__

_MANY = (
    "With several subjects, write {subject} in the paths. A rerun skips the subjects "
    "that are finished, and a subject that fails does not stop the others."
)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message} (see --help)\n")


def make_parser() -> argparse.ArgumentParser:
    """Return the parser of every command."""
    parser = _Parser(prog="mne-headmodels", description="Head models for MNE-Python.")
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True)
    for name, add_flags in {
        "demo": _demo,
        "subject": _make_subject,
        "model": _model,
        "forward": _forward,
        "check": _check,
        "compare": _compare,
        "sys_info": _sys_info,
        "register": _register,
    }.items():
        summary = add_flags.__doc__ or ""
        add_flags(
            commands.add_parser(
                name,
                help=summary,
                description=summary,
                epilog=_MANY if name in ("subject", "model", "forward") else None,
                # A new flag would break an abbreviation in someone's script.
                allow_abbrev=name == "demo",
            )
        )
    return parser


def _file(group: Any, *names: str, help: str, **more: Any) -> None:
    more = {"type": lambda text: Path(text).expanduser(), "metavar": "FILE"} | more
    group.add_argument(*names, help=help, **more)


def _switch(group: Any, *names: str, help: str) -> None:
    group.add_argument(*names, action="store_true", help=help)


def _number(group: Any, name: str, metavar: str, help: str, **more: Any) -> None:
    group.add_argument(name, type=float, metavar=metavar, help=help, **more)


def _words(group: Any, *names: str, metavar: str, help: str) -> None:
    group.add_argument(*names, nargs="+", action="extend", metavar=metavar, help=help)


def _demo(parser: Any) -> None:
    """Solve a template head, localise a simulated source, and draw a figure."""
    where = "the folder for demo-fwd.fif and demo.png (default: the current one)"
    _file(parser, "-o", "--out", default=Path(), metavar="FOLDER", help=where)
    _switch(parser, "--overwrite", help="replace existing output files")
    _switch(parser, "--verbose", help="show MNE's log too")


def _subject(parser: Any, what: str = "the names of the subjects") -> None:
    _words(parser, "-s", "--subject", metavar="NAME", help=what)
    where = "the folder that holds the subjects (default: SUBJECTS_DIR)"
    _file(parser, "-d", "--subjects-dir", metavar="FOLDER", help=where)
    _switch(parser, "--verbose", help="show the whole log")


def _make_subject(parser: Any) -> None:
    """Make a subject's folder from each T1, and write its quality page."""
    what = "whole-head T1 images; without any, only the quality pages are written"
    _file(parser, "t1", nargs="*", metavar="T1", help=what)
    _subject(parser, "a name for each T1 (default: taken from its file name)")
    group = parser.add_argument_group("output and jobs")
    what = "the quality page (default: quality.html in the subject's folder)"
    _file(group, "-o", "--out", "--report", help=what)
    what = "replace the quality page, and a subject that this package made"
    _switch(group, "--overwrite", help=what)
    _jobs(group)


def _conductor(group: Any, **more: Any) -> None:
    what = "a saved head model, a BEM file, or FreeSurfer surfaces"
    _file(group, "--bem", nargs="+", help=what, **more)
    what = "conductivities in S/m: NAME=VALUE, NAME=RADIAL:TANGENTIAL, or a file"
    _words(group, "--conductivity", metavar="ITEM", help=what)


def _sensors(parser: Any) -> Any:
    group = parser.add_argument_group("sensors")
    _file(group, "--meas", help="a recording, epochs, evoked data or an info file")
    what = "the head-to-MRI transform, 'fit' to co-register, 'fsaverage' or 'identity'"
    _file(group, "--trans", help=what)
    what = "a table of electrode positions, which replace those of --meas"
    _file(group, "--electrodes", help=what)
    what = "the unit of --electrodes, if the table does not state it"
    group.add_argument("--electrodes-unit", choices=("m", "cm", "mm"), help=what)
    what = "the frame of --electrodes, if not stated (mri: surface RAS, ras: scanner)"
    frames = "head", "ctf_head", "mri", "ras", "mni_tal"
    group.add_argument("--electrodes-frame", choices=frames, help=what)
    what = "the type of the table's electrodes, if there is no --meas"
    group.add_argument("--ch-type", choices=("eeg", "ecog", "seeg", "dbs"), help=what)
    return group


def _problem(parser: Any) -> None:
    """Add the flags that `forward` and `check` share."""
    group = _sensors(parser)
    for kind, name in ("meg", "MEG"), ("eeg", "EEG"), ("ieeg", "ECoG, sEEG and DBS"):
        _switch(group, f"--no-{kind}", help=f"leave out {name} channels")
    _switch(group, "--ignore-ref", help="leave out MEG reference channels")
    what = "what to do if MEG sensors are inside the head (default: raise)"
    policies = "raise", "warn", "ignore"
    group.add_argument("--on-inside", choices=policies, default="raise", help=what)
    group = parser.add_argument_group("sources")
    _file(group, "--src", help="a source space")
    what = "drop sources this close to the inner skull (default: 0, or 5 with --pos)"
    _number(group, "--mindist", "MM", what)
    what = "what to do with sources outside the brain (default: drop)"
    policies = "drop", "move", "raise"
    group.add_argument("--on-outside", choices=policies, default="drop", help=what)
    if parser.prog.endswith("forward"):
        _number(group, "--pos", "MM", "use a grid with this spacing instead of --src")
        what = "where cortical sources lie, from white (0) to pial (1) (default: 0.5)"
        _number(group, "--cortical-depth", "SHARE", what)


def _output(parser: Any, name: str, what: str) -> None:
    group = parser.add_argument_group("output and jobs")
    _file(group, "-o", "--out", name, required=True, help=what)
    _file(group, "--report", help="an HTML report on the model and the sensors")
    _switch(group, "--overwrite", help="replace existing output files")
    _jobs(group)


def _jobs(group: Any) -> None:
    what = "the number of threads for one subject, or of subjects to run at once"
    group.add_argument("-n", "--n-jobs", type=int, metavar="N", help=what)
    what = "run the subjects on this Dask cluster, as in tcp://host:8786"
    group.add_argument("--scheduler", metavar="ADDRESS", help=what)


def _model(parser: Any) -> None:
    """Make a head model and save it."""
    _subject(parser)
    group = parser.add_argument_group("head (default: five tissues of --subject)")
    _conductor(group)
    _volumes(group)
    _switch(
        group, "--template", help="use three shells of fsaverage, scaled to any sensors"
    )
    _switch(group, "--ellipsoid", help="fit ellipsoids to --bem or to the sensors")
    _resolution(group)
    what = "where a subject's cortex comes from (default: surfaces, if it has them)"
    group.add_argument("--cortex", choices=("surfaces", "aseg"), help=what)
    _skull(group)
    what = "the thicknesses of an ellipsoid's shells around the brain, innermost first"
    _number(group, "--thickness", "M", what, nargs="+")
    _edits(parser.add_argument_group("edits (lengths in m)"))
    _sensors(parser)
    _output(parser, "--model", "the model's file, such as sample-model.npz")


def _resolution(group: Any) -> None:
    what = "how fine the mesh is (default: normal)"
    group.add_argument("--resolution", choices=("coarse", "normal", "fine"), help=what)


def _skull(group: Any) -> None:
    what = (
        "take the skull from the subject's BEM surfaces, measure it in the T1, or "
        "estimate it around the aseg (default: auto, which is bem unless those "
        "surfaces are missing or poor)"
    )
    group.add_argument("--skull", choices=("auto", "bem", "t1", "aseg"), help=what)


def _volumes(group: Any) -> None:
    what = "a label volume, or a probability map for each tissue"
    _file(group, "--segmentation", nargs="+", help=what)
    _file(group, "--mesh", help="a mesh of tetrahedra from another program")
    what = (
        "the tissues, as names, LABEL=NAME items, a preset (charm, spm, fieldtrip or "
        "roast), or a file"
    )
    _words(group, "--tissues", metavar="ITEM", help=what)
    what = "the widest gap to close in a segmented skull (default: 0.008)"
    _number(group, "--max-leak", "M", what)
    what = "the unit of --mesh (default: inferred from its size)"
    group.add_argument("--mesh-unit", choices=("m", "cm", "mm"), help=what)
    what = "the tissues of a segmentation or mesh that may hold sources"
    _words(group, "--source-tissues", metavar="NAME", help=what)


def _tensors(group: Any) -> None:
    _file(group, "--tensors", help="diffusion tensors, or dtifit's prefix or folder")
    conventions = "fsl", "mrtrix", "nifti", "dipy"
    what = "how --tensors stores its components"
    group.add_argument("--convention", choices=conventions, help=what)
    what = "the tissues that get the tensors (default: white)"
    _words(group, "--tensor-tissues", metavar="NAME", help=what)
    what = "how diffusion is converted to conductivity (default: volume)"
    group.add_argument("--mapping", choices=("volume", "linear"), help=what)


def _edits(group: Any) -> None:
    _tensors(group)
    what = "lay subdural sheets over these channels or types (default: ecog)"
    group.add_argument("--grid", nargs="*", metavar="PICK", help=what)
    _number(group, "--grid-thickness", "M", "the sheets' thickness (default: 0.001)")
    what = "how far a sheet extends past its contacts (default: half their spacing)"
    _number(group, "--grid-margin", "M", what)
    what = "the diameter of a grid's contacts (default: they are points)"
    _number(group, "--contact-diameter", "M", what)
    what = "a hole in the skull, in the model's frame; may be repeated"
    names = "X", "Y", "Z", "RADIUS"
    group.add_argument(
        "--hole", type=float, nargs=4, action="append", metavar=names, help=what
    )
    what = "the conductivity of what fills the holes (default: 0.3)"
    _number(group, "--hole-conductivity", "S/M", what)


def _forward(parser: Any) -> None:
    """Compute a forward solution."""
    _subject(parser)
    group = parser.add_argument_group("head")
    _conductor(group, required=True)
    _resolution(group)
    solvers = "auto", "cholmod", "scipy", "multigrid"
    what = "the method that solves the linear system (default: auto)"
    group.add_argument("--solver", choices=solvers, default="auto", help=what)
    _problem(parser)
    _output(parser, "--fwd", "the solution's file, ending in -fwd.fif")


def _check(parser: Any) -> None:
    """Check a subject's inputs without solving, and list every problem."""
    _subject(parser)
    group = parser.add_argument_group("head (default: the subject's surfaces)")
    _conductor(group)
    _skull(group)
    _volumes(group)
    _tensors(group)
    _problem(parser)


def _compare(parser: Any) -> None:
    """Measure how a forward solution differs from a reference."""
    _file(parser, "fwd", metavar="FWD", help="a forward solution")
    _file(
        parser, "reference", metavar="REFERENCE", help="the solution to compare it with"
    )
    what = "channel types or names (default: each type by itself)"
    _words(parser, "--picks", metavar="PICK", help=what)
    what = "the norm over sensors (default: 2)"
    parser.add_argument("--ord", choices=("2", "inf"), default="2", help=what)
    _file(parser, "-o", "--out", help="a CSV table of every source's measures")
    _file(parser, "--plot", help="a picture of the relative error")
    _switch(parser, "--overwrite", help="replace existing output files")
    _switch(parser, "--verbose", help="show the whole log")


def _sys_info(parser: Any) -> None:
    """Print MNE's system information, with this package's solver and mesher."""
    _switch(parser, "-p", "--show-paths", help="show where the packages are")
    _switch(parser, "-d", "--developer", help="list the developers' packages too")
    _switch(parser, "-a", "--ascii", help="use no Unicode symbols")


def _register(parser: Any) -> None:
    """Make `mne sys_info` list this package, for the whole environment."""
    _switch(parser, "--remove", help="remove the package from that list")
