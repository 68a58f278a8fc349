"""A mesh as PyVista's grid."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..fem.element import node_corners
from ..fem.mesh import Mesh
from ..meshing.files.straighten import as_quadratic
from ..tissues.conductivity import Conductivity
from ..utils.arrays import Floats
from ..utils.checks import import_optional

#: The corners whose mean each node of VTK's quadratic tetrahedron is.
_NODES = [[k, k] for k in range(4)] + [[0, 1], [1, 2], [0, 2], [0, 3], [1, 3], [2, 3]]


def to_grid(
    mesh: Mesh, tissues: Mapping[str, Conductivity], sigma: Floats | None
) -> Any:
    """Return the grid of `FEMModel.to_pyvista`; ``sigma`` is for anisotropic models."""
    pyvista = import_optional("pyvista", "to_pyvista")
    from .vtk_grid import TissueGrid

    kind, cells = pyvista.CellType.TETRA, mesh.cells
    if mesh.order > 1:
        mesh, kind = as_quadratic(mesh), pyvista.CellType.QUADRATIC_TETRA
        cells = mesh.cells[:, list(map(node_corners(2).tolist().index, _NODES))]
    grid = TissueGrid({kind: cells}, mesh.nodes.copy())
    grid.cell_data["tissue"] = mesh.tissue.astype(np.intp)
    if sigma is None:
        grid.cell_data["conductivity"] = np.array(list(tissues.values()))[mesh.tissue]
    else:
        grid.cell_data["conductivity"] = np.cbrt(np.linalg.det(sigma)).mean(axis=1)
        grid.cell_data["conductivity_tensor"] = sigma.mean(axis=1).reshape(-1, 9)
    grid.field_data["tissue_names"] = list(tissues)
    return grid
