"""The ``mne-headmodels`` command."""

import io
import sys
from argparse import Namespace
from collections.abc import Sequence

from .messages import ERROR, describe_error
from .parser import make_parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name that the console cannot show must not lose an hour's work.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        args = make_parser().parse_args(argv)
    except SystemExit as stop:  # --help, --version, or a mistake in the flags
        return int(stop.code or 0)
    try:
        return _run(args)
    except KeyboardInterrupt:
        print(f"{ERROR}interrupted", file=sys.stderr)
        return 130
    except Exception as error:
        print(f"{ERROR}{describe_error(error)}", file=sys.stderr)
        return 1


def _run(args: Namespace) -> int:
    """Import a command only now, so that --help is quick, and run it."""
    if args.command == "demo":
        from .demo.run import run_demo

        run_demo(args.out, args.overwrite, args.verbose)
    elif args.command == "sys_info":
        from .system import sys_info

        dependencies = "developer" if args.developer else "user"
        unicode = False if args.ascii else "auto"
        sys_info(None, args.show_paths, dependencies=dependencies, unicode=unicode)
    elif args.command == "register":
        from .registration import run_register

        run_register(args.remove)
    elif args.command == "compare":
        from .compare import run_compare

        run_compare(args)
    elif args.command == "check":
        from .check import run_check

        return run_check(args)
    else:
        from .batch import run_subjects

        return run_subjects(args)
    return 0
