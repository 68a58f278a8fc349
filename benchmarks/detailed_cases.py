"""Detailed heads: each case is its sensors, its sources, and a call that makes it."""

from functools import partial

import cases
import mne
import nibabel
import numpy as np
from mne.io.constants import FIFF
from mne.transforms import apply_trans
from scipy import ndimage
from scipy.spatial.transform import Rotation

import mne_headmodels as mh
from mne_headmodels.geometry.surface import Surface, icosphere
from mne_headmodels.utils.arrays import unit

#: File, tissues by rising tag, and for spheres their radii and centre in mm.
MESHES = {
    "DUNEuro sphere": (
        "sphere_refs/duneuro/*.msh",
        "scalp skull csf brain",
        (78, 80, 86, 92),
        127,
    ),
    "SimNIBS sphere, 2.2": (
        "sphere_refs/simnibs/sphere3.msh",
        "brain skull scalp",
        (85, 90, 95),
        0,
    ),
    "SimNIBS sphere, 4.1": (
        "sphere_refs/simnibs/*1_binary.msh",
        "brain skull scalp",
        (85, 90, 95),
        0,
    ),
    "USC head cap": (
        "segmentations/usc*.msh",
        "scalp skull csf gray white",
        None,
        None,
    ),
}


def discrete(pos):
    return mne.setup_volume_source_space(pos=dict(rr=pos, nn=unit(pos + 1e-9)))


def some(points, n=8000):
    return points[np.random.default_rng(0).choice(len(points), n, replace=False)]


def with_electrodes(places, meg=None):
    """Return an Info of ``meg``'s channels, if any, and of electrodes."""
    chs = meg["chs"] if meg else []
    info = mne.create_info(
        len(chs) + len(places),
        100.0,
        (meg.get_channel_types() if meg else []) + ["eeg"] * len(places),
    )
    info["dev_head_t"] = mne.Transform("meg", "head")
    for ch, other in zip(info["chs"], chs, strict=False):
        ch["loc"], ch["coil_type"] = other["loc"], other["coil_type"]
    for ch, place in zip(info["chs"][len(chs) :], places, strict=True):
        ch["loc"][:3] = place
    return info


def cap(scalp, center, lowest=-0.3):
    """Return 128 electrodes, each the scalp's outermost point along a ray."""
    cosines = cases.spiral(128, lowest) @ unit(scalp - center).T
    reach = np.linalg.norm(scalp - center, axis=1)
    near = cosines > cosines.max(axis=1, keepdims=True) - 2e-4
    return with_electrodes(scalp[(near * reach).argmax(axis=1)])


def outside(image, head):
    return (
        apply_trans(image.affine, np.argwhere(head & ~ndimage.binary_erosion(head)))
        / 1e3
    )


def anisotropic_sphere(inputs):
    """Return the reference's head, with its sources first among 8,000."""
    ref, ball = np.load(inputs / "reference/sphere.npz"), icosphere(4)
    surfaces = [
        dict(
            rr=radius * Rotation.random(random_state=k).apply(ball.points),
            tris=ball.tris,
        )
        for k, radius in enumerate(ref["radii"])
    ]
    sigma = [*map(mh.Anisotropy, ref["radial"], ref["tangential"])]
    more = cases.sources(8000 - len(ref["sources"]), radius=ref["radii"][0])[0]["rr"]
    return (
        with_electrodes(ref["electrodes"], cases.helmet(102)),
        discrete(np.vstack([ref["sources"], more])),
        partial(mh.make_fem_model, surfaces, conductivity=sigma),
    )


def reference_sensors(ref):
    meg = mne.create_info(len(ref["coils"]), 100.0, "mag")
    for ch, place, ez in zip(
        meg["chs"], ref["coils"], ref["coil_normals"], strict=True
    ):
        ex = unit(np.cross(ez, [0.3, 0.5, 0.1]))
        ch["loc"] = np.r_[place, ex, np.cross(ez, ex), ez]
        ch["coil_type"] = FIFF.FIFFV_COIL_POINT_MAGNETOMETER
    return with_electrodes(ref["electrodes"], meg)


def label_image(semi_axes):
    """Return ellipsoids as labels of 1 mm, from 1 for the innermost."""
    affine = np.eye(4)
    affine[:3, 3] = -99.7
    axes = [(k - 99.7) / 1e3 for k in np.indices((200,) * 3, sparse=True)]
    labels = np.zeros((200,) * 3, np.uint8)
    for label, lengths in reversed(list(enumerate(semi_axes, 1))):
        labels[sum((x / a) ** 2 for x, a in zip(axes, lengths, strict=True)) < 1] = (
            label
        )
    return nibabel.Nifti1Image(labels, affine)


def diffusion_head(inputs):
    """Return sensors, sources, sample's coarse head, and a map of the tensors to it."""
    folder = inputs / "data/mne_sample/subjects"
    model = mh.make_fem_model_from_subject("sample", folder, resolution="coarse")
    inner, scalp = (model.to_bem_surfaces()[k]["rr"] for k in (2, 0))
    center, mask = inner.mean(axis=0), nibabel.load(inputs / "data/dti/mask.nii.gz")
    affine = np.eye(4)
    affine[:3, 3] = 1e3 * center - apply_trans(
        mask.affine, np.argwhere(mask.get_fdata()).mean(axis=0)
    )
    meg = cases.helmet(10)
    for ch in meg["chs"]:
        ch["loc"][:3] = center + 1.25 * ch["loc"][:3]
    info = with_electrodes(
        [ch["loc"][:3] for ch in cap(scalp, center)["chs"][::4]], meg
    )
    grid = mh.setup_volume_source_space(model, 10.0)[0]
    return info, grid["rr"][grid["vertno"]], model, affine


def sample_ecog(inputs):
    folder = inputs / "data/mne_ieeg/subjects"
    lh, rh, scalp = (
        mne.read_surface(folder / "sample_ecog" / name)[0] / 1e3
        for name in ("surf/lh.white", "surf/rh.white", "bem/outer_skin.surf")
    )
    pos = some(np.vstack([lh, rh]))
    make = partial(mh.make_fem_model_from_subject, "sample_ecog", folder, skull="bem")
    return cap(scalp, pos.mean(axis=0)), discrete(pos), make


def colin27(inputs):
    path = inputs / "data/segmentations/colin27_mcx_6tissue.nii.gz"
    image, cortex = (
        nibabel.load(path),
        nibabel.load(path.parent / "cortex_8196.surf.gii"),
    )
    pos = cortex.agg_data("pointset").astype(float) / 1e3
    scalp = outside(image, np.asarray(image.dataobj) > 0)
    names = ["scalp", "skull", "csf", "gray", "white", "air"]
    make = partial(mh.make_fem_model_from_segmentation, path, names)
    return cap(scalp, pos.mean(axis=0)), discrete(pos), make


def cortex_normals(name, inputs):
    """Return the normals at the sources of `sample_ecog` or `colin27`."""
    if name == "colin27":
        mesh = nibabel.load(inputs / "data/segmentations/cortex_8196.surf.gii")
        points, tris = mesh.agg_data(("pointset", "triangle"))
        surface = Surface(points.astype(float), tris)
        return np.sign(surface.volume) * surface.vertex_normals
    folder = inputs / "data/mne_ieeg/subjects/sample_ecog/surf"
    halves = [mne.read_surface(folder / f"{hemi}.white") for hemi in ("lh", "rh")]
    return some(np.vstack([Surface(*half).vertex_normals for half in halves]))


def spm(inputs):
    paths = sorted((inputs / "data/segmentations/spm_ants40-44").glob("c*.nii.gz"))
    gray, air = nibabel.load(paths[0]), nibabel.load(paths[5])
    pos = (
        some(apply_trans(gray.affine, np.argwhere(np.asarray(gray.dataobj) > 0.6)))
        / 1e3
    )
    make = partial(mh.make_fem_model_from_segmentation, paths, "spm")
    return (
        cap(outside(air, np.asarray(air.dataobj) < 0.5), pos.mean(axis=0)),
        discrete(pos),
        make,
    )


def mesh(inputs, name):
    pattern, tissues, radii, center = MESHES[name]
    make = partial(
        mh.make_fem_model_from_mesh,
        next((inputs / "data").glob(pattern)),
        tissues.split(),
    )
    if radii:
        pos = cases.sources(8000, radius=radii[0] / 1e3)[0]["rr"] + center / 1e3
        return (
            with_electrodes((center + radii[-1] * cases.spiral(128)) / 1e3),
            discrete(pos),
            make,
        )
    model = make(order=1)
    cells, scalp = (
        model.mesh.cells[model.mesh.tissue == list(model.conductivity).index("gray")],
        model.to_bem_surfaces()[0]["rr"],
    )
    pos = model.mesh.nodes[some(cells)].mean(axis=1)
    return cap(scalp, pos.mean(axis=0), lowest=0.0), discrete(pos), make
