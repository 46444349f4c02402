"""`compare` and `evaluate` on corpora, laid out as their own scripts write them."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from takes import read_run, separate, short_scene, write_take
from typer.testing import CliRunner

from bsscli.cli.app import app

NAMES = ["a_0", "b [1]"]
NOISE = 0.01 * np.random.default_rng(0).standard_normal(short_scene().mixture.shape)
WHAMR_MIXTURES = [
    f"mix_{talkers}_{room}/NAME"
    for talkers in ("both", "clean", "single")
    for room in ("anechoic", "reverb")
]
WHAMR_OTHERS = [*WHAMR_MIXTURES, "noise/NAME", "s1_anechoic/NAME", "s2_anechoic/NAME"]
SMS_OTHERS = [
    "noise/test_eval92/NAME",
    "observation/cv_dev93/other",
    *(f"{kind}/cv_dev93/other_{n}" for kind in ("early", "tail") for n in "01"),
    *(f"{kind}/test_eval92/NAME_{n}" for kind in ("speech_source", "tail") for n in "01"),
]
# The mixture, its sources, the files that are neither, and the flags that it takes.
LAYOUTS = {
    "wsj0-2mix": ("tt/mix/NAME", ["tt/s1/NAME", "tt/s2/NAME"], ["cv/mix/x"], "--split tt"),
    "capitals": ("Mix/NAME", ["S1/NAME", "S2/NAME"], [], ""),
    "from zero": ("mix/NAME", ["s0/NAME", "s1/NAME"], [], ""),
    "mix among others": ("mix/NAME", ["s1/NAME", "s2/NAME"], ["mix_old/NAME"], ""),
    "one kind": ("mix_clean/NAME", ["s1/NAME", "s2/NAME"], ["noise/NAME"], ""),
    "WHAM!": (
        "mix_both/NAME",
        ["s1/NAME", "s2/NAME"],
        ["mix_clean/NAME", "mix_single/NAME", "noise/NAME"],
        "--mix-kind MIX_BOTH",
    ),
    "WHAMR!": (
        "mix_both_reverb/NAME",
        ["s1_reverb/NAME", "s2_reverb/NAME"],
        WHAMR_OTHERS,
        "--mix-kind mix_both_reverb",
    ),
    "SMS-WSJ": (
        "observation/test_eval92/NAME",
        ["early/test_eval92/NAME_0", "early/test_eval92/NAME_1"],
        SMS_OTHERS,
        "--split test_eval92 --ref-kind early",
    ),
    "SMS-WSJ's images": (
        "observation/NAME",
        ["speech_image/NAME_0", "speech_image/NAME_1"],
        ["noise/NAME", "early/NAME_0", "early/NAME_1"],
        "",
    ),
    "songs": (
        "NAME/mixture",
        ["NAME/drums", "NAME/vocals"],
        ["NAME/accompaniment", "NAME/linear_mixture"],
        "",
    ),
    "MUSDB18-HQ": (
        "test/NAME/mixture",
        ["test/NAME/accompaniment", "test/NAME/vocals"],
        ["train/x/mixture", "test/NAME/bass", "test/NAME/drums", "test/NAME/other"],
        "--split test --ref-kind accompaniment",
    ),
    "two stems": ("NAME/Mixture", ["NAME/Accompaniment", "NAME/Vocals"], [], ""),
    "SiSEC": (
        "NAME_mix",
        ["NAME_sim_1", "NAME_sim_2"],
        ["NAME_src_1", "dev1_src_2", "test_mix"],
        "",
    ),
}


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def place(pattern, name):
    return Path("corpus", f"{pattern.replace('NAME', name)}.wav")


def write_corpus(layout, channels=slice(None)):
    """Whatever is not to be used holds noise, so that using it shows in the scores."""
    mixture, sources, others, flags = LAYOUTS[layout]
    for seed, name in enumerate(NAMES):
        scene = short_scene(seed=seed)
        for other in others:
            write_take(place(other, name), NOISE[:, channels])
        write_take(place(mixture, name), scene.mixture[:, channels])
        for index, source in enumerate(sources):
            write_take(place(source, name), scene.images[:, index, channels])
    return flags.split()


def write_stems():
    for seed, name in enumerate(NAMES):
        for number, stem in enumerate((short_scene(seed=seed).references @ [[1, 0.1], [0.1, 1]]).T):
            write_take(f"stems/{name}/{number}.wav", stem)


def run(*words):
    return CliRunner().invoke(app, list(words), catch_exceptions=False)


def compare(*words):
    return run("compare", *words, "--algo", "auxiva", "--window", "512", "--iterations", "15")


def record(result):
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout)


def references_of(scores):
    return [Path(row["reference"]).resolve() for row in scores["sources"]]


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_mixture_is_scored_against_its_own_sources(layout):
    mixture, sources, others, _ = LAYOUTS[layout]
    flags = write_corpus(layout)
    compared = record(compare("corpus", *flags, "--json"))
    assert [trial["mixture"] for trial in compared["trials"]] == NAMES
    assert any("passed over" in notice for notice in compared["notices"]) == bool(others)
    assert separate(*(place(mixture, name) for name in NAMES)).exit_code == 0
    for stems in ("compared/auxiva", "out"):
        rows = record(run("evaluate", stems, "--ref", "corpus", *flags, "--json"))["mixtures"]
        for name, trial, row in zip(NAMES, compared["trials"], rows, strict=True):
            expected = [place(source, name).resolve() for source in sources]
            assert references_of(trial["scores"]) == references_of(row) == expected
            assert row["mean"] == pytest.approx(trial["scores"]["mean"], abs=0.01)
            assert row["mean"]["sdr_improvement"] > 3


def test_a_source_numbered_zero_is_one_of_three():
    scene = short_scene(3)
    write_take("corpus/mix/a.wav", scene.mixture)
    for number, source in enumerate(scene.references.T):
        write_take(f"corpus/s{number}/a.wav", source)
    (trial,) = record(compare("corpus", "--json"))["trials"]
    assert [path.parent.name for path in references_of(trial["scores"])] == ["s0", "s1", "s2"]


@pytest.mark.parametrize(
    ("layout", "flags", "words"),
    [
        ("WHAM!", "", ["--mix-kind mix_both | mix_clean | mix_single"]),
        ("WHAMR!", "", ["mix_clean_reverb", "--ref-kind anechoic | reverb"]),
        ("SMS-WSJ", "", ["--split cv_dev93 | test_eval92", "--ref-kind early | speech_source"]),
        ("SMS-WSJ", "--split cv_dev93 --ref-kind tail", ["fits --ref-kind tail", "early"]),
        ("WHAM!", "--mix-kind mix_single", ["has one source"]),
        ("capitals", "--split tt", ["fits --split tt. Leave it out"]),
        ("MUSDB18-HQ", "--split test", ["more sources than channels", "--preset auto"]),
        ("MUSDB18-HQ", "--split train", ["have no references"]),
    ],
)
def test_a_refusal_says_what_there_is_to_choose(layout, flags, words):
    write_corpus(layout)
    result = compare("corpus", *flags.split())
    assert (result.exit_code, result.stdout, Path("compared").exists()) == (1, "", False)
    assert len(result.stderr.splitlines()) == 1
    assert all(word in result.stderr for word in words), result.stderr


@pytest.mark.parametrize("command", ["compare corpus/Mix/a_0.wav", "evaluate stems/a_0"])
def test_a_choice_without_a_corpus_is_refused(command):
    result = run(*command.split(), "--ref", "refs.wav", "--ref-kind", "early")
    assert (result.exit_code, "within a corpus" in result.stderr) == (2, True)


def test_a_mono_corpus_cannot_be_separated_but_its_stems_are_scored():
    write_corpus("WHAM!", channels=0)
    (line,) = compare("corpus").stderr.splitlines()
    assert "the corpus is mono" in line
    write_stems()
    result = run("evaluate", "stems", "--ref", "corpus", "--json")
    assert "sdr_improvement" not in record(result)["mean"]
    assert record(result)["mean"]["sir"] == pytest.approx(20, abs=1)
    assert "--mix-kind mix_both | mix_clean" in result.stderr


def test_one_talker_in_noise_has_one_source_also_in_stereo():
    write_corpus("WHAMR!")
    write_stems()
    result = run("evaluate", "stems", "--ref", "corpus", "--mix-kind=mix_single_reverb", "--json")
    assert references_of(record(result)["mixtures"][0]) == [place("s1_reverb/a_0", "").resolve()]


def test_other_references_are_scored_afresh_and_dry_ones_get_a_notice():
    flags = write_corpus("WHAMR!")
    for number in "12":
        shutil.copytree(
            f"corpus/s{number}_reverb", f"corpus/s{number}_anechoic", dirs_exist_ok=True
        )
    assert "are dry" not in compare("corpus", *flags).stderr
    assert "are dry" in compare("corpus", *flags, "--ref-kind", "anechoic").stderr
    assert references_of(read_run("compared/auxiva/a_0")["scores"])[0].parent.name == "s1_anechoic"


def test_stems_may_be_laid_out_like_the_sources():
    write_corpus("SiSEC")
    shutil.copytree("corpus", "stems")
    assert record(run("evaluate", "stems", "--ref", "corpus", "--json"))["mean"]["sdr"] == 100


@pytest.mark.parametrize(
    ("sources", "sums"),
    [
        (
            ["bass", "drums", "other", "vocals"],
            {
                "mixture": [1, 1, 1, 1],
                "linear_mixture": [1, 1, 1, 1],
                "accompaniment": [1, 1, 1, 0],
            },
        ),
        (["x_sim_1", "x_sim_2"], {"x_mix": [1, 1], "x_src_1": [2, 0], "x_src_2": [0, 2]}),
    ],
)
def test_one_mixtures_folder_gives_only_its_sources(sources, sums):
    signals = 0.1 * np.random.default_rng(0).standard_normal((16000, len(sources)))
    write_take("stems.wav", signals)
    for name, weights in (dict(zip(sources, np.eye(len(sources)), strict=True)) | sums).items():
        write_take(f"one/{name}.wav", signals @ weights)
    for references in (["one"], sorted(map(str, Path("one").iterdir()))):
        result = run("evaluate", "stems.wav", "--ref", *references, "--json")
        assert [path.stem for path in references_of(record(result))] == sources
        assert all(f"{name}.wav is the" in result.stderr for name in sums)


def test_one_song_is_an_input_of_compare():
    write_corpus("songs")
    (trial,) = record(compare("corpus/a_0", "--json"))["trials"]
    assert [path.stem for path in references_of(trial["scores"])] == ["drums", "vocals"]


def test_two_files_for_one_source_are_refused():
    write_corpus("capitals")
    write_take("corpus/S1/a_0.aiff")
    assert "have one name" in compare("corpus").stderr


def test_notices_are_counted_and_given_in_full_also_after_resuming():
    scene = short_scene(2, 3)
    write_take("corpus/mix/dead.wav", scene.mixture * [1, 1, 0])
    for number, source in enumerate(scene.references.T, 1):
        write_take(f"corpus/s{number}/dead.wav", source)
    summary = " ".join(compare("corpus", "--report").stdout.split())
    notices = read_run("compared/auxiva/dead")["notices"]
    assert "channel 3" in notices[0].lower()
    assert f"Notices: {len(notices)} for auxiva" in summary
    assert "dead (auxiva): " in Path("compared/comparison.html").read_text("utf-8")
    resumed = record(compare("corpus", "--json"))
    assert resumed["trials"][0]["notices"] == notices
    assert resumed["algorithms"][0]["notices"] == len(notices)
