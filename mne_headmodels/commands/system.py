"""What is installed: the report for a bug, or for a paper's methods."""

import site
import sys
import sysconfig
from importlib import metadata
from pathlib import Path
from typing import Any, TextIO

import mne

from .. import __version__
from ..utils.parallel import count_workers

REGISTRATION = "mne_headmodels_registration"
_PACKAGES = {
    "meshio": "mesh files",
    "joblib": "parallel jobs",
    "scikit-sparse": "CHOLMOD",
    "distributed": "Dask clusters",
}


def sys_info(
    fid: TextIO | None = None,
    show_paths: bool = False,
    *,
    dependencies: str = "user",
    unicode: bool | str = "auto",
    check_version: bool | float = False,
) -> None:
    """Print MNE's system information, and this package's with its solver and mesher.

    Parameters
    ----------
    fid : file-like | None
        Where to print; by default the standard output.
    show_paths : bool
        Whether to print where the packages are.
    dependencies, unicode
        As in `mne.sys_info`.
    check_version : bool | float
        As in `mne.sys_info`, but off by default, since it asks a server.
    """
    options: dict[str, Any] = {"dependencies": dependencies, "unicode": unicode}
    own = getattr(mne.sys_info, "without_headmodels", mne.sys_info)
    own(fid, show_paths, check_version=check_version, **options)
    print_section(fid, show_paths, **options)


def print_section(
    fid: TextIO | None = None,
    show_paths: bool = False,
    *,
    dependencies: str = "user",
    unicode: bool | str = "auto",
    **others: Any,
) -> None:
    """Print this package's section in MNE's style, from `mne.sys_info`'s arguments."""
    if unicode == "auto":
        encoding = getattr(sys.stdout, "encoding", None) or ""
        unicode = sys.platform != "win32" and encoding.lower().startswith("utf")
    width = 21 if dependencies == "developer" else 18
    rows = _rows(show_paths)
    print("\nHead models (plugin)", file=fid)
    for k, (name, text) in enumerate(rows.items(), 1):
        present = name != "unavailable"
        mark = " +" if present else " -"
        if unicode:
            mark = ("└" if k == len(rows) else "├") + ("☑" if present else "☐")
        print(f"{mark} {name:<{width}}{text}", file=fid)


def _version(package: str) -> str | None:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return None


def _rows(show_paths: bool) -> dict[str, str]:
    notes = ["registered"] if find_registrations() else []
    notes += [str(Path(__file__).parents[1])] if show_paths else []
    rows = {
        "mne-headmodels": __version__ + (f" ({', '.join(notes)})" if notes else ""),
        "solver": f"own Cholesky; multigrid (pyamg {_version('pyamg') or 'missing'})",
        "mesher": f"TetGen (tetgen {_version('tetgen') or 'missing'}); own lattice",
        "threads": str(count_workers()),
    }
    versions = {name: _version(name) for name in _PACKAGES}
    rows |= {name: f"{v} ({_PACKAGES[name]})" for name, v in versions.items() if v}
    if absent := [name for name, version in versions.items() if not version]:
        rows["unavailable"] = ", ".join(absent)
    return rows


def registration_places() -> list[Path]:
    """Return where the registration may be: the environment's site, or the user's."""
    folders = [sysconfig.get_path("purelib")]
    if site.ENABLE_USER_SITE:
        folders.append(site.getusersitepackages())
    return [Path(folder) / f"{REGISTRATION}.pth" for folder in folders]


def find_registrations() -> list[Path]:
    """Return the files of the lasting registration."""
    return [path for path in registration_places() if path.is_file()]
