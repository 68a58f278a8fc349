"""A subject's tissues as the layers that are meshed."""

from collections.abc import Sequence

import numpy as np

from ..geometry.distance import Grid, signed_distance
from ..geometry.surface import Surface
from ..meshing.voxels.layers import Layer, Layers
from ..utils.parallel import thread_map
from .cortex import Cortex
from .nesting import THINNEST

# Over the inner skull's radius, which is about 75 mm in an adult: the grid's step,
# and the thickness of the compact bone on each side of the spongy bone.
_STEP, _TABLE = 1 / 85, 0.02


def subject_layers(
    shells: Sequence[Surface], brain: Cortex | None, names: Sequence[str]
) -> Layers:
    """Return the layers of the tissues ``names``.

    Where surfaces cross, the skull and the scalp move outward, and the brain is cut
    back to the inner skull.
    """
    radius = shells[0].radius
    points = np.vstack([shell.points for shell in shells])
    rough = Grid.around(points, 2 * _STEP * radius, 0.12 * radius)
    grid = Grid.around(points, _STEP * radius, 0.06 * radius)
    depths = thread_map(lambda shell: signed_distance(shell, rough, 4), shells)
    cavity, skull, scalp = (grid.resample(depth, rough.affine) for depth in depths)
    gap, table = np.float32(THINNEST * radius), np.float32(_TABLE * radius)
    for inner, outer in (cavity, skull), (skull, scalp):
        for below, plane in zip(inner, outer, strict=True):
            np.maximum(plane, below + gap, out=plane)
    fields = [("scalp", scalp)]
    if "skull" in names:
        fields += [("skull", skull)]
    else:
        inner_table = np.minimum(cavity + table, skull)
        fields += [
            ("skull_compact", skull),
            ("skull_spongy", np.maximum(skull - table, inner_table)),
            ("skull_compact", inner_table),
        ]
    gray = "gray" if "gray" in names else "brain"
    fields += [("csf" if "csf" in names else gray, cavity)]
    if brain is not None:
        whole, white = brain.fields(grid)
        if "csf" in names:
            fields += [(gray, whole)]
        if "white" in names:
            fields += [("white", white)]
    layers = [Layer(f, names.index(name), k - 1) for k, (name, f) in enumerate(fields)]
    return Layers(layers, grid.affine)
