"""More sources than microphones, which no fixed filter can separate.

`clustering` learns a spatial covariance for each source in each bin, `adaptation` renews them where
things move, and `wiener_filter` applies them. `inference` has the steps that all three take.
"""

from collections.abc import Iterator

from bsscli.dsp.piecewise import Piecewise
from bsscli.errors import option
from bsscli.options import Options
from bsscli.pipeline.estimate.demixing import Fit
from bsscli.pipeline.estimate.outcome import Change
from bsscli.pipeline.estimate.underdetermined.adaptation import adapt_model
from bsscli.pipeline.estimate.underdetermined.clustering import fit_spatial_model
from bsscli.pipeline.segment import Segments
from bsscli.progress import OnProgress
from bsscli.recipe.method import DEFAULT_ALGO
from bsscli.recording import Recording


def fit_underdetermined(
    mixture: Recording, segments: Segments, options: Options, on_progress: OnProgress
) -> Fit:
    samples, rate = segments.excerpt.read(mixture), mixture.sample_rate
    model, stages = fit_spatial_model(samples, rate, options.method, segments.sources, on_progress)
    if options.motion == "still":
        return Piecewise([model]), [], stages
    return *adapt_model(model, mixture, options.motion == "moving", on_progress), stages


def about_underdetermined(
    options: Options, sources: int, channels: int, changes: list[Change]
) -> Iterator[str]:
    method = options.method
    is_chosen = bool(method.name != DEFAULT_ALGO or method.params or method.update)
    yield (
        f"With more sources ({sources}) than microphones ({channels}), they are separated by a "
        "full-rank spatial model and a Wiener filter."
    ) + f" {option('algo')} and its settings have no say in that." * is_chosen
    if changes and options.motion == "auto":
        seconds = sum(change.end - change.start for change in changes)
        yield (
            f"The model was renewed for {seconds:.0f} s in all, where the sound no longer fitted "
            "it, as when someone moves."
        )
