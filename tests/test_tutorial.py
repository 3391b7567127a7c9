"""Runs the tutorial's commands, and holds them to what the page says will happen."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

PAGE = Path(__file__).parents[1] / "docs" / "tutorial.md"


@pytest.mark.peers
def test_from_training_to_a_shielded_policy(tmp_path):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    env, outputs = os.environ | {"PATH": path}, []
    for block in re.findall(r"(?ms)^```sh\n(.*?)^```", PAGE.read_text(encoding="utf-8")):
        run = subprocess.run(
            ["bash", "-ec", block], cwd=tmp_path, env=env, capture_output=True, text=True
        )
        assert run.returncode == 0, run.stderr
        outputs.append(run.stdout)
    trained, compared, stressed, shielded = outputs
    assert "Next: spp bench" in trained
    success = dict(re.findall(r"(?m)^  (mine\.zip|spp_live) +([\d.]+) \[", compared))
    assert float(success["mine.zip"]) >= 50
    assert float(success["spp_live"]) == 100
    assert "spp stress" in compared
    assert "live_shield:mine.zip" in stressed
    assert (tmp_path / "broken.gif").stat().st_size > 10_000
    assert re.search(
        r"arrived on time +4 of 4\n +separation losses +0\n +obstacle hits +0", shielded
    )
    assert "not broken" in shielded.lower()
