"""The manual's configurations and code run, and it leaves nothing out."""

import re
import shlex
from pathlib import Path

import pytest

import bids_app
from bids_app import numerics, simulate
from bids_app.analyses.registry import NAMES
from bids_app.cli.main import main
from bids_app.simulate.signals import pink_noise
from docs.generate import PAGES
from tests.datasets import QUICK, analyse, write_run, write_table

PROJECT = Path(__file__).parents[1]
DOCS = PROJECT / "docs"
SMALL = {
    "multisensory": {"trials": 48},
    "phase": {"trials": 48},
    "tracking": {"seconds": 5},
    "sensitivity": {"repeats": 8},
}
NEED_A_COHORT = ("comparisons", "patient-study")
STUDY_OF = {
    "localization": "multisensory",
    "multisensory": "multisensory",
    "tracking": "tracking",
    "sensitivity": "sensitivity",
}


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.S)


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    folder = tmp_path_factory.mktemp("docs")
    for name, options in SMALL.items():
        getattr(simulate, f"{name}_study")(folder / "demo-output" / name / "bids", participants=1, **options)
    return folder


@pytest.mark.parametrize(
    "page",
    [page for page in sorted(DOCS.rglob("*.md")) if blocks(page, "toml") and page.stem not in NEED_A_COHORT],
    ids=lambda page: page.stem,
)
def test_each_configuration_runs_at_both_levels(small, tmp_path, page):
    for number, text in enumerate(blocks(page, "toml")):
        (tmp_path / "plan.toml").write_text(text)
        for level in ("participant", "group"):
            root = small / "demo-output" / STUDY_OF.get(page.stem, "phase") / "bids"
            outcomes = analyse(
                root, level=level, out=tmp_path / str(number), config_file=tmp_path / "plan.toml"
            )
            assert {outcome.status for outcome in outcomes} == {"complete"}


def test_the_tutorial_and_the_python_examples_run(small, monkeypatch):
    monkeypatch.chdir(small)
    tutorial = DOCS / "tutorial.md"
    for line in "".join(blocks(tutorial, "sh")).splitlines():
        assert main([*shlex.split(line)[1:], *QUICK]) == 0
        if "--write-config" in line:
            Path("plan.toml").write_text(blocks(tutorial, "toml")[0])
    for page in (tutorial, DOCS / "python.md", DOCS / "methods" / "multisensory.md"):
        for code in blocks(page, "python"):
            exec(code, {})


def write_resting_study(root, rng, people, sessions=("",)):
    for label in people["participant_id"]:
        for session in sessions:
            write_run(root, 1e-5 * pink_noise(rng, (4, 1000)), 100, stem=f"{label}{session}_task-eyesclosed")
    write_table(root / "participants.tsv", people)


def test_the_patient_study_runs(tmp_path, monkeypatch, rng, capsys):
    people = {"participant_id": [f"sub-{index:03d}" for index in range(15)], "Gender": list("FFMMF" * 3)}
    people |= {
        "Age": rng.integers(50, 80, 15),
        "Group": list("AAAAAAACCCCCFFF"),
        "MMSE": rng.integers(9, 30, 15),
    }
    write_resting_study(tmp_path / "bids", rng, people)
    monkeypatch.chdir(tmp_path)
    page = DOCS / "patient-study.md"
    Path("questions.toml").write_text(blocks(page, "toml")[0])
    for line in "".join(blocks(page, "sh")).splitlines():
        assert main([*shlex.split(line)[1:], *QUICK]) == 0
    exec(blocks(page, "python")[0], {})
    assert "Oz" in capsys.readouterr().out


def test_the_example_comparisons_run(tmp_path, rng):
    people = {"participant_id": [f"sub-{index}" for index in range(8)], "group": ["patient", "control"] * 4}
    people |= {"age": rng.integers(20, 80, 8), "sex": list("FFMM" * 2), "handedness": "R"}
    write_resting_study(tmp_path, rng, people, ("_ses-on", "_ses-off"))
    analyse(tmp_path, blocks(DOCS / "comparisons.md", "toml")[0])
    outcomes = analyse(tmp_path, level="group")
    assert {o.key.comparison for o in outcomes if o.status == "complete"} == {"", "diagnosis", "age", "drug"}


@pytest.mark.parametrize("name", PAGES)
def test_every_option_and_key_is_documented(name):
    assert (DOCS / name).read_text(encoding="utf-8") == PAGES[name](), "Run: make docs"


def test_the_public_names_are_exactly_the_documented_ones():
    page = (DOCS / "python.md").read_text(encoding="utf-8")
    listed = {
        name for cell in re.findall(r"^\| (`.*?) \|", page, re.M) for name in re.findall(r"`(\w+)", cell)
    }
    assert listed == {*bids_app.__all__, *numerics.__all__} - {"__version__"}
    assert all(callable(getattr(numerics, name)) for name in numerics.__all__)
    assert all(name in page for name in simulate.__all__)


def test_every_page_is_listed_and_every_link_leads_somewhere():
    readme = (PROJECT / "README.md").read_text(encoding="utf-8")
    assert {page.stem for page in (DOCS / "methods").glob("*.md")} == set(NAMES)
    for page in [PROJECT / "README.md", *DOCS.rglob("*.md")]:
        assert page.name == "README.md" or f"({page.relative_to(PROJECT)})" in readme
        for file, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", page.read_text(encoding="utf-8")):
            target = page.parent / file if file else page
            assert target.exists() and (
                not anchor or f"# {anchor.replace('-', ' ')}\n" in target.read_text(encoding="utf-8").lower()
            )
