"""A head model from a FreeSurfer subject."""

from collections.abc import Sequence
from typing import Any

from mne.utils import logger

from ...anatomy.cortex import find_cortex, read_cortex
from ...anatomy.head import Anatomy
from ...anatomy.skull_choice import SKULLS, choose_shells
from ...anatomy.subject_checks import find_cuts, find_repairs
from ...anatomy.subject_layers import subject_layers
from ...io.frames import subject_frame
from ...io.freesurfer import subject_folder
from ...meshing.voxels.layers import STEPS
from ...tissues.conductivity import Conductivity, TissueConductivities
from ...tissues.roles import assign_conductivity, pick_sources
from ...tissues.tables import tissue_name
from ...utils.checks import PathType, check_option
from ...utils.logs import Verbose, verbose
from ..detailed import MARGIN, DetailedModel, mesh_head
from ..fem import FEMModel

_CHOICES = [
    (*brain, *csf, *skull, "scalp")
    for brain in (("white", "gray"), ("brain",))
    for csf in (("csf",), ())
    for skull in (("skull",), ("skull_spongy", "skull_compact"))
]


@verbose
def make_fem_model_from_subject(
    subject: str,
    subjects_dir: PathType | None = None,
    *,
    tissues: Sequence[str] = ("white", "gray", "csf", "skull", "scalp"),
    conductivity: TissueConductivities | None = None,
    resolution: str = "normal",
    cortex: str = "auto",
    skull: str = "auto",
    verbose: Verbose = None,
) -> FEMModel:
    """Mesh a FreeSurfer subject's scalp, skull, CSF, and grey and white matter.

    Parameters
    ----------
    subject : str
        The subject, from FreeSurfer, `make_subject` or `make_template_subject`.
    subjects_dir : path-like | None
        The folder that holds the subject, as in MNE.
    tissues : sequence of str
        By default white matter, grey matter, CSF, skull and scalp. Replace
        ``"white", "gray"`` with ``"brain"`` for a uniform brain; leave out ``"csf"``
        to fill that space with brain tissue; or replace ``"skull"`` with
        ``"skull_compact", "skull_spongy"``. ``"scalp"`` is always required.
    conductivity : mapping | path-like | None
        Conductivities in S/m that replace the defaults, by tissue name or in a table.
    resolution : "coarse" | "normal" | "fine"
        The size of the elements, relative to the brain's.
    cortex : "auto" | "surfaces" | "aseg"
        Where the cortex comes from. ``"auto"`` takes the white and pial surfaces
        if all four are there. The aseg gives the ventricles, the nuclei, the
        cerebellum and the brain stem either way.
    skull : "auto" | "bem" | "t1" | "aseg"
        Where the skull and the skin come from. ``"bem"`` takes the subject's
        ``bem/inner_skull.surf``, ``outer_skull.surf`` and ``outer_skin.surf``, or a
        ``-bem.fif`` of them. ``"t1"`` measures them as `make_bem_surfaces` does, but
        writes nothing. ``"aseg"`` puts a typical skull around the brain. ``"auto"``
        is ``"bem"``, unless those surfaces are missing, are watershed's or cut the
        brain; then it is ``"t1"``, or ``"aseg"`` if there is no T1. It warns when it
        sets the subject's surfaces aside.
    %(verbose)s

    Returns
    -------
    model : FEMModel
        The model, in the subject's surface RAS: MNE's MRI frame. Its ``repairs``
        say where a new skull came from, which surfaces crossed, how far they moved,
        and where the head is cut off.
    """
    sigma = check_subject_options(tissues, conductivity, resolution, cortex, skull)
    names = tuple(sigma)
    sources = pick_sources(names, None)
    folder = subject_folder(subject, subjects_dir)
    uniform = not {"gray", "csf"} & set(names)
    known = find_cortex(folder) if uniform else read_cortex(folder, cortex)
    shells, origin = choose_shells(folder, skull, known)
    repairs = [origin] if origin else []
    repairs += find_repairs(shells, known, uniform=uniform, own=not origin)
    for message in repairs:
        logger.warning(message)
    repairs += find_cuts(shells, known)
    brain = None if uniform else known
    layers = subject_layers(shells, brain, names)
    mesh, mixture, tissue_map = mesh_head(
        layers, names, sources, shells[0].radius, resolution
    )
    frame = subject_frame(folder)
    anatomy = Anatomy(frame, shells, sigma, sources, tuple(repairs))
    margin = max(MARGIN * shells[0].radius, brain.voxel / 2 if brain else 0.0)
    return DetailedModel(
        anatomy, resolution, mesh, margin=margin, mixture=mixture, tissue_map=tissue_map
    )


def check_subject_options(
    tissues: Sequence[str],
    conductivity: TissueConductivities | None,
    resolution: str,
    cortex: str,
    skull: str,
) -> dict[str, Conductivity]:
    """Check the options, and return the tissues' conductivities, innermost first."""
    check_option("resolution", resolution, STEPS)
    check_option("cortex", cortex, ("auto", "surfaces", "aseg"))
    check_option("skull", skull, SKULLS)
    return assign_conductivity(_read_tissues(tissues), conductivity)


def _read_tissues(tissues: Any) -> tuple[str, ...]:
    listed = [tissues] if isinstance(tissues, str) else tissues
    wanted = {tissue_name(str(name)) for name in listed}
    if {"skull_compact", "skull_spongy"} <= wanted:
        wanted -= {"skull"}
    for names in _CHOICES:
        if wanted == set(names):
            return names
    raise ValueError(
        "tissues must have 'white' and 'gray', or else 'brain'; 'skull', or else "
        "'skull_compact' and 'skull_spongy'; and 'scalp'. It may also have 'csf'. "
        f"Got {tissues!r}."
    )
