"""From samples to the spectra of their frames and back, with the taper and the overlap-add.

NumPy's FFT is built for the oldest processors, and took a third of a long `debleed`. Here a frame's
even and odd samples are one complex signal, which is dealt out to the lanes. Each lane transforms
its share (Stockham's algorithm), and a last step across the lanes joins them (Cooley and Tukey).
Both directions are scaled to keep the energy.
"""

import cmath
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from bsscli.kernels.jit import inner, kernel
from bsscli.kernels.lanes import at, formula, local, plain_rows, scratch, unrolled, whole
from bsscli.kernels.lanes.vectors import Complex

LANES = 8  # on any processor, since a size must be a multiple of twice as many


def frames_of(samples: np.ndarray, size: int, hop: int) -> np.ndarray:
    """A view (..., frame, size) of contiguous samples, through which they can also be changed."""
    shape = (*samples.shape[:-1], (samples.shape[-1] - size) // hop + 1, size)
    strides = (*samples.strides[:-1], hop * samples.itemsize, samples.itemsize)
    return np.ndarray(shape, samples.dtype, samples, strides=strides)


def fill_spectra(frames: np.ndarray, taper: np.ndarray, spectra: np.ndarray) -> None:
    """The FFT of each of the float32 `frames` times `taper`, into the complex64 `spectra`.

    Both may have an axis of channels before that of the frames.
    """
    if plan := _plan(len(taper)):
        _run(plan, frames, taper * len(taper) ** -0.5, spectra, is_back=False)
    else:
        np.fft.rfft(frames * taper, norm="ortho", out=spectra)


def add_frames(spectra: np.ndarray, taper: np.ndarray, frames: np.ndarray) -> None:
    """The way back: each spectrum's inverse FFT, times `taper`, is added to its frame."""
    if plan := _plan(len(taper)):
        spectra = plain_rows(spectra, np.complex64)
        _run(plan, frames, taper * (2 * len(taper) ** -0.5), spectra, is_back=True)
    else:
        for frame, added in zip(
            frames, np.fft.irfft(spectra, len(taper), norm="ortho"), strict=True
        ):
            frame += added * taper


def rfft(samples: np.ndarray, size: int) -> np.ndarray:
    """As NumPy's with `norm="ortho"`, in float32, for samples that are no longer than `size`."""
    padded = np.zeros((*samples.shape[:-1], size), np.float32)
    padded[..., : samples.shape[-1]] = samples
    spectra = np.empty((*samples.shape[:-1], size // 2 + 1), np.complex64)
    fill_spectra(padded.reshape(-1, size), np.ones(size, "f"), spectra.reshape(-1, size // 2 + 1))
    return spectra


def irfft(spectra: np.ndarray, size: int) -> np.ndarray:
    """The same for the way back. Any bins that are missing at the top are 0."""
    padded = np.zeros((*spectra.shape[:-1], size // 2 + 1), np.complex64)
    padded[..., : spectra.shape[-1]] = spectra
    samples = np.zeros((*spectra.shape[:-1], size), np.float32)
    add_frames(padded.reshape(-1, size // 2 + 1), np.ones(size, "f"), samples.reshape(-1, size))
    return samples


class _Plan(NamedTuple):
    radices: np.ndarray  # whose product is the length of a lane's share
    turns: np.ndarray  # (share, real or imaginary): the roots of unity of that length
    lane_turns: np.ndarray  # whole lanes, (share,): the twiddle factors of the last step
    mirror_weights: np.ndarray  # the same, for `_unmirrored`


@lru_cache(maxsize=16)
def _plan(size: int) -> _Plan | None:
    """None for a size that is left to NumPy: tiny, or with a prime factor over 5."""
    share, rest = divmod(size, 2 * LANES)
    if rest or share < LANES:
        return None
    radices, left = [], share
    for radix in (5, 3, 4, 2):
        while left % radix == 0:
            radices.append(radix)
            left //= radix
    if left > 1:
        return None

    def turned(steps: np.ndarray, circle: int) -> np.ndarray:
        return np.exp(-2j * np.pi / circle * steps)

    def in_lanes(values: np.ndarray) -> np.ndarray:
        return np.hstack([values.real, values.imag]).astype(np.float32).view(np.complex64)

    return _Plan(
        np.array(radices),
        turned(np.arange(share)[:, None], share).astype(np.complex64).view(np.float32),
        in_lanes(turned(np.outer(np.arange(share), np.arange(LANES)), size // 2)),
        in_lanes(0.5 - 0.5j * turned(np.arange(size // 2 + LANES).reshape(-1, LANES), size)),
    )


def _run(
    plan: _Plan, frames: np.ndarray, taper: np.ndarray, spectra: np.ndarray, is_back: bool
) -> None:
    *counts, size = frames.shape
    if spectra.shape != (*counts, size // 2 + 1) or taper.shape != (size,):
        raise ValueError(f"Frames of shape {frames.shape} do not have spectra of {spectra.shape}.")
    if frames.ndim == 2:
        frames, spectra = frames[None], spectra[None]
    bins, room = size // 2 + 1, scratch(np.complex64, 2, len(plan.turns), width=LANES)
    # The complex signal's spectrum, whose lanes may start at any bin and reach past either end.
    line = scratch(np.float32, 2, bins // LANES + 3, width=LANES)
    line = np.ndarray((2, bins, 1, LANES), np.float32, line, 4 * LANES, (line.strides[0], 4, 4, 4))
    in_lanes = frames.reshape(*frames.shape[:2], size // LANES, LANES)
    _transform(
        in_lanes,
        plain_rows(taper, np.float32).reshape(-1, LANES),
        spectra,
        is_back,
        *plan,
        room,
        line,
    )


@kernel
def _transform(
    frames: np.ndarray,
    taper_room: np.ndarray,
    spectra: np.ndarray,
    is_back: bool,
    radices: np.ndarray,
    turns: np.ndarray,
    lane_turns: np.ndarray,
    mirror_weights: np.ndarray,
    room: np.ndarray,
    line: np.ndarray,
) -> None:
    """The way back is the way there, between two conjugations."""
    share, count, last = len(turns), spectra.shape[1], spectra.shape[2] - 1
    taper, real, imag = whole(taper_room), whole(line)[0], whole(line)[1]
    weights, group = whole(mirror_weights), local(np.complex64, LANES)
    for number in range(len(spectra) * count):
        t = number // count, number % count
        frame, x, y = whole(frames)[t], whole(room)[0], whole(room)[1]
        if is_back:
            for first in range(0, last + 1, LANES):
                z = at(spectra, first)[t]
                real[first, 0], imag[first, 0] = z.real, -z.imag
            line[1, 0, 0, 0] = line[1, last, 0, 0] = 0
            for m in range(share):
                x[m] = _unmirrored(real, imag, m * LANES, last, weights[m])
        else:
            for m in range(share):
                x[m] = _paired(frame[2 * m] * taper[2 * m], frame[2 * m + 1] * taper[2 * m + 1])

        done = 1
        for n in range(len(radices)):
            if radices[n] == 2:
                _pass(x, y, done, turns, local(np.complex64, 2), 2)
            elif radices[n] == 3:
                _pass(x, y, done, turns, local(np.complex64, 3), 3)
            elif radices[n] == 4:
                _pass(x, y, done, turns, local(np.complex64, 4), 4)
            else:
                _pass(x, y, done, turns, local(np.complex64, 5), 5)
            x, y, done = y, x, done * radices[n]
        for wanted in range(0, share, LANES):
            first = min(wanted, share - LANES)  # the last group may overlap the one before
            for i in range(LANES):
                group[i] = x[first + i] * whole(lane_turns)[first + i]
            _across_lanes(group)
            for i in range(LANES):
                real[first + i * share, 0], imag[first + i * share, 0] = (
                    group[i].real,
                    group[i].imag,
                )

        if is_back:
            for m in range(share):
                values = _unpaired(real[m * LANES, 0], -imag[m * LANES, 0])
                frame[2 * m] += values[0] * taper[2 * m]
                frame[2 * m + 1] += values[1] * taper[2 * m + 1]
        else:
            real[last, 0], imag[last, 0] = real[0, 0], imag[0, 0]
            for m in range(share + 1):
                at(spectra, m * LANES)[t] = _unmirrored(real, imag, m * LANES, last, weights[m])


@inner
def _pass(x: Any, y: Any, done: int, turns: np.ndarray, group: Any, radix: int) -> None:
    """From `x` to `y`. `done` is the product of the radices before."""
    apart = len(turns) // radix
    for start in range(0, apart, done):
        for q in range(done):
            for j in range(radix):
                group[j] = x[start + q + j * apart]
            _butterfly(group)
            y[radix * start + q] = group[0]
            for j in range(1, radix):
                turn = np.uint64(j * start)
                y[radix * start + q + j * done] = _times(group[j], turns[turn, 0], turns[turn, 1])


@inner
def _unmirrored(real: Any, imag: Any, first: int, last: int, weight: Any) -> Any:
    """Between the complex signal's spectrum and the real one's: each bin mixes with its mirror."""
    opposite = last - first - (LANES - 1)
    mirror = _mirrored(real[opposite, 0], imag[opposite, 0])
    return mirror + weight * (_joined(real[first, 0], imag[first, 0]) - mirror)


@unrolled
def _butterfly(group: Any) -> None:
    for k, value in enumerate(_dft([group[j] for j in range(len(group))])):
        group[k] = value


@unrolled
def _across_lanes(group: Any) -> None:
    """The rows and the lanes change places, by exchanges of ever larger blocks."""
    rows = [group[j] for j in range(LANES)]
    for step in (1, 2, 4):
        lower = [lane + (LANES - step) * bool(lane & step) for lane in range(LANES)]
        upper = [lane + step for lane in lower]
        for i in (i for i in range(LANES) if not i & step):
            a, b = rows[i], rows[i + step]
            rows[i], rows[i + step] = (
                Complex(a.real.picked(order, b.real), a.imag.picked(order, b.imag))
                for order in (lower, upper)
            )
    for k, value in enumerate(_dft(rows)):
        group[k] = value


def _dft(values: list[Any]) -> list[Any]:
    """Written out while compiling: an even length by halves, and an odd one by mirrored pairs."""
    size, half = len(values), len(values) // 2
    roots = [cmath.exp(-2j * cmath.pi * k / size) for k in range(size)]
    if size % 2 == 0:
        even, odd = _dft(values[::2]), _dft(values[1::2])
        for k in range(1, half):
            z, root = odd[k], roots[k]
            odd[k] = Complex(z.imag, -z.real) if 4 * k == size else _times(z, root.real, root.imag)
        pairs = list(zip(even, odd, strict=True))
        return [a + b for a, b in pairs] + [a - b for a, b in pairs]
    sums = [values[j] + values[-j] for j in range(1, half + 1)]
    gaps = [values[j] - values[-j] for j in range(1, half + 1)]
    result = [sum(sums, values[0])] * size
    for k in range(1, half + 1):
        turns = [roots[j * k % size] for j in range(1, half + 1)]
        cosines = sum((z * turn.real for z, turn in zip(sums, turns, strict=True)), values[0])
        first, *others = (z * turn.imag for z, turn in zip(gaps, turns, strict=True))
        sines = sum(others, first)
        sines = Complex(-sines.imag, sines.real)
        result[k], result[-k] = cosines + sines, cosines - sines
    return result


@formula
def _times(z: Any, real: Any, imag: Any) -> Any:
    return z * Complex(real, imag)


@formula
def _paired(early: Any, late: Any) -> Any:
    return Complex(*(early.picked(range(part, 2 * LANES, 2), late) for part in (0, 1)))


@formula
def _unpaired(even: Any, odd: Any) -> Any:
    order = [lane + side for lane in range(LANES) for side in (0, LANES)]
    return even.picked(order[:LANES], odd), even.picked(order[LANES:], odd)


@formula
def _joined(real: Any, imag: Any) -> Any:
    return Complex(real, imag)


@formula
def _mirrored(real: Any, imag: Any) -> Any:
    return Complex(real.picked(range(LANES)[::-1]), -imag.picked(range(LANES)[::-1]))
