"""What --denoise does to intelligibility.

    python benchmarks/intelligibility.py FOLDER

FOLDER holds recordings of speech. Those with noise of their own are passed over, since taking it
out would count as damage. The exit status is 1 if one got worse.
"""

import argparse
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import soundfile
from markdown_table import markdown_table
from pystoi import stoi
from scipy.signal import lfilter

from bsscli.audio.reading import find_audio_files
from bsscli.pipeline.enhance.denoising import denoised
from bsscli.pipeline.enhance.noise_tracking import Noise
from bsscli.recording import ArrayRecording

SNRS = (-5, 0, 5, 10, 20, 40)  # dB
SECONDS = 12
OWN_NOISE = 1e-4  # of a recording's power, in its quietest tenths of a second
NEGLIGIBLE = 0.005  # of STOI, which runs from 0 to 1


def noises(length: int, rate: int, rng: np.random.Generator) -> Iterator[tuple[str, np.ndarray]]:
    """Each kind at each ratio, for speech of power 1."""
    white = rng.standard_normal(length)
    rumble = lfilter([1], [1, -np.exp(-2 * np.pi * 200 / rate)], white)
    swell = 10 ** (0.3 * np.sin(2 * np.pi * np.arange(length) / (8 * rate)))
    yield "None", np.zeros(length)
    for kind, noise in {"White": white, "Rumble": rumble, "Swelling": swell * rumble}.items():
        for snr in SNRS:
            yield f"{kind}, {snr} dB", noise / noise.std() * 10 ** (-snr / 20)


def is_clean(path: Path) -> bool:
    samples, rate = soundfile.read(path, always_2d=True)
    speech = samples[: SECONDS * rate, 0]
    powers = [tenth.var() for tenth in np.array_split(speech, 10 * SECONDS)]
    return np.quantile(powers, 0.02) < OWN_NOISE * speech.var()


def stoi_table(paths: list[Path]) -> tuple[str, float]:
    """The table, and the worst change of any recording."""
    rng = np.random.default_rng(0)
    scores: dict[str, list[list[float]]] = {}
    for path in paths:
        samples, rate = soundfile.read(path, always_2d=True)
        speech = samples[: SECONDS * rate, 0] / samples[: SECONDS * rate, 0].std()
        for name, noise in noises(len(speech), rate, rng):
            noisy = ArrayRecording((speech + noise)[:, None], rate)
            both = noisy.samples, denoised(noisy, Noise(noisy, noisy)).read(0, noisy.length)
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
    parser.add_argument("folder", type=Path)
    parser.add_argument("--files", type=int, default=8, help="use only the first so many")
    options = parser.parse_args()
    table, worst = stoi_table(
        [*filter(is_clean, find_audio_files(options.folder))][: options.files]
    )
    print(table)
    sys.exit(int(worst < -NEGLIGIBLE))


if __name__ == "__main__":
    main()
