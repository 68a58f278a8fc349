"""Other programs, which open what this package writes."""

import shutil
import subprocess

import pytest


def run(program, *arguments, cwd):
    """Return what a program prints; skip the test if it is not installed."""
    if not shutil.which(program):
        pytest.skip(f"needs {program}, from Debian's package of that name")
    done = subprocess.run(
        [program, *arguments], cwd=cwd, capture_output=True, text=True, timeout=300
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def octave(code, cwd):
    return run("octave", "--no-gui", "--norc", "--no-history", "--eval", code, cwd=cwd)
