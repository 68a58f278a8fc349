"""The functions that share a name with one of MNE's, and their table in the guide."""

import inspect
import re
from importlib import import_module
from pathlib import Path

import mne
import pytest

import mne_headmodels as mh

GUIDE = Path(__file__).parents[2] / "docs" / "mne.md"


def namesakes():
    """Find them in all of MNE's source, which is quicker than importing all of it."""
    root, found = Path(mne.__file__).parent, {}
    for path in root.rglob("*.py"):
        defined = re.findall(r"^def (\w+)\(", path.read_text("utf-8"), re.M)
        for name in set(defined) & set(mh.__all__):
            parts = path.relative_to(root).with_suffix("").parts
            found[name] = getattr(import_module(".".join(["mne", *parts])), name)
    return found


def differences(ours, theirs):
    """Return how each of MNE's parameters differs here, and the added ones."""
    own, other = (inspect.signature(f).parameters for f in (ours, theirs))
    found = {"missing": [], "moved": [], "default": []}
    for place, (name, p) in enumerate(other.items()):
        if name not in own:
            found["missing"].append(name)
            continue
        if p.kind is p.POSITIONAL_OR_KEYWORD and (
            own[name].kind is not p.kind or list(own).index(name) != place
        ):
            found["moved"].append(name)
        if p.default is not p.empty and own[name].default != p.default:
            found["default"].append(name)
    return [*found.values(), [name for name in own if name not in other]]


def test_the_guide_lists_every_difference_from_mnes_signatures():
    section = GUIDE.read_text("utf-8").split("## The signatures")[1]
    rows = [
        [re.findall(r"`(\w+)`", cell) for cell in line.strip("|").split("|")]
        for line in section.splitlines()
        if line.startswith("| `")
    ]
    found = {n: differences(getattr(mh, n), f) for n, f in namesakes().items()}
    assert found == {name: cells for (name,), *cells in rows}


def test_verbose_by_position(sphere_case, log):
    case = sphere_case
    start = case.evoked, case.cov, case.sphere, None, 5.0, None, None, None, None
    mh.fit_dipole(*start, "normal", 5e-5, False)
    assert log() == ""
    mh.fit_dipole(*start, "normal", 5e-5, None)
    assert "Fitting 2 time points" in log()


@pytest.mark.parametrize(
    "arguments",
    [
        (True, True, True, False, False, False, (), "bads"),
        ("mag", False, False, False, False, False, ["EEG3"], ["MEG1", "MEG2"]),
        (False, True),
    ],
)
def test_pick_types_forward_is_mnes(sphere_case, arguments):
    fwd, _ = mh.make_forward_dipole(
        sphere_case.dipole, sphere_case.sphere, sphere_case.info
    )
    fwd["info"]["bads"] = ["MEG4", "EEG5"]
    ours, theirs = (m.pick_types_forward(fwd, *arguments) for m in (mh, mne))
    assert ours.ch_names == theirs.ch_names
    assert ours["info"]["bads"] == theirs["info"]["bads"]
    assert (ours["sol"]["data"] == theirs["sol"]["data"]).all()
    assert mh.pick_types_forward(orig=fwd, eeg=True, exclude="bads")["nchan"] == 23
    with pytest.raises(TypeError, match="Pass fwd or orig"):
        mh.pick_types_forward(fwd, eeg=True, orig=fwd)


@pytest.mark.parametrize("std", [None, 2e-6, {"mag": 1e-14}])
def test_make_ad_hoc_cov_is_mnes(sphere_case, std):
    ours, theirs = (m.make_ad_hoc_cov(sphere_case.info, std) for m in (mh, mne))
    assert ours.ch_names == theirs.ch_names
    assert (ours.data == theirs.data).all()
