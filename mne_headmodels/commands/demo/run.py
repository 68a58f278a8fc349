"""Run the study, print what it finds, and write the demo's two files."""

from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter

import mne

from ...io.archive import check_target
from ..outputs import console, writing
from .figure import plot_study
from .study import describe_simulation, run_study


def run_demo(folder: Path, overwrite: bool, verbose: bool) -> None:
    """Write the forward solution and a figure, and print the localisation error."""
    fwd_path, figure_path = folder / "demo-fwd.fif", folder / "demo.png"
    folder.mkdir(parents=True, exist_ok=True)
    for path in fwd_path, figure_path:
        check_target(path, overwrite)
    start = perf_counter()

    def announce(step: str) -> None:
        print(f"[{perf_counter() - start:3.0f} s] {step}", flush=True)

    print("This takes a minute or so. A first run also compiles the inner loops.")
    with console("INFO" if verbose else "WARNING"), TemporaryDirectory() as scratch:
        study, fwd = run_study(Path(scratch), announce, verbose)
        announce("Drawing the figure")
        figure = plot_study(study)
        print(
            f"\n{study.model}\n"
            f"Forward solution: {fwd['nchan']} channels, {fwd['nsource']} sources\n"
            f"{describe_simulation()}\n"
            f"Localisation error: {study.error(study.fitted):.1f} mm (dipole fit), "
            f"{study.error(study.peak):.1f} mm (sLORETA's peak)\n"
            f"The dipole's {study.describe_region()}."
        )
        with writing(fwd_path, overwrite) as temporary:
            mne.write_forward_solution(temporary, fwd)
        with writing(figure_path, overwrite) as temporary:
            figure.savefig(temporary, dpi=150)
