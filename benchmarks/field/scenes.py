"""Scenes as people really record them: turn-taking, own microphones, movement, noise, two clocks.

Each is a function of a random generator, a `Stock` of sounds and a count, and returns a `Scene`.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import soundfile as sf
from pyroomacoustics.directivities import CardioidFamily, DirectionVector
from scipy import signal
from scipy.interpolate import CubicSpline

from field.rooms import RATE, Room, diffuse_noise, heard, levelled, ring, seats

EARLY = 0.05  # seconds after the direct sound that count as the voice rather than the room


@dataclass
class Stock:
    talkers: list[Path]
    instruments: list[Path]
    live: list[Path]  # stereo recordings of one talker each; the name starts with their seat
    kit: list[Path]  # single drum hits, a channel a drum; the name starts with the drum's channel


@dataclass
class Scene:
    tracks: list[np.ndarray]  # one (sample, channel) array for each file that the user would have
    references: list[np.ndarray]  # what each stem should be
    untouched: list[np.ndarray]  # what the user would use for it without us
    flags: list[str] = field(default_factory=list)
    command: str = "separate"
    rate: int = RATE
    lost: tuple[float, float] = (0, 0)  # seconds that no method could mend; they are not scored


def dry(paths: list[Path], count: int, rng: np.random.Generator) -> list[np.ndarray]:
    """Some of the files, as mono at the scenes' rate and at power 1."""
    chosen = rng.choice(len(paths), count, replace=False)
    files = [sf.read(paths[index], always_2d=True) for index in chosen]
    sounds = [signal.resample_poly(samples[:, 0], RATE, rate) for samples, rate in files]
    return [sound / sound.std() for sound in sounds]


def together(sounds: list[np.ndarray], seconds: float) -> np.ndarray:
    return np.array([np.resize(sound, int(seconds * RATE)) for sound in sounds])


def in_turns(sounds: list[np.ndarray], seconds: float, rng: np.random.Generator) -> np.ndarray:
    """A conversation: turns of 2 to 5 s, of which about half begin before the last has ended."""
    out, used = np.zeros((len(sounds), int(seconds * RATE))), [0] * len(sounds)
    start, last = 0, -1
    while start < out.shape[1] - RATE:
        others = [n for n in range(len(sounds)) if n != last]
        last = min(others, key=lambda n: used[n] + rng.uniform(0, 3 * RATE))
        length = min(int(rng.uniform(2, 5) * RATE), out.shape[1] - start)
        turn = sounds[last].take(range(used[last], used[last] + length), mode="wrap")
        out[last, start : start + length] += turn * signal.windows.tukey(length, 640 / length)
        used[last] += length
        start += length + int(rng.uniform(-1.2, 0.6) * RATE)
    return out


def on_array(
    images: np.ndarray, mics: np.ndarray, noise_db: float, rng: np.random.Generator
) -> Scene:
    mixture = images.sum(axis=0)
    mixture += mixture.std() * 10 ** (noise_db / 20) * diffuse_noise(mics, len(mixture), rng)
    flags = ["--sources", str(len(images))]
    return Scene([mixture], list(images[:, :, 0]), [mixture[:, 0].copy()] * len(images), flags)


def on_own_microphones(
    sounds: np.ndarray, rng: np.random.Generator, *, sway: float, reach: tuple
) -> Scene:
    """Sources around a table, each with a microphone `reach` metres in front of it."""
    room, count = Room(rng, rng.uniform(0.3, 0.5)), len(sounds)
    angles, radius = seats(count, rng), rng.uniform(0.55, 0.7) + 0.05 * count
    mics = np.array([room.at(radius - rng.uniform(*reach), angle, -0.05) for angle in angles])
    images = []
    for sound, angle in zip(
        sounds * 10 ** (rng.uniform(-4, 4, (count, 1)) / 20), angles, strict=True
    ):
        if not sway:
            images.append(room.still(sound, room.at(radius, angle), mics))
            continue
        steps = np.arange(-sway, sway + 1e-9, 0.005)
        stops = np.array(
            [room.at(radius + 0.7 * step, angle + 0.7 * step / radius) for step in steps]
        )
        knots = np.arange(0, len(sound) + 3 * RATE, 3 * RATE)
        path = CubicSpline(knots, rng.uniform(0, len(stops) - 1, len(knots)))(np.arange(len(sound)))
        images.append(room.moving(sound, stops, path.clip(0, len(stops) - 1), mics))
    images = np.array(images)
    noise = images.sum(axis=0).std() * 10 ** (-50 / 20) * diffuse_noise(mics, sounds.shape[1], rng)
    gains = 0.03 * 10 ** (rng.uniform(-5, 5, count) / 20) / images.sum(axis=0).std()
    mixture = (images.sum(axis=0) + noise) * gains
    own = [images[n, :, n] * gains[n] for n in range(count)]
    return Scene(list(mixture.T[:, :, None]), own, list(mixture.T), command="debleed")


def podcast(rng: np.random.Generator, stock: Stock, count: int) -> Scene:
    talk = in_turns(dry(stock.talkers, count, rng), 40, rng)
    return on_own_microphones(talk, rng, sway=0, reach=(0.12, 0.3))


def swaying(rng: np.random.Generator, stock: Stock, count: int) -> Scene:
    """A podcast whose talkers' heads move by 3 cm each way, as seated people's do."""
    talk = in_turns(dry(stock.talkers, count, rng), 40, rng)
    return on_own_microphones(talk, rng, sway=0.03, reach=(0.12, 0.3))


def band(rng: np.random.Generator, stock: Stock, count: int) -> Scene:
    return on_own_microphones(
        together(dry(stock.instruments, count, rng), 20), rng, sway=0, reach=(0.2, 0.4)
    )


def kit(rng: np.random.Generator, stock: Stock, count: int) -> Scene:
    """Recorded hits of a drum kit, with their real spill, laid out as a groove with fills."""
    rate, step = 44100, rng.uniform(0.12, 0.16)
    hits = [
        [sf.read(p)[0][:, :count] for p in stock.kit if p.name[0] == str(n + 1)]
        for n in range(count)
    ]
    images = np.zeros((count, 20 * rate, count))
    for tick in range(int(19 / step)):
        if tick % 32 >= 26:
            struck = [rng.choice([1, *range(3, count)])]
        else:
            kick = tick % 8 == 0 or rng.random() < 0.1
            struck = [n for n, due in enumerate([kick, tick % 8 == 4, tick % 2 == 0]) if due]
        for n in struck:
            start = int((0.1 + tick * step + rng.normal(0, 0.006)) * rate)
            hit = hits[n][rng.integers(len(hits[n]))][: images.shape[1] - start]
            images[n, start : start + len(hit)] += 0.4 * rng.uniform(0.7, 1) * hit
    mixture = images.sum(axis=0)
    own = [images[n, :, n] for n in range(count)]
    return Scene(list(mixture.T[:, :, None]), own, list(mixture.T), command="debleed", rate=rate)


def other_recorder(rng: np.random.Generator) -> Callable[[np.ndarray], np.ndarray]:
    """A track as a recorder takes it that was started 2 to 8 s sooner and is 20 to 80 ppm off."""
    ratio = 1 + rng.choice([-1, 1]) * rng.uniform(20e-6, 80e-6)
    lead = 1e-4 * rng.standard_normal(int(rng.uniform(2, 8) * RATE))

    def record(track: np.ndarray) -> np.ndarray:
        fine = signal.resample_poly(track, 8, 1, window=("kaiser", 12))
        times = np.arange(0, len(track) - 1, ratio)
        return np.concatenate([lead, CubicSpline(np.arange(len(fine)) / 8, fine)(times)])

    return record


def recorders(rng: np.random.Generator, stock: Stock, count: int) -> Scene:
    """A podcast on one recorder each. Every cleaned track stays on its own clock."""
    scene = podcast(rng, stock, count)
    for n in range(1, count):
        record = other_recorder(rng)
        scene.references[n], scene.untouched[n] = (
            record(scene.references[n]),
            record(scene.untouched[n]),
        )
        scene.tracks[n] = scene.untouched[n][:, None]
    return scene


def phones(rng: np.random.Generator, stock: Stock, count: int) -> Scene:
    """Talkers at once, and as many phones lying on the table between them."""
    room = Room(rng, rng.uniform(0.25, 0.4))
    mics, talk = ring(room, count, 0.2), together(dry(stock.talkers, count, rng), 25)
    places = [room.at(rng.uniform(0.9, 1.3), angle) for angle in seats(count, rng)]
    scene = on_array(heard(room, talk, places, mics, rng), mics, -40, rng)
    first, *others = scene.tracks[0].T
    scene.tracks = [first[:, None], *(other_recorder(rng)(track)[:, None] for track in others)]
    scene.flags = ["--stack"]
    return scene


def meeting(rng: np.random.Generator, stock: Stock, count: int) -> Scene:
    """Turn-taking around a table-top ring of six microphones, with the room's noise 20 dB down."""
    room = Room(rng, rng.uniform(0.35, 0.55))
    mics = ring(room, 6, 0.0463)
    talk = in_turns(dry(stock.talkers, count, rng), 40, rng)
    places = [room.at(rng.uniform(0.9, 1.6), angle) for angle in seats(count, rng)]
    return on_array(heard(room, talk, places, mics, rng, 3), mics, -20, rng)


def noisy(rng: np.random.Generator, stock: Stock, count: int) -> Scene:
    """Talkers at once on four microphones, with noise only 5 dB down."""
    room = Room(rng, rng.uniform(0.25, 0.45))
    mics = ring(room, 4, 0.0323)
    talk = together(dry(stock.talkers, count, rng), 12)
    places = [room.at(rng.uniform(0.9, 1.5), angle) for angle in seats(count + 1, rng)[:count]]
    scene = on_array(heard(room, talk, places, mics, rng), mics, -5, rng)
    scene.flags.append("--denoise")
    return scene


def crowded(rng: np.random.Generator, stock: Stock, count: int) -> Scene:
    """More talkers than the two microphones of a hand-held recorder, in turns."""
    room = Room(rng, rng.uniform(0.2, 0.35))
    mics = ring(room, 2, rng.uniform(0.03, 0.08))
    talk = in_turns(dry(stock.talkers, count, rng), 30, rng)
    angles = np.arccos(np.linspace(-0.8, 0.8, count) + rng.uniform(-0.1, 0.1, count))
    places = [room.at(rng.uniform(0.8, 1.3), angle) for angle in angles]
    return on_array(heard(room, talk, places, mics, rng, 2), mics, -35, rng)


def reseated(rng: np.random.Generator, stock: Stock, count: int) -> Scene:
    """Two talkers at once; midway, the array is nudged round by 20 to 35 degrees."""
    room = Room(rng, rng.uniform(0.2, 0.35))
    turn = np.radians(rng.uniform(20, 35))
    before = ring(room, count, 0.04)
    after = np.array([room.at(0.04, 2 * np.pi * m / count + turn, -0.35) for m in range(count)])
    talk, moment = together(dry(stock.talkers, 2, rng), 30), int(rng.uniform(12, 18) * RATE)
    places = [room.at(rng.uniform(0.9, 1.4), angle) for angle in np.radians([55, 135])]
    fade = np.clip((np.arange(talk.shape[1]) - moment) / (0.3 * RATE), 0, 1)[:, None]
    images = np.array(
        [
            (1 - fade) * room.still(sound, place, before) + fade * room.still(sound, place, after)
            for sound, place in zip(talk, places, strict=True)
        ]
    )
    return on_array(levelled(images, rng, 0), before, -40, rng)


def walking(rng: np.random.Generator, stock: Stock, count: int) -> Scene:
    """Two talkers at once; one drifts a metre round the array in 24 s."""
    room = Room(rng, rng.uniform(0.2, 0.28))
    mics = ring(room, count, 0.04)
    talk = together(dry(stock.talkers, 2, rng), 24)
    stops = np.array([room.at(1.1, angle) for angle in np.radians(np.linspace(100, 152, 100))])
    path = np.linspace(0, len(stops) - 1, talk.shape[1])
    images = np.array(
        [
            room.still(talk[0], room.at(1.2, np.radians(40)), mics),
            room.moving(talk[1], stops, path, mics),
        ]
    )
    return on_array(levelled(images, rng, 0), mics, -40, rng)


def hall(rng: np.random.Generator, stock: Stock, count: int) -> Scene:
    """Two talkers at once in a reverberant room. The references lack the late part."""
    room = Room(rng, rng.uniform(0.6, 0.8))
    mics = ring(room, count, 0.05)
    talk = together(dry(stock.talkers, 2, rng), 15)
    responses = [
        room.response(room.at(rng.uniform(1.3, 1.8), angle), mics)
        for angle in np.radians([50, 130])
    ]
    images = np.array(
        [
            signal.fftconvolve(s[:, None], h, axes=0)[: len(s)]
            for s, h in zip(talk, responses, strict=True)
        ]
    )
    gains = 0.03 / images[:, :, 0].std(axis=1)
    scene = on_array(images * gains[:, None, None], mics, -40, rng)
    early = [h[: abs(h[:, 0]).argmax() + int(EARLY * RATE), 0] for h in responses]
    scene.references = [
        g * signal.fftconvolve(s, h)[: len(s)] for s, h, g in zip(talk, early, gains, strict=True)
    ]
    scene.flags.append("--dereverb")
    return scene


def handheld(rng: np.random.Generator, stock: Stock, kind: int) -> Scene:
    """Two talkers at once before a field recorder: XY, ORTF, mid-side, or first-order ambisonic."""
    room = Room(rng, rng.uniform(0.25, 0.4))
    capsules = [  # metres to the side, share of omni in the pattern, azimuth, colatitude
        [(0, 0.5, 45, 90), (0, 0.5, 135, 90)],
        [(0.085, 0.5, 35, 90), (-0.085, 0.5, 145, 90)],
        [(0, 0.5, 90, 90), (0, 0, 180, 90)],
        [(0, 1, 0, 90), (0, 0, 180, 90), (0, 0, 0, 0), (0, 0, 90, 90)],
    ][kind]
    mics = np.array([room.at(side, 0, -0.2) for side, *_ in capsules])
    room.patterns = [
        CardioidFamily(DirectionVector(*aim, degrees=True), p=omni) for _, omni, *aim in capsules
    ]
    talk = together(dry(stock.talkers, 2, rng), 15)
    places = [
        room.at(rng.uniform(0.9, 1.4), angle)
        for angle in np.radians(np.add([50, 130], rng.uniform(-10, 10, 2)))
    ]
    return on_array(heard(room, talk, places, mics, rng), mics, -45, rng)


def live(rng: np.random.Generator, stock: Stock, count: int) -> Scene:
    """Talkers really recorded in a room, in different seats, on two microphones."""
    chosen = {path.name[0]: path for path in rng.permutation(stock.live)}
    images = np.array([sf.read(path)[0] for path in list(chosen.values())[:count]])
    mixture = images.sum(axis=0)
    return Scene(
        [mixture], list(images[:, :, 0]), [mixture[:, 0]] * count, ["--sources", str(count)]
    )


def livecrowd(rng: np.random.Generator, stock: Stock, count: int) -> Scene:
    return live(rng, stock, count)


# Each scene, and the last argument of each of its cases.
CASES = {
    podcast: (2, 2, 3, 4),
    swaying: (2, 2, 3, 4),
    band: (2, 3, 3, 4),
    kit: (3, 4, 5),
    recorders: (2, 2, 3),
    phones: (2, 2, 3),
    handheld: (0, 1, 2, 3),
    live: (2, 2, 2, 2),
    meeting: (2, 3, 3, 4),
    reseated: (2, 2, 4, 4),
    walking: (2, 2, 4, 4),
    crowded: (3, 3, 4, 4),
    livecrowd: (3, 3, 4),
    noisy: (2, 2, 2, 2),
    hall: (2, 4, 4, 6),
}
# The scenes that take something other than dry speech, and which part of the stock that is.
NEEDS = {band: "instruments", kit: "kit", live: "live", livecrowd: "live"}
