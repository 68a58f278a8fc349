"""Real heads in five tissues, whose data are fitted in other models of them."""

import warnings
from functools import cache, cached_property

import mne
import nibabel
import numpy as np
from mne.transforms import apply_trans
from nibabel.affines import apply_affine, from_matvec
from scipy.ndimage import map_coordinates
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation
from uncertainty_cases import info_of, shafts

import mne_headmodels as mh
from mne_headmodels.covariance.patterns import sphere_center
from mne_headmodels.geometry.surface import Surface, icosphere
from mne_headmodels.utils.arrays import norm, unit

#: Conductivities other than the defaults, from McCann and others (2019).
OTHER = {"white": 0.22, "gray": 0.47, "csf": 1.71, "scalp": 0.41}
LAYERED = "white", "gray", "csf", "skull_compact", "skull_spongy", "scalp"
#: The middle of the depth shafts, in MNI space.
IMPLANT = [0.036, -0.018, -0.002]


class Head:
    """A head with the cap and the helmet of MNE's sample, and with depth shafts.

    A subclass gives ``trans``, ``implant``, ``tissues()`` and ``cortex()``.
    """

    def __init__(self, data, name):
        self.data, self.name = data, name
        self._info = mne.io.read_info(data / "mne_sample/MEG/test-ave.fif.gz")

    @cached_property
    def to_head(self):
        """The matrix from the MRI frame to the head frame."""
        return np.linalg.inv(self.trans["trans"])

    @cache  # noqa: B019 (there are three heads)
    def model(self, kind):
        """Return the five tissues, or a model that stands in for them."""
        if kind == "truth":
            return self.tissues()
        if kind == "tissues":  # another mesh, with another skull and other values
            values = OTHER | {"skull_compact": 0.004, "skull_spongy": 0.015}
            return self.tissues(
                tissues=LAYERED, conductivity=values, resolution="coarse"
            )
        if kind == "template":
            return mh.make_template_model(self.info("EEG"), resolution="coarse")
        surfaces = self.surfaces()
        if kind == "watershed":  # whose outer skull is the skin moved inward
            center, skin = surfaces[2]["rr"].mean(axis=0), surfaces[0]
            inward = skin["rr"] - 0.003 * unit(skin["rr"] - center)
            surfaces[1] |= {k: skin[k] for k in ("tris", "np", "ntri", "nn")}
            surfaces[1]["rr"] = inward
        for surface, sigma in zip(surfaces, (0.3, 0.006, 0.3), strict=True):
            surface["sigma"] = sigma
        with warnings.catch_warnings(action="ignore"):
            return mh.make_fem_model(surfaces, resolution="coarse")

    def surfaces(self):
        """Return the head's three shells as MNE's BEM surfaces."""
        return self.model("truth").to_bem_surfaces()

    @cache  # noqa: B019
    def info(self, sensors):
        """Return the sensors of "EEG", "MEG", "MEG+EEG" or "sEEG" on this head."""
        if sensors == "sEEG":
            return info_of(apply_trans(self.to_head, shafts(self.implant)), "seeg")
        picks = mne.pick_types(
            self._info, meg="MEG" in sensors, eeg="EEG" in sensors, exclude=()
        )
        info = mne.pick_info(self._info, picks)
        info = mne.io.RawArray(np.zeros((len(picks), 1)), info).del_proj().info
        info["bads"] = []
        if sensors == "MEG":
            return info
        electrodes = [info["chs"][k] for k in mne.pick_types(info, eeg=True)]
        places = apply_trans(self.trans, [ch["loc"][:3] for ch in electrodes])
        scalp = self.model("truth").anatomy.scalp
        places = apply_trans(self.to_head, scalp.project(places))
        for ch, place in zip(electrodes, places, strict=True):
            ch["loc"] = np.r_[place, np.zeros(9)]
        return info_of(places, "eeg") if sensors == "EEG" else info

    def lead_field(self, kind, sensors):
        """Solve one of the models for one kind of sensors."""
        trans = None if kind == "template" else self.trans
        with warnings.catch_warnings(action="ignore"):
            return mh.make_lead_field(
                self.info(sensors), trans, self.model(kind), on_inside="ignore"
            )

    def drawn_gain(self, sensors, uncertainty, pos, rng):
        """Return the three shells' gain with a drawn skull and co-registration."""
        model = self.model("shells")
        center = sphere_center(model.anatomy.cavity.points)
        turn = Rotation.from_rotvec(
            rng.normal(0, uncertainty.rotation, 3), degrees=True
        )
        shift = center - turn.apply(center) + rng.normal(0, uncertainty.translation, 3)
        error = from_matvec(turn.as_matrix(), shift)
        trans = mne.Transform("head", "mri", error @ self.trans["trans"])
        skull = 0.006 * uncertainty.conductivity["skull"] ** rng.normal()
        with warnings.catch_warnings(action="ignore"):
            model = model.with_conductivity(skull=skull)
            solved = mh.make_lead_field(
                self.info(sensors), trans, model, on_inside="ignore"
            )
        back = np.linalg.inv(trans["trans"]) @ self.trans["trans"]
        return solved.gain(apply_trans(back, pos)) @ back[:3, :3]

    def sources(self, sensors, n, rng):
        """Return ``n`` dipoles in the middle of the cortex, along its normals."""
        brain = self.model("truth").brain
        points, normals = np.split(rng.permutation(self.cortex()), 2, axis=1)
        if sensors == "sEEG":
            gap = cKDTree(shafts(self.implant)).query(points)[0]
            near = (gap > 0.003) & (gap < 0.015)
            points, normals = points[near], normals[near]
        points, normals = points[: 2 * n], normals[: 2 * n]
        points = brain.in_cortex(points, normals, 0.5)
        keep = np.flatnonzero(brain.contains(points) & (norm(normals) > 0))
        keep = np.resize(keep, n)  # a few are used twice if there are too few
        return (
            apply_trans(self.to_head, points[keep]),
            apply_trans(self.to_head, normals[keep], move=False),
        )


class Subject(Head):
    """MNE's sample or sample_ecog."""

    def __init__(self, data, name):
        super().__init__(data, name)
        if name == "sample":
            self.folder, self.skull = data / "mne_sample/subjects", "bem"
            trans = data / "mne_sample/MEG/sample_audvis_trunc-trans.fif"
        else:
            self.folder, self.skull = data / "mne_ieeg/subjects", "t1"
            trans = data / "mne_ieeg/sample_ecog-trans.fif"
        self.trans = mne.read_trans(trans)
        if self.trans["from"] != mne.io.constants.FIFF.FIFFV_COORD_HEAD:
            self.trans = mne.transforms.invert_transform(self.trans)

    @property
    def implant(self):
        """The middle of the depth shafts, in the MRI frame."""
        return apply_trans(self.model("truth").anatomy.frame.mni_t, IMPLANT)

    def tissues(self, **options):
        """Return the subject's detailed head."""
        return mh.make_fem_model_from_subject(
            self.name, self.folder, skull=self.skull, **options
        )

    def cortex(self):
        """Return the white surface's points and normals, side by side."""
        halves = []
        for hemi in "lh", "rh":
            path = self.folder / self.name / "surf" / f"{hemi}.white"
            surface = mne.read_surface(path, return_dict=True)[2]
            surface = mne.surface.complete_surface_info(surface)
            halves.append(np.c_[surface["rr"] / 1e3, surface["nn"]])
        return np.vstack(halves)


class Colin27(Head):
    """MCX's labels of Colin27, with the canonical cortex; both are in MNI space."""

    implant = IMPLANT

    @cached_property
    def trans(self):
        """The head-to-MRI transform, from the fiducials of the 10-05 montage."""
        path = self.data / "segmentations/standard_1005.elc"
        places = mne.channels.read_custom_montage(path, head_size=None).get_positions()
        matrix = mne.transforms.get_ras_to_neuromag_trans(
            places["nasion"], places["lpa"], places["rpa"]
        )
        return mne.Transform("head", "mri", np.linalg.inv(matrix))

    def tissues(self):
        """Return the detailed head of the labels."""
        path = self.data / "segmentations/colin27_mcx_6tissue.nii.gz"
        names = ["scalp", "skull", "csf", "gray", "white", "air"]
        with warnings.catch_warnings(action="ignore"):
            return mh.make_fem_model_from_segmentation(path, names)

    def surfaces(self):
        """Return the three shells of FieldTrip's labels, by rays from the centre."""
        image = nibabel.load(
            self.data / "segmentations/colin27_fieldtrip_3tissue.nii.gz"
        )
        ball, steps = icosphere(4), np.arange(0, 160, 0.25)
        center, surfaces, radii = np.array([0, -18.0, 10]), [], 0
        rays = center + steps[:, None, None] * ball.points
        voxels = apply_affine(np.linalg.inv(image.affine), rays)
        labels = map_coordinates(image.get_fdata(), voxels.T, order=0)
        for label, id_ in (3, 1), (2, 3), (1, 4):
            reach = ball.averaging @ ((labels >= label) * steps).max(axis=1)
            radii = np.maximum(reach, radii + 3)
            points = (center + radii[:, None] * ball.points) / 1e3
            frame = mne.io.constants.FIFF.FIFFV_COORD_MRI
            surfaces.append(dict(id=id_, rr=points, tris=ball.tris, coord_frame=frame))
        return surfaces[::-1]

    def cortex(self):
        """Return the cortex's points and normals, side by side."""
        mesh = nibabel.load(self.data / "segmentations/cortex_20484.surf.gii")
        points, tris = mesh.agg_data(("pointset", "triangle"))
        surface = Surface(points.astype(float) / 1e3, tris)
        return np.c_[surface.points, np.sign(surface.volume) * surface.vertex_normals]


@cache
def real_head(data, name):
    return (Colin27 if name == "colin27" else Subject)(data, name)
