"""PyVista's grid, with files that meshio reads too. Importing this needs PyVista."""

from typing import Any

import numpy as np
import pyvista


class TissueGrid(pyvista.UnstructuredGrid):
    """A grid that saves its ``"tissue_names"`` in the way that Gmsh names its tags."""

    def save(self, *args: Any, **kwargs: Any) -> None:
        """Save the grid, with a field array for each name: its number, and 3."""
        grid = pyvista.UnstructuredGrid(self)
        if "tissue_names" in grid.field_data:  # meshio refuses a file with strings
            for k, name in enumerate(grid.field_data.pop("tissue_names")):
                grid.field_data[str(name)] = np.array([k, 3])
        grid.save(*args, **kwargs)
