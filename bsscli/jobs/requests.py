"""What each command asks of its jobs."""

from dataclasses import asdict, dataclass, field
from typing import Any

from bsscli.audio.encoding import Encoding
from bsscli.jobs.job import Request
from bsscli.jobs.record import as_json
from bsscli.options import Options


@dataclass(frozen=True, kw_only=True)
class SeparateRequest(Request):
    command = "separate"
    options: Options = field(default_factory=Options)
    encoding: Encoding = field(default_factory=Encoding)
    join: bool = False  # several inputs follow one another, rather than being stacked

    def describe(self) -> dict[str, Any]:
        options = self.options
        channels, ref_mic, first = options.channels, options.ref_mic, options.count_from
        method = {**vars(options.method), "params": dict(options.method.params)}
        return as_json(
            {
                **method,
                "sources": "auto" if options.count_sources else options.sources,
                "channels": channels and [channel + first for channel in channels],
                "ref_mic": None if ref_mic is None else ref_mic + first,
                "join": self.join,
                "images": options.images,
                "motion": options.motion,
                "denoise": options.denoise,
                "dereverb": options.dereverb,
                **asdict(self.encoding),
            }
        )


@dataclass(frozen=True, kw_only=True)
class DebleedRequest(Request):
    command = "debleed"
    options: Options = field(default_factory=lambda: Options(debleed=True))
    format: str | None = None  # None: each input's own
    depth: str | None = None

    def describe(self) -> dict[str, Any]:
        options, method = self.options, self.options.method
        return as_json(
            {
                "algo": method.name,
                "params": dict(method.params),
                "seed": method.seed,
                "strength": options.strength,
                "channels": options.channels and [c + options.count_from for c in options.channels],
                "sync": options.sync,
                "denoise": options.denoise,
                "format": self.format,
                "depth": self.depth,
            }
        )
