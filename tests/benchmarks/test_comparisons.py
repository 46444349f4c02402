"""Very small runs of the benchmarks that compare bsscli with its peers."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile
from scenes import make_scene

BENCHMARKS = Path(__file__).parents[2] / "benchmarks"


def table_from(script, *arguments):
    command = [sys.executable, BENCHMARKS / script, *map(str, arguments)]
    lines = subprocess.check_output(command, encoding="utf-8").splitlines()
    return [line.strip("| ").split(" | ") for line in lines if line.startswith("|")]


def write_case(path, mixture, references):
    soundfile.write(path, mixture, 8000, subtype="FLOAT")
    path.with_suffix(".refs").mkdir()
    for index, reference in enumerate(references.T):
        soundfile.write(
            path.with_suffix(".refs") / f"{index}.wav", reference, 8000, subtype="FLOAT"
        )


def test_quality_scores_each_contender_and_counts_its_failures(tmp_path):
    scene = make_scene(seconds=3, rate=8000, t60=0.03)
    write_case(tmp_path / "easy-1.wav", scene.mixture, scene.references)
    write_case(tmp_path / "copies-1.wav", np.tile(scene.mixture[:, :1], 2), scene.references)
    only = ["--only", "sILRMA", "pyroomacoustics Gauss", "--jobs", 1]
    heading, _, ours, theirs = table_from("quality.py", tmp_path, "-o", tmp_path / "out", *only)
    assert heading[-6:] == ["copies", "easy", "Worst", "Swapped", "By energy", "Failed"]
    assert (ours[0], ours[1], ours[-1]) == ("bsscli (sILRMA)", "-", "1 of 2")
    assert float(ours[2]) > float(theirs[2].split()[0]) > 3


def test_speed_gives_every_program_the_same_problem():
    small = ["--sources", 2, "--iterations", 2, "--repeats", 1, "--peers", "ssspy"]
    rows = table_from("speed.py", "--parts", "algorithms", *small)[2:]
    gains = {row[1]: float(row[-1]) for row in rows}
    assert len(gains) == 8
    assert gains["bsscli auxiva"] == pytest.approx(gains["ssspy auxiva"], abs=0.3)
