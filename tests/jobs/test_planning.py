"""Which files a call takes, and which folder each of them gets."""

import ntpath
from pathlib import Path, PureWindowsPath
from types import SimpleNamespace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from takes import separate, write_take

from bsscli.errors import InputError, OptionError
from bsscli.jobs import naming
from bsscli.jobs.job import SeparateRequest
from bsscli.jobs.naming import folder_names
from bsscli.jobs.planning import plan_jobs


def planned(*names, **how):
    jobs = plan_jobs(names, Path("out"), SeparateRequest(), **how).jobs
    return {" ".join(job.inputs): str(job.folder) for job in jobs}


@pytest.mark.parametrize(
    ("inputs", "folders"),
    [
        ("takes/one.wav other/two.2.WAV", "one two.2"),
        ("a/mix.wav b/mix.wav c/solo.wav", "a/mix b/mix solo"),
        ("/data/x/a/mix.wav /data/y/a/mix.wav", "x/a/mix y/a/mix"),
        ("mix.wav mix.flac", "mix_wav mix_flac"),
        ("a.wav a/mix.wav b/mix.wav", "a_wav a/mix b/mix"),
        ("a/Take.wav b/take.wav", "a/Take b/take"),
        ("Take.wav take.wav", "Take_wav take_wav_"),
        ("a/caf\u00e9.wav b/cafe\u0301.wav", "a/caf\u00e9 b/cafe\u0301"),
        ("...wav", "_"),
        ("..mix.wav take.", "..mix take."),
        ("-", "stdin"),
    ],
)
def test_folders_are_named_by_as_little_as_tells_the_inputs_apart(inputs, folders):
    assert list(map(str, folder_names(inputs.split(), {}))) == folders.split()


@settings(max_examples=200)
@given(
    st.lists(
        st.tuples(
            st.sampled_from(["", "a/", "A/", "b/", "a/b/", "a_wav/", "../"]),
            st.sampled_from(["a", "A", "b", "a_wav", "a_", "..", "_"]),
            st.sampled_from([".wav", ".flac", ".WAV"]),
        ).map("".join),
        unique=True,
    )
)
def test_no_two_results_share_a_folder_or_nest_or_escape(inputs):
    names = [Path(str(name).casefold()) for name in folder_names(inputs, {})]
    assert len(set(names)) == len(inputs)
    assert not any(one in other.parents for one in names for other in names)
    assert all(name.parts and ".." not in name.parts and not name.anchor for name in names)


def test_a_folder_stands_for_its_files_and_each_is_taken_once():
    for name in ("takes/10.wav", "takes/9.wav", "takes/deeper/1.wav"):
        write_take(name)
    assert list(planned("takes", "./takes/9.wav")) == ["takes/9.wav", "takes/10.wav"]
    assert planned("takes", recursive=True)["takes/deeper/1.wav"] == "out/deeper/1"
    assert planned("takes", stack=True) == {"takes/9.wav takes/10.wav": "out/takes"}


def test_our_own_stems_are_not_taken_for_recordings():
    separate(write_take("takes/mix.wav"), "-o", "takes")
    write_take("takes/mix/overdub.wav")
    assert list(planned("takes", recursive=True)) == ["takes/mix.wav", "takes/mix/overdub.wav"]
    assert plan_jobs(["takes"], Path("out"), SeparateRequest(), recursive=True).notices == []


def test_a_folder_without_audio_is_refused_alone_and_noted_among_others():
    write_take("takes/deeper/1.wav")
    with pytest.raises(InputError, match=r"takes: no audio files.*--recursive"):
        planned("takes")
    plan = plan_jobs(["takes", "takes/deeper"], Path("out"), SeparateRequest())
    assert len(plan.jobs) == len(plan.notices) == 1


@pytest.mark.parametrize(
    ("inputs", "folders"),
    [
        (r"C:\a\mix.wav D:\a\mix.wav D:\solo.wav", r"C\a\mix D\a\mix solo"),
        (r"\\nas\audio\mix.wav C:\mix.wav", r"nas_audio\mix C\mix"),
        (r"C:\Takes\a\mix.wav c:\takes\b\mix.wav", r"a\mix b\mix"),
    ],
)
def test_namesakes_on_windows_drives_get_folders_of_their_own(inputs, folders, monkeypatch):
    monkeypatch.setattr(naming, "os", SimpleNamespace(path=ntpath))
    monkeypatch.setattr(naming, "PurePath", PureWindowsPath)
    assert list(map(str, folder_names(inputs.split(), {}))) == folders.split()


def test_a_folder_gives_its_audio_and_video_and_says_what_it_skips():
    write_take("takes/day2/mix.wav")
    Path("takes/pictures").mkdir()
    taken = ["a.amb", "b.M4A", "c.mov", "d.mkv", "e.wav"]
    for name in [*taken, "f.raw", "notes.txt", ".DS_Store", "x.report.ogg", "x.report.mp3"]:
        Path("takes", name).touch()
    plan = plan_jobs(["takes"], Path("out"), SeparateRequest())
    assert [job.inputs for job in plan.jobs] == [(f"takes/{name}",) for name in taken]
    assert plan.notices == ["takes: skipped day2/, f.raw, notes.txt. To take one of them, name it."]
    for number in range(6):
        Path(f"takes/pictures/{number}.jpg").touch()
    (notice,) = plan_jobs(["takes"], Path("out"), SeparateRequest(), recursive=True).notices
    assert "f.raw, notes.txt, pictures/0.jpg, pictures/1.jpg, pictures/2.jpg and 3 more" in notice
    with pytest.raises(InputError, match=r"no audio files in this folder; skipped 0\.jpg"):
        planned("takes/pictures")


def test_parts_to_join_are_one_job_with_the_continuation_last():
    parts = [str(write_take(f"long/{name}.WAV")) for name in ("take", "take-0001", "take-0002")]
    assert planned("long", join=True) == {" ".join(parts): "out/long"}
    assert planned(*parts[:2], join=True) == {" ".join(parts[:2]): "out/take"}
    with pytest.raises(OptionError, match="--join was given a file twice"):
        planned("long", parts[0], join=True)
    with pytest.raises(OptionError, match="--join and --stack do not go together"):
        planned("long", join=True, stack=True)
