"""Run `subject`, `model` or `forward` for one subject, or for many through joblib."""

import os
import pickle
import subprocess
import sys
from argparse import Namespace
from contextlib import nullcontext
from pathlib import Path
from typing import NamedTuple

import joblib

from ..utils.checks import count_of
from ..utils.cluster import cluster
from ..utils.jobs import iter_jobs
from ..utils.logs import log_level
from ..utils.parallel import check_jobs, limit_threads
from .flags import PLACEHOLDER, flag, given, has_placeholder, split_subjects
from .forward import run_forward
from .messages import ERROR, WARNING, describe_error, reword
from .model import run_model
from .outputs import console
from .records import describe_run, is_finished, read_warnings, write_record
from .subject import check_subject, plan_subjects, run_subject

_COMMANDS = {"subject": run_subject, "model": run_model, "forward": run_forward}
#: The exit status of a subject's process that found its result finished.
_SKIPPED = 3
_THREADS = "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"


class Outcome(NamedTuple):
    """How a subject ended ("done", "skipped" or "failed"), and the text to add."""

    subject: str
    status: str
    detail: str
    warnings: tuple[str, ...] = ()


def run_subjects(args: Namespace) -> int:
    """Run the command, and return its exit status."""
    check_jobs(args.n_jobs)
    runs = (plan_subjects if args.command == "subject" else split_subjects)(args)
    if len(runs) == 1 and not has_placeholder(args.out) and args.scheduler is None:
        _run_alone(runs[0])
        return 0
    for name in given(args, *[name for name in ("out", "report") if name in args]):
        if not has_placeholder(getattr(args, name)):
            raise ValueError(
                f"With several subjects or a scheduler, {flag(name)} needs "
                f"{PLACEHOLDER} in it."
            )
    if args.scheduler and args.n_jobs is not None:
        raise ValueError("--n-jobs has no effect with --scheduler.")
    outcomes = _check_all(runs) if args.command == "subject" else []
    settled = {outcome.subject for outcome in outcomes}
    if runs := [run for run in runs if run.subject not in settled]:
        outcomes += _run_many(args, runs)
    _sum_up(outcomes)
    statuses = [outcome.status for outcome in outcomes]
    print(", ".join(f"{statuses.count(s)} {s}" for s in ("done", "skipped", "failed")))
    if failed := sorted(o.subject for o in outcomes if o.status == "failed"):
        count = count_of(len(failed), "subject")
        raise RuntimeError(f"{count} failed: {', '.join(failed)}")
    return 0


def _run_alone(args: Namespace) -> None:
    if args.command != "subject":
        _run_here(args)
        return
    # The record lets a later run of the whole study skip this subject.
    run = describe_run(args)
    write_record(args, run, notes := _run_here(args))
    _sum_up([Outcome(args.subject, "done", "", tuple(map(reword, notes)))])


def _check_all(runs: list[Namespace]) -> list[Outcome]:
    """Check every subject's inputs first, and return those that need no work."""
    print(f"Checking {count_of(len(runs), 'subject')}", flush=True)
    outcomes = []
    for run in runs:
        try:
            if not is_finished(run, describe_run(run)):
                check_subject(run)
                continue
            notes = tuple(map(reword, read_warnings(run)))
            outcome = Outcome(run.subject, "skipped", "", notes)
        except Exception as error:
            outcome = Outcome(run.subject, "failed", f": {describe_error(error)}")
        outcomes.append(outcome)
        print(f"{run.subject}: {outcome.status}{outcome.detail}", flush=True)
    return outcomes


def _sum_up(outcomes: list[Outcome]) -> None:
    """List each warning once, after the subjects that gave it."""
    subjects: dict[str, list[str]] = {}
    for outcome in sorted(outcomes):
        for message in outcome.warnings:
            subjects.setdefault(message, []).append(outcome.subject)
    if count := sum(bool(outcome.warnings) for outcome in outcomes):
        print(f"{count_of(count, 'subject')} had warnings:")
    for message, names in subjects.items():
        print(f"    {', '.join(names)}: {message}")


def _run_here(args: Namespace) -> list[str]:
    level = "DEBUG" if args.verbose else "INFO"
    with console(level) as notes, limit_threads(args.n_jobs):
        _COMMANDS[args.command](args, notes)
    return notes


def _run_many(args: Namespace, runs: list[Namespace]) -> list[Outcome]:
    # Each job only waits for a process, so here threads are enough.
    backend = cluster(args.scheduler) if args.scheduler else nullcontext()
    outcomes: list[Outcome] = []
    with log_level("INFO"), joblib.parallel_config("threading"), backend:
        threads = None
        if not args.scheduler:
            at_once = min(joblib.effective_n_jobs(args.n_jobs or 1), len(runs))
            threads = max(joblib.cpu_count() // at_once, 1)
        print(f"Running {count_of(len(runs), 'subject')}", flush=True)
        tasks = [(run, Path.cwd(), threads) for run in runs]
        for outcome in iter_jobs(_launch, tasks, args.n_jobs, eager=True):
            outcomes.append(outcome)
            print(
                f"[{len(outcomes)}/{len(runs)}] {outcome.subject}: {outcome.status}"
                f"{outcome.detail}",
                flush=True,
            )
    return outcomes


def _launch(args: Namespace, folder: Path, threads: int | None) -> Outcome:
    """Run a subject in a process of its own, whose crash then stops no other."""
    limits = dict.fromkeys(_THREADS, str(threads)) if threads else {}
    code = f"import sys, {__name__} as m; sys.exit(m.serve())"
    try:
        child = subprocess.run(
            [sys.executable, "-P", "-c", code],
            input=pickle.dumps(args),
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            cwd=folder,
            env=limits | os.environ | {"PYTHONIOENCODING": "utf-8"},
            check=False,
        )
    except OSError as error:
        return Outcome(args.subject, "failed", f": {describe_error(error)}")
    # A progress bar redraws its line after each carriage return.
    text = child.stdout.decode("utf-8", "replace").replace("\r\n", "\n")
    lines = [line.rpartition("\r")[2] for line in text.split("\n") if line.strip()]
    warned = [line for line in lines if line.startswith(WARNING)]
    detail = "".join(f"\n    {line}" for line in (lines if args.verbose else warned))
    notes = tuple(line.removeprefix(WARNING) for line in warned)
    if child.returncode in (0, _SKIPPED):
        status = "skipped" if child.returncode else "done"
        return Outcome(args.subject, status, detail, notes)
    errors = [line.removeprefix(ERROR) for line in lines if line.startswith(ERROR)]
    cause = f"its process ended with the status {child.returncode}"
    if child.returncode == -9:
        cause = "its process was killed, perhaps for lack of memory"
    elif lines:
        cause += f", after: {lines[-1]}"
    return Outcome(
        args.subject, "failed", f": {(errors or [cause])[-1]}{detail}", notes
    )


def serve() -> int:
    """Run the subject that `_launch` sends, unless it is finished."""
    args = pickle.load(sys.stdin.buffer)
    args.n_jobs = None
    try:
        run = describe_run(args)  # now, in case an input changes during the work
        if is_finished(args, run):
            for message in read_warnings(args):
                print(f"{WARNING}{reword(message)}")
            return _SKIPPED
        write_record(args, run, _run_here(args))
    except Exception as error:
        print(f"\n{ERROR}{describe_error(error)}")
        return 1
    return 0
