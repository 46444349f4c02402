"""Step 7: stems or twins, with all that the first steps did to the recording undone."""

from bsscli.pipeline.enhance import Enhanced
from bsscli.pipeline.estimate.outcome import Estimate
from bsscli.pipeline.render.stems import Stems, render_stems
from bsscli.pipeline.render.twins import Twins, render_twins
from bsscli.pipeline.screen import Screened

__all__ = ["Stems", "Twins", "render"]


def render(screened: Screened, estimate: Estimate, enhanced: Enhanced) -> Stems | Twins:
    make = render_twins if screened.options.debleed else render_stems
    return make(screened, estimate, enhanced)
