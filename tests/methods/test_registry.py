"""Methods are found by their entry points, and a faulty package stops only what uses it."""

import subprocess
import sys

import pytest

from bids_app.errors import UsageError
from bids_app.methods.registry import method_named, method_names
from bids_app.workflow.configuration import parse_configuration
from tests.datasets import UNTOUCHED, analyse, oddball, output
from tests.methods.plugins import installed

SPECTRUM = "bids_app.methods.spectrum:METHOD"


def test_another_packages_method_is_listed_and_suggested(tmp_path):
    with installed(tmp_path, "colours", {"rainbow": SPECTRUM}):
        assert {"rainbow", "deconvolution"} <= set(method_names())
        assert method_named("rainbow") is method_named("spectrum")
        with pytest.raises(UsageError, match="Did you mean 'rainbow'"):
            parse_configuration({"analysis": {"a": {"method": "rainbo"}}})
    assert "rainbow" not in method_names()


def test_a_missing_method_says_what_to_install():
    with pytest.raises(UsageError, match=r"'rainbow' is not installed\. Install the package"):
        method_named("rainbow")


def test_a_broken_package_stops_only_the_configurations_that_use_it(tmp_path):
    with installed(tmp_path, "cracked", {"rainbow": "cracked:METHOD"}, "raise ImportError('no prism')"):
        assert parse_configuration({"analysis": {"a": {"method": "spectrum"}}}).analyses
        with pytest.raises(UsageError, match=r"'rainbow' cannot be imported .*no prism.*Install cracked"):
            parse_configuration({"analysis": {"a": {"method": "rainbow"}}})


def test_an_entry_point_must_name_a_method(tmp_path):
    package = installed(tmp_path, "plain", {"rainbow": "plain:METHOD"}, "METHOD = 3")
    with package, pytest.raises(UsageError, match="plain:METHOD, which is not a Method"):
        method_named("rainbow")


def test_a_name_that_two_packages_claim_is_refused(tmp_path):
    with installed(tmp_path, "rival", {"spectrum": "rival:METHOD"}):
        assert method_names().count("spectrum") == 1 and method_named("tracking")
        with pytest.raises(UsageError, match=r"Several packages claim the method 'spectrum': .*rival"):
            method_named("spectrum")


def test_a_report_says_which_result_it_cannot_show_once_its_package_is_gone(tmp_path):
    root = tmp_path / "bids"
    oddball(root, seconds=20)
    with installed(tmp_path, "colours", {"rainbow": SPECTRUM}):
        analyse(root, UNTOUCHED + '[analysis.psd]\nmethod = "rainbow"\n')
    analyse(root, "", reports_only=True, no_reports=False)
    page = (output(root) / "sub-01.html").read_text(encoding="utf-8")
    assert "The result psd of sub-01_task-t (eeg) is not shown." in page and "is not installed" in page


def test_the_help_imports_no_method_and_no_scientific_library():
    command = [sys.executable, "-X", "importtime", "-m", "bids_app", "--help"]
    imported = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert "bids_app.cli.parser" in imported
    assert [name for name in ("bids_app.methods", "numpy", "pydantic") if name in imported] == []
