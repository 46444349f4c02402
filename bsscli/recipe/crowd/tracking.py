"""From a whole mixture to a separator for a crowd, which follows its changes."""

import numpy as np

from bsscli.errors import option
from bsscli.progress import OnProgress, ignore_progress
from bsscli.recipe.crowd.fitting import fit_spatial_model
from bsscli.recipe.crowd.following import follow, renewed_spans
from bsscli.recipe.method import DEFAULT_ALGO, Method
from bsscli.recipe.tracking.fitting import Tracked
from bsscli.recipe.tracking.reporting import Change
from bsscli.recording import Recording


def fit_crowd(
    mixture: Recording,
    excerpt: np.ndarray,
    method: Method,
    *,
    sources: int,
    motion: str,
    on_progress: OnProgress = ignore_progress,
) -> Tracked:
    """`motion` is "auto", "still" or "moving". `excerpt` is (sample, channel)."""
    rate = mixture.sample_rate
    model, stages = fit_spatial_model(
        excerpt, rate, method, sources=sources, on_progress=on_progress
    )
    if motion != "still":
        model = follow(model, mixture, everywhere=motion == "moving", on_progress=on_progress)
    changes = [
        Change("glide", round(span.start / rate, 2), round(span.stop / rate, 2))
        for span in renewed_spans(model, mixture.length)
    ]
    notices = [_about_method(method, sources, mixture.channels)]
    if changes and motion == "auto":
        seconds = sum(change.end - change.start for change in changes)
        notices.append(
            f"The model was renewed for {seconds:.0f} s in all, where the sound no longer fitted "
            "it, as when someone moves."
        )
    return Tracked(model, stages, changes, notices)


def _about_method(method: Method, sources: int, channels: int) -> str:
    notice = (
        f"With more sources ({sources}) than microphones ({channels}), they are separated by a "
        "full-rank spatial model and a Wiener filter."
    )
    if method.name != DEFAULT_ALGO or method.params or method.update:
        notice += f" {option('algo')} and its settings have no say in that."
    return notice
