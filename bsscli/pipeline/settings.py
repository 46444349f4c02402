"""Every option as it was resolved: the `settings` of run.json and of the Python results."""

from typing import Any

from bsscli.pipeline.estimate.outcome import Estimate
from bsscli.pipeline.screen import Screened
from bsscli.pipeline.segment import Segments


def resolved_settings(screened: Screened, segments: Segments, estimate: Estimate) -> dict[str, Any]:
    roles, aligned, stages = screened.roles, screened.aligned, estimate.stages
    options, method, rate = aligned.options, aligned.options.method, screened.mixture.sample_rate
    numbers = [channel + options.count_from for channel in aligned.channels]
    settings = {
        "algo": method.name,
        "params": method.settings,
        "seed": method.seed,
        "window": stages[-1].window if stages else None,
        "channels": numbers,
        "strength": options.post_filter_strength,
        "denoise": options.denoise,
        "changes": [change._asdict() for change in estimate.changes],
    }
    if options.debleed:
        longest = max(len(stretch.span) for stretch in segments.stretches)
        return settings | {
            "playback": [numbers[index] for index in roles.playback],
            "sync": options.sync,
            "stretch_seconds": round(longest / rate, 3) if estimate.cleaned else None,
        }
    # The transform is that of the final filters; the iterations are the chosen algorithm's.
    own = next((stage for stage in reversed(stages) if stage.algo == method.name), stages[-1])
    return settings | {
        "algo": own.algo,
        "preset": method.preset,
        "params": own.params,
        "hop": stages[-1].hop,
        "fft_size": stages[-1].fft_size,
        "iterations": method.iterations or own.iterations,
        "update": own.update,
        "sources": segments.sources,
        "strength": options.post_filter_strength * (segments.sources <= screened.mixture.channels),
        "motion": options.motion,
        "dereverb": options.dereverb,
        "ref_mic": numbers[roles.reference],
        "channels_used": [numbers[index] for index in roles.used],
        "channel_offsets": [roles.offset(index) for index in roles.used],
        "fitted_seconds": round(segments.excerpt.length / rate, 3),
        "images": options.images,
    }
