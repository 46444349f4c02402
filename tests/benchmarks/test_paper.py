"""A very small run of the paper's study."""

import csv
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile
from scenes import babble, room_response
from scipy import stats

SCRIPT = Path(__file__).parents[2] / "benchmarks" / "paper.py"
TINY = "--speech speech -o out --seconds 2.5 --iterations 3 --t60 150"


def run(folder, line):
    command = [sys.executable, SCRIPT, *f"{TINY} {line}".split()]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)


def write(path, samples, rate):
    path.parent.mkdir(exist_ok=True)
    soundfile.write(path, 0.5 * samples / np.abs(samples).max(), rate)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """One mixture in every cell, then resumed for two more of three talkers."""
    folder = tmp_path_factory.mktemp("study")
    rng = np.random.default_rng(0)
    for index, name in enumerate(["a_f", "b_m", "c"]):
        write(folder / f"speech/{name}.wav", babble(rng, 22050, 22050), 22050)
        write(folder / f"music/{index}.wav", babble(rng, 48000, 16000), 16000)
        heard = [room_response(rng, 16000, mic * (index - 1) * 1e-4, 0.05) for mic in range(3)]
        write(folder / f"hall/{index}.wav", np.transpose(heard), 16000)
        dry = babble(np.random.default_rng(10 + index), 40000, 16000)
        image = np.transpose([np.convolve(dry, response) for response in heard[:2]])
        write(folder / f"real/{'aab'[index]}_{index}.wav", image, 16000)
    first = run(folder, "--music music --rooms hall --recordings real")
    second = run(folder, "--experiments three --mixtures 3")
    assert first.returncode == second.returncode == 0, first.stderr + second.stderr
    with (folder / "out/results.csv").open(encoding="utf-8") as file:
        return folder, second.stderr, list(csv.DictReader(file))


def sdr(rows, **wanted):
    kept = [row for row in rows if wanted.items() <= row.items()]
    return np.array([float(row["sdr_improvement"]) for row in kept])


def test_a_run_resumes_and_keeps_the_cells_balanced(study):
    _, log, _ = study
    assert "2 of 6 mixtures are done already" in log
    order = [line.split()[1] for line in log.splitlines() if line.startswith("[")]
    assert order == [f"three-3-{number}-{cell}-150:" for number in (2, 3) for cell in (1, 2)]


def test_every_experiment_is_run_and_drawn(study):
    folder, _, rows = study
    for experiment, count in {
        "three": 6 * 10,
        "two": 2 * 10,
        "sweep": 2 * 47,
        "anechoic": 2 * 5,
        "music": 2 * 10,
    }.items():
        assert np.isfinite(sdr(rows, experiment=experiment)).sum() == count
    assert sdr(rows, experiment="two", method="Gauss AuxIVA").mean() > 1
    talkers = {name for row in rows if row["genders"] == "fm" for name in row["files"].split()}
    assert talkers == {"a_f.wav", "b_m.wav"}
    swept = {row["files"] for row in rows if row["experiment"] == "sweep"}
    assert swept == {"a_0.wav b_2.wav", "a_1.wav b_2.wav"}  # never two from one seat
    pictures = {path.stem for path in folder.glob("out/*.png")}
    assert pictures >= {"two_sources_sar", "sweeps", "music", "histograms", "correlation"}


def test_the_tables_hold_our_means_and_intervals_beside_the_papers(study):
    folder, _, rows = study
    tables = (folder / "out/tables.md").read_text(encoding="utf-8")
    ours = sdr(rows, experiment="three", condition="1", method="sILRMA")
    assert f"| {ours.mean():.2f} (7.14) |" in tables
    paired = stats.ttest_rel(*(sdr(rows, experiment="three", method=m) for m in ("sIVA", "AuxIVA")))
    low, high = paired.confidence_interval()
    assert f"| {(low + high) / 2:+.2f} ±{(high - low) / 2:.2f} (+0.52) |" in tables


def test_results_of_other_settings_are_not_mixed_in(study):
    result = run(study[0], "--iterations 4")
    assert result.returncode == 1
    assert "other settings (iterations" in result.stderr
