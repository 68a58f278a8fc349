"""The ``mne-headmodels`` command."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    parser = argparse.ArgumentParser(
        prog="mne-headmodels", description="Head models for MNE-Python."
    )
    commands = parser.add_subparsers(dest="command", required=True)
    summary = (
        "compute the template's EEG forward solution and localise a simulated source"
    )
    demo = commands.add_parser("demo", help=summary, description=summary)
    demo.add_argument(
        "-o",
        "--out",
        type=Path,
        default=Path(),
        metavar="FOLDER",
        help="where to write demo-fwd.fif and demo.png (default: here)",
    )
    demo.add_argument("--overwrite", action="store_true", help="replace those files")
    demo.add_argument("--verbose", action="store_true", help="show MNE's log too")
    args = parser.parse_args(argv)

    from .demo import run_demo  # only now, so that --help is quick

    try:
        run_demo(args.out, args.overwrite, args.verbose)
    except (OSError, MemoryError) as error:
        print(f"mne-headmodels: {error}", file=sys.stderr)
        return 1
    return 0
