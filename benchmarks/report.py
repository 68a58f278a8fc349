"""The command line that the benchmarks share, and their Markdown tables."""

import argparse
from pathlib import Path

import mne
import numpy as np

#: The default folder of the public data (data/) and reference solutions (reference/).
INPUTS = Path(__file__).resolve().parents[2] / "shared"


def command_line(description, parts):
    """Return a parser of ``--only`` and ``--inputs``, which a script may extend."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument(
        "--only",
        nargs="+",
        choices=parts,
        default=list(parts),
        help="the parts to run (default: all)",
    )
    parser.add_argument(
        "--inputs",
        type=Path,
        default=INPUTS,
        help="the folder that holds data/ and reference/; see docs/validation/data.md",
    )
    return parser


def run_parts(description, *functions, **named):
    """Call each function that ``--only`` names with the folder ``--inputs``."""
    parts = {function.__name__: function for function in functions} | named
    args = command_line(description, parts).parse_args()
    mne.set_log_level("ERROR")
    for name in args.only:
        parts[name](args.inputs)


def two_digits(x):
    return f"{float(f'{x:.2g}'):g}"


def percent(errors):
    """Write the median and the largest of some errors."""
    return f"{two_digits(np.median(errors))} / {two_digits(np.max(errors))}"


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def table(title, *headings):
    print(f"\n{title}\n")
    row(*headings)
    row(*["---"] * len(headings))
