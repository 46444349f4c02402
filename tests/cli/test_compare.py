"""`bsscli compare`, and `evaluate` on a corpus."""

import csv
import io
import json
import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import soundfile
from fast_bss_eval.numpy import bss_eval_sources
from scipy import stats
from takes import PROGRAM, read_run, read_stems, short_scene, wait_until, write_take
from typer.testing import CliRunner

from bsscli.cli.app import app

NAMES = ["=one", "two <b>", "three"]
QUICK = ["--window", "512", "--iterations", "5"]
BOTH = ["--algo", "auxiva", "--algo", "auxiva:contrast=gauss"]


@pytest.fixture(autouse=True)
def corpus(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for seed, name in enumerate(NAMES):
        scene = short_scene(seed=seed)
        write_take(f"corpus/mix/{name}.wav", scene.mixture)
        for number, source in enumerate(scene.references.T, 1):
            write_take(f"corpus/s{number}/{name}.wav", source)


def run(*words):
    return CliRunner().invoke(app, list(words), catch_exceptions=False)


def compare(*words):
    return run("compare", *words, *QUICK)


def peers_sdr(folder):
    scenes = {name: short_scene(seed=seed) for seed, name in enumerate(NAMES)}
    pairs = ((s.references.T, read_stems(f"{folder}/{name}").T) for name, s in scenes.items())
    return np.array([bss_eval_sources(*pair)[0].mean() for pair in pairs])


def made_at():
    return {path: path.stat().st_mtime_ns for path in Path("compared").glob("*/*/run.json")}


def test_means_and_intervals_are_those_of_a_peers_scores():
    first, second = json.loads(compare("corpus", *BOTH, "--json").stdout)["algorithms"]
    laplace, gauss = peers_sdr("compared/auxiva"), peers_sdr("compared/auxiva-contrast=gauss")
    for ours, theirs in [
        (first["scores"]["sdr"], stats.ttest_1samp(laplace, 0)),
        (second["differences"]["sdr"], stats.ttest_rel(gauss, laplace)),
    ]:
        ends = (ours["mean"] - ours["margin"], ours["mean"] + ours["margin"])
        assert ends == pytest.approx(tuple(theirs.confidence_interval()), abs=0.02)
    assert (first["scored"], first["failures"], first["differences"]) == (3, 0, None)
    assert read_run("compared/auxiva/three")["settings"]["preset"] == "paper"


def test_only_what_has_changed_is_done_again():
    compare("corpus", "--algo", "auxiva")
    before = made_at()
    compare("corpus", "--algo", "auxiva")
    assert made_at() == before
    write_take("corpus/s1/three.wav", short_scene(seed=5).references[:, 0])
    write_take("corpus/mix/=one.wav", seed=5)
    compare("corpus", "--algo", "auxiva")
    redone = {path.parent.name for path, time in made_at().items() if time != before[path]}
    assert redone == {"=one", "three"}
    compare("corpus", "--algo", "auxiva", "--param", "contrast=gauss")
    assert read_run("compared/auxiva/two <b>")["settings"]["params"] == {"contrast": "gauss"}


def test_a_killed_comparison_resumes_to_the_same_scores():
    whole = json.loads(compare("corpus", *BOTH, "-o", "whole", "--json").stdout)
    with subprocess.Popen([*PROGRAM, "compare", "corpus", *BOTH, *QUICK]) as process:
        wait_until(made_at)
        process.kill()
    kept = made_at()
    resumed = json.loads(compare("corpus", *BOTH, "--json", "--jobs", "2").stdout)
    assert made_at().items() >= kept.items()
    for one, other in zip(whole["algorithms"], resumed["algorithms"], strict=True):
        assert one["scores"]["sdr"] == pytest.approx(other["scores"]["sdr"], abs=1e-3)


@pytest.mark.parametrize("broken", ["mix", "s2"])
def test_a_bad_mixture_is_counted_and_the_rest_are_scored(broken):
    Path(f"corpus/{broken}/two <b>.wav").write_text("not audio")
    result = compare("corpus", "--algo", "auxiva", "--csv", "--report")
    rows = list(csv.DictReader(io.StringIO(result.stdout)))
    assert result.exit_code == 1
    assert [row["mixture"] for row in rows] == ["'=one", "'=one", "three", "three", "two <b>"]
    assert [bool(row["sdr"]) != bool(row["error"]) for row in rows] == [True] * 5
    page = Path("compared/comparison.html").read_text("utf-8")
    assert "two &lt;b&gt;" in page
    assert "<b>" not in page
    assert page.count("<circle") == 2


def test_scenes_and_a_single_mixture_are_inputs_too():
    for folder in ("a/take", "b/Take"):
        Path(folder, "refs").mkdir(parents=True)
        shutil.copy("corpus/mix/three.wav", f"{folder}/mix.wav")
        for source in ("s1", "s2"):
            shutil.copy(f"corpus/{source}/three.wav", f"{folder}/refs/{source}.wav")
    assert "over 2 mixtures" in compare("a", "b/Take", "--algo", "auxiva").stdout
    assert sorted(os.listdir("compared/auxiva")) == ["Take_2", "take"]  # noqa: PTH208
    alone = compare("a/take/mix.wav", "--ref", "a/take/refs", "--algo", "auxiva", "--json")
    expected = read_run("compared/auxiva/take")["scores"]["mean"]["sdr"]
    assert json.loads(alone.stdout)["algorithms"][0]["scores"]["sdr"] == {
        "mean": pytest.approx(expected),
        "margin": None,
    }


@pytest.mark.parametrize(
    ("words", "code", "message"),
    [
        (["corpus/mix"], 1, "not a corpus"),
        (["nowhere"], 1, "no such folder"),
        (["corpus", "--ref", "corpus/s1"], 2, "--ref goes with one mixture"),
        (["corpus", "--algo", "ilrma", "--algo", "ILRMA"], 2, "given twice"),
        (["corpus", "--algo", "auxiva", "--param", "bases=2"], 2, "None of these"),
        (["corpus", "--csv", "--json"], 2, "Choose one"),
    ],
)
def test_refusals(words, code, message):
    result = compare(*words)
    assert (result.exit_code, Path("compared").exists()) == (code, False)
    assert message in result.stderr


def test_a_missing_source_is_named():
    Path("corpus/s2/three.wav").unlink()
    assert "three.wav lacks a source: it has no file like corpus/s2/" in compare("corpus").stderr


def test_evaluate_scores_a_corpus_of_stems_in_either_layout():
    compare("corpus", "--algo", "auxiva")
    for name in NAMES:
        for number, stem in enumerate(read_stems(f"compared/auxiva/{name}").T, 1):
            write_take(f"flat/s{number}/{name}.wav", stem)
    expected = peers_sdr("compared/auxiva")
    for folder in ("compared/auxiva", "flat"):
        record = json.loads(run("evaluate", folder, "--ref", "corpus", "--json").stdout)
        assert record["mean"]["sdr"] == pytest.approx(expected.mean(), abs=0.01)
        assert "sdr_improvement" in record["mixtures"][0]["sources"][0]
    shutil.rmtree("compared/auxiva/three")
    result = run("evaluate", "compared/auxiva", "--ref", "corpus")
    assert (result.exit_code, "three: compared/auxiva has no stems" in result.stderr) == (1, True)
    assert f"{expected[:2].mean():.2f}" in result.stdout.split("Mean")[1]


@pytest.mark.parametrize("more", [[], ["--mix", "song/mixture.wav"]])
def test_a_mixture_beside_its_sources_is_not_scored_as_one(more):
    sources = short_scene().references
    for name, samples in zip(["bass", "drums"], sources.T, strict=True):
        write_take(f"song/{name}.wav", samples)
    noise = np.random.default_rng(0).normal(0, 0.02 if more else 1e-4, len(sources))
    soundfile.write("song/mixture.wav", sources.sum(axis=1) + noise, 8000)
    write_take("stems.wav", sources @ [[1, 0.1], [0.1, 1]])
    result = run("evaluate", "stems.wav", "--ref", "song", *more, "--json")
    assert json.loads(result.stdout)["mean"]["sir"] == pytest.approx(20, abs=0.5)
    assert "mixture.wav is the" in result.stderr


@pytest.mark.parametrize("algo", [[], ["--algo", "silrma"]])
def test_a_scored_run_of_a_chosen_algorithm_points_to_compare(algo):
    references = [f"corpus/{source}/three.wav" for source in ("s1", "s2")]
    result = run("separate", "corpus/mix/three.wav", *algo, *QUICK, "--ref", *references)
    assert ("bsscli compare" in result.stderr) == bool(algo)
