"""Which transforms a preset uses, for a given sample rate and length, and which fit in memory."""

import os
from contextlib import suppress
from pathlib import Path

from bsscli.dsp.stft import Stft, quick_size
from bsscli.errors import InputError, OptionError, option
from bsscli.methods.mixture import outputs_for
from bsscli.recipe.method import Method

MIN_WINDOW = 16
MAX_REDUNDANCY = 32  # fft_size / hop; memory grows with it
PRESET_REDUNDANCY = 4
MATRIX_BUDGET = 2**23  # a preset's window x the numbers in one bin's matrices
USUAL_BYTES, PROGRAM_BYTES = 1e9, 250e6  # the most that a run takes, and its share beside the fit
CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
FEW_BASES_BYTES = 120e6

LONGEST_EXCERPT, WANTED_SECONDS = 60, 10  # seconds; more than the first hardly improves the filters
# An excerpt's samples x channels, which the fit's time and memory follow. The larger budget is
# drawn on only where the usual one would give fewer seconds than wanted.
USUAL_VALUES, MOST_VALUES = 3 * 2**20, 6 * 2**20

# In seconds. Short windows have the frames to tell sources apart; long ones can undo reverberation.
PAPER_WINDOW = 0.032
# Each rung, and the seconds of recording per unknown from which it pays.
RUNGS = {0.125: 0, 0.25: 0, 0.5: 0.75, 1.0: 1.5, 2.0: 4}
SHORTEST_TOP = 0.25  # a recording that is too short for this rung is refused
MIN_STEP = 1.4  # between one rung and the next


def paper_stft(method: Method, sample_rate: int) -> Stft:
    """512 samples, hop 256 and FFT size 1024 at 16 kHz."""
    papers = max(round(PAPER_WINDOW * sample_rate), MIN_WINDOW)
    window = method.samples("window", sample_rate) or papers
    fft_size = max(window, 2 * min(window, papers))
    return _with_overrides(Stft(window, window // 2, fft_size, "hamming"), method, sample_rate)


def ladder(method: Method, sample_rate: int, room: float, limit: float) -> list[Stft]:
    """Rising windows, up to the user's or to the longest that `room` samples per unknown allow.

    `limit` is the longest that memory allows.
    """
    seconds = max(rung for rung, needed in RUNGS.items() if needed * sample_rate <= room)
    top = users_window(method, sample_rate) or quick_size(min(seconds * sample_rate, limit))
    below = sorted({quick_size(rung * sample_rate) for rung in RUNGS})
    return [
        *(_hann(window) for window in below if MIN_STEP * window < top),
        _with_overrides(_hann(top), method, sample_rate),
    ]


def users_window(method: Method, sample_rate: int) -> int | None:
    """Under `auto`, an FFT size or a hop given alone says which window the user has in mind."""
    window, fft_size, hop = (method.samples(n, sample_rate) for n in ("window", "fft_size", "hop"))
    return window or fft_size or (4 * hop if hop else None)


def longest_window(channels: int, sources: int) -> float:
    """The longest that a preset allows itself, since each bin has matrices of its own."""
    return MATRIX_BUDGET / max(channels**2, sources * outputs_for(channels, sources) ** 2 / 4)


def check_memory(
    method: Method, sample_rate: int, length: int, channels: int, sources: int
) -> list[str]:
    """A notice if a fit to `length` samples takes over 1 GB with the user's own settings.

    Only what this machine cannot hold is refused.
    """
    window, is_paper = users_window(method, sample_rate), method.preset == "paper"
    if is_paper:
        stft = paper_stft(method, sample_rate)
    elif window:
        stft = _with_overrides(_hann(window), method, sample_rate)
    else:
        return []
    # `auto` fits bases only at a short window, and a user's own model may mean anything by them.
    bases = method.settings.get("bases", 0) if is_paper and isinstance(method.algo, str) else 0
    is_long = window is not None and stft.fft_size > longest_window(channels, sources)
    is_dense = window is not None and stft.fft_size // stft.hop > PRESET_REDUNDANCY
    for_bases = bases_bytes(stft, sources, bases)
    has_many_bases = for_bases > FEW_BASES_BYTES
    needed = PROGRAM_BYTES + fit_bytes(stft, length, channels, sources) + for_bases
    remedies = [f"a shorter {option('window')}"] * is_long
    remedies += [f"a {option('hop')} of at least a quarter of the FFT size"] * is_dense
    remedies += ["fewer bases"] * has_many_bases
    if not remedies or needed <= USUAL_BYTES:
        return []
    cost = (
        f"transform of {stft.fft_size} samples every {stft.hop} on {channels} channels takes up "
        f"to {needed / 1e9:.1f} GB of memory"
    )
    remedy = f"{' and '.join(remedies)}, or fewer {option('channels')}"
    if needed > (held := machine_bytes()):
        raise InputError(f"a {cost}, and this machine has {held / 1e9:.1f} GB. Choose {remedy}.")
    return [f"A {cost}. For less, choose {remedy}."]


def machine_bytes() -> float:
    """The memory of this machine or container. Windows tells it by failing an allocation."""
    limits = [float("inf")]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for path in CONTAINER_LIMITS:
        with suppress(OSError, ValueError):  # no such file, or "max"
            limits.append(int(Path(path).read_text()))
    return min(limits)


def fit_bytes(stft: Stft, length: int, channels: int, sources: int) -> int:
    """An upper estimate of a fit's memory. A test holds it against what is really allocated."""
    spectra = stft.frames(length) * (25 * channels + 30 * sources)
    return stft.bins * (spectra + 150 * channels**2)


def bases_bytes(stft: Stft, sources: int, bases: int) -> int:
    """The same for an NMF's bases, and what updating two sources at once takes."""
    return stft.bins * bases * (8 * sources + 100)


def excerpt_budget(sample_rate: int, channels: int) -> int:
    """The most samples to fit a demixing on."""
    values = min(max(WANTED_SECONDS * sample_rate * channels, USUAL_VALUES), MOST_VALUES)
    return min(LONGEST_EXCERPT * sample_rate, values // channels)


def windows_needed(channels: int, sources: int) -> int:
    """The windows of sound for a fit: each bin needs more independent frames than unknowns."""
    return outputs_for(channels, sources) + 1


def _hann(window: int) -> Stft:
    return Stft(window, window // 4, window)


def _with_overrides(preset: Stft, method: Method, sample_rate: int) -> Stft:
    """The preset's transform with the user's hop and FFT size, if they go together."""
    window = preset.window
    hop = method.samples("hop", sample_rate) or preset.hop
    fft_size = method.samples("fft_size", sample_rate) or preset.fft_size
    if window < MIN_WINDOW:
        raise OptionError(f"window must be at least {MIN_WINDOW} samples, not {window}.")
    if hop > 0.75 * window:
        raise OptionError(f"hop ({hop}) must be at most three quarters of the window ({window}).")
    if fft_size < window:
        raise OptionError(f"fft_size ({fft_size}) must be at least the window ({window}).")
    if fft_size > MAX_REDUNDANCY * hop:
        raise OptionError(
            f"hop ({hop}) must be at least 1/{MAX_REDUNDANCY} of fft_size ({fft_size})."
        )
    return Stft(window, hop, fft_size, preset.taper)
