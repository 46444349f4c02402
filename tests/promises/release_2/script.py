"""A user's program, written against the second release. It runs in a copy of this folder."""

import csv
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import soundfile
from scipy.signal import stft

import bsscli


def printed(line, code=0):
    done = subprocess.run([sys.executable, "-m", "bsscli", *line.split()], capture_output=True)
    assert done.returncode == code, done.stderr
    return done.stdout.decode().splitlines()


def command(line, code=0):
    [row] = printed(line, code)
    return json.loads(row)


def read(*names):
    return np.stack([soundfile.read(name)[0] for name in names], axis=1)


mixture, rate = soundfile.read("mix.wav")
tracks = read("take/host.flac", "take/guest.flac")

# separate: parts that are joined, the count of sources, and the options that remove more.
soundfile.write("part1.wav", mixture[:rate], rate)
soundfile.write("part2.wav", mixture[rate:], rate)
run = command(
    "separate part1.wav part2.wav --join --sources auto --motion still --denoise --dereverb --json"
)
assert (run["command"], run["length"], len(run["input_files"])) == ("separate", len(mixture), 2)
assert run["requested"]["sources"] == "auto"
assert run["settings"].items() >= {"motion": "still", "denoise": True, "dereverb": True}.items()
assert read(*Path("separated/silrma/part1").glob("*.wav")).shape[1] == run["settings"]["sources"]

# debleed: by default, twins in the inputs' order and formats.
run = command("debleed take/host.flac take/guest.flac --json")
assert (run["command"], run["stems"]) == ("debleed", ["host.flac", "guest.flac"])
assert [(t["twin"], t["channel"], t["state"]) for t in run["tracks"]] == [
    (1, 1, "cleaned"),
    (2, 1, "cleaned"),
]
assert soundfile.info("cleaned/host/guest.flac").subtype == "PCM_16"
twins = read("cleaned/host/host.flac", "cleaned/host/guest.flac")
only_the_host = slice(0, rate)
levels = twins[only_the_host].std(axis=0) / tracks[only_the_host].std(axis=0)
assert 0.9 < levels[0] < 1.1 and levels[1] < 0.3

run = command(
    "debleed take -o mine --strength 0.5 --denoise --channels 1-2 --sync --format wav --depth 24 "
    "--algo ILRMA --param bases=2 --seed 3 --report --json --quiet --force"
)
wanted = {"algo": "ilrma", "strength": 0.5, "sync": True, "channels": [1, 2], "seed": 3}
assert run["settings"].items() >= wanted.items()
assert soundfile.info("mine/take/host.wav").subtype == "PCM_24"
assert "report.html" in run["attachments"]
printed("debleed take --strength 9", code=2)
printed("debleed take/host.flac missing.flac", code=1)

# compare and evaluate: a simulated scene, one mixture with its references, and a corpus.
printed("simulate take/host.flac take/guest.flac -o scene --t60 0 --angles -40,25 --duration 3")
header, *rows = csv.reader(printed("compare scene --algo auxiva --iterations 5 --csv --report"))
assert header[:9] == [
    *["mixture", "algo", "reference", "estimate"],
    *["sdr", "sir", "sar", "sdr_improvement", "sir_improvement"],
]
assert {"seconds", "error"} <= set(header)
assert [row[:2] for row in rows] == [["scene", "auxiva"]] * 2
assert Path("compared/comparison.html").is_file()

summary = command(
    "compare corpus/mix/a.wav --ref corpus/s1/a.wav --ref corpus/s2/a.wav --algo ilrma "
    "--algo siva:inner=2 --param bases=2 --preset paper --window 64ms --hop 128 --fft-size 512 "
    "--iterations 5 --update iss --seed 3 --jobs 1 --force --quiet --json"
)
assert [each["algo"] for each in summary["algorithms"]] == ["ilrma", "siva:inner=2"]
scores = command("evaluate compared/ilrma --ref corpus --json")
assert [each["mixture"] for each in scores["mixtures"]] == ["a"]
assert abs(scores["mean"]["sdr"] - summary["algorithms"][0]["scores"]["sdr"]["mean"]) < 0.01

# Python: debleed gives what the command wrote.
result = bsscli.debleed(tracks, rate)
assert np.allclose(result.tracks, twins, atol=1e-4)
assert [(o.file, o.channel, o.state) for o in result.outcomes] == [
    (0, 0, "cleaned"),
    (0, 1, "cleaned"),
]
result = bsscli.debleed(list(tracks.T), [rate, rate], strength=0, sync=True)
assert [track.shape for track in result.tracks] == [(len(tracks),)] * 2
assert result.clocks[1].keys() >= {"offset", "ppm", "jumps"}
assert result.settings["channels"] == [0, 1] and result.outcomes[1].bleed_lost > 0


class Bands(bsscli.SourceModel):
    def __init__(self, params, shape, seed):
        super().__init__(params, shape, seed)
        self.floor = self.rng.uniform(1e-3, 2e-3, self.shape)

    def update(self, power):
        return self.params["share"] * power + power.mean(axis=1, keepdims=True) + self.floor


result = bsscli.separate(mixture, rate, algo=Bands, params={"share": 0.1}, motion="moving")
assert (result.settings["algo"], result.sources.shape) == ("Bands", mixture.shape)
assert bsscli.separate(mixture, rate, sources=3).sources.shape == (len(mixture), 3)

spectra, steps = stft(mixture.T, nperseg=512)[2], []
fit = bsscli.separate_spectra(
    spectra, Bands, params={"share": 0.1}, iterations=4, callback=steps.append, ref_mic=1
)
assert [len(step.costs) for step in steps] == [1, 2, 3, 4]
assert fit.demixing.shape == (257, 2, 2)
assert np.allclose(fit.sources.sum(axis=0), spectra[1], atol=1e-5)
again = bsscli.separate_spectra(spectra, "auxiva", initial=fit.demixing, iterations=3, update="iss")
assert again.costs[-1] < again.costs[0]
try:
    bsscli.debleed(tracks, rate, strength=9)
except bsscli.OptionError:
    print("done")
