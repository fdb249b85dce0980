"""The built wheel, away from the checkout."""

import subprocess
import sys
import sysconfig
import zipfile

import pytest

from tests.support.servers import clean_environment
from tests.support.shared import ROOT


@pytest.mark.long
def test_the_demo_and_the_python_api_run_from_a_wheel(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "--target", "wheel", "--directory", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(tmp_path / "site")
    # -S leaves out the editable install, so only the wheel can provide gridclear.
    environment = clean_environment(PYTHONPATH=f"{tmp_path / 'site'}:{sysconfig.get_path('purelib')}")
    command = [sys.executable, "-S", "-m", "gridclear_cli", "demo"]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, check=False)
    assert (done.returncode, "limit breached" in done.stdout) == (0, True), done.stderr
    book = str(ROOT / "examples/book.yaml")
    script = f"import gridclear; print(gridclear.Market.replay({book!r}).statements().to_frame().total[0])"
    done = subprocess.run([*command[:2], "-c", script], cwd=tmp_path, env=environment, capture_output=True, check=False)
    assert done.stdout.strip() == b"203520.00", done.stderr
    assert all((tmp_path / "site" / name / "py.typed").exists() for name in ("gridclear", "gridclear_market"))
