"""Whole commands, short and large, beside an earlier version if there is a checkout of one."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import soundfile
from long_scenes import LongScene
from scenes import make_scene

from timing.clock import race, talkers
from timing.commands import BSSCLI, python

SAMPLES = Path(__file__).parents[2] / "sample_audio"
RATE, SECONDS, CHANNELS = 48000, 20, 16
PODCAST = LongScene("podcast", seconds=600, rate=RATE, channels=4, sources=4)


def rows(earlier: Path | None, repeats: int) -> Iterator[list[object]]:
    versions = [SAMPLES.parent, *([earlier.resolve()] if earlier else [])]
    yield ["Run", "Seconds", *["Earlier version", "Times faster"] * bool(earlier)]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        scene = make_scene(2, CHANNELS, seconds=SECONDS, rate=RATE, spacing=0.04)
        soundfile.write(folder / "array.wav", scene.mixture, RATE, "FLOAT")
        soundfile.write(folder / "short.wav", scene.mixture[: 5 * RATE : 3], RATE // 3, "FLOAT")
        soundfile.write(folder / "stereo.wav", talkers(2).mixture, talkers(2).rate, "FLOAT")

        def seconds(*arguments: object, times: int) -> list[float]:
            rivals = {
                str(n): python(
                    *(*BSSCLI, *arguments, "-o", folder / f"{arguments[0]} {n}", "--force"),
                    folder=version,
                    NUMBA_CACHE_DIR=str(folder / f"cache {n}"),
                    # An installed package has its bytecode, so both checkouts get theirs.
                    PYTHONDONTWRITEBYTECODE="",
                )
                for n, version in enumerate(versions)
            }
            return list(race(rivals, times).values())

        def row(title: str, *arguments: object, times: int = repeats) -> list[object]:
            own, *others = seconds(*arguments, times=times)
            return [title, f"{own:.2f}", *(f"{x:.2f}" for t in others for x in (t, t / own))]

        sample = SAMPLES / "two_talkers" / "mix.wav"
        yield row("The sample, with nothing compiled", "separate", sample, times=1)
        yield row("10 s of stereo", "separate", folder / "stereo.wav", times=3 * repeats)
        for stems in (CHANNELS, 2):
            # Untimed, so that both versions have compiled what these stems need.
            asked = ("--sources", stems)
            seconds("separate", folder / "short.wav", *asked, "--iterations", 1, times=1)
            title = f"{CHANNELS} channels, {stems} stems"
            yield row(title, "separate", folder / "array.wav", *asked)

        (folder / "brief").mkdir()
        seconds("debleed", *LongScene("podcast", 30, 16000, 4, 4).write(folder / "brief"), times=1)
        yield row("Ten minutes of four tracks", "debleed", *PODCAST.write(folder))
