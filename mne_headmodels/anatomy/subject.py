"""Read a FreeSurfer subject's inner skull, outer skull and skin."""

from pathlib import Path
from typing import Any

from ..geometry.surface import Surface
from ..geometry.validate import closed_surface
from ..io.freesurfer import BEM_SURFACES, first_file
from ..io.surfaces import read_surfaces


def surface_file(folder: Path, name: str) -> Path | None:
    """Return one of `BEM_SURFACES`, under either of the names that MNE looks for."""
    return first_file(folder / "bem", f"{name}.surf", f"{folder.name}-{name}.surf")


def read_shells(folder: Path) -> tuple[Surface, ...]:
    """Read and check the inner skull, the outer skull and the skin."""
    return tuple(
        closed_surface(surface["rr"], surface["tris"], name)
        for name, surface in read_subject_surfaces(folder).items()
    )


def read_subject_surfaces(folder: Path) -> dict[str, dict[str, Any]]:
    """Read the three surfaces, or else the finest BEM model that has three."""
    paths = [surface_file(folder, name) for name in BEM_SURFACES]
    if all(paths):
        surfaces = [read_surfaces(path)[0] for path in paths if path]
    else:
        models = [read_surfaces(path) for path in sorted(folder.glob("bem/*-bem.fif"))]
        if not (models := [model for model in models if len(model) == 3]):
            raise FileNotFoundError(
                f"{folder} lacks bem/{BEM_SURFACES[paths.index(None)]}.surf. "
                "Use make_bem_surfaces to measure it in the subject's T1."
            )
        surfaces = sorted(max(models, key=lambda m: m[0]["np"]), key=lambda s: s["id"])
    names = (name.replace("_", " ") for name in BEM_SURFACES)
    return dict(zip(names, surfaces, strict=True))
