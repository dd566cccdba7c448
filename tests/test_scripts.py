import os
import subprocess
import sys
from pathlib import Path

import pytest

ENVIRONMENT = Path(__file__).parents[1] / "scripts" / "environment.sh"


@pytest.mark.parametrize(
    ("capability", "cuda", "extra", "expected"),
    [
        ("8.6", "13.0", "all", ",cuda13"),
        ("12.0", "13.1", "all", ",cuda13"),
        ("8.6", "12.4", "all", ",cuda12"),
        ("7.0", "13.0", "all", ",cuda12"),
        ("9.0\\n6.1", "13.0", "all", ",cuda12"),
        ("8.6", "13.0", "dev", ",cuda12"),
        ("8.6", "11.4", "all", ""),
        ("No devices were found", "", "all", ""),
    ],
)
def test_the_card_decides_the_extra(tmp_path, capability, cuda, extra, expected):
    program = tmp_path / "nvidia-smi"
    program.write_text(
        f'#!/bin/sh\nif [ $# -gt 0 ]; then printf "{capability}\\n"\n'
        f'else echo "| NVIDIA-SMI 580.1  Driver Version: 580.1  CUDA Version: {cuda} |"; fi\n'
    )
    program.chmod(0o755)
    chosen = subprocess.check_output(
        ["bash", "-euo", "pipefail", "-c", f'source "{ENVIRONMENT}"; cuda_extra {extra}'],
        cwd=tmp_path,
        env={"PATH": f"{tmp_path}:{os.environ['PATH']}"},
        text=True,
    )
    assert chosen.strip() == expected


def test_every_benchmark_can_be_imported():
    folder = ENVIRONMENT.parents[1] / "benchmarks"
    names = ", ".join(path.stem for path in folder.glob("*.py"))
    subprocess.run([sys.executable, "-c", f"import {names}"], cwd=folder, check=True)
