"""Tracks that a loudspeaker played into the others, such as the system's sound in a call.

Between two microphones sound goes both ways: there is a peak of correlation where one is the
louder, and another, a few milliseconds off, where the other is. Playback leaves only the first.
"""

from dataclasses import dataclass
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from bsscli.dsp.stft import Stft, local_power
from bsscli.dsp.views import decimated
from bsscli.methods.echo import delay, find_echo
from bsscli.methods.post_filter import with_decay
from bsscli.pipeline.screen.array_channels import ChannelExcerpt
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
    is_ahead: bool = False  # by more than sound takes to cross a room


def find_playback(roles: Roles, heard: ChannelExcerpt, groups: list[list[int]]) -> list[EchoPath]:
    """Leaves the playback out of `roles`. `groups` has the indices of each microphone."""
    given = roles.playback
    probe, groups = _Probe(heard), groups + [[index] for index in given]
    links = [_Link(source, group[0], 0) for source, group in product(given, groups)]
    links = [link for link in links if link.target not in given]
    if len(heard.samples) >= SHORTEST * heard.sample_rate:
        found = _find_links(roles, probe, [group[0] for group in groups], given)
        links = list({link[:2]: link for link in links + found}.values())
    members = {group[0]: group for group in groups}
    for target in {link.target for link in links if not given and link.reach == REACH}:
        own = [link for link in links if link.target == target]
        sources = [index for link in own for index in members[link.source]]
        links = [link for link in links if link not in own] + probe.borne_out(own, sources)
    paths = []
    for target in sorted({link.target for link in links}):
        own = [link for link in links if link.target == target]
        sources = [index for link in own for index in members[link.source]]
        lag = round(own[0].lag * heard.sample_rate)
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
        there, back = (
            probe.peak_where_louder(a, b, peak.lag),
            probe.peak_where_louder(b, a, probe.peak(b, a).lag),
        )
        trip = (there.lag + back.lag) / probe.rate
        weaker = min(there.height, back.height)
        if weaker > delay.CLEAR_PEAK and ROOM_TRIP[0] < trip < ROOM_TRIP[1]:
            microphones |= {a, b}
            continue
        if weaker > STRONG_PEAK and trip >= ROOM_TRIP[1]:
            both_ways += _both_ways(a, b, there.lag / probe.rate, back.lag / probe.rate)
            continue
        lag, middle = peak.lag / probe.rate, roles.aligned.recording.length // 2
        lead = lag + roles.aligned.seconds(middle, b) - roles.aligned.seconds(middle, a)
        if b in given or (a not in given and _is_source(back, there, peak, -lead)):
            one_way.append(_Link(b, a, -lag, is_ahead=-lead > LEAD))
        elif a in given or _is_source(there, back, peak, lead):
            one_way.append(_Link(a, b, lag, is_ahead=lead > LEAD))
    links = [link for link in one_way if link.source not in microphones or link.source in given]
    played = {link.source for link in links} | set(given)
    return both_ways + [link for link in links if link.target not in played]


def _is_source(own: delay.Peak, other: delay.Peak, peak: delay.Peak, lead: float) -> bool:
    """From the peaks where it is the louder, where the other track is, and in all cells."""
    if lead > LEAD:  # unless separate recorders make it seem so
        return not (other.height > STRONG_PEAK and own.height < delay.CLEAR_PEAK)
    is_strong = peak.height > STRONG_PEAK and own.height > max(STRONG_PEAK, other.height)
    return is_strong and (lead >= 0 or other.height < delay.CLEAR_PEAK)


def _both_ways(a: int, b: int, there: float, back: float) -> list[_Link]:
    """Each echo is sought only as far as halfway to the other."""
    reach = min(there + back, REACH) / 2
    return [_Link(a, b, there, reach), _Link(b, a, back, reach)]


class _Probe:
    """The excerpt at a low rate, by index."""

    def __init__(self, heard: ChannelExcerpt) -> None:
        factor = max(heard.sample_rate // delay.LOW_RATE, 1)
        self.rate = heard.sample_rate // factor
        samples = decimated(heard.samples, factor).astype(np.float32)
        # A long excerpt is thinned out in pieces, so that all of the take has a say.
        pieces = np.array_split(samples, max(len(samples) // (5 * self.rate), 1))
        samples = np.vstack(pieces[:: -(-len(samples) // (LONGEST * self.rate + self.rate)) or 1])
        self._samples = dict(zip(heard.indices, samples.T, strict=True))
        self._white = {n: delay.whitened(x, self.rate) for n, x in self._samples.items()}
        self._reach = round(REACH * self.rate)

    def peak(self, source: int, target: int) -> delay.Peak:
        return delay.find_peak(self._white[target], self._white[source], self._reach, self.rate)

    def peak_where_louder(self, source: int, target: int, lag: int) -> delay.Peak:
        """From the cells in which the source is loud, and the target has been quiet."""
        stft = Stft.of_about(delay.WINDOW_SECONDS * self.rate)
        pair = np.column_stack([self._samples[source], np.roll(self._samples[target], -lag)])
        spectra = stft.analyse(pair)
        own, other = (local_power(each, 2) for each in spectra)
        ratio = own / (with_decay(other) + 1e-4 * other.mean(axis=0) + 1e-30)
        ratio *= own > np.quantile(own[::3], LOUD, axis=0)
        is_favoured = ratio > np.quantile(ratio[::3], FAVOURED, axis=0)
        phases = spectra[:1] * (is_favoured / (abs(spectra[0]) + 1e-20))
        marked = stft.synthesise(phases, len(pair))[:, 0]
        return delay.find_peak(self._white[target], marked, self._reach, self.rate)

    def borne_out(self, links: list[_Link], sources: list[int]) -> list[_Link]:
        """No links, unless their target has sound beside the echo that the sources lack.

        If a source has that sound much later, a program put it there, and the link back is added.
        """
        rate, target, found = self.rate // 2, links[0].target, []
        heard, *played = (decimated(self._samples[n], 2) for n in (target, *sources))
        echo, tally = find_echo(heard, np.column_stack(played), REACH, 1, rate)
        own, reach = delay.whitened(heard - echo, rate), round(REACH * rate)
        lags = np.arange(-reach, reach + 1) / rate
        for link in links:
            source = delay.whitened(played[sources.index(link.source)], rate)
            heights, trips = delay.correlation(source, own, reach, rate)[-1], lags + link.lag
            back = int(np.argmax(heights * (trips > ROOM_TRIP[1])))
            chance = STRONG_PEAK / 2 if link.is_ahead else CHANCE
            if heights[back] > STRONG_PEAK and trips[back] > ROOM_TRIP[1]:
                found += _both_ways(link.source, target, link.lag, lags[back])
            elif heights[(ROOM_TRIP[0] < trips) & (trips < ROOM_TRIP[1])].max(initial=0) > chance:
                return []
            else:
                found.append(link)
        return found if tally.own > OWN_SHARE * tally.before else []
