"""The code of the README and the manual runs as pasted, or says what it needs."""

import ast
import inspect
import os
import subprocess
import sys
import sysconfig
from pathlib import Path

import manual
import pytest
from manual import read_blocks

import mne_headmodels as mh

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *DOCS.glob("*.md"), *DOCS.glob("start/*.md")]
GUIDES = [
    DOCS / f"{line}.md"
    for toctree in read_blocks(DOCS / "manual.md")
    for line in toctree.code.splitlines()
    if line and not line.startswith(":")
]
#: These run benchmarks, on data that the project does not hold.
VALIDATION = list(DOCS.glob("validation/*.md"))
LANGUAGES = {"python", "sh", "text", "matlab", "{toctree}", "{glossary}"}
WARNINGS = [
    "error",
    "ignore:FigureCanvasAgg is non-interactive",
    "ignore::ResourceWarning",
    "ignore:__array__ implementation:DeprecationWarning",  # in mne.viz.plot_bem
]


def each(pages):
    pages = sorted(pages)
    ids = [page.relative_to(ROOT).as_posix() for page in pages]
    return pytest.mark.parametrize("page", pages, ids=ids)


def run(page, folder):
    """Run a page in a new process and an empty folder, with no settings of MNE."""
    for name in ("home", "work"):
        (folder / name).mkdir()
    env = {name: value for name, value in os.environ.items() if name != "SUBJECTS_DIR"}
    env |= dict(
        PATH=os.pathsep.join([sysconfig.get_path("scripts"), env["PATH"]]),
        MPLBACKEND="agg",
        PYTHONWARNINGS=",".join(WARNINGS),
        _MNE_FAKE_HOME_DIR=str(folder / "home"),
    )
    return subprocess.run(
        [sys.executable, manual.__file__, page],
        cwd=folder / "work",
        env=env,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )


def check_calls(code):
    """Raise an error unless each ``mh.name`` exists and takes the keywords given."""

    def find(node):
        match node:
            case ast.Name("mh"):
                return mh
            case ast.Attribute(value, name) if owner := find(value):
                return getattr(owner, name)

    for node in ast.walk(ast.parse(code)):
        find(node)
        if isinstance(node, ast.Call) and (func := find(node.func)):
            keywords = {keyword.arg: None for keyword in node.keywords if keyword.arg}
            inspect.signature(func).bind_partial(*node.args, **keywords)


@pytest.mark.slow
@each(page for page in PAGES if any(block.runs for block in read_blocks(page)))
def test_page_runs(page, tmp_path):
    result = run(page, tmp_path)
    print(result.stdout)  # pytest shows it after a failure, or with -rP
    assert result.returncode == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("last", "message"),
    [
        ("python\nimport warnings; warnings.warn('old')", "UserWarning: old"),
        ("sh\ncat missing | cat\ntrue", "missing"),
    ],
)
def test_a_fault_fails_its_page(last, message, tmp_path):
    blocks = [
        "python\nname = 'made'",
        "python\n# Fragment: needs an evoked response.\nevoked.plot()",
        "sh\necho shared > made",
        "python\nprint(open(name).read().upper())",
        last,
    ]
    page = tmp_path / "page.md"
    page.write_text("".join(f"```{block}\n```\n" for block in blocks))
    result = run(page, tmp_path)
    assert result.returncode != 0
    assert "SHARED" in result.stdout
    assert message in result.stdout


@each(PAGES + VALIDATION)
def test_blocks_name_their_language_and_call_what_exists(page):
    for block in read_blocks(page):
        assert block.language in LANGUAGES, f"line {block.line}"
        if block.language == "python":
            check_calls(block.placed)


@each(GUIDES)
def test_a_guide_starts_with_code_that_runs(page):
    assert next(block for block in read_blocks(page) if block.is_code).runs


@pytest.mark.parametrize(
    "code", ["mh.make_head()", "mh.make_fem_model(b, size=1)", "mh.Uncertainty.usual"]
)
def test_a_wrong_call_is_found(code):
    with pytest.raises((AttributeError, TypeError), match="make_head|size|usual"):
        check_calls(code)
