"""Whether each source has a microphone of its own, as in a podcast or a band.

Take two sources, each with the microphone that favours it. Multiply the path from the first
microphone to the second, which the first source takes, by the path back, which the second source
takes. The microphones' gains, polarities and time offsets cancel in this *round trip*. With a
microphone each it is both weak and long. In an array it is strong, and in a coincident pair,
whose capsules differ only in their aim, it takes no time.
"""

import numpy as np

BAND = (200, 4000)  # Hz
WEAK = -9  # dB
LONG = 0.0018  # seconds: microphones 30 cm apart


def round_trips(mixing: np.ndarray, sample_rate: int) -> tuple[np.ndarray, np.ndarray]:
    """The gain in dB and the delay in seconds between each two microphones.

    `mixing` is (microphone, source, bin), and source n is the one that microphone n favours.
    """
    count, _, bins = mixing.shape
    low, high = (min(round(2 * hertz / sample_rate * (bins - 1)), bins) for hertz in BAND)
    band = mixing[..., min(low, high // 2) : high]
    paths = band / (band.diagonal().T + 1e-30)
    trips = paths * paths.swapaxes(0, 1)
    gains = 20 * np.log10(np.median(abs(trips), axis=2) + 1e-30)
    size = 4 * band.shape[2]
    lags = np.fft.fftfreq(size, sample_rate / 2 / (bins - 1))
    peaks = [abs(np.fft.ifft(row / (abs(row) + 1e-30), size)).argmax(axis=1) for row in trips]
    return gains, lags[np.reshape(peaks, (count, count))]


def has_own_microphones(mixing: np.ndarray, sample_rate: int) -> bool:
    """Whether a fitted `mixing`, (microphone, source, bin), looks like a microphone each."""
    # Each source's share of each microphone, by the bins' median so that any scale cancels.
    magnitude = np.log(abs(mixing) + 1e-30)
    favour = np.median(magnitude - magnitude.mean(axis=0), axis=2)
    favour -= favour.mean(axis=1, keepdims=True)
    homes = favour.argmax(axis=0)
    # One source for each home: a spare output, or a second sharer, has nothing to add.
    sources = [np.where(homes == home, favour[home], -np.inf).argmax() for home in np.unique(homes)]
    if len(sources) < 2:
        return False
    gains, delays = round_trips(mixing[np.ix_(homes[sources], sources)], sample_rate)
    is_apart = (gains < WEAK) & (delays > LONG)
    return bool(is_apart[np.triu_indices(len(sources), 1)].mean() > 1 / 2)
