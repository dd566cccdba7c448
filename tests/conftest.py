import os
import shutil
import subprocess
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import pytest

from emore.cli.main import main

PUBLIC_DATA = Path(__file__).parents[2] / "shared" / "data"


@pytest.fixture(scope="session", autouse=True)
def one_thread_for_each_process():
    """Several test processes fill the cores already. Tests of threading ask for their threads."""
    with pytest.MonkeyPatch.context() as patch:
        if "PYTEST_XDIST_WORKER" in os.environ:
            patch.setattr(os, "sched_getaffinity", lambda _: {0}, raising=False)
        yield


@pytest.fixture(scope="session")
def public_data():
    if not PUBLIC_DATA.is_dir():
        pytest.skip("the public data folder is not beside this checkout")
    return PUBLIC_DATA


@dataclass
class Outcome:
    status: int
    out: str
    err: str


@pytest.fixture
def cli(capsys, monkeypatch):
    """Run the `emore` command in this process. An unforeseen error is raised, not explained."""
    monkeypatch.setenv("EMORE_TRACEBACK", "1")

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Outcome(stop.value.code, *capsys.readouterr())

    return run


@pytest.fixture
def small_disk(tmp_path):
    """A real file system of 2 MB; `fill(spare)` leaves only so many bytes of it."""
    folder = tmp_path / "disk"
    folder.mkdir()
    command = ["mount", "-t", "tmpfs", "-o", "size=2m", "tmpfs", folder]
    if not shutil.which("mount") or subprocess.run(command, capture_output=True).returncode:
        pytest.skip("mounting a tmpfs needs root")
    yield SmallDisk(folder)
    subprocess.run(["umount", "--lazy", folder], check=True)


@dataclass
class SmallDisk:
    folder: Path

    def fill(self, spare=0):
        (self.folder / "filler").write_bytes(bytes(shutil.disk_usage(self.folder).free - spare))

    def names(self):
        return sorted(path.name for path in self.folder.iterdir())


def pytest_terminal_summary(terminalreporter):
    """Say what was skipped and why, with one line for each reason."""
    files_by_reason = defaultdict(list)
    for report in terminalreporter.stats.get("skipped", []):
        reason = report.longrepr[2].removeprefix("Skipped: ")
        files_by_reason[reason].append(Path(report.nodeid.partition("::")[0]).name)
    if files_by_reason:
        terminalreporter.section("skipped")
    for reason, files in files_by_reason.items():
        terminalreporter.line(f"{len(files)} in {', '.join(sorted(set(files)))}: {reason}")
