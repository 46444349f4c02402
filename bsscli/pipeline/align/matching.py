"""Where one file's sound lies in another's, to a few milliseconds.

Short probes of one file's low band are correlated with the other's. A probe may match in many
places if the sound repeats, so those that count are the best chain that runs forward in both files.
"""

from dataclasses import dataclass

import numpy as np

from bsscli.dsp.spans import cut
from bsscli.dsp.stft import quick_size
from bsscli.kernels.fourier import rfft
from bsscli.kernels.threads import parallel_stream
from bsscli.pipeline.align.low_band import POWER, RATE, LowBand

WIDE_PROBES = 24  # that are looked for in the whole of the other file
WIDE_PROBE = 4 * RATE
CLOSE_PROBE = 2 * RATE
CLOSE_PROBES = 500  # are enough for a long file
LONGEST_STRIDE = 3
CLOSE_REACH = 2 * RATE  # how far from the wide probes' lags the close ones are looked for
LONGEST_FFT = 2**17
DECIMATION = 4  # of the correlation, which keeps only what lies below RATE / 4
CELL = 32  # values of the correlation, of which only the highest is kept

UNMISTAKABLE = 4  # a match of this strength needs no other to bear it out
PEAKS_A_PROBE = 12
SHARPNESS = 6  # the power of its strength that gives a peak's odds
EXPECTED_BONUS = 3  # the odds that an expected lag is right, against a repeat that is as strong
EXPECTED_WITHIN = RATE / 2  # start times are often rounded to a second
TIE = 0.85  # a peak this high beside the highest is as good
SPREAD = 0.04 * RATE  # between the lags of one room's sources
FASTEST_DRIFT = 300e-6  # seconds a second, between two cheap clocks


@dataclass(frozen=True)
class Matches:
    """Moments of one band that were heard `lag` samples later in another."""

    times: np.ndarray  # (match,), in order
    lags: np.ndarray
    strengths: np.ndarray  # the peaks' power, over the highest that chance would give

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, chosen: np.ndarray | list[int]) -> "Matches":
        return Matches(self.times[chosen], self.lags[chosen], self.strengths[chosen])

    @classmethod
    def joined(cls, parts: list["Matches"]) -> "Matches":
        return cls(
            np.concatenate([part.times for part in parts]),
            np.concatenate([part.lags for part in parts]),
            np.concatenate([part.strengths for part in parts]),
        )

    def evidence(self, expected: int) -> float:
        """The summed strength beyond chance, of the matches that something bears out.

        Two instruments that play the same note match too, but at a new lag each time.
        """
        steady = _is_steady(np.diff(self.lags), np.diff(self.times))
        borne_out = (self.strengths > UNMISTAKABLE) | (abs(self.lags - expected) < SPREAD)
        borne_out[1:] |= steady
        borne_out[:-1] |= steady
        return float(np.sum(self.strengths[borne_out] - 0.8))

    def strongest_run(self, count: int) -> "Matches":
        """So many consecutive matches, or all."""
        count = min(count, len(self))
        first = np.convolve(np.log(self.strengths), np.ones(count), "valid").argmax()
        return self[first + np.arange(count)]

    def nearest(self, times: np.ndarray) -> np.ndarray:
        """The index of the match nearest to each time."""
        return np.searchsorted((self.times[1:] + self.times[:-1]) / 2, times)


def search_widely(band: LowBand, other: LowBand, expected: int) -> tuple[Matches, float]:
    """Look for a few loud probes anywhere in the other file; the `expected` lag settles ties.

    Returns the matches, and the share of the probes that have one.
    """
    probes = set(_loud_probes(band, range(band.length), WIDE_PROBES))
    overlap = range(max(0, -expected), min(band.length, other.length - expected))
    if WIDE_PROBE < len(overlap) < band.length / WIDE_PROBES * 4:  # it could be missed
        probes.update(_loud_probes(band, overlap, 4))
    in_order = sorted(probes, key=lambda probe: probe.start + probe.stop)
    peaks = _peaks(band, in_order, other, range(-WIDE_PROBE, other.length))
    # A loop favours the longest overlap. That is no reason to doubt a lag that is as good.
    inside = [p for p in peaks if p and int(p.times[0]) in overlap]
    if inside and np.median([_share_at(expected, of_probe) for of_probe in inside]) > TIE:
        peaks = inside
    guides = _best_chain(peaks, [np.array([expected])] * len(peaks), EXPECTED_WITHIN, jump_cost=0.6)
    return guides, len(guides) / len(probes)


def match_throughout(
    band: LowBand, other: LowBand, guides: Matches, sparseness: int = 1
) -> Matches:
    """Match the whole file, probe by probe, near the lags of the guides on either side."""
    probes = cut([range(band.length)], CLOSE_PROBE)
    peaks, expected = [], []
    for probe in probes[:: sparseness * stride(len(probes), CLOSE_PROBES)]:
        after = np.searchsorted(guides.times, probe.start)
        lags = np.sort(guides.lags[max(after - 1, 0) : after + 1])
        are_apart = lags[-1] - lags[0] > 2 * CLOSE_REACH
        ends = zip(lags, lags, strict=True) if are_apart else [(lags[0], lags[-1])]
        places = [
            range(probe.start + low - CLOSE_REACH, probe.start + high + CLOSE_REACH)
            for low, high in ends
        ]
        peaks.append(Matches.joined([_peaks(band, [probe], other, at)[0] for at in places]))
        expected.append(lags)
    return _best_chain(peaks, expected, 2 * SPREAD, jump_cost=1.5) or guides


def stride(count: int, enough: int) -> int:
    """One in how many of a file's `count` probes or blocks to take."""
    return int(np.clip(count // enough, 1, LONGEST_STRIDE))


def _share_at(lag: int, peaks: Matches) -> float:
    """The strength of the peak at about this lag, over that of the highest."""
    near = peaks.strengths[abs(peaks.lags - lag) <= EXPECTED_WITHIN]
    return float(near.max(initial=0) / peaks.strengths.max())


def _is_steady(change: np.ndarray, elapsed: np.ndarray) -> np.ndarray:
    """Whether another source or a drifting clock explains each change of lag."""
    return abs(change) <= SPREAD + FASTEST_DRIFT * elapsed


def _loud_probes(band: LowBand, span: range, count: int) -> list[range]:
    """The loudest probe in each of `count` parts of the span."""
    probes = cut([span], WIDE_PROBE)
    parts = cut([range(len(probes))], -(-len(probes) // count))
    return [
        max(probes[part.start : part.stop], key=lambda probe: band.level(probe.start, probe.stop))
        for part in parts
    ]


def _peaks(band: LowBand, probes: list[range], other: LowBand, places: range) -> list[Matches]:
    """For each probe, the clear matches that begin at one of the other band's `places`."""
    longest, cell = max(map(len, probes)), CELL * DECIMATION
    size = quick_size(min(longest + len(places) + 2 * cell, LONGEST_FFT), at_least=True)
    step = (size - longest - DECIMATION) // cell * cell
    bins = size // DECIMATION
    spectra = np.array([rfft(band.read(p.start, p.stop), size)[:bins] for p in probes])
    spectra = spectra.conj() / (np.linalg.norm(spectra, axis=1, keepdims=True) + 1e-20)

    # Measured on unrelated sound: the highest peak grows with the logarithm of the places tried.
    luckiest = 4 + 1.3 * np.log(len(places) / DECIMATION)

    def search(start: int) -> tuple[np.ndarray, ...]:
        stretch = rfft(other.read(start, start + size), size)[:bins]
        # Positive frequencies alone give the envelope, which ignores polarity and phase.
        envelope = np.fft.ifft(spectra * stretch, norm="ortho")[:, : step // DECIMATION + 1]
        power = bins * abs(envelope) ** 2
        chance = luckiest * np.maximum(power.mean(axis=1), POWER)
        # A peak may fall between two values.
        cells = (power[:, :-1] + power[:, 1:]).reshape(len(probes), -1, CELL)
        heights = cells.max(axis=2)
        around = np.pad(heights, ((0, 0), (1, 1)))
        is_peak = heights > np.maximum(np.maximum(around[:, :-2], around[:, 2:]), chance[:, None])
        rows, columns = np.nonzero(is_peak)
        at = start + columns * cell + DECIMATION * cells[rows, columns].argmax(axis=1)
        return rows, at, heights[rows, columns], chance[None]

    found = parallel_stream(search, places[::step])
    rows, at, heights, chances = map(np.concatenate, zip(*found, strict=True))
    chance = chances.max(axis=0)
    middles = np.array([(probe.start + probe.stop) // 2 for probe in probes])
    starts = np.array([probe.start for probe in probes])
    peaks = Matches(middles[rows], at - starts[rows], heights / chance[rows])
    return [peaks[(rows == row) & (peaks.strengths > 1)] for row in range(len(probes))]


def _best_chain(
    peaks: list[Matches], expected: list[np.ndarray], tolerance: float, jump_cost: float
) -> Matches:
    """At most one peak of each probe, chosen by dynamic programming.

    Each probe has one vote, which its peaks and chance share by their strength. The chain gathers
    the most votes, and pays `jump_cost` for each change of lag that drift cannot explain.
    """
    candidates, shares = [], []
    for of_probe, lags in zip(peaks, expected, strict=True):
        is_expected = (abs(of_probe.lags[:, None] - lags) <= tolerance).any(axis=1)
        odds = of_probe.strengths.astype(float) ** SHARPNESS * np.where(
            is_expected, EXPECTED_BONUS, 1
        )
        best = np.argsort(-odds)[:PEAKS_A_PROBE]
        candidates.append(of_probe[best])
        shares.append(odds[best] / (odds[best].sum() + 1))
    nodes, votes = Matches.joined(candidates), np.concatenate(shares)
    if not nodes:
        return nodes

    previous = np.full(len(nodes), -1)
    for node, earlier in enumerate(np.searchsorted(nodes.times, nodes.times)):
        elapsed = nodes.times[node] - nodes.times[:earlier]
        change = nodes.lags[node] - nodes.lags[:earlier]
        totals = votes[:earlier] - jump_cost * ~_is_steady(change, elapsed)
        totals[elapsed + change <= 0] = 0  # time would run backwards in the other file
        if totals.max(initial=0) > 0:
            previous[node] = totals.argmax()
            votes[node] += totals.max()
    chain = [int(votes.argmax())]
    while previous[chain[-1]] >= 0:
        chain.append(previous[chain[-1]])
    return nodes[chain[::-1]]
