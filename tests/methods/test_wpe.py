import numpy as np
import pytest
from nara_wpe.wpe import wpe_v8

from bsscli.methods.wpe import Wpe


def echoing(bins=5, frames=400, channels=3, delay=2):
    """Bursts, the same with an echo that feeds back from `delay` frames ago, and that feedback."""
    rng = np.random.default_rng(0)

    def normal(*shape):
        return rng.standard_normal((*shape, 2)) @ [1, 1j]

    dry = normal(bins, frames, channels) * rng.uniform(0.1, 1, (bins, frames, 1)) ** 2
    feedback = 0.7 * np.linalg.qr(normal(bins, channels, channels))[0]
    wet = dry.copy()
    for frame in range(delay, frames):
        wet[:, frame] += np.einsum("fc,fcd->fd", wet[:, frame - delay], feedback)
    return dry, wet.astype(np.complex64), feedback


def literal(x, wpe, frames):
    """One bin's (frame, channel) without echo, frame by frame in float64."""
    x, zeros = x.astype(complex), np.zeros(x.shape[1])
    lags = range(wpe.delay, wpe.delay + wpe.taps)
    past = [
        np.concatenate([(x[t - lag] if t >= lag else zeros)[: wpe.predictors] for lag in lags])
        for t in range(len(x))
    ]
    y = x
    for _ in range(wpe.iterations):
        power = np.array([np.sum(abs(row[: wpe.predictors]) ** 2) for row in y])
        variance = (power / power[frames].mean() + wpe.floor) ** wpe.exponent
        r = sum(np.outer(past[t], past[t].conj()) / variance[t] for t in frames)
        p = sum(np.outer(past[t], x[t].conj()) / variance[t] for t in frames)
        g = np.linalg.inv(r + wpe.loading * np.trace(r) / len(r) * np.eye(len(r))) @ p
        y = np.array([x[t] - g.conj().T @ past[t] for t in range(len(x))])
    return y


@pytest.mark.parametrize(("taps", "delay", "iterations"), [(1, 1, 1), (4, 2, 3), (10, 3, 2)])
def test_it_agrees_with_nara_wpe(taps, delay, iterations):
    _, x, _ = echoing()
    wpe = Wpe(taps=taps, delay=delay, iterations=iterations)
    theirs = wpe_v8(x.swapaxes(1, 2).astype(complex), taps, delay, iterations).swapaxes(1, 2)
    np.testing.assert_allclose(x - wpe.late(x, wpe.fit(x)), theirs, atol=1e-3)


def test_its_further_settings_agree_with_a_literal_version():
    _, x, _ = echoing(bins=2, frames=150)
    wpe = Wpe(taps=3, delay=2, predictors=2, exponent=0.75, floor=0.01, loading=0.01)
    frames = np.arange(40, 150)
    expected = [literal(one_bin, wpe, frames) for one_bin in x]
    np.testing.assert_allclose(x - wpe.late(x, wpe.fit(x, frames)), expected, atol=1e-4)


@pytest.mark.parametrize("gaps", [False, True])
def test_it_finds_a_planted_echo_also_between_gaps_of_digital_silence(gaps):
    _, x, feedback = echoing(frames=2000)
    if gaps:
        x[:, np.arange(2000) % 100 < 10] = 0
    filters = Wpe(taps=1, delay=2).fit(x)
    np.testing.assert_allclose(filters, feedback, atol=0.05)


def test_silence_has_no_echo():
    assert not Wpe(taps=2, delay=1).fit(np.zeros((2, 50, 2), np.complex64)).any()
