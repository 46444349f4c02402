import pytest

from bsscli import InputError, OptionError
from bsscli.dsp.stft import Stft
from bsscli.recipe.method import Method
from bsscli.recipe.presets import plan_stages


def windows(seconds, rate=16000, channels=2, sources=None, **method):
    stages = plan_stages(Method(**method), rate, int(seconds * rate), channels, sources or channels)
    return [stage.stft.window for stage in stages]


def test_the_paper_preset_is_one_stage_with_the_papers_settings():
    (stage,) = plan_stages(Method(preset="paper"), 16000, 160000, 3, 3)
    assert stage.stft == Stft(512, 256, 1024, "hamming")
    assert (stage.update, stage.iterations, stage.band) == ("ip", 100, "all")
    assert not (stage.reorder or stage.blend or stage.settling or stage.tolerance)
    papers = {"bases": 10, "lambda": 5, "gamma": 1, "r": 2, "cost": "linear"}
    assert papers.items() <= stage.params.items()


@pytest.mark.parametrize("rate", [8000, 22050, 44100, 48000, 192000])
def test_the_ladder_is_in_seconds(rate):
    expected = [0.125, 0.125, 0.25, 0.5, 1]
    assert [w / rate for w in windows(10, rate)] == pytest.approx(expected, rel=0.05)


def test_the_ladder_ends_where_the_frames_run_out():
    assert [windows(seconds)[-1] for seconds in (0.8, 3, 5, 30)] == [4000, 8000, 16000, 32000]
    assert windows(5, channels=4)[-1] == 8000


def test_many_channels_get_a_window_whose_matrices_fit_in_memory():
    assert windows(30, 48000, channels=32, sources=2)[-1] == 8192


def test_the_users_transform_ends_the_ladder():
    assert windows(10, window="256ms") == [2000, 2000, 4096]
    assert windows(10, window=512) == [512, 512, 512]
    assert windows(10, hop=1024)[-1] == windows(10, fft_size="4096")[-1] == 4096


def test_too_short_says_what_is_needed():
    with pytest.raises(InputError, match=r"0\.5 s, and it needs 0\.75 s"):
        windows(0.5)


@pytest.mark.parametrize(
    ("method", "complaint"),
    [
        ({"window": 8}, "at least 16"),
        ({"window": 512, "hop": 512}, "three quarters"),
        ({"window": 512, "fft_size": 256}, "at least the window"),
        ({"window": 512, "hop": 1}, "1/32"),
        ({"window": "fast"}, "such as 256ms"),
        ({"window": 10**12}, "up to"),
        ({"hop": "0ms"}, "hop must be"),
        ({"algo": "ica"}, "one of auxiva"),
        ({"preset": "best"}, "auto, paper"),
        ({"update": "newton"}, "ip, ip2, iss"),
        ({"iterations": 0}, "from 1"),
        ({"seed": -1}, "from 0"),
        ({"params": {"lamda": 1}}, "no parameter 'lamda'. It has: bases, lambda"),
        ({"params": {"gamma": "nan"}}, "gamma must be a number"),
        ({"params": {"bases": 2.5}}, "whole number"),
        ({"params": {"cost": "square"}}, "linear, log"),
        ({"params": ["gamma=1"]}, "map names to values"),
    ],
)
def test_nonsense_is_refused(method, complaint):
    with pytest.raises(OptionError, match=complaint):
        windows(10, **method)


def test_names_and_values_are_normalised():
    method = Method(algo="GGD-ILRMA", update="IP2", params={"Beta": "1.5", "bases": "4"})
    assert (method.algo, method.update) == ("ggd", "ip2")
    assert method.settings == {"bases": 4, "beta": 1.5, "p": 0.5}
