"""After step 2: follow the separator with the denoiser, and say if cleaning took too much."""

from dataclasses import replace

from bsscli.dsp.processors import Place
from bsscli.dsp.spool import Spool
from bsscli.intake.excerpt import join_stretches
from bsscli.options import Options
from bsscli.pipeline.fitting import Fit
from bsscli.pipeline.inspecting import Intake
from bsscli.progress import OnProgress
from bsscli.recipe.denoising import about_denoising, denoise_separator
from bsscli.recipe.dereverberation import about_dereverberation


def clean(intake: Intake, fitted: Fit, options: Options, on_progress: OnProgress) -> Fit:
    """The echo is gone by now, if that was asked for: `fit` needs it removed first."""
    settings = {**fitted.settings, "denoise": options.denoise, "dereverb": options.dereverb}
    cleaned, notices = replace(fitted, settings=settings), list(fitted.notices)
    stretches = intake.excerpt.stretches
    if options.dereverb:
        dry = join_stretches(fitted.mixture, stretches)
        notices += about_dereverberation(intake.excerpt.samples, dry)
    if options.denoise:
        sources = range(fitted.separator.sources)
        stems = Spool(fitted.separated([Place(source, intake.reference) for source in sources]))
        denoised = denoise_separator(
            fitted.separator, fitted.mixture, stems, intake.reference, on_progress
        )
        cleaned = replace(cleaned, denoised=denoised)
        places = [Place(source, intake.reference) for source in range(denoised.sources)]
        before, after = (join_stretches(f.separated(places), stretches) for f in (fitted, cleaned))
        notices += about_denoising(before, after, "a stem")
    return replace(cleaned, notices=notices)
