"""What can be added to any head that has a finite-element form."""

from collections.abc import Mapping, Sequence
from dataclasses import astuple, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ..analytic.contacts import Contacts
from ..anatomy.head import Anatomy
from ..dti.conventions import read_tensors
from ..dti.images import tensor_frame
from ..implants.add_grids import add_grids, read_groups
from ..implants.add_hole import add_hole
from ..implants.add_region import add_region, check_name, read_within
from ..implants.implants import Implants
from ..implants.laying import SheetSpec
from ..implants.masks import Placement, read_shape
from ..io.frames import head_to, read_trans
from ..io.info import read_info
from ..io.types import InfoLike, MaskLike, TensorsLike, TransLike
from ..measurement.picks import Picks
from ..sensors.frames import in_head_frame
from ..tissues.defaults import CONDUCTIVITIES
from ..tissues.names import match_name
from ..tissues.roles import having
from ..tissues.tensors import MAPPINGS, require_isotropic
from ..utils.arrays import Bools
from ..utils.checks import PathType, check_number, check_option
from ..utils.frozen import FrozenDict
from ..utils.logs import Verbose, verbose

if TYPE_CHECKING:
    from .fem import FEMModel


class Editable:
    """The part of `HeadModel` that adds implants and tensors, through `meshed`."""

    anatomy: Anatomy

    @property
    def implants(self) -> Implants:
        """The sheets, holes, regions and contacts, which need finite elements."""
        return Implants()

    @property
    def sheets(self) -> Mapping[str, tuple[str, ...]]:
        """The channels on each subdural sheet, by its name (read-only)."""
        return FrozenDict({grid.name: grid.ch_names for grid in self.implants.grids})

    @property
    def holds_sources(self) -> Bools:
        """Mark the tissues in ``conductivity`` that hold sources."""
        regions = [region.sources for region in self.implants.regions.values()]
        holes = [False] * len(self.implants.holes)
        return np.array([*self.anatomy.holds_sources, *holes, *regions])

    @property
    def is_meshed(self) -> bool:
        """Whether finite elements solve the model, which makes a solve costly."""
        return False

    def meshed(self) -> "FEMModel":
        """Return the model as finite elements, if it has that form."""
        raise TypeError(
            f"A {type(self).__name__} has no finite-element form, which contacts, "
            "implants and tensors need. Pass it to make_fem_model to mesh its shells."
        )

    def with_contacts(self, contacts: Contacts) -> "FEMModel":
        """Return the model with its mesh refined around the contacts to solve for."""
        if all(map(np.array_equal, astuple(contacts), astuple(self.implants.contacts))):
            return self.meshed()
        return self.meshed().with_implants(replace(self.implants, contacts=contacts))

    @verbose
    def with_subdural_grid(
        self,
        info: InfoLike,
        trans: TransLike,
        picks: Picks = "ecog",
        *,
        thickness: float = 0.001,
        margin: float | None = None,
        contact_diameter: float | None = None,
        project: bool | str = "auto",
        groups: PathType | Mapping[str, Picks] | Sequence[Picks] = "auto",
        perforation: float | None = None,
        verbose: Verbose = None,
    ) -> "FEMModel":
        """Return the model with the insulating sheets of grids and strips.

        Parameters
        ----------
        info : mne.Info | path-like
            The channels, with their positions.
        %(trans)s
        picks : str | sequence | slice
            The contacts, by type, name or index. Bad ones are included, since
            their silicone is there too.
        thickness : float
            The sheets' thickness in m. The face toward the brain passes through the
            contacts.
        margin : float | None
            How far a sheet reaches past its contacts' outline, in m. ``None`` is
            half their spacing, and at most 5 mm.
        contact_diameter : float | None
            The diameter in m of disc-shaped contacts. ``None`` models them as points.
        project : "auto" | bool
            Whether to move contacts that lie within the cortex's envelope out onto
            it, keeping their spacing. Forward solutions then use the new positions.
            ``"auto"`` moves them if the model has grey matter.
        groups : "auto" | mapping | sequence | path-like
            Which contacts share a sheet. ``"auto"`` uses `group_contacts`. You can
            instead pass a list of channel names for each sheet, which then replace
            ``picks``, or the path of a table with the columns ``group`` and ``type``.
        perforation : float | None
            The diameter in m of the holes in a perforated sheet. A grid gets one amid
            every four contacts, and a strip one between every two.
        %(verbose)s

        Returns
        -------
        model : FEMModel
            The new model. A sphere or an ellipsoid is meshed first.
        """
        spec = SheetSpec(
            thickness=thickness,
            margin=margin,
            contact_diameter=contact_diameter,
            perforation=perforation,
        )
        if project is not True and project is not False and project != "auto":
            raise ValueError(f'project must be "auto", True or False; got {project!r}.')
        if project == "auto":
            project = self.is_meshed and bool(
                having(self.anatomy.tissues, "gray").any()
            )
        mri_head_t = read_trans(trans)
        info = in_head_frame(read_info(info), mri_head_t, self.anatomy)
        head_model_t = head_to(self.anatomy.frame.kind, mri_head_t)
        sheets = read_groups(info, picks, groups)
        cortex = (lambda: self.meshed().brain_points()) if project else None
        implants = add_grids(
            self.anatomy, self.implants, info, head_model_t, sheets, spec, cortex
        )
        return self.meshed().with_implants(implants)

    @verbose
    def with_skull_hole(
        self,
        center: ArrayLike,
        radius: float,
        *,
        conductivity: float = CONDUCTIVITIES["scalp"].value,
        verbose: Verbose = None,
    ) -> "FEMModel":
        """Return the model with a burr hole or a craniotomy.

        Parameters
        ----------
        center : array-like, shape (3,)
            A point in or near the skull, in m in the model's frame. The hole is a
            cylinder through it, along the skull's normal.
        radius : float
            The hole's radius in m.
        conductivity : float
            The conductivity in S/m of what fills the hole; by default that of scalp.
            The filling is a new tissue, named ``hole``, ``hole_2`` and so on.
        %(verbose)s

        Returns
        -------
        model : FEMModel
            The new model. A sphere or an ellipsoid is meshed first.
        """
        sigma = check_number("conductivity", conductivity, "S/m")
        implants = add_hole(self.anatomy, self.implants, center, radius)
        return self.meshed().with_implants(implants, {[*implants.holes][-1]: sigma})

    @verbose
    def with_region(
        self,
        mask: MaskLike,
        name: str,
        *,
        conductivity: float,
        sources: bool = False,
        within: str | Sequence[str] | None = None,
        subject: str | None = None,
        subjects_dir: PathType | None = None,
        affine: ArrayLike | None = None,
        verbose: Verbose = None,
    ) -> "FEMModel":
        """Return the model with a resection, a lesion or a skull defect of any shape.

        This is research software, not a medical device.

        Parameters
        ----------
        mask : nibabel image | dict | tuple | path-like
            The region, as an image, a closed surface, or the file of either. An image
            is above zero in the region, and fractions count as shares of a voxel. A
            surface is a dict with ``"rr"`` and ``"tris"``, or a pair of those arrays,
            in the model's frame and in m or mm.
        name : str
            The name of the new tissue, as `with_conductivity` takes it.
        conductivity : float
            The conductivity of the new tissue, in S/m.
        sources : bool
            Whether the region may hold sources and contacts, as a lesion does.
            Otherwise sources in it are outside the brain, and contacts are refused.
        within : str | sequence of str | None
            The tissues that it may replace, such as ``"skull"`` for a craniotomy; by
            default all. ``"skull"`` and ``"brain"`` include their finer tissues.
        subject : str | None
            The FreeSurfer subject whose surface RAS the model is in. An image is in
            its scanner RAS, unless the header says MNI. If the model knows no MRI and
            no subject is given, the image's world coordinates are the model's, in mm.
        %(subjects_dir)s
        affine : array, shape (4, 4) | None
            From the mask's frame to the model's, in mm, whatever the header calls
            that frame.
        %(verbose)s

        Returns
        -------
        model : FEMModel
            The new model. A sphere or an ellipsoid is meshed first. Where regions
            overlap, the smaller one gets the overlap. A skull hole keeps its filling.
        """
        anatomy, implants = self.anatomy, self.implants
        check_name(name, anatomy, implants)
        sigma = check_number("conductivity", conductivity, "S/m")
        if not isinstance(sources, bool | np.bool_):
            raise TypeError(f"sources must be True or False; got {sources!r:.60}.")
        tissues = read_within(within, anatomy)
        shape = read_shape(mask, anatomy, Placement(subject, subjects_dir, affine))
        mesh = None if anatomy.is_nested else self.meshed().intact
        implants = add_region(
            anatomy, mesh, implants, name, shape, tissues, bool(sources)
        )
        return self.meshed().with_implants(implants, {name: sigma})

    @verbose
    def with_diffusion_tensors(
        self,
        image: TensorsLike,
        *,
        convention: str,
        tissue: str | Sequence[str] = "white",
        mapping: str = "volume",
        subject: str | None = None,
        subjects_dir: PathType | None = None,
        affine: ArrayLike | None = None,
        verbose: Verbose = None,
    ) -> "FEMModel":
        """Return the model with a tissue's anisotropy taken from diffusion MRI.

        Parameters
        ----------
        image : nibabel image | path-like | list | dict
            Tensors of shape (x, y, z, 6) or (x, y, z, 1, 6). With ``"fsl"``,
            also dtifit's V1-V3 and L1-L3 files: their prefix, their folder, a
            list of the six, or a mapping from those names.
        convention : "fsl" | "mrtrix" | "nifti" | "dipy"
            ``"fsl"`` is xx, xy, xz, yy, yz, zz along the voxel axes, the first of
            them reversed if the affine's determinant is positive. ``"mrtrix"`` is
            xx, yy, zz, xy, xz, yz in the world frame. ``"nifti"`` and ``"dipy"`` are
            xx, xy, yy, xz, yz, zz along the voxel axes. DIPY keeps the frame of the
            b-vectors, so with FSL's and a positive determinant, save in FSL's order
            (the default of ``dipy_fit_dti``) and say ``"fsl"``.
        tissue : str | sequence of str
            The tissues that get the tensors.
        mapping : "volume" | "linear"
            ``"volume"`` keeps the tissue's conductivity as the geometric mean
            of each tensor's eigenvalues. ``"linear"`` is Tuch's, 0.844 S·s/mm³
            times the diffusivity.
        subject : str | None
            The FreeSurfer subject whose surface RAS the model is in. The image is
            in its scanner RAS, unless the header says MNI. A model that knows no
            subject, as one of BEM surfaces may not, needs this or ``affine``.
        %(subjects_dir)s
        affine : array, shape (4, 4) | None
            From the image's world frame to the model's, in mm, whatever the header
            calls that frame.
        %(verbose)s

        Returns
        -------
        model : FEMModel
            The new model, on the same mesh. A sphere or an ellipsoid is meshed first.
            The tissue stays isotropic where a voxel is bad or missing, and the log
            counts those voxels. A later `with_conductivity` scales the tensors too.
        """
        check_option("mapping", mapping, MAPPINGS)
        names = [tissue] if isinstance(tissue, str) else list(tissue)
        names = [match_name(name, self.anatomy.tissues) for name in names]
        for name in names or [""]:
            check_option("tissue", name, self.anatomy.tissues)
            require_isotropic(name, self.anatomy.tissues[name])
        stated = tensor_frame(image)
        to_model = self.anatomy.frame.from_image(subject, subjects_dir, affine, stated)
        volume = read_tensors(image, convention)
        return self.meshed().with_tensors(volume, to_model, names, mapping)
