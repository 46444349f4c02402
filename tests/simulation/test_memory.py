"""A simulation holds its scene in memory, and little else."""

import tracemalloc

import numpy as np
import pytest

from bsscli.simulation import mixing
from bsscli.simulation.image_method import room_responses
from bsscli.simulation.room import Room


def peak_bytes(work):
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_more_microphones_take_no_more_memory_for_image_sources():
    pytest.importorskip("pyroomacoustics")

    def peak_with(microphones):
        places = {"spacing": 0.05, "angles": (10,), "distances": (1.5,)}
        room = Room(size=(8, 8, 3), t60=0.3, microphones=microphones, **places)
        return peak_bytes(lambda: list(room_responses(room, 0.3, 1000)))

    peak_with(1)  # imports
    assert peak_with(8) < 1.1 * peak_with(1)


def test_mixing_in_blocks_is_plain_convolution_and_takes_little_more_than_its_result(monkeypatch):
    monkeypatch.setattr(mixing, "_BLOCK_VALUES", 4096)
    rng = np.random.default_rng(0)
    source, response = rng.standard_normal(200_000, np.float32), rng.standard_normal((50, 4))
    scenes = []
    peak = peak_bytes(lambda: scenes.append(mixing.mix([source], [response], rng=rng, snr_db=20)))
    mixture, images = scenes[0]
    assert peak < 1.1 * (mixture.nbytes + images.nbytes) < 2.3 * 4 * source.nbytes
    expected = np.stack([np.convolve(source, taps)[: len(source)] for taps in response.T], axis=1)
    np.testing.assert_allclose(images[:, 0], expected * images.std() / expected.std(), atol=1e-5)
