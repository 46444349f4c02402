"""Takes that have been through a device: calls on loudspeakers, and podcasts through a mixer.

Each call is a function of a random generator and a `Stock`. Each treatment changes a podcast.
"""

from collections.abc import Callable

import numpy as np
from scipy import ndimage, signal
from scipy.interpolate import CubicSpline

from field.rooms import RATE, Room, diffuse_noise
from field.scenes import Scene, Stock, dry, in_turns, together

Generator = np.random.Generator


class Laptop:
    """Someone in front of a microphone, with a loudspeaker beside it and a far talker on that."""

    def __init__(self, rng: Generator, stock: Stock, seconds: float = 30) -> None:
        self.rng, self.room = rng, Room(rng, rng.uniform(0.25, 0.6))
        self.microphone = self.room.at(0, 0, -0.3)[None]
        self.local, self.far = in_turns(dry(stock.talkers, 2, rng), seconds, rng)
        self.time = np.arange(len(self.far)) / RATE
        self.latency = rng.uniform(0.02, 0.25)
        self.voice = self.heard(self.local, 0.5, 0, 0)

    def heard(self, sound: np.ndarray, *place: float) -> np.ndarray:
        """At power 1."""
        image = self.room.still(sound, self.room.at(*place), self.microphone)[:, 0]
        return image / image.std()

    def echo(self, sound: np.ndarray, late: np.ndarray | float = 0, angle: float = 2) -> np.ndarray:
        """Of a sound that is played `late` seconds later than usual."""
        fine = signal.resample_poly(sound, 8, 1, window=("kaiser", 12))
        spline = CubicSpline(np.arange(len(fine)) / (8 * RATE), fine)
        played = spline((self.time - self.latency - late).clip(0))
        return self.heard(played, self.rng.uniform(0.15, 0.5), angle, -0.3)

    def scene(self, echo: np.ndarray, noise_db: float = -45) -> Scene:
        noise = diffuse_noise(self.microphone, len(echo), self.rng)[:, 0] * 10 ** (noise_db / 20)
        voice, far = 0.03 * self.voice, 0.05 * self.far
        mic = voice + 0.03 * (echo + noise)
        return Scene([mic[:, None], far[:, None]], [voice, far], [mic, far], command="debleed")


def steady(rng: Generator, stock: Stock) -> Scene:
    laptop = Laptop(rng, stock)
    return laptop.scene(0.7 * laptop.echo(laptop.far))


def loud(rng: Generator, stock: Stock) -> Scene:
    laptop = Laptop(rng, stock)
    return laptop.scene(3 * laptop.echo(laptop.far))


def drifting(rng: Generator, stock: Stock) -> Scene:
    """The loudspeaker has its own clock, and both tracks are in one file."""
    laptop = Laptop(rng, stock)
    return laptop.scene(laptop.echo(laptop.far, rng.uniform(-200e-6, 200e-6) * laptop.time))


def jumping(rng: Generator, stock: Stock) -> Scene:
    """The playback's buffer runs dry, three times."""
    laptop = Laptop(rng, stock)
    late = sum(rng.uniform(-0.005, 0.04) * (laptop.time > at) for at in rng.uniform(3, 27, 3))
    return laptop.scene(laptop.echo(laptop.far, late))


def volume(rng: Generator, stock: Stock) -> Scene:
    laptop = Laptop(rng, stock)
    decibels = sum(rng.uniform(-9, 9) * (laptop.time > at) for at in rng.uniform(3, 27, 3))
    return laptop.scene(0.7 * laptop.echo(laptop.far * 10 ** (decibels / 20)))


def headphones(rng: Generator, stock: Stock) -> Scene:
    laptop = Laptop(rng, stock)
    return laptop.scene(
        laptop.echo(laptop.far * np.where(laptop.time < rng.uniform(9, 20), 1, 3e-3))
    )


def ducked(rng: Generator, stock: Stock) -> Scene:
    """The system turns the loudspeaker down by 10 dB while the user speaks."""
    laptop = Laptop(rng, stock)
    is_speaking = ndimage.maximum_filter1d(_level(laptop.local, 0.02) > -20, RATE // 4)
    gain = 1 - 0.68 * ndimage.uniform_filter1d(1.0 * is_speaking, RATE // 30)
    return laptop.scene(laptop.echo(laptop.far) * gain)


def moved(rng: Generator, stock: Stock) -> Scene:
    """The lid is tilted midway, which changes the whole path."""
    laptop = Laptop(rng, stock)
    is_early = laptop.time < rng.uniform(10, 20)
    return laptop.scene(np.where(is_early, *(laptop.echo(laptop.far, 0, a) for a in (2, 2.6))))


def distorting(rng: Generator, stock: Stock) -> Scene:
    """Ten noisy seconds with much double talk, through an amplifier that clips and a lopsided cone.

    The curve is that of Lee, Shin and Kim (Interspeech 2015), which most papers on the subject use.
    """
    laptop = Laptop(rng, stock, 10)
    laptop.latency, laptop.far = rng.uniform(0, 0.03), together(dry(stock.talkers, 1, rng), 10)[0]
    x = (laptop.far / abs(laptop.far).max()).clip(-(top := rng.uniform(0.3, 0.8)), top)
    b = 1.5 * x - 0.3 * x**2
    played = np.tanh(np.where(b > 0, rng.uniform(1, 4), rng.uniform(0.5, 2)) * b / 2)
    return laptop.scene(10 ** rng.uniform(-0.5, 0.5) * laptop.echo(played), rng.uniform(-40, -20))


def limited(rng: Generator, stock: Stock) -> Scene:
    """A phone's loudspeaker: no bass, a limiter, and some clipping."""
    laptop = Laptop(rng, stock, 15)
    sound = signal.sosfilt(signal.butter(2, 400, "high", fs=RATE, output="sos"), laptop.far)
    sound *= 10 ** (-0.7 * (_level(sound, 0.02) + 8).clip(0) / 20)
    return laptop.scene(laptop.echo(np.tanh(sound / sound.std() / 4)), -35)


def suppressed(rng: Generator, stock: Stock) -> Scene:
    """The device's own suppressor has left bursts of the echo, under a gain for each cell."""
    laptop = Laptop(rng, stock, 15)
    spectra = signal.stft(laptop.echo(laptop.far), nperseg=320)[2]
    chance = ndimage.gaussian_filter(rng.standard_normal(spectra.shape), (6, 4))
    echo = signal.istft(spectra / (1 + np.exp(1 - 2 * chance / chance.std())))[1][: len(laptop.far)]
    return laptop.scene(0.7 * echo / echo.std(), -35)


def returned(rng: Generator, stock: Stock) -> Scene:
    """The program also puts the user's own voice on the system's track, 60 ms late."""
    scene = steady(rng, stock)
    back = 0.3 * np.pad(scene.references[0], (round(0.06 * RATE), 0))[: len(scene.untouched[1])]
    _replace(scene, 1, scene.untouched[1] + back)
    return scene


def overdub(rng: Generator, stock: Stock) -> Scene:
    """A voice over stereo music from two loudspeakers."""
    laptop = Laptop(rng, stock, 20)
    parts = together(dry(stock.instruments or stock.talkers, 3, rng), 20)
    left, right = np.array([[1, 0.7, 0.2], [0.2, 0.7, 1]]) @ parts
    scene = laptop.scene(0.5 * (laptop.echo(left, 0, 1.5) + laptop.echo(right, 0, -1.5)))
    scene.tracks[1] = scene.references[1] = scene.untouched[1] = 0.03 * np.c_[left, right]
    return scene


def _level(track: np.ndarray, seconds: float) -> np.ndarray:
    """In dB against the track's loud passages, over the last so many seconds."""
    pole = np.exp(-1 / (seconds * RATE))
    power = signal.lfilter([1 - pole], [1, -pole], track**2)
    return 10 * np.log10(power / np.quantile(power, 0.9) + 1e-12)


def _replace(scene: Scene, n: int, track: np.ndarray) -> None:
    scene.untouched[n], scene.tracks[n] = track, track[:, None]


def _amplify(scene: Scene, n: int, decibels: np.ndarray) -> None:
    """The track's own sound is to keep this processing."""
    scene.references[n] = scene.references[n] * 10 ** (decibels / 20)
    _replace(scene, n, scene.untouched[n] * 10 ** (decibels / 20))


def plain(scene: Scene, rng: Generator, stock: Stock) -> None:
    """To compare with."""


def faders(scene: Scene, rng: Generator, stock: Stock) -> None:
    for n, track in enumerate(list(scene.untouched)):
        knots = np.sort(rng.uniform(0, len(track), 12))
        _amplify(scene, n, np.interp(np.arange(len(track)), knots, rng.uniform(-5, 5, 12)))


def compressor(scene: Scene, rng: Generator, stock: Stock) -> None:
    """It attacks in 5 ms and lets go in 150."""
    for n, track in enumerate(list(scene.untouched)):
        level = np.maximum(_level(track, 0.005), _level(track, 0.15))
        _amplify(scene, n, -rng.uniform(0.5, 0.75) * (level + rng.uniform(6, 14)).clip(0))


def leveller(scene: Scene, rng: Generator, stock: Stock) -> None:
    _amplify(scene, 0, (-0.6 * _level(scene.untouched[0], 1.5)).clip(-3, 12))


def expander(scene: Scene, rng: Generator, stock: Stock) -> None:
    """Each track is turned down by up to 9 dB while it is quiet."""
    for n, track in enumerate(list(scene.untouched)):
        _amplify(scene, n, (_level(track, 0.1) + 8).clip(-9, 0))


def automixer(scene: Scene, rng: Generator, stock: Stock) -> None:
    """Gain sharing: each track gets its share of the total level."""
    levels = 10 ** (np.array([_level(track, 0.15) for track in scene.untouched]) / 20) + 1e-3
    for n, share in enumerate(levels / levels.sum(axis=0)):
        _amplify(scene, n, 20 * np.log10(share))


def pad(scene: Scene, rng: Generator, stock: Stock) -> None:
    """Five seconds of music on one track, which no microphone heard."""
    music, start = np.zeros_like(scene.untouched[0]), rng.integers(30 * RATE)
    sound = dry(stock.instruments or stock.talkers, 1, rng)[0][RATE : 6 * RATE]
    music[start:][: len(sound)] = 1.5 * scene.untouched[0].std() * sound
    scene.references[0] = scene.references[0] + music
    _replace(scene, 0, scene.untouched[0] + music)


def on_one_channel(scene: Scene, rng: Generator, is_automatic: bool) -> None:
    """For `separate`: the last channel of an array has a fader, or automatic gain."""
    track = scene.tracks[0][:, -1]
    knots = np.sort(rng.uniform(0, len(track), 8))
    ridden = np.interp(np.arange(len(track)), knots, rng.uniform(-5, 5, 8))
    track *= 10 ** (((-0.7 * _level(track, 0.4)).clip(0, 10) if is_automatic else ridden) / 20)


CALLS: dict[Callable[[Generator, Stock], Scene], int] = {
    **dict.fromkeys([steady, loud, drifting, jumping, volume, headphones, ducked, moved], 2),
    **dict.fromkeys([limited, suppressed, returned, overdub], 2),
    distorting: 6,
}
IN_ONE_FILE = (drifting, jumping)
TREATMENTS = [plain, faders, compressor, leveller, expander, automixer, pad]
