import pickle

import mne
import nibabel
import numpy as np
import pytest
from cortices import estimate, octants, points_estimate, positions, two_balls
from heads import rigid, shared, write_subject
from mne.transforms import apply_trans
from numpy.testing import assert_allclose

import mne_headmodels as mh

#: Voxel (i, j, k) is at (10 i − 15, 10 j, 10 k) mm.
AFFINE = np.array([[10.0, 0, 0, -15], [0, 10, 0, 0], [0, 0, 10, 0], [0, 0, 0, 1]])
PLACES = [[-15, 0, 0], [-6, 1, 2], [5, 0, 0], [15, 10, 0], [15, 90, 0]]
BY_HAND = [(80 + 40) / 100, (150 + 400) / 100, 2.0, (12 + 400) / 54]


@pytest.fixture(scope="module")
def src(tmp_path_factory):
    return two_balls(tmp_path_factory.mktemp("subjects"), subject="fsaverage")


def small_maps():
    maps = np.zeros((4, 2, 1, 2), np.uint8)
    maps[:, 0, 0, 0], maps[3, 1, 0, 0] = [80, 20, 50, 9], 50
    maps[:, 0, 0, 1], maps[3, 1, 0, 1] = [0, 70, 4, 9], 50
    return maps


def small_index(names=("a", "b"), maps=None, values=(1, 2, 3, 8, 7), **options):
    image = nibabel.Nifti1Image(small_maps() if maps is None else maps, AFFINE)
    stc, src = points_estimate(PLACES, values)
    atlas = mh.read_probabilistic_atlas(image, names, **options)
    return mh.roi_activation_index(stc, atlas, src)


def write_xml(path, kind, entries):
    labels = "".join(f'<label index="{k}" x="1">{name}</label>' for k, name in entries)
    header = f"<header><type>{kind}</type></header>"
    path.write_text(f"<atlas>{header}<data>{labels}</data></atlas>")
    return path


def blobs(order=((0, 1), (1, 1), (2, 1))):
    """Return an image of two overlapping maps, and the functions that they sample."""

    def maps(mm):
        x, y, z = np.moveaxis(mm, -1, 0)
        front = np.exp(-((x - 20) ** 2 + (y - 25) ** 2 + z**2) / 3000)
        return np.stack([front, np.exp(-((y + 30) ** 2 + (z - 20) ** 2) / 2000)], -1)

    affine = np.diag([4.0, 4, 4, 1])
    affine[:3, 3] = -80, -112, -72
    grid = apply_trans(affine, np.moveaxis(np.indices((41, 48, 40)), 0, -1))
    image = nibabel.Nifti1Image(maps(grid), affine).as_reoriented(np.array(order))
    return image, lambda mm: maps(4 * np.rint(mm / 4))


def weighted_means(probability, left, data):
    rows = [p * side for p in probability.T for side in (left, ~left)]
    return np.array([np.average(data, axis=0, weights=row) for row in rows])


def test_labels_give_mnes_mean(src, tmp_path):
    labels, stc = octants(src), estimate(src)
    labels.append(labels[0] + labels[9])
    expected = mne.extract_label_time_course(stc, labels, src, mode="mean")
    index = mh.roi_activation_index(stc, labels)
    assert_allclose(index.data, expected, rtol=1e-13)
    assert index.names == [label.name for label in labels]
    assert_allclose(pickle.loads(pickle.dumps(index)).data, index.data)
    assert "17 regions, 4 times" in repr(index)
    stc.save(tmp_path / "x")
    labels[0].save(tmp_path / "first-lh.label")
    found = mh.roi_activation_index(tmp_path / "x", tmp_path / "first-lh.label")
    assert_allclose(found.data, expected[:1], rtol=1e-6)
    soft = mne.Label([3, 5], values=np.array([0.2, 0.6]), hemi="lh")
    found = mh.roi_activation_index(stc, [soft], label_values=True)
    assert_allclose(found.data[0], (stc.data[3] + 3 * stc.data[5]) / 4)


def test_power_vectors_and_signs(src):
    labels = octants(src)
    vector = estimate(src, kind=mne.VectorSourceEstimate, shape=(3, 2)) - 1.5
    size, signed = vector.magnitude(), estimate(src) - 1.5
    for stc, power, plain in (
        (vector, False, size),
        (vector, True, size**2),
        (signed, True, signed**2),
    ):
        expected = mne.extract_label_time_course(plain, labels, src, mode="mean")
        assert_allclose(
            mh.roi_activation_index(stc, labels, power=power).data, expected
        )
    with pytest.warns(RuntimeWarning, match="signed.*power=True"):
        mh.roi_activation_index(signed, labels)


@pytest.mark.parametrize("scale", [1, 0.01])
def test_a_small_atlas_by_hand(scale):
    index = small_index(maps=(scale * small_maps()).astype("f4"))
    assert index.names == ["a-lh", "a-rh", "b-lh", "b-rh"]
    assert_allclose(index.data[:, 0], BY_HAND, rtol=1e-6)
    assert index.active(0.75) == ["b-rh"]
    assert index.active(0.7) == ["b-rh", "a-rh"]
    peak = index.get_peak()
    assert_allclose(peak.mni, [15, 10, 0])
    assert (peak.value, peak.regions) == (8, {"a-rh": 0.5, "b-rh": 0.5})
    index = small_index(values=np.c_[[1, 2, 3, 8, 7], [1, 2, 30, 8, 7]])
    assert index.get_peak().regions == {"a-rh": 0.5}  # the other has 4%
    assert (index.get_peak().time, index.get_peak(tmax=0).value) == (0.01, 8)
    assert (index.active(), index.active(tmax=0)) == (["a-rh"], ["b-rh"])
    both = small_index(split_hemispheres=False)
    assert_allclose(both.data[:, 0], [670 / 200, 552 / 124])


def test_a_source_on_the_midline_is_shared():
    image = nibabel.Nifti1Image(np.ones((4, 2, 2, 1)), AFFINE)
    stc, src = points_estimate([[-10, 0, 0], [0, 0, 0], [10, 0, 0]], [1, 4, 10])
    index = mh.roi_activation_index(stc, mh.read_probabilistic_atlas(image, ["a"]), src)
    assert_allclose(index.data[:, 0], [2, 8])


def test_names_in_every_form(tmp_path):
    xml = write_xml(tmp_path / "p.xml", "Probabalistic", [(1, "b"), (0, "a")])
    (tmp_path / "names.txt").write_text("a\nb\n")
    for names in xml, tmp_path / "names.txt", ["Background", "a", "b"]:
        assert small_index(names).names == small_index().names
    volume = np.zeros((4, 2, 1), np.int16)
    volume[:, 0, 0], volume[3, 1] = [1, 2, 2, 0], 1
    plain = write_xml(tmp_path / "l.xml", "Label", [(0, "none"), (1, "a"), (2, "b")])
    for names, factor in (xml, 1), (plain, 1), (["a", "b"], 7), ({"a": 3, "b": 6}, 3):
        index = small_index(names, factor * volume)
        assert index.names == ["a-lh", "a-rh", "b-lh", "b-rh"]
        assert_allclose(index.data[:, 0], [1, 8, 2, 3])
    with pytest.raises(ValueError, match="3 names for the label volume's 2"):
        small_index(["a", "b", "c"], volume)
    with pytest.raises(ValueError, match="1 names for the label volume's 2"):
        small_index(["Background", "a"], volume)
    with pytest.raises(ValueError, match="values 4 have no names"):
        small_index(plain, 2 * volume)


@pytest.mark.parametrize(
    "order", [[(2, -1), (0, 1), (1, -1)], [(0, -1), (2, 1), (1, 1)]]
)
def test_the_voxel_order_does_not_matter(order, src):
    stc, pos = estimate(src), 1e3 * positions(src)
    (image, maps), first = blobs(order), blobs()[0]
    atlas, other = (mh.read_probabilistic_atlas(x, ["a", "b"]) for x in (image, first))
    expected = weighted_means(maps(pos), pos[:, 0] < 0, stc.data)
    assert_allclose(mh.roi_activation_index(stc, atlas, src).data, expected, rtol=1e-4)
    stc, ties = points_estimate(
        [[2, 2, 6], [-6, 2, 2], [30, 2, 2], [-2, 30, 2]], range(4)
    )
    assert_allclose(
        *(mh.roi_activation_index(stc, a, ties).data for a in (atlas, other))
    )


def test_fsaverage5():
    root = shared("data/fsaverage5").parent
    src = mne.setup_source_space("fsaverage5", "all", subjects_dir=root, add_dist=False)
    stc, pos = estimate(src, 1 + 5 * positions(src)), 1e3 * positions(src)
    image, maps = blobs([(2, -1), (0, 1), (1, -1)])
    atlas = mh.read_probabilistic_atlas(image, ["a", "b"])
    expected = weighted_means(maps(pos), np.arange(20484) < 10242, stc.data)
    for where in dict(src=src), dict(subjects_dir=root):
        found = mh.roi_activation_index(stc, atlas, **where)
        assert_allclose(found.data, expected, rtol=2e-5)
    labels = mne.read_labels_from_annot("fsaverage5", subjects_dir=root)
    expected = mne.extract_label_time_course(stc, labels, src, mode="mean")
    assert_allclose(mh.roi_activation_index(stc, labels).data, expected, rtol=1e-12)


def test_a_subjects_sources_reach_mni(tmp_path):
    def aseg(points):
        return np.where(points[..., 1] > 0.011, 17, 53)

    write_subject(tmp_path, "balls", shift=(5, -20, 12), aseg=aseg)
    (tmp_path / "balls/mri/transforms").mkdir()
    (tmp_path / "balls/mri/transforms/talairach.xfm").write_text(
        "MNI Transform File\n\nTransform_Type = Linear;\nLinear_Transform = \n"
        "1.1 0 0 -4\n0 0.9 0.3 9\n0 -0.3 1 -15;\n"
    )
    src = two_balls(tmp_path)
    stc, pos = estimate(src), 1e3 * positions(src)
    mni = (pos + [5, -20, 12]) @ np.array([[1.1, 0, 0], [0, 0.9, 0.3], [0, -0.3, 1]]).T
    mni += [-4, 9, -15]
    image, maps = blobs()
    atlas, trans = mh.read_probabilistic_atlas(image, ["a", "b"]), rigid(3)
    moved = src.copy()
    for space in moved:
        mne.transform_surface_to(space, "head", trans)
    forward = mne.Forward(src=moved, mri_head_t=mne.transforms.invert_transform(trans))
    expected = weighted_means(maps(mni), pos[:, 0] < 0, stc.data)
    for where, more in (
        (src, {}),
        (moved, dict(trans=trans)),
        (forward, {}),
        (moved, {}),
    ):
        index = mh.roi_activation_index(
            stc, atlas, where, subjects_dir=tmp_path, **more
        )
        assert_allclose(index.data, expected, rtol=1e-4)
        assert_allclose(index.get_peak().mni, mni[stc.data.max(1).argmax()], atol=1e-3)
    with pytest.raises(ValueError, match="head frame: pass trans"):
        mh.roi_activation_index(stc, atlas, moved)
    with pytest.raises(ValueError, match="Pass subjects_dir"):
        mh.roi_activation_index(stc, atlas, src)
    path, front = tmp_path / "balls/mri/aseg.mgz", pos[:, 1] > 11
    for regions in path, (path, ["Left-Hippocampus"]):
        index = mh.roi_activation_index(stc, regions, src, subjects_dir=tmp_path)
        assert index.names[0] == "Left-Hippocampus"
        assert_allclose(index.data[0], stc.data[front].mean(axis=0))


def test_mni152_is_freesurfers_example(log):
    atlas = mh.read_probabilistic_atlas(
        blobs()[0], ["a", "b"], space="mni152", split_hemispheres=False
    )
    stc, src = points_estimate([[10, -20, 35]], [1], subject=None)
    peak = mh.roi_activation_index(stc, atlas, src).get_peak()
    assert_allclose(peak.mni, [10.695, -18.409, 36.137], atol=3e-3)
    assert "taken as MNI" in log()


def test_empty_regions_and_groups(src):
    labels, stc = octants(src), estimate(src)
    whole = mh.roi_activation_index(stc, labels)
    with pytest.warns(RuntimeWarning, match="15 of the 16 regions are empty"):
        part = mh.roi_activation_index(4 * stc.in_label(labels[0]), labels[::-1])
    assert np.isnan(part.data[:-1]).all()
    assert part.active(0) == ["part0-lh"]
    pair = mh.average_activation_indices([whole, whole])
    with pytest.warns(RuntimeWarning, match="Some subjects have no sources"):
        group = mh.average_activation_indices([pair, part])
    assert_allclose(group.data, whole.data * np.r_[2, np.ones(15)][:, None])
    assert group.nave.tolist() == [3] + [2] * 15
    with pytest.raises(ValueError, match="group average has no sources"):
        group.get_peak()
    for other, message in (
        (mh.roi_activation_index(stc, labels[1:]), "different regions: part0-lh"),
        (mh.roi_activation_index(stc.mean(), labels), "different times"),
        (mh.roi_activation_index(stc, labels, power=True), "power=True"),
    ):
        with pytest.raises(ValueError, match=message):
            mh.average_activation_indices([whole, other])


def test_tables():
    pytest.importorskip("pandas")
    index = small_index(values=np.outer([1, 2, 3, 8, 7], [1, 2]))
    assert_allclose(index.to_data_frame()[["time", "a-rh"]], [[0, 5.5], [0.01, 11]])
    long = index.to_data_frame(long_format=True)
    assert long.iloc[3].tolist() == [0.01, "a-rh", 11]


def test_plots(src):
    bars = small_index().plot(show=False).axes[0].patches
    assert_allclose(sorted(bar.get_width() for bar in bars), sorted(BY_HAND))
    dots = small_index().plot("cortex", show=False).axes[0].collections[0]
    assert len(np.unique(dots.get_facecolors(), axis=0)) > 1
    index = mh.roi_activation_index(estimate(src), octants(src), src)
    fig = index.plot("cortex", show=False)
    fig.canvas.draw()
    assert fig.axes[-1].get_ylim()[1] == pytest.approx(index.data.mean(axis=1).max())


def test_bad_input(src):
    stc, labels = estimate(src), octants(src)
    far = nibabel.Nifti1Image(small_maps(), AFFINE + np.eye(4, k=3) * 500)
    for regions, error, message in (
        ([mne.Label([1], hemi="lh", subject="bert")], ValueError, "subject 'bert'"),
        ([mne.Label([9000], hemi="rh")], ValueError, "of the same subject"),
        (
            mh.read_probabilistic_atlas(far, ["a", "b"]),
            ValueError,
            "misses the sources",
        ),
        (far, TypeError, "read_probabilistic_atlas"),
        ([], ValueError, "empty"),
    ):
        with pytest.raises(error, match=message):
            mh.roi_activation_index(stc, regions, src)
    with pytest.warns(RuntimeWarning, match="mm from where"):
        mh.roi_activation_index(stc, mne.Label([1], np.ones((1, 3)), hemi="lh"), src)
    with pytest.raises(ValueError, match="subjects differ"):
        mh.roi_activation_index(stc, labels, subject="bert")
    with pytest.raises(ValueError, match="not of this source space"):
        mh.roi_activation_index(stc, labels, points_estimate(PLACES, range(5))[1])
    with pytest.raises(ValueError, match="Labels need sources on the cortex"):
        mh.roi_activation_index(points_estimate(PLACES, range(5))[0], labels)
    with pytest.raises(ValueError, match="3 names for the atlas's 2 maps"):
        small_index(["a", "b", "c"])
    with pytest.raises(ValueError, match="same name"):
        small_index(["a", "a"])
    with pytest.raises(ValueError, match="must hold probabilities"):
        small_index(maps=small_maps() - 30.0)
    with pytest.raises(ValueError, match="fraction"):
        small_index().active(75)
    with pytest.raises(ValueError, match="No sample"):
        small_index().active(tmin=1)
