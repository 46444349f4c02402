"""WPE's speed beside nara_wpe's, and what --denoise does to intelligibility.

    python benchmarks/cleaning.py speed
    python benchmarks/cleaning.py stoi FOLDER

FOLDER holds recordings of clean speech. The exit status is 1 if `stoi` finds one that got worse.
"""

import argparse
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import soundfile
from markdown_table import markdown_table
from nara_wpe.wpe import wpe_v7, wpe_v8
from pystoi import stoi
from scenes import make_scene
from scipy.signal import lfilter
from threadpoolctl import threadpool_limits
from timing.clock import race

from bsscli.audio.reading import find_audio_files
from bsscli.dsp.stft import Stft
from bsscli.methods.wpe import Wpe
from bsscli.recipe.denoising import denoise_tracks
from bsscli.recording import ArrayRecording

DELAY, ITERATIONS = 3, 3
SHAPES = ((2, 10), (4, 10), (2, 28), (8, 10))  # channels and taps
SNRS = (-5, 0, 5, 10, 20, 40)  # dB
SECONDS = 12
NEGLIGIBLE = 0.005  # of STOI, which runs from 0 to 1


def speed_table(repeats: int, bins: int) -> str:
    """Both on one thread, each in its own layout and precision."""
    rows: list[list[object]] = [["Channels", "Taps", "bsscli, s", "wpe_v7, s", "wpe_v8, s"]]
    for channels, taps in SHAPES:
        scene = make_scene(2, channels, seconds=15, t60=0.6)
        spectra = Stft(1024, 256, 1024).analyse(scene.mixture)[..., :bins]
        ours, theirs = spectra.T.copy(), spectra.transpose(2, 0, 1).astype(complex, order="C")
        wpe = Wpe(taps=taps, delay=DELAY, iterations=ITERATIONS)
        rivals = {"bsscli": partial(_without_echo, wpe, ours)} | {
            version.__name__: partial(version, theirs, taps, DELAY, ITERATIONS)
            for version in (wpe_v7, wpe_v8)  # its default, and one that goes bin by bin
        }
        with threadpool_limits(1):
            own, *others = race(rivals, repeats).values()
        rows.append([channels, taps, f"{own:.2f}", *(f"{t:.2f} ({t / own:.1f}x)" for t in others)])
    return markdown_table(rows)


def _without_echo(wpe: Wpe, spectra: np.ndarray) -> np.ndarray:
    return spectra - wpe.echo(spectra, wpe.fit(spectra))


def noises(length: int, rate: int, rng: np.random.Generator) -> Iterator[tuple[str, np.ndarray]]:
    """Each kind at each ratio, for speech of power 1."""
    white = rng.standard_normal(length)
    rumble = lfilter([1], [1, -np.exp(-2 * np.pi * 200 / rate)], white)
    swell = 10 ** (0.3 * np.sin(2 * np.pi * np.arange(length) / (8 * rate)))
    yield "None", np.zeros(length)
    for kind, noise in {"White": white, "Rumble": rumble, "Swelling": swell * rumble}.items():
        for snr in SNRS:
            yield f"{kind}, {snr} dB", noise / noise.std() * 10 ** (-snr / 20)


def stoi_table(paths: list[Path]) -> tuple[str, float]:
    """The table, and the worst change of any recording."""
    rng = np.random.default_rng(0)
    scores: dict[str, list[list[float]]] = {}
    for path in paths:
        samples, rate = soundfile.read(path, always_2d=True)
        speech = samples[: SECONDS * rate, 0] / samples[: SECONDS * rate, 0].std()
        for name, noise in noises(len(speech), rate, rng):
            noisy = ArrayRecording((speech + noise)[:, None], rate)
            both = noisy.samples, denoise_tracks(noisy).read(0, noisy.length)
            scores.setdefault(name, []).append([stoi(speech, x[:, 0], rate) for x in both])
    rows = [["Noise, and speech over it", "STOI before", "After", "Worst change"]]
    for name, pairs in scores.items():
        before, after = np.mean(pairs, axis=0)
        rows.append([name, f"{before:.3f}", f"{after:.3f}", f"{np.diff(pairs).min():+.3f}"])
    return markdown_table(rows), float(np.diff(list(scores.values())).min())


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    tables = parser.add_subparsers(dest="table", required=True)
    speed, intelligibility = tables.add_parser("speed"), tables.add_parser("stoi")
    speed.add_argument("--repeats", type=int, default=3)
    speed.add_argument("--bins", type=int, default=513)
    intelligibility.add_argument("folder", type=Path)
    intelligibility.add_argument("--files", type=int, default=8, help="use only the first so many")
    options = parser.parse_args()
    if options.table == "speed":
        print(speed_table(options.repeats, options.bins))
        return
    table, worst = stoi_table(find_audio_files(options.folder)[: options.files])
    print(table)
    sys.exit(int(worst < -NEGLIGIBLE))


if __name__ == "__main__":
    main()
