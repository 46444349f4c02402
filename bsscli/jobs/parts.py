"""--start and --duration: the same moments of each file of a recording."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bsscli.audio.joined import Joined
from bsscli.audio.reading import AudioFile
from bsscli.dsp.views import View
from bsscli.errors import InputError
from bsscli.jobs.job import Request
from bsscli.pipeline.align.clocks import find_clocks
from bsscli.progress import OnProgress

IN_STEP = 0.5  # seconds; a file that is nearer to the first one is cut at the same times


class Part(View):
    """Some samples of a file. Its timecode and cue points move with them."""

    def __init__(self, file: Any, start: float, stop: float) -> None:
        """In seconds; what lies outside the file is left out."""
        super().__init__(file)
        first, last = np.clip(np.multiply([start, stop], self.sample_rate), 0, file.length).round()
        self.first, self.length = int(first), int(last - first)
        self.name: str = getattr(file, "name", "")
        self.notices: list[str] = file.notices
        timecode = file.metadata.start_time
        moved = None if timecode is None else timecode + self.first / self.sample_rate
        self.metadata = file.metadata.moved(moved, lambda sample: sample - self.first)

    def read(self, start: int, stop: int) -> np.ndarray:
        return self.recording.read(self.first + start, self.first + stop)


def parts_of(
    files: Sequence[AudioFile | Joined], request: Request, on_progress: OnProgress
) -> Sequence[AudioFile | Joined | Part]:
    """Times are the first file's. A separate recorder is cut where it heard the same."""
    if not request.is_part:
        return files
    start, seconds = request.start or 0, files[0].length / files[0].sample_rate
    stop = seconds if request.duration is None else start + request.duration
    if start >= seconds or stop > seconds + 0.05:  # the length as it is printed must be accepted
        given = f"--start {start:g} s" + f" and --duration {stop - start:g} s" * (stop != seconds)
        raise InputError(f"it lasts {seconds:.1f} s, so {given} would go past its end.")
    first = Part(files[0], start, stop)
    if not first.length:
        raise InputError("--duration is shorter than one sample.")
    return [first, *(_beside(first, file, start, on_progress) for file in files[1:])]


def _beside(first: Part, file: AudioFile | Joined, start: float, on_progress: OnProgress) -> Part:
    """The whole file is searched only if the same times hold other sound."""
    seconds = first.length / first.sample_rate
    for searched in (Part(file, start, start + seconds), Part(file, 0, np.inf)):
        if (
            searched.length
            and (clock := find_clocks([first, searched], on_progress)[1]).shares_sound
        ):
            found = (searched.first + clock.time_map.inverse()(0)) / file.sample_rate
            start = start if abs(found - start) < IN_STEP else float(found)
            break
    part = Part(file, start, start + seconds)
    if not part.length:
        lasts = file.length / file.sample_rate
        raise InputError(
            f"{part.name} lasts {lasts:.1f} s, and has nothing of that part. Leave it out."
        )
    return part
