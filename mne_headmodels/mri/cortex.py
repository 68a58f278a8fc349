"""The white and pial surfaces, with fsaverage6's vertex numbers."""

from collections.abc import Sequence

import numpy as np
from mne.utils import logger, warn
from nibabel.affines import apply_affine
from scipy.spatial import cKDTree

from ..geometry.surface import Surface
from ..utils.arrays import Bools, Floats, dot, norm, smoothstep, unit
from ..utils.parallel import thread_map
from . import atlas_labels as names
from .atlas import Hemisphere, load_atlas
from .cortex_mesh import fsaverage6
from .cortex_white import find_border, find_core, fit_white
from .masks import labelled
from .tissues import Tissues
from .volume import Volume

#: The range of a normal cortex's median thickness, in mm.
NORMAL_THICKNESS = (1.5, 3.6)
#: The most by which the white surfaces' volumes normally differ, over their sum.
MOST_ASYMMETRY = 0.08

_PIAL = 0.55  # the tone at which grey matter ends
_STEP = 0.25  # mm
#: The least and greatest thickness of the cortex, and that of the medial wall.
_THINNEST, _THICKEST, _WALL = 1.0, 5.0, 0.1


def fit_cortex(tissues: Tissues, to_head: Floats) -> tuple[Hemisphere, ...]:
    """Return both hemispheres, in the frame that ``to_head`` leads to from MNI305."""
    fsaverage6()  # reading it sets MNE's log level, which two threads must not do
    core = find_core(tissues)
    hemispheres, missed = zip(
        *thread_map(
            lambda right: _fit_hemisphere(tissues, core, right, to_head), (False, True)
        ),
        strict=True,
    )
    check_cortex(hemispheres, max(missed), tissues.contrast)
    return hemispheres


def _fit_hemisphere(
    tissues: Tissues, core: Bools, right: bool, to_head: Floats
) -> tuple[Hemisphere, float]:
    """Return a hemisphere, and the share of white matter's border that it misses."""
    template, net = load_atlas().hemispheres[right], fsaverage6()
    side = tissues.right == right
    border = find_border(tissues, core, side)
    white = fit_white(tissues.from_template(template.white), border)
    missed = float((cKDTree(white).query(border.points[::10])[0] > 3).mean())

    room = side & tissues.reach(4) & ~labelled(tissues.labels, *names.HINDBRAIN)
    tone = Volume(tissues.tone.data * room, to_head @ tissues.tone.affine)
    white = apply_affine(to_head, white)
    # fsaverage's medial wall has no thickness.
    is_cortex = net.refine(smoothstep(norm(template.pial - template.white) - 0.3))
    hemisphere = Hemisphere(
        white,
        _fit_pial(white, tone, is_cortex),
        net.smooth(net.refine(template.inflated), 1),
        100 * unit(net.refine(template.sphere)),
        net.curvature(white),
        net.tris,
    )
    return hemisphere, missed


def check_cortex(
    hemispheres: Sequence[Hemisphere], missed: float, contrast: float
) -> None:
    """Warn of a cortex that is unlike a normal one, or that the T1 cannot show.

    ``missed`` is a share of white matter's border; ``contrast`` is as in `Tissues`.
    """
    thickness = np.median([norm(hemi.pial - hemi.white) for hemi in hemispheres])
    left, right = (Surface(hemi.white, hemi.tris).volume / 1e3 for hemi in hemispheres)
    logger.info(f"    The cortex is a median {thickness:.1f} mm thick")
    faults = []
    if contrast < 3:
        faults += [
            f"grey and white matter differ by only {contrast:.1f} times the noise"
        ]
    if missed > 0.01:
        faults += [f"it misses {missed:.0%} of the white matter's border"]
    if not NORMAL_THICKNESS[0] < thickness < NORMAL_THICKNESS[1]:
        faults += [f"it is a median {thickness:.1f} mm thick, where 2 to 3 is usual"]
    if abs(left - right) > MOST_ASYMMETRY * (left + right):
        faults += [f"the two white surfaces enclose {left:.0f} and {right:.0f} ml"]
    if faults:
        warn(
            f"The fitted cortex may be wrong: {'; '.join(faults)}. The scan may be "
            "poor, or the brain may have a lesion. Check the surfaces with "
            'mne.viz.plot_bem(..., brain_surfaces="white").'
        )


def _fit_pial(white: Floats, tone: Volume, is_cortex: Floats) -> Floats:
    """Go out from the white surface to the fluid, or to the sulcus's other bank."""
    net = fsaverage6()
    normals = net.normals(white)
    rays = unit(net.smooth(normals, 3))
    depths = np.arange(0, _THICKEST, _STEP) + _STEP / 2
    profile = tone.at(white + depths[:, None, None] * rays)
    darkest = np.minimum.accumulate(profile)
    gray = smoothstep((darkest - _PIAL) / 0.3 + 0.5)
    # Where the tone rises again, a sulcus too narrow to be dark has been passed.
    passed = np.maximum.accumulate(smoothstep((profile - darkest) / 0.1 - 0.3))
    thickness = _STEP * (gray * (1 - passed)).sum(axis=0)
    room = _room(white, normals, rays)
    thickness = net.smooth(np.clip(thickness, _THINNEST, room), 2)
    pial: Floats = white + np.clip(thickness, _WALL, room)[:, None] * rays
    # Rays fan out over a crown, so the rest of the way is along the surface's normals.
    for _ in range(12):
        outward = net.normals(pial)
        here, ahead = tone.at(np.stack([pial, pial + 0.7 * outward]))
        push = np.clip(here - _PIAL, -0.3, 0.3)
        free = smoothstep((here - ahead) / 0.1) * smoothstep(room - norm(pial - white))
        push = np.where(push > 0, push * free, push * (norm(pial - white) > _THINNEST))
        pial = net.relax(pial + net.smooth(push, 1)[:, None] * outward, outward, 0.25)
    wall = white + _WALL * normals
    pial = wall + is_cortex[:, None] * (pial - wall)
    return net.untangle(pial, white)


def _room(white: Floats, normals: Floats, rays: Floats) -> Floats:
    """Return how far each ray can go before another bank of its sulcus is nearer."""
    tree, room = cKDTree(white), np.full(len(white), _THICKEST)
    for _ in range(3):
        other = tree.query(white + room[:, None] * rays, eps=0.05)[1]
        across = white[other] - white
        # The ball that touches this vertex and passes through the other.
        radius = dot(across, across) / np.maximum(2 * dot(across, rays), 1e-9)
        facing = dot(normals[other], rays) < 0
        room = np.where(facing, np.minimum(room, radius), room)
    return np.maximum(room - 0.1, _WALL)
