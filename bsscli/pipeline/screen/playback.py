"""Tracks that a loudspeaker played into the others, such as the system's sound in a call.

Between two microphones sound goes both ways: there is a peak of correlation where one is the
louder, and another, a few milliseconds off, where the other is. Playback leaves only the first.
"""

from dataclasses import dataclass
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from bsscli.dsp.stft import Stft
from bsscli.dsp.views import decimated
from bsscli.methods.echo import delay, find_echo
from bsscli.methods.post_filter import with_decay
from bsscli.pipeline.screen.array_channels import Lineup
from bsscli.pipeline.screen.roles import PLAYBACK, Roles

REACH = 1.0  # seconds either way, within which an echo is sought once the tracks are aligned
SHORTEST, LONGEST = 2, 40  # seconds that are looked at
LEAD = 0.012  # seconds by which playback is surely ahead of its echo: 4 m of air
STRONG_PEAK = 20  # standard deviations, which playback needs without such a lead
CHANCE = 5  # standard deviations, that no lag within one room reaches by chance
ROOM_TRIP = (0.0013, 0.04)  # seconds there and back; less is one place, more is through a program
LOUD, FAVOURED = 0.6, 0.9  # quantiles of a track's level, and of its ratio to the other's
OWN_SHARE = 0.02  # of a microphone's energy that must be no echo, or it is a room microphone


@dataclass(frozen=True)
class EchoPath:
    microphone: int  # an index, as are the next
    playback: list[int]
    lag: int  # samples by which the echo is later, roughly
    reach: float  # seconds either side of that


class _Link(NamedTuple):
    source: int
    target: int
    lag: float  # seconds
    reach: float = REACH


def find_playback(roles: Roles, lineup: Lineup, groups: list[list[int]]) -> list[EchoPath]:
    """Leaves the playback out of `roles`. `groups` has the indices of each microphone."""
    given = [index for index, why in roles.left_out.items() if why == PLAYBACK]
    probe, groups = _Probe(lineup), groups + [[index] for index in given]
    links = [_Link(source, group[0], 0) for source, group in product(given, groups)]
    links = [link for link in links if link.target not in given]
    if len(lineup.samples) >= SHORTEST * lineup.sample_rate:
        found = _find_links(roles, probe, [group[0] for group in groups], given)
        links = list({link[:2]: link for link in links + found}.values())
    members = {group[0]: group for group in groups}
    paths = []
    for target in sorted({link.target for link in links}):
        own = [link for link in links if link.target == target]
        sources = [index for link in own for index in members[link.source]]
        is_certain = given or own[0].reach < REACH
        if is_certain or probe.bears_out(own, sources):
            lag = round(own[0].lag * lineup.sample_rate)
            paths += [EchoPath(index, sources, lag, own[0].reach) for index in members[target]]
    played = {index for path in paths for index in path.playback} - {p.microphone for p in paths}
    roles.leave_out(dict.fromkeys(played, PLAYBACK))
    return paths


def _find_links(roles: Roles, probe: "_Probe", tracks: list[int], given: list[int]) -> list[_Link]:
    microphones: set[int] = set()
    one_way, both_ways = [], []
    for a, b in combinations(tracks, 2):
        if {a, b} <= microphones or (peak := probe.peak(a, b)).height < delay.CLEAR_PEAK:
            continue
        there, back = probe.peak_where_louder(a, b), probe.peak_where_louder(b, a)
        trip = (there.lag + back.lag) / probe.rate
        weaker = min(there.height, back.height)
        if weaker > delay.CLEAR_PEAK and ROOM_TRIP[0] < trip < ROOM_TRIP[1]:
            microphones |= {a, b}
            continue
        if weaker > STRONG_PEAK and trip >= ROOM_TRIP[1]:
            reach = min(trip, REACH) / 2
            both_ways += [_Link(a, b, there.lag / probe.rate, reach)]
            both_ways += [_Link(b, a, back.lag / probe.rate, reach)]
            continue
        lag, middle = peak.lag / probe.rate, roles.aligned.recording.length // 2
        lead = lag + roles.aligned.seconds(middle, b) - roles.aligned.seconds(middle, a)
        for link, own, other in ((_Link(a, b, lag), there, back), (_Link(b, a, -lag), back, there)):
            is_strong = peak.height > STRONG_PEAK and own.height > max(STRONG_PEAK, other.height)
            is_alone = is_strong and other.height < delay.CLEAR_PEAK
            is_refuted = other.height > STRONG_PEAK and own.height < delay.CLEAR_PEAK
            if (
                link.source in given
                or is_alone
                or (lead >= 0 and is_strong)
                or (lead > LEAD and not is_refuted)
            ):
                one_way.append(link)
                break
            lead = -lead
    links = [link for link in one_way if link.source not in microphones or link.source in given]
    played = {link.source for link in links} | set(given)
    return both_ways + [link for link in links if link.target not in played]


class _Probe:
    """The excerpt at a low rate, by index."""

    def __init__(self, lineup: Lineup) -> None:
        factor = max(lineup.sample_rate // delay.LOW_RATE, 1)
        self.rate = lineup.sample_rate // factor
        samples = decimated(lineup.samples, factor).astype(np.float32)
        # A long excerpt is thinned out in pieces, so that all of the take has a say.
        pieces = np.array_split(samples, max(len(samples) // (5 * self.rate), 1))
        samples = np.vstack(pieces[:: -(-len(samples) // (LONGEST * self.rate + self.rate)) or 1])
        self._samples = dict(zip(lineup.indices, samples.T, strict=True))
        self._white = {n: delay.whitened(x, self.rate) for n, x in self._samples.items()}
        self._reach = round(REACH * self.rate)

    def peak(self, source: int, target: int) -> delay.Peak:
        return delay.find_peak(self._white[target], self._white[source], self._reach, self.rate)

    def peak_where_louder(self, source: int, target: int) -> delay.Peak:
        """From the cells in which the source is loud, and the target has been quiet."""
        stft, lag = Stft.of_about(delay.WINDOW_SECONDS * self.rate), self.peak(source, target).lag
        pair = np.column_stack([self._samples[source], np.roll(self._samples[target], -lag)])
        spectra = stft.analyse(pair)
        own, other = (delay.local_power(each, 2) for each in spectra)
        ratio = own / (with_decay(other) + 1e-4 * other.mean(axis=0) + 1e-30)
        ratio *= own > np.quantile(own[::3], LOUD, axis=0)
        is_favoured = ratio > np.quantile(ratio[::3], FAVOURED, axis=0)
        phases = spectra[:1] * (is_favoured / (abs(spectra[0]) + 1e-20))
        marked = stft.synthesise(phases, len(pair))[:, 0]
        return delay.find_peak(self._white[target], marked, self._reach, self.rate)

    def bears_out(self, links: list[_Link], sources: list[int]) -> bool:
        """Whether the target has sound beside the echo, and the sources hold none of that."""
        rate, target = self.rate // 2, links[0].target
        heard, *played = (decimated(self._samples[n], 2) for n in (target, *sources))
        echo, tally = find_echo(heard, np.column_stack(played), REACH, 1, rate)
        own, width = delay.whitened(heard - echo, rate), (ROOM_TRIP[1] - ROOM_TRIP[0]) / 2
        for link in links:
            source = delay.whitened(played[sources.index(link.source)], rate)
            early = np.roll(source, round((link.lag - ROOM_TRIP[0] - width) * rate))
            heights = delay.correlation(own, early, round(REACH * rate), rate)[-1]
            if (
                heights[round((REACH - width) * rate) : round((REACH + width) * rate)].max()
                > CHANCE
            ):
                return False
        return tally.own > OWN_SHARE * tally.before
