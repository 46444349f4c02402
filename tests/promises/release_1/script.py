"""A user's program, written against the first release. It runs in a copy of this folder."""

import json
import subprocess
import sys

import numpy as np
import soundfile

import bsscli


def command(line, code=0):
    done = subprocess.run([sys.executable, "-m", "bsscli", *line.split()], capture_output=True)
    assert done.returncode == code, done.stderr
    return [json.loads(row) for row in done.stdout.splitlines()]


mixture, rate = soundfile.read("mix.wav")

# The defaults: a stem for each channel, loudest first, which add up to the first microphone.
[run] = command("separate mix.wav --json")
assert run["stems"] == ["source_1.wav", "source_2.wav"]
stems = np.stack([soundfile.read(f"separated/silrma/mix/{name}")[0] for name in run["stems"]], 1)
assert stems[:, 0].std() >= stems[:, 1].std()
assert np.allclose(stems.sum(axis=1), mixture[:, 0], atol=1e-5)

[run, failure] = command(
    "separate mix.wav missing.wav -o mine --algo ILRMA --preset paper --param bases=2 --seed 3 "
    "--window 64ms --hop 128 --fft-size 512 --iterations 5 --update iss --sources 2 --channels 1-2 "
    "--ref-mic 2 --images --format flac --depth 16 --json --quiet --jobs 1 --force",
    code=1,
)
wanted = {"algo": "ilrma", "window": 512, "hop": 128, "sources": 2, "ref_mic": 2, "depth": "16"}
assert run["settings"].items() >= wanted.items()
assert run["requested"].items() >= {"window": "64ms", "sources": 2, "channels": [1, 2]}.items()
assert len(run["stages"][0]["costs"]) == 5
assert soundfile.info("mine/mix/source_2.flac").channels == 2
assert failure.keys() >= {"format", "version", "input", "error"}
command("separate mix.wav --sources two", code=2)

[scores] = command("evaluate separated/silrma/mix --ref out/mix --mix mix.wav --json")
assert scores["mean"].keys() >= {"sdr", "sir", "sar", "sdr_improvement", "sir_improvement"}
assert [row["estimate"][-12:] for row in scores["sources"]] == ["source_1.wav", "source_2.wav"]

result = bsscli.separate(mixture, rate, images=True)
assert np.allclose(result.sources, stems, atol=1e-5)
assert result.images.shape == (len(mixture), 2, 2)
assert (result.sample_rate, result.settings["ref_mic"], result.notices) == (rate, 0, [])
assert bsscli.evaluate(result.sources, stems[:, ::-1]).sources[0].estimate == 1
try:
    bsscli.separate(mixture[:, 0], rate)
except bsscli.InputError:
    print("done")
