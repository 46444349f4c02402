"""Which transforms a preset uses, for a given sample rate and length, and which fit in memory."""

from bsscli.dsp.stft import Stft, quick_size
from bsscli.errors import InputError, OptionError, option
from bsscli.methods.mixture import outputs_for
from bsscli.recipe.method import Method

MIN_WINDOW = 16
MAX_REDUNDANCY = 32  # fft_size / hop; memory grows with it
PRESET_REDUNDANCY = 4
MATRIX_BUDGET = 2**23  # a preset's window x the numbers in one bin's matrices
FIT_BYTES = 750e6  # what a fit may take of 1 GB; the rest is for the program and the samples
FEW_BASES_BYTES = 120e6

# In seconds. Short windows have the frames to tell sources apart; long ones can undo an echo.
PAPER_WINDOW = 0.032
# Each rung, and the seconds of recording per unknown from which it pays.
RUNGS = {0.125: 0, 0.25: 0, 0.5: 0.75, 1.0: 1.5, 2.0: 8}
SHORTEST_TOP = 0.25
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
) -> None:
    """Refuse a user's transform if a fit to `length` samples would take over 1 GB with it."""
    window, is_paper = users_window(method, sample_rate), method.preset == "paper"
    if is_paper:
        stft = paper_stft(method, sample_rate)
    elif window:
        stft = _with_overrides(_hann(window), method, sample_rate)
    else:
        return
    # `auto` fits bases only at a short window, and a user's own model may mean anything by them.
    bases = method.settings.get("bases", 0) if is_paper and isinstance(method.algo, str) else 0
    is_long = window is not None and stft.fft_size > longest_window(channels, sources)
    is_dense = window is not None and stft.fft_size // stft.hop > PRESET_REDUNDANCY
    for_bases = bases_bytes(stft, sources, bases)
    has_many_bases = for_bases > FEW_BASES_BYTES
    needed = fit_bytes(stft, length, channels, sources) + for_bases
    if (is_long or is_dense or has_many_bases) and needed > FIT_BYTES:
        remedies = [f"a shorter {option('window')}"] * is_long
        remedies += [f"a {option('hop')} of at least a quarter of the FFT size"] * is_dense
        remedies += ["fewer bases"] * has_many_bases
        raise InputError(
            f"a transform of {stft.fft_size} samples every {stft.hop} is too large for "
            f"{channels} channels: it takes {needed / FIT_BYTES:.1f} times the memory allowed. "
            f"Choose {' and '.join(remedies)}, or fewer {option('channels')}."
        )


def fit_bytes(stft: Stft, length: int, channels: int, sources: int) -> int:
    """An upper estimate of a fit's memory. A test holds it against what is really allocated."""
    spectra = stft.frames(length) * (25 * channels + 30 * sources)
    return stft.bins * (spectra + 150 * channels**2)


def bases_bytes(stft: Stft, sources: int, bases: int) -> int:
    """The same for an NMF's bases, and what updating two sources at once takes."""
    return stft.bins * bases * (8 * sources + 100)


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
