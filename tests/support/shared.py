"""AEMO's files and the expected results, read in place from the `shared` folder beside the project."""

import os
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
SHARED = Path(os.environ.get("GRIDCLEAR_TEST_SHARED", ROOT.parent / "shared"))


def unavailable(reason):
    """Skip on a user's machine. In CI a missing prerequisite is a failure."""
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason)


def shared(path):
    """The file or folder at `path` under `shared`. Call it inside a test or fixture."""
    if not (SHARED / path).exists():
        unavailable(f"{path} is not in a `shared` folder beside the project")
    return SHARED / path
