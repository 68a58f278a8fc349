import csv
import json
from pathlib import Path

import mne
import numpy as np
import pytest
from heads import rigid, shared, write_subject
from mne.transforms import apply_trans
from numpy.testing import assert_allclose

import mne_headmodels as mh

NAMES = ["Fp1", "G 2", "007"]
POS = np.array([[-29.437, 83.917, -6.991], [29.872, 1.234, 7.081], [1.5, -9.167, 99]])


def rows(separator="\t", scale=1.0, digits=3):
    return "".join(
        separator.join([name, *(f"{scale * v:.{digits}f}" for v in place)]) + "\n"
        for name, place in zip(NAMES, POS, strict=True)
    )


SPACED = rows(" ").replace("G 2", '"G 2"')


def read(folder, text, sidecar=None, **options):
    (path := folder / "sub-1_acq-a_electrodes.tsv").write_text(text, "utf-8")
    if sidecar is not None:
        (folder / "sub-1_coordsystem.json").write_text(json.dumps(sidecar), "utf-8-sig")
    return mh.read_electrodes(path, **options).get_positions()


def system(name, unit="mm"):
    return {"iEEGCoordinateSystem": name, "iEEGCoordinateUnits": unit}


@pytest.mark.parametrize(
    "text",
    [
        rows(),
        rows(",", 1e-3, 6),
        "name\tx\ty\tz\n" + rows(),
        "Patient 12\n\nLABEL;X;Y;Z\n" + rows(";").replace(".", ","),
        "Contact,R,A,S\n" + rows(",").replace("-", "\u2212"),
        "name,x (cm),y (cm),z (cm)\n" + rows(",", 0.1, 4),
        "name,x,y,z\n,cm,cm,cm\n" + rows(",", 0.1, 4),
        "# in centimetres\n" + rows(",", 0.1, 4),
        "Electrode positions of Anna\n" + SPACED,
        "Elektrode;x_mni;y_mni;z_mni\n" + rows(";"),
        "x y z\n" + SPACED,
        "name,x,y,z,note\n" + rows(",").replace("\n", ',"strip # 2"\n'),
        "note,name,x,y,z\n"
        + "".join(f'"a # b",{r}\n' for r in rows(",").split("\n")[:3]),
        "note,name,x,y,z\n"
        + "".join(f"a # b,{r}\n" for r in rows(",").split("\n")[:3]),
        "name,x,y,z,note\n" + rows(",").replace("\n", ',"moved\nB,1,2,3,\n# 2"\n'),
        "name,x,y,z,note\n" + rows(",").replace("\n", ',"the “big”, 5"" one"\n'),
        'name,x,y,z\n"# a remark, saved by Excel",,,\n' + rows(",") + "# Cz,1,2,3",
        SPACED.replace("\n", "  # 2\n"),
        "name x_mm y_mm z_mm\n" + SPACED,
        "z,size,name,x,y\n"
        + "".join(
            f"{z},,{n},{x},{y}\n" for n, (x, y, z) in zip(NAMES, POS, strict=True)
        ),
    ],
)
def test_however_saved(tmp_path, text):
    found = read(tmp_path, text)
    assert (list(found["ch_pos"]), found["coord_frame"]) == (NAMES, "unknown")
    assert_allclose(list(found["ch_pos"].values()), POS / 1e3, atol=1e-12)


@pytest.mark.parametrize(
    ("text", "sidecar", "match"),
    [
        (rows(scale=0.1), None, "fits cm or mm"),
        ("name\tx (m)\ty (m)\tz (m)\n" + rows(), None, "fits no head. Are they in mm"),
        (rows(scale=1e-3), system("ACPC"), "fits no head. Are they in m"),
        ("name\tx (cm)\ty\tz\n" + rows(), system("ACPC"), "as cm and as mm"),
        (rows(), system("Pixels", "pixels"), "2-D"),
        ("name,x,y,z\nA,200,100,n/a\nB,300,100,n/a", None, "2-D"),
        (rows() + "B\t1\tn/a\t3", None, "line 4: B lacks y"),
        ("name,x,y,z,size\nA,1,,3,4\nB,50,60,70,4", None, "line 2: A lacks y"),
        (
            "name x y z size\nA 1 3 4\nB 50 60 70 4",
            None,
            "line 2: this line has 4 cells",
        ),
        (
            rows() + "Total\t2\t76\t99",
            None,
            "line 4: Total is a summary, not one electrode",
        ),
        (rows() + "Fp1\t1\t2\t3", None, "'Fp1' is on line 1"),
        ("name\ttheta\tphi\tradius\n" + rows(), None, "headings .* not known"),
        ("Name Azimuth Elevation Radius\n" + SPACED, None, "headings .* not known"),
        ("# Electrode name, theta, phi, r\n" + rows(), None, "headings .* not known"),
        ("Nom Largeur Longueur Hauteur\n" + SPACED, None, "headings .* not known"),
        ("y x z\n" + SPACED, None, "headings .* not known"),
        ("label R A I\n" + SPACED, None, "headings .* not known"),
        ("name,x (in),y (in),z (in)\n" + rows(","), None, "given as in"),
        ("name,x (voxel),y,z\n" + rows(","), None, "given as voxel"),
        ("name,x (0.1 mm),y,z\n" + rows(","), None, "given as 0.1 mm"),
        ("# voxel coordinates\n" + rows(), None, "given as voxel"),
        ("name,x,y,z,unit\nA,50,60,70,px", None, "given as px"),
        ("name,x (left),y,z\n" + rows(","), None, "heads x with 'left'"),
        ("# CoordinateSystem = 2\n" + rows(), None, "may be voxel indices"),
        ("# LAS orientation\n" + rows(), None, "axes as LAS"),
        ("# in LPS\nname,r,a,s\n" + rows(","), None, "as LPS and as RAS"),
        ("name,x,y,z\n1,50,2,3\n#2,4,5,6\n3,7,8,9", None, "#2 could be a name"),
        (rows() + "#A1\t1\t2\t3", None, "#A1 could be a name"),
        ("# units: px\n" + rows(), None, "given as px"),
        ("name,x,y,z,space\nA,50,6,7,voxel", None, "may be voxel indices"),
        ("name,x,y,z,space\nA,50,6,7,LPS\nB,5,6,7,RAS", None, "mixes LPS and RAS"),
        (rows(), system("ACPC", "inch"), "given as inch"),
        ("19 -39 -16 4\n17 -40 -19 4", None, "cannot tell the columns"),
        (rows(), [], "not a valid JSON object"),
    ],
)
def test_refused(tmp_path, text, sidecar, match):
    with pytest.raises(ValueError, match=match):
        read(tmp_path, text, sidecar)


def test_unit_and_missing_positions(tmp_path, log):
    found = read(tmp_path, rows(scale=0.1, digits=4) + "X\tn/a\tN/A\t", unit="cm")
    assert_allclose(list(found["ch_pos"].values()), [*POS / 1e3, [np.nan] * 3])
    assert "no position for X" in log()


def test_frames(tmp_path):
    trans, subject = rigid(3), write_subject(tmp_path, shift=(5, -20, 9))
    with pytest.raises(ValueError, match="is unknown, but trans"):
        read(tmp_path, rows(), trans=trans)
    assert read(tmp_path, rows(), system("ACPC"))["coord_frame"] == "ras"
    with pytest.raises(ValueError, match="scanner RAS"):
        read(tmp_path, rows(), trans=trans)
    found = read(tmp_path, rows(), trans=trans, **subject)
    assert found["coord_frame"] == "head"
    back = apply_trans(trans, list(found["ch_pos"].values()))
    assert_allclose(back, (POS - [5, -20, 9]) / 1e3, atol=1e-8)
    with pytest.raises(ValueError, match="is Talairach"):
        read(tmp_path, rows(), system("Talairach"), trans=trans)
    found = read(tmp_path, rows(), system("fsaverage"), trans="fsaverage")
    assert found["coord_frame"] == "head"


@pytest.mark.parametrize("separator", " ,\t")
@pytest.mark.parametrize("header", [["name", "x", "y", "z"], []])
def test_names_with_a_number_sign(tmp_path, separator, header):
    lines = header, ["#1", "50", "60", "70"], ["#2", "55", "60", "70"], ['"#A"', *"123"]
    found = read(tmp_path, "\n".join(map(separator.join, lines)))["ch_pos"]
    assert list(found) == ["#1", "#2", "#A"]
    assert_allclose(found["#2"], [0.055, 0.06, 0.07])


def test_the_montages_that_mne_ships():
    folder = Path(mne.channels.__file__).parent / "data" / "montages"
    paths = [path for path in folder.iterdir() if path.suffix != ".md"]
    assert {path.suffix for path in paths} >= {".elc", ".sfp", ".txt", ".csd"}
    for path in paths:
        size = 0.08 if path.suffix in (".txt", ".csd") else None
        scale = 0.01 if path.suffix == ".sfp" else 0.08 if "spher" in path.name else 1
        theirs = mne.channels.read_custom_montage(path, size).get_positions()["ch_pos"]
        ours = mh.read_electrodes(path, head_size=0.08).get_positions()["ch_pos"]
        assert set(theirs) - set(ours) <= {"NAS", "LPA", "RPA"}
        for name, place in ours.items():
            assert_allclose(place, scale * theirs[name], atol=1e-7)


@pytest.mark.parametrize(
    ("name", "text", "match"),
    [
        ("a.txt", "Site Phi Theta\nC3 0 -45\nC4 0 45", "cannot tell the columns"),
        ("a.elc", "Positions\n1 2 3", "not a readable .elc file"),
        (
            "a.elc",
            "UnitPosition mm\nNumberPositions= 2\n"
            "Positions\n9 2 90\n4 50 6\nLabels\nA B",
            "announces 2 positions, but 1",
        ),
        ("a.json", "{}", "not a markups file"),
    ],
)
def test_damaged_montages(tmp_path, name, text, match):
    (tmp_path / name).write_text(text)
    with pytest.raises(ValueError, match=match):
        mh.read_electrodes(tmp_path / name)


def test_bids_examples():
    paths = sorted(shared("data/bids_ieeg").glob("*/*_electrodes.tsv"))
    assert len(paths) == 23
    for path in paths:
        if "speech" in path.parent.name:
            with pytest.raises(ValueError, match="2-D"):
                mh.read_electrodes(path)
            continue
        found = mh.read_electrodes(path).get_positions()
        assert found["coord_frame"] == ("unknown" if "Tal" in path.name else "ras")
        for row in csv.DictReader(path.read_text().splitlines(), delimiter="\t"):
            place = [float(row[axis].replace("n/a", "nan")) / 1e3 for axis in "xyz"]
            assert_allclose(found["ch_pos"][row["name"]], place)


def test_a_length_in_a_title_is_no_unit(tmp_path):
    title = "Spacing 10 mm\n"
    with pytest.raises(ValueError, match="fits cm or mm"):
        read(tmp_path, title + rows(scale=0.1))
    found = read(tmp_path, f"{title}name\tx (cm)\ty\tz\n{rows(scale=0.1, digits=4)}")
    assert_allclose(list(found["ch_pos"].values()), POS / 1e3)
