import nibabel
import numpy as np
import pytest
from heads import label_ball, sphere_surfaces, spiral
from numpy.testing import assert_allclose

import mne_headmodels as mh
from mne_headmodels.anatomy.segmentation import read_segmentation
from mne_headmodels.dti.gradients import read_gradients
from mne_headmodels.io.cells import read_text
from mne_headmodels.roi.atlas_names import name_maps, name_values
from mne_headmodels.tissues.labels import read_table
from mne_headmodels.tissues.tables import load_conductivity

SIGMA = {"brain": 0.33, "skull": 0.0042, "scalp": 1.25}
PLAIN = "tissue,conductivity\nbrain,0.33\nskull,0.0042\nscalp,1.25\n"
GERMAN = PLAIN.replace(",", ";").replace(".", ",")


@pytest.fixture
def write(tmp_path):
    def write(text, name="table.txt"):
        (path := tmp_path / name).write_bytes(
            text if isinstance(text, bytes) else text.encode()
        )
        return path

    return write


@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        GERMAN,
        PLAIN.upper(),
        PLAIN.replace("\n", "\r"),
        PLAIN.replace("\n", "\r\n").encode("utf-8-sig"),
        PLAIN.replace(",", "\t").encode("utf-16"),
        PLAIN.encode("utf-16-be"),
        ("Leitfähigkeit, Stand 2024;;\n;;\n" + GERMAN).encode("cp1252"),
        "sep=;\n" + GERMAN,
        GERMAN.replace(";", " "),
        PLAIN.replace(",", ", "),
        PLAIN.replace("\n", ",,\n\n"),
        PLAIN.split("\n", 1)[1],
        GERMAN.split("\n", 1)[1].replace(";", " "),
        "My values\nbrain = 0.33  # as usual\nskull = 4.2e-3\n# more\nskin = 1.25",
        "brain: .33 S/m\nskull: 4.2 mS/m\nscalp: 0.0125 S/cm",
        "brain\t\t0.33\nskull\t0.0042\nscalp\t\t\t1.25",
        'Sigma,Source,Tissue\n"0,33","A, B",Brain\n"0,0042",n/a,Bone\n"1,25",,Skin',
        "Tissue  Conductivity (mS/m)\nbrain 330\nskull 4.2\nscalp 1250",
        "# Others give the skull 15 mS/m\n" + PLAIN,
        "name;value;unit\nbrain;330;mS/m\nskull;0,0042;S/m\nscalp;1,25;S/m",
        "name,sigma_S_per_mm\nbrain,0.00033\nskull,4.2e-6\nscalp,0.00125",
        "| name | σ |\n|---|---|\n| brain | 0.33 |\n| skull | .0042 |\n|scalp|1.25|",
        "brain;0,330\nskull;0,0042\nscalp;1,250",
    ],
)
def test_conductivities_however_saved(write, text):
    assert load_conductivity(write(text)) == pytest.approx(SIGMA)


@pytest.mark.parametrize(
    ("text", "match"),
    [
        ("csf;1,790\nbrain;0.33", "line 1: '1,790' is ambiguous"),
        ("csf;1.790\nbrain;0,33", "line 1: '1.790' is ambiguous"),
        ("name;sigma (mS/m)\ncsf;1.790\nbrain;330", "line 2: '1.790' is ambiguous"),
        (
            "tissue,sigma\nskull,0,01",
            "line 2: this line has 3 cells, where the header has 2",
        ),
        ("tissue,sigma,source\ncsf,1,79", "1,79 could be one number or two"),
        ("brain,0,33\ncsf,1,79", "cannot tell the columns"),
        ("brain,330\nskull,4", "330 S/m is unlikely for brain"),
        ("skull,4.2", "4.2 S/m is unlikely for skull"),
        ("brain,0.00033\nskull,0.00001", "unlikely for brain"),
        ("brain 330 mS/m\nskull,4", "no unit, but other lines|cells"),
        ("name,sigma (S/m)\nskull,4 mS/m", "several units"),
        ("tissue,resistivity\nskull,8\nbrain,3", "resistivity"),
        ("skull 0.0l\nbrain 0.3\nscalp 0.3", "line 1: no conductivity"),
        ("skull,low\nbrain,0.3\nscalp,0.3", "line 1: no conductivity"),
        (PLAIN + "Skin,0.4", "line 5: the tissue 'scalp' is on line 4"),
        (PLAIN + "csf,n/a", "line 5: csf needs one conductivity"),
        (PLAIN + "csf,\u22121", "positive"),
        (PLAIN + "csf,1e999", "not finite"),
        ("tissue,sigma,sigma\nskull,0.1,0.2", "two columns are headed"),
        ("", "No data"),
        (b"PK\x03\x04", "workbook"),
        (b"abc\0\0", "not a text file"),
        pytest.param(" " * 5_000_001, "the limit", id="huge"),
    ],
)
def test_conductivities_refused(write, text, match):
    with pytest.raises(ValueError, match=match):
        load_conductivity(write(text))


@pytest.mark.parametrize(
    ("unit", "size"),
    [
        *[(unit, 0.1) for unit in ("mS cm-1", "mmho/cm", "dS/m", "mS·cm⁻¹", "mS/cm")],
        *[(unit, 1) for unit in ("S m^-1", "Sm-1", "mho/m", "siemens per metre")],
        *[("µS/cm", 1e-4), ("millisiemens/meter", 1e-3), ("S.mm-1", 1e3)],
    ],
)
@pytest.mark.parametrize(
    "form",
    [
        "tissue,conductivity ({unit})\nbrain,{value}",
        "tissue conductivity [{unit}, 10 Hz]\nbrain {value}",
        "Values in {unit}\nbrain\t{value}",
        "tissue;sigma;unit\nbrain;{value};{unit}",
        "tissue,sigma  # in {unit}\nbrain,{value}",
        "brain,{value},{unit}",
    ],
)
def test_units_are_converted(write, form, unit, size):
    path = write(form.format(unit=unit, value=3.3))
    assert load_conductivity(path) == {"brain": pytest.approx(3.3 * size)}


@pytest.mark.parametrize(
    ("text", "match"),
    [
        ("tissue,rho\nbrain,3", "headings .* not known"),
        ("tissue impedance\nbrain 3", "headings .* not known"),
        ("Gewebe;Wert\n\nbrain;3", "headings .* not known"),
        ("# rho of each\nbrain 3", "resistivity"),
        ("# tissue,ratio\nbrain,3", "headings .* not known"),
        ("brain,3,Ω·m", "resistivity"),
        ("name,value,unit\nbrain,3,ohm metres", "resistivity"),
        ("tissue,conductivity (S/in)\nbrain,3", "unit 'S/in', which is not known"),
        ("tissue,conductivity (0.1 S/m)\nbrain,3", "not known"),
        ("tissue,conductivity (relative)\nbrain,1", "not known"),
        ("tissue,conductivity (mS/cm2)\nbrain,1", "not known"),
        ("tissue,sigma,unit\nbrain,3,a.u.", "not known"),
        ("Units: cgs\ntissue,sigma\nbrain,3", "not known"),
        ("brain,3,S/ft", "not known"),
        ("brain 3.3\n# all in mS/cm", "State the unit in the header"),
        (PLAIN + "Total,1.58", "line 5: Total is a summary, not one conductivity"),
        (PLAIN + "Grand total:,1.58", "line 5: Grand total: is a summary"),
        (
            'tissue,sigma,note\nbrain,0.3,"usual\nskull,0.01,',
            "line 2: a quotation mark",
        ),
    ],
)
def test_what_is_not_understood_is_refused(write, text, match):
    with pytest.raises(ValueError, match=match):
        load_conductivity(write(text))


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"]
)
@pytest.mark.parametrize(
    "text", ["1 Dura mäter", '"Ü2"\t-88\n', "|---|---|\r\nÉ1, –49\r\n", "37 °C\n1;22"]
)
def test_short_files_keep_their_letters(write, text, encoding):
    assert read_text(write(text.encode(encoding))) == text


@pytest.mark.parametrize(
    "text",
    [
        "Frontal, left\nArea 2\n#3",
        'Name\r\n"Frontal, left",,\r\n,,\r\nArea 2,,\r\n# more\r\n#3,,'.encode(
            "utf-16"
        ),
        'index,name\n7,Area 2\n0,Background\n9,#3\n4,"Frontal, left"',
        "index\tname\tcolor\n4\tFrontal, left\t#f00\n7\tArea 2\t#0f0\n9\t#3\t#00f",
    ],
)
def test_atlas_names_however_saved(write, text):
    names = ["Frontal, left", "Area 2", "#3"]
    assert name_values(write(text), [4, 7, 9]) == dict(
        zip([4, 7, 9], names, strict=True)
    )
    assert name_maps(write(text), 3) == dict(enumerate(names))


def test_the_unit_of_b(write):
    for heading, value in (
        ("b (ms/µm²)", 1.5),
        ("b [s/m^2]", 1.5e9),
        ("b (s/mm2)", 1500),
    ):
        path = write(f"{heading}\n" + f"{value}\n" * 6)
        assert_allclose(read_gradients(path, spiral(6))[0], 1500)
    with pytest.raises(ValueError, match="gives b in T/m"):
        read_gradients(write("b (T/m)\n" + "1\n" * 6), spiral(6))
    with pytest.raises(ValueError, match="headings .* not known"):
        read_gradients(1000, write("theta phi r\n" + "1 0 1\n" * 6))


def test_anisotropy_and_the_users_names(write):
    path = write(
        "Tissue;Sigma;Radial;Tangential\nSKULL;n/a;0,004;0,04\ndura mater;0,1;;"
    )
    assert load_conductivity(path, ["Dura_Mater", "Bone"]) == {
        "Bone": mh.Anisotropy(0.004, 0.04),
        "Dura_Mater": 0.1,
    }


def test_models_take_a_path(write):
    path, axes = write(GERMAN), np.outer([0.08, 0.085, 0.09], np.ones(3))
    for model in (
        mh.make_fem_model(sphere_surfaces(), conductivity=path, resolution="coarse"),
        mh.make_ellipsoid_model(axes, str(path)),
        mh.fit_ellipsoid_model(0.09 * spiral(60), conductivity=path),
    ):
        assert model.conductivity == SIGMA
    four = mh.fit_ellipsoid_model(0.09 * spiral(60), conductivity=write("CSF 1,5"))
    assert four.conductivity == {"brain": 0.3, "csf": 1.5, "skull": 0.006, "scalp": 0.3}
    with pytest.raises(ValueError, match="no tissue 'skul'"):
        mh.make_template_model(conductivity=write("skul,0.01"))
    with pytest.raises(FileNotFoundError, match="conductivity file"):
        mh.make_template_model(conductivity="absent.csv")


@pytest.mark.parametrize(
    "text",
    [
        "label,name\n0,background\n1,white\n2,skull_compact\n9,Dura mäter",
        '"label","name"\n"0","None"\n"1","WM"\n"2","compact bone"\n"9","Dura mäter"',
        "Name;Label\nBackground;0\nWhite matter;1,0\nCompact bone;2,0\nDura mäter;9,0",
        "index\tlabel\n0\tn/a\n1\twhite\n2\tskull_compact\n7\tn/a\n9\tDura mäter",
        "#No. Label Name:   R G B A\n\n0 Unknown 0 0 0 0\n1  White-Matter 230 230 230 0"
        "\n2\t  Compact_bone \t\t255  239 179 \t255\n9 Dura mäter 1 2 3 0\n",
        '# IDX -R- -G- -B- -A-- VIS MSH LABEL\n0 0 0 0 0 0 0 "Clear Label"\n'
        '1 9 0 0 1 1 1 "white"\n2 0 9 0 1 1 1 "Compact bone"\n'
        '9 0 0 9 1 1 1 "Dura mäter"',
    ],
)
def test_labels_however_saved(write, text):
    expected = {0: None, 1: "white", 2: "skull_compact", 9: "Dura mäter"}
    assert read_table(str(write(text)), {}) == expected


@pytest.mark.parametrize(
    ("text", "match"),
    [
        ("1 white\n1 gray", "the label 1 is on line 1"),
        ("1.5 white", "whole number"),
        ("label,name\n#REF!,white\n2,gray", "line 2: '#REF!' is not a number"),
        ("1;2\n3;4", "header such as: label, tissue"),
    ],
)
def test_labels_refused(write, text, match):
    with pytest.raises(ValueError, match=match):
        read_table(write(text), {})


def test_a_whole_colour_table_and_maps(write):
    lut = write("".join(f"{k} tissue-{k} 1 2 3 0\n" for k in range(1, 99)))
    assert read_table(lut, {3: 0.0, 50: 1.0}) == {3: "tissue-3", 50: "tissue-50"}
    labels, affine = label_ball([0.06, 0.07, 0.08], 6.0)
    maps = [nibabel.Nifti1Image((labels == k).astype("f4"), affine) for k in (1, 2, 3)]
    lut = write("0 Unknown\n1 Brain\n2 Bone\n3 Skin")
    assert read_segmentation(maps, lut, np.eye(4)).names == ["brain", "skull", "scalp"]
    with pytest.raises(ValueError, match="preset"):
        read_table("charms", {})


@pytest.mark.parametrize(
    ("separator", "mark", "by_row", "titles"),
    [
        (" ", ".", False, ("", "")),
        (" ", ",", False, ("Scan of 3 May\n\n", "# directions\n")),
        (",", ".", False, ("", "")),
        (";", ",", True, ("", "")),
        ("\t", ",", True, ("b (s/mm²)\n", "X\tY\tZ\n")),
    ],
)
def test_gradients_however_saved(write, separator, mark, by_row, titles):
    bvals, bvecs = np.linspace(990.5, 2000, 9)[:, None], spiral(9)
    paths = []
    for k, values in enumerate((bvals, bvecs)):
        rows = (values if by_row else values.T).tolist()
        text = "\r\n".join(separator.join(map(repr, row)) for row in rows)
        paths.append(write(titles[k] + text.replace(".", mark), f"{k}.txt"))
    tensor = np.diag([1.7e-3, 4e-4, 3e-4])
    found, expected = (
        mh.compute_dti_crb(tensor, *pair, 20).cov for pair in (paths, (bvals, bvecs))
    )
    assert_allclose(found, expected, rtol=1e-12)


def test_gradients_by_heading_and_refused(write):
    rows = "".join(f"{z},ok,{x},{y}\n" for x, y, z in spiral(6))
    assert_allclose(read_gradients(1000, write("z,note,x,y\n" + rows))[1], spiral(6))
    for text, match in (
        ("500 500 500 1.000 1.000 1.000", "'1.000' is ambiguous"),
        ("500 500 500 1,000 1,000 1,000", "'1,000' is ambiguous"),
        ("500 500 500 1000 1O00 1000", "'1O00' is not a number"),
        ("n/a\n" + "1000\n" * 5, "must be finite"),
        ("b\nn/a\n" + "1000\n" * 5, "must be finite"),
        ("nothing", "holds no bvals"),
    ):
        with pytest.raises(ValueError, match=match):
            read_gradients(write(text), spiral(6))
