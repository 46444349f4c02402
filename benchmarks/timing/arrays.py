"""Many channels, and the first run, beside an earlier version if there is a checkout of one."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import soundfile
from scenes import make_scene

from timing.clock import race
from timing.commands import BSSCLI, python

SAMPLE = Path(__file__).parents[2] / "sample_audio" / "two_talkers" / "mix.wav"
RATE, SECONDS, CHANNELS = 48000, 20, 16


def rows(earlier: Path | None, repeats: int) -> Iterator[list[object]]:
    versions = [SAMPLE.parents[2], *([earlier.resolve()] if earlier else [])]
    yield ["Run", "Seconds", *["Earlier version", "Times faster"] * bool(earlier)]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        scene = make_scene(2, CHANNELS, seconds=SECONDS, rate=RATE, spacing=0.04)
        soundfile.write(folder / "array.wav", scene.mixture, RATE, "FLOAT")
        soundfile.write(folder / "short.wav", scene.mixture[: 5 * RATE : 3], RATE // 3, "FLOAT")

        def seconds(*arguments: object, times: int) -> list[float]:
            rivals = {
                str(n): python(
                    *(*BSSCLI, "separate", *arguments, "-o", folder / str(n)),
                    folder=version,
                    NUMBA_CACHE_DIR=str(folder / f"cache {n}"),
                )
                for n, version in enumerate(versions)
            }
            return list(race(rivals, times).values())

        def row(title: str, *arguments: object, times: int = repeats) -> list[object]:
            own, *others = seconds(*arguments, times=times)
            return [title, f"{own:.1f}", *(f"{x:.1f}" for t in others for x in (t, t / own))]

        yield row("The sample, with nothing compiled", SAMPLE, times=1)
        yield row("The sample, later", SAMPLE)
        for stems in (CHANNELS, 2):
            # Untimed, so that both versions have compiled what these stems need.
            seconds(folder / "short.wav", "--sources", stems, "--iterations", 1, times=1)
            yield row(
                f"{CHANNELS} channels, {stems} stems", folder / "array.wav", "--sources", stems
            )
