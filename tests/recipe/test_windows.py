"""A user's own transform runs, with a notice of its memory, unless the machine cannot hold it."""

import tracemalloc
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
from separating import run_on, scene, separate

from bsscli import InputError
from bsscli.kernels.threads import limit_threads
from bsscli.options import Options
from bsscli.recipe import presets, windows
from bsscli.recipe.fixed_filters import fit_filters
from bsscli.recipe.method import Method
from bsscli.recipe.windows import bases_bytes, check_memory, fit_bytes

RATE = 48_000


def check(channels, sources, **method):
    return check_memory(Method(**method), RATE, 8 * RATE, channels, sources)


@pytest.mark.parametrize(
    ("channels", "sources", "method", "remedy"),
    [
        (32, 2, {"window": "500ms"}, "a shorter --window"),
        (32, 2, {"fft_size": 32768}, "a shorter --window"),
        (16, 16, {"preset": "paper", "window": "400ms", "hop": 600}, "--window and a --hop"),
        (8, 8, {"preset": "paper", "hop": 100}, "hoose a --hop"),
        (4, 4, {"preset": "paper", "window": "1s", "params": {"bases": 200}}, "hoose fewer bases"),
    ],
)
def test_what_takes_much_memory_is_said_and_refused_only_on_a_small_machine(
    channels, sources, method, remedy, monkeypatch
):
    monkeypatch.setattr(windows, "machine_bytes", lambda: 64e9)
    (notice,) = check(channels, sources, **method)
    assert "GB of memory" in notice and remedy in notice
    monkeypatch.setattr(windows, "machine_bytes", lambda: 1e9)
    with pytest.raises(InputError, match=f"this machine has 1.0 GB.*{remedy}"):
        check(channels, sources, **method)


def test_it_is_refused_before_a_sample_is_read(monkeypatch):
    monkeypatch.setattr(windows, "machine_bytes", lambda: 2e9)
    unreadable = SimpleNamespace(sample_rate=RATE, channels=32, length=3600 * RATE)
    with pytest.raises(InputError, match=r"this machine has 2\.0 GB"):
        run_on(unreadable, Options(method=Method(window="500ms"), sources=2))


def test_a_run_that_takes_more_than_usual_succeeds_with_the_notice(monkeypatch):
    monkeypatch.setattr(windows, "USUAL_BYTES", 1)
    assert "GB of memory" in separate(scene().mixture, window=512, hop=64).notices[0]


def test_a_containers_limit_counts_as_the_machines_memory(monkeypatch, tmp_path):
    for name, text in (("limited", "123456789\n"), ("unlimited", "max\n")):
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(windows, "CONTAINER_LIMITS", [tmp_path / "unlimited", tmp_path / "none"])
    assert windows.machine_bytes() in (psutil.virtual_memory().total, float("inf"))
    monkeypatch.setattr(windows, "CONTAINER_LIMITS", [tmp_path / "limited"])
    assert windows.machine_bytes() == 123456789


def test_what_is_small_or_like_a_presets_own_needs_no_word():
    assert not check(32, 32) + check(32, 32, preset="paper") + check(16, 16, window=8192)
    assert not check(2, 2, preset="paper", window=16384, params={"bases": 200})
    assert not check(2, 2, window="1s", hop="62.5ms")


@pytest.mark.parametrize(
    ("channels", "sources", "method"),
    [
        (2, 2, {"window": 512, "hop": 16}),
        (2, 2, {"window": 512, "hop": 16, "preset": "paper", "algo": "tilrma"}),
        (16, 2, {"window": 512}),
        (8, 8, {"window": 1024, "preset": "paper"}),
    ],
)
def test_the_estimate_is_a_close_bound_on_what_a_fit_allocates(
    monkeypatch, channels, sources, method
):
    monkeypatch.setattr(presets, "WARM_ITERATIONS", 1)
    signal = np.random.default_rng(0).laplace(size=(12_000, channels))
    method = Method(iterations=1, **method)
    stft = fit_filters(signal, 8000, method, sources=sources)[0].stft  # compiles the kernels
    tracemalloc.start()
    try:
        fit_filters(signal, 8000, method, sources=sources)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert 0.5 < peak / fit_bytes(stft, len(signal), channels, sources) <= 1


@pytest.mark.parametrize("algo", ["ilrma", "tilrma", "milrma"])
def test_the_estimate_for_many_bases_is_a_bound_too(algo):
    method = Method(algo=algo, preset="paper", window=16384, iterations=1, params={"bases": 200})
    signal = np.random.default_rng(0).normal(size=(2**17, 2))
    stft = presets.plan_stages(method, 8000, len(signal), 2, 2)[0].stft
    with limit_threads(2):
        fit_filters(signal, 8000, method, sources=2)  # so that nothing is compiled below
        tracemalloc.start()
        try:
            fit_filters(signal, 8000, method, sources=2)
            peak = tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()
    assert 0.2 < peak / (fit_bytes(stft, len(signal), 2, 2) + bases_bytes(stft, 2, 200)) <= 1
