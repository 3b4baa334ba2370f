"""Running what the manual's pages show."""

import re
import shlex
from pathlib import Path

from bids_app.cli.main import main
from tests.datasets import QUICK

PROJECT = Path(__file__).parents[1]
DOCS = PROJECT / "docs"


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.S)


def follow(page, configuration="plan.toml"):
    """Run a page's commands and then its code, in the working folder, with its configuration saved."""
    for line in "".join(blocks(page, "sh")).splitlines():
        if "--config-file" in line and blocks(page, "toml"):
            Path(configuration).write_text(blocks(page, "toml")[0])
        assert main([*shlex.split(line)[1:], *QUICK]) == 0, line
    for code in blocks(page, "python"):
        exec(code, {})
