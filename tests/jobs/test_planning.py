"""Which files a call takes, and which folder each of them gets."""

from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from takes import separate, write_take

from bsscli.errors import InputError
from bsscli.jobs.planning import folder_names, plan_jobs
from bsscli.jobs.requests import SeparateRequest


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
        ("...wav", "_"),
        ("-", "stdin"),
    ],
)
def test_folders_are_named_by_as_little_as_tells_the_inputs_apart(inputs, folders):
    assert list(map(str, folder_names(inputs.split(), {}))) == folders.split()


@settings(max_examples=200)
@given(
    st.lists(
        st.tuples(
            st.sampled_from(["", "a/", "b/", "a/b/", "a_wav/", "../"]),
            st.sampled_from(["a", "b", "a_wav", "a_", "..", "_"]),
            st.sampled_from([".wav", ".flac", ".WAV"]),
        ).map("".join),
        unique=True,
    )
)
def test_no_two_results_share_a_folder_or_nest_or_escape(inputs):
    names = folder_names(inputs, {})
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


def test_a_folder_without_audio_is_refused_alone_and_noted_among_others():
    write_take("takes/deeper/1.wav")
    with pytest.raises(InputError, match=r"takes: no audio files.*--recursive"):
        planned("takes")
    plan = plan_jobs(["takes", "takes/deeper"], Path("out"), SeparateRequest())
    assert len(plan.jobs) == len(plan.notices) == 1
