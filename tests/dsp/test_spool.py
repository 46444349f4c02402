import errno
import io
import shutil
import tempfile
from types import SimpleNamespace

import numpy as np
import pytest

from bsscli.dsp import spool
from bsscli.dsp.spool import Spool
from bsscli.dsp.views import View
from bsscli.errors import OutputError
from bsscli.recording import ArrayRecording

SAMPLES = np.random.default_rng(0).standard_normal((1000, 3)) * [1e-200, 1, 1e200]


class Counted(View):
    def __init__(self):
        super().__init__(ArrayRecording(SAMPLES, 8000))
        self.reads = []

    def read(self, start, stop):
        self.reads.append((start, stop))
        return self.recording.read(start, stop)


@pytest.fixture
def on_disk(monkeypatch, tmp_path):
    monkeypatch.setattr(spool, "KEPT_VALUES", 0)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    return tmp_path


@pytest.mark.parametrize("is_long", [False, True])
def test_reads_in_any_order_give_the_samples_and_compute_them_once(request, is_long):
    if is_long:
        request.getfixturevalue("on_disk")
    source = Counted()
    kept = Spool(source, block=300)
    for start, stop in [(950, 1000), (5, 5), (299, 601), (0, 1000), (1000, 1000)]:
        np.testing.assert_allclose(kept.read(start, stop), SAMPLES[start:stop], rtol=1e-7)
    assert sorted(source.reads) == [(0, 300), (300, 600), (600, 900), (900, 1000)]


def test_filling_goes_from_start_to_end_and_says_so():
    source, steps = Counted(), []
    Spool(source, block=600).fill(lambda *step: steps.append(step), "Working")
    assert source.reads == [(0, 600), (600, 1000)]
    assert steps == [("Working", done, 1000) for done in (0, 600, 1000)]


def test_the_file_has_no_name_and_is_closed_with_the_spool(on_disk):
    kept = Spool(Counted())
    kept.read(0, 1000)
    file = kept._file
    assert not isinstance(file, io.BytesIO)
    del kept
    assert file.closed
    assert not list(on_disk.iterdir())


def test_too_little_room_is_found_before_any_work(on_disk, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=100))
    with pytest.raises(OutputError, match=r"not enough space.*TMPDIR") as refusal:
        Spool(Counted())
    assert str(on_disk) in str(refusal.value)


def test_a_disk_that_fills_up_is_named(on_disk, monkeypatch):
    class Full(io.BytesIO):
        def write(self, data):
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(tempfile, "TemporaryFile", lambda **_: Full())
    with pytest.raises(OutputError, match=r"No space left on device.*TMPDIR"):
        Spool(Counted()).read(0, 10)
