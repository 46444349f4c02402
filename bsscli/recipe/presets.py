"""The presets: which stages to run on a recording of a given rate and size."""

from dataclasses import replace

from bsscli.dsp.stft import Stft
from bsscli.errors import InputError
from bsscli.methods.models.auxiva import AuxIva
from bsscli.methods.permutation import MIN_FRAMES
from bsscli.recipe import windows
from bsscli.recipe.local_models import LocalPower
from bsscli.recipe.method import Method
from bsscli.recipe.stages import Stage

PAPER_ITERATIONS = 100
WARM_ITERATIONS = 20
MODEL_ITERATIONS = 10
REFINING_ITERATIONS = 4
SETTLING_STEPS = 10
CONVERGED = 1e-4  # change of the cost in one iteration
LOCAL_HERTZ = 20  # each way: about a partial's width
LONG_WINDOW = 0.7  # seconds; past it an envelope is too smeared to tell the sources' order by


def plan_stages(
    method: Method, sample_rate: int, length: int, channels: int, sources: int
) -> list[Stage]:
    """Raises if the recording is too short, or the transform makes no sense."""
    windows_needed = windows.windows_needed(channels, sources)
    if method.preset == "paper":
        stft = windows.paper_stft(method, sample_rate)
        stages = [chosen_stage(method, stft, "ip", PAPER_ITERATIONS)]
        shortest = stft.window
    else:
        limit = windows.longest_window(channels, sources)
        ladder = windows.ladder(method, sample_rate, length / windows_needed, limit)
        stages = _auto_stages(method, ladder, sample_rate, length)
        shortest = windows.users_window(method, sample_rate) or min(
            ladder[-1].window, int(windows.SHORTEST_TOP * sample_rate)
        )
    if length < (needed := windows_needed * shortest):
        raise InputError(
            f"too short to separate: {length / sample_rate:.3g} s, "
            f"and it needs {needed / sample_rate:.3g} s."
        )
    return stages


def local_reach(stft: Stft, sample_rate: int) -> int:
    """The bins each way over which refinement averages a source's power."""
    return max(2, round(LOCAL_HERTZ * stft.fft_size / sample_rate))


def chosen_stage(method: Method, stft: Stft, update: str, iterations: int) -> Stage:
    """The user's algorithm. Their own update and iterations go before the preset's."""
    return Stage(
        name=method.name,
        algo=method.name,
        model=method.model,
        params=method.settings,
        stft=stft,
        update=method.update or update,
        iterations=method.iterations or iterations,
    )


def warm_start_for(chosen: Stage, iterations: int) -> Stage:
    """Gauss AuxIVA, to run before the chosen algorithm on the same spectra."""
    return replace(
        chosen,
        name="warm start",
        algo="auxiva",
        model=AuxIva,
        params={"contrast": "gauss"},
        iterations=iterations,
        settling=0,
    )


def refining_stage(stft: Stft, sample_rate: int, update: str, iterations: int) -> Stage:
    """Each source's own local power as its variance, for filters that are roughly right."""
    return Stage(
        name=f"refining at {1000 * stft.window / sample_rate:.0f} ms",
        algo="local",
        model=LocalPower,
        params={"reach": local_reach(stft, sample_rate)},
        stft=stft,
        update=update,
        iterations=iterations,
    )


def _auto_stages(method: Method, ladder: list[Stft], sample_rate: int, length: int) -> list[Stage]:
    """Tell the sources apart on the lowest rung, then refine the filters on each one above."""
    chosen = chosen_stage(method, ladder[0], "ip2", MODEL_ITERATIONS)
    chosen = replace(chosen, band="lead", settling=SETTLING_STEPS, reorder=True)
    stages = [replace(warm_start_for(chosen, WARM_ITERATIONS), tolerance=CONVERGED), chosen]
    for stft in ladder[1:] or ladder:
        seconds = stft.window / sample_rate
        can_reorder = seconds < LONG_WINDOW and stft.frames(length) >= MIN_FRAMES
        stage = refining_stage(stft, sample_rate, chosen.update, REFINING_ITERATIONS)
        stages.append(replace(stage, band="occupied", reorder=can_reorder, blend=not can_reorder))
    return [*stages[:-1], replace(stages[-1], on_short_frames=True)]
