"""The echo of the playback in each microphone, found anew in each block of a long take."""

from functools import reduce
from itertools import product

import numpy as np

from bsscli.dsp.piecewise import blockwise
from bsscli.dsp.spans import cut
from bsscli.dsp.spool import Spool
from bsscli.dsp.views import Picked
from bsscli.methods.echo import find_echo
from bsscli.methods.post_filter import Tally
from bsscli.pipeline.estimate.outcome import Removal
from bsscli.pipeline.screen import Screened
from bsscli.pipeline.screen.playback import REACH
from bsscli.progress import OnProgress
from bsscli.recording import ArrayRecording, read_padded

BLOCK_SECONDS, BLOCK_SAMPLES = 45, 3 * 2**19
MARGIN_SECONDS = 2 * REACH  # beside a block, from which its echo may come


def estimate_echo(screened: Screened, strength: float, on_progress: OnProgress) -> Removal:
    recording, paths = screened.all_levels.recording, screened.echo_paths
    rate, targets = recording.sample_rate, [path.microphone for path in paths]
    blocks = cut([range(recording.length)], min(BLOCK_SECONDS * rate, BLOCK_SAMPLES))
    # Where the playback holds the user's voice, each is cleaned with the other's latest estimate.
    is_mutual = any(index in targets for path in paths for index in path.playback)
    strengths = [0, strength] if is_mutual else [strength]
    tallies = [[Tally()] * len(blocks) for _ in paths]

    def echo_in(block: int, span: range) -> np.ndarray:
        heard = recording.read(span.start, span.stop).astype(np.float32)
        kept = heard.copy()
        for own_strength, (n, path) in product(strengths, enumerate(paths)):
            playback = ArrayRecording(kept[:, path.playback], rate)
            played = read_padded(playback, -path.lag, len(heard) - path.lag)
            echo, tallies[n][block] = find_echo(
                heard[:, path.microphone], played, path.reach, own_strength, rate
            )
            kept[:, path.microphone] = heard[:, path.microphone] - echo
        return (heard - kept)[:, targets]

    removed = Spool(blockwise(Picked(recording, targets), blocks, MARGIN_SECONDS, echo_in))
    removed.fill(on_progress, "Cancelling the echo")
    totals = [reduce(Tally.plus, own) for own in tallies]
    return Removal(removed, targets, totals)
