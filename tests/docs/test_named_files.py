"""The pages that guide a reader through the source name only files that exist."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
SOURCE_PATH = re.compile(r"`((?:penalized|problems|solvers|tests|benchmarks)/[\w/.]*)`")


@pytest.mark.parametrize("page", ["CONTRIBUTING.md", "docs/architecture.md"])
def test_each_named_file_exists(page):
    named = SOURCE_PATH.findall((ROOT / page).read_text(encoding="utf-8"))
    assert len(named) > 10
    assert [path for path in named if not (ROOT / path).exists()] == []
