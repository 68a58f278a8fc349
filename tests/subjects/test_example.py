import mne
import numpy as np
import pytest

import mne_headmodels as mh


def test_the_example_subject_has_its_cortex_in_its_skull(tmp_path):
    subject, folder = mh.write_example_subject(tmp_path / "new")
    assert [path.name for path in folder.iterdir()] == [subject]
    src = mne.setup_source_space(subject, "oct3", subjects_dir=folder, add_dist=False)
    skull = mne.make_bem_model(subject, None, [0.3], subjects_dir=folder)
    inside = mh.setup_volume_source_space(skull, 4.0, mindist=0)[0]
    inside = inside["rr"][inside["vertno"]]
    for space, side in zip(src, (-1, 1), strict=True):
        pos = space["rr"][space["vertno"]]
        assert 0.02 < side * pos[:, 0].mean() < 0.04
        assert np.linalg.norm(inside[:, None] - pos, axis=2).min(axis=0).max() < 0.004
    with pytest.raises(FileExistsError, match="fsaverage5 exists"):
        mh.write_example_subject(folder)
