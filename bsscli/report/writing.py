"""Adding a report to a result folder: which tracks it presents, and the files that play them."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import av
import numpy as np

from bsscli.audio.encoding import PREVIEW_SUFFIX
from bsscli.audio.reading import open_audio
from bsscli.audio.writing import WAV_LIMIT
from bsscli.dsp.views import Picked, View, blocks_of
from bsscli.progress import OnProgress
from bsscli.recording import Recording, read_blocks
from bsscli.report import REPORT_FILE, preview_names
from bsscli.report.page import debleed_page, separate_page
from bsscli.report.players import Player
from bsscli.report.spectrograms import on_one_scale, spectrogram

VERSIONS = ("before", "after", "removed")  # of a debleeded track
_PREVIEW_PEAK = 0.9
_SILENCE = 1e-300  # the least peak whose inverse is finite, with room to spare
_STAGE = "Writing the report"
_LOWEST_RATE, _HIGHEST_RATE = 8000, 192_000  # Hz, that browsers play
_FAINTEST_PEAK = 0.01
_MP3_RATES = (32_000, 44_100, 48_000)  # lower ones are later additions, which a player may lack
_BIT_RATE = 112_000
_QUICK_ENCODING = {"compression_level": "7"}  # on LAME's scale from 0, the slowest, to 9
_BLOCK_LENGTH = 2**15


class _Mix(View):
    """A weighted sum of mono recordings."""

    def __init__(self, *terms: tuple[float, Recording]) -> None:
        super().__init__(terms[0][1])
        self._terms = terms

    def read(self, start: int, stop: int) -> np.ndarray:
        return np.sum([gain * track.read(start, stop) for gain, track in self._terms], axis=0)


def write_report(
    folder: Path,
    record: Mapping[str, Any],
    mixture: Recording,
    ref_mic: int,
    on_progress: OnProgress,
) -> list[str]:
    """Of `separate`. Returns the names of the files written. `ref_mic` counts from 0."""
    names, settings = record["stems"], record["settings"]
    in_stems = settings["channels"].index(settings["ref_mic"]) if settings["images"] else 0
    on_progress(_STAGE, 0, 1)
    with ExitStack() as stack:
        stems = [stack.enter_context(open_audio(folder / name)) for name in names]
        tracks: list[Recording] = [_Mix((record["gain"], Picked(mixture, [ref_mic])))]
        tracks += [Picked(stem, [in_stems]) for stem in stems]
        peak = max(_SILENCE, *map(_peak, tracks))
        files = preview_names(len(stems))
        if _is_audible(peak) and _plays_as_it_is(stems[0], folder / names[0]):
            files[1:] = names
        powers = []
        for done, (track, file) in enumerate(zip(tracks, files, strict=True), 1):
            if file not in names:
                _write_audible(folder / file, track, peak)
            powers.append(spectrogram(_Mix((1 / peak, track))))
            on_progress(_STAGE, done, len(tracks))
    players = list(map(Player, ["Mixture", *names], files, on_one_scale(powers)))
    _write_page(folder, separate_page(record, players))
    return [REPORT_FILE, *(file for file in files if file not in names)]


def debleed_previews(tracks: Iterable[int]) -> list[str]:
    """The names of these tracks' versions. Tracks count from 0."""
    return [f"{version}_{track + 1}{PREVIEW_SUFFIX}" for track in tracks for version in VERSIONS]


def write_debleed_report(
    folder: Path, record: Mapping[str, Any], inputs: Sequence[Recording], on_progress: OnProgress
) -> list[str]:
    """Returns the names of the files written. `inputs` are on their twins' clocks."""
    tracks, players = record["tracks"], []
    for index, track in enumerate(tracks):
        on_progress(_STAGE, index, len(tracks))
        twin, channel = track["twin"] - 1, [track["channel"] - 1]
        with open_audio(folder / record["stems"][twin]) as cleaned:
            before = _Mix((record["gain"], Picked(inputs[twin], channel)))
            after = Picked(cleaned, channel)
            versions: list[Recording] = [before]
            if track["state"] == "cleaned" or record["requested"]["denoise"]:
                versions += [after, _Mix((1, before), (-1, after))]
            # All three are copies, also `after`: a lossy and a lossless one would not compare.
            files = debleed_previews([index])[: len(versions)]
            peak = max(_SILENCE, *map(_peak, versions[:2]))
            for version, file in zip(versions, files, strict=True):
                _write_audible(folder / file, version, peak)
            levels = on_one_scale([spectrogram(_Mix((1 / peak, each))) for each in versions])
        titles = [name.title() for name in VERSIONS] if versions[1:] else ["Before and after"]
        players.append(list(map(Player, titles, files, levels)))
    _write_page(folder, debleed_page(record, players))
    return [REPORT_FILE, *(player.file for versions in players for player in versions)]


def _peak(track: Recording) -> float:
    return max(float(abs(block).max()) for block in blocks_of(track))


def _write_audible(path: Path, track: Recording, peak: float) -> None:
    """`peak` is that of all the tracks that are to be compared, so that they get one gain."""
    write_preview(path, _Mix((1.0 if _is_audible(peak) else _PREVIEW_PEAK / peak, track)))


def _write_page(folder: Path, page: str) -> None:
    (folder / REPORT_FILE).write_text(page, "utf-8", "backslashreplace")


def _is_audible(peak: float) -> bool:
    """Whether it plays without clipping, and loudly enough for a volume knob."""
    return _FAINTEST_PEAK <= peak <= 1


def _plays_as_it_is(stem: Recording, path: Path) -> bool:
    """Browsers know no RF64, and would mix an image's microphones down as surround sound."""
    return (
        stem.channels == 1
        and _LOWEST_RATE <= stem.sample_rate <= _HIGHEST_RATE
        and path.stat().st_size <= WAV_LIMIT
    )


def write_preview(path: Path, track: Recording) -> None:
    """A small copy of audio that a browser cannot play as it is. Raises OSError.

    Every browser plays mono MP3, and at a constant bit rate seeks in it exactly.
    """
    rate = next((rate for rate in _MP3_RATES if rate >= track.sample_rate), _MP3_RATES[-1])
    with av.open(f"file:{path}", "w", "mp3") as preview:  # a colon in the path names no protocol
        stream = preview.add_stream("libmp3lame", rate, _QUICK_ENCODING)
        assert isinstance(stream, av.AudioStream)
        stream.codec_context.layout, stream.codec_context.bit_rate = "mono", _BIT_RATE
        for number, block in enumerate(read_blocks(track, _BLOCK_LENGTH)):
            frame = av.AudioFrame.from_ndarray(block.T.astype(np.float32, "C"), "fltp", "mono")
            frame.sample_rate, frame.pts = track.sample_rate, number * _BLOCK_LENGTH
            preview.mux(stream.encode(frame))
        preview.mux(stream.encode(None))
