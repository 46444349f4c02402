"""What says, without references, whether a separation worked."""

import numpy as np
import pytest
from separating import RATE, scene

from bsscli.pipeline.check.crosstalk import HIGH, Sharing
from bsscli.pipeline.check.symptoms import (
    COINCIDENCE,
    Part,
    find_swap,
    find_symptom,
    overall_crosstalk,
)

SOURCES = scene().references


def measure_crosstalk(stems, rate):
    return overall_crosstalk([Part.of(stems, stems.sum(axis=1, keepdims=True), 0, rate)])


def leaking(sources, sir):
    leak = 10 ** (-sir / 20)
    return sources @ [[1, leak], [leak, 1]]


def test_it_rises_as_the_sir_falls():
    figures = [measure_crosstalk(leaking(SOURCES, sir), RATE) for sir in (60, 20, 12, 6, 3)]
    assert figures == sorted(set(figures))
    assert figures[0] < HIGH < figures[-2]


def test_a_faint_leak_in_a_pause_is_not_high():
    turns = np.arange(len(SOURCES))[:, None] // RATE % 2 == [0, 1]
    assert measure_crosstalk(leaking(SOURCES * turns, 40), RATE) < HIGH


def test_unrelated_noises_are_not_high_though_they_overlap_everywhere():
    noises = np.random.default_rng(0).standard_normal((4 * RATE, 3))
    assert measure_crosstalk(noises, RATE) < HIGH


def test_gain_polarity_and_order_do_not_matter():
    stems = leaking(SOURCES, 6)
    changed = stems[:, ::-1] * [-1e-3, 1e3]
    assert measure_crosstalk(changed, RATE) == pytest.approx(measure_crosstalk(stems, RATE))


def test_a_silent_stem_shares_nothing():
    assert measure_crosstalk(SOURCES * [1, 0], RATE) == 0


@pytest.mark.parametrize("stems", [SOURCES[:, :1], SOURCES[:RATE]])
def test_one_stem_or_one_second_gives_no_figure(stems):
    assert measure_crosstalk(stems, RATE) is None


@pytest.mark.parametrize("rate", [1, 100, 1000, 192_000])
def test_any_rate_gives_a_figure(rate):
    assert 0 <= measure_crosstalk(np.random.default_rng(0).random((2 * rate, 2)), rate) < 1


def symptom_of(*stems):
    """Of a recording of both sources, with these stems in its consecutive parts."""
    recorded = SOURCES.sum(axis=1)
    return find_symptom(
        [Part.of(part, recorded[:, None], 60 * n, RATE) for n, part in enumerate(stems)]
    )


@pytest.mark.parametrize(
    ("mixing", "kind"),
    [
        ([[1, 0], [1, 0.001]], "silent"),
        ([[1.8, -0.8], [0, 1]], "louder"),
        ([[1, 0], [0, 0.1]], "lost"),
        ([[0.6, 0.4], [0.4, 0.6]], "shared"),
    ],
)
def test_each_kind_of_failure_has_its_symptom(mixing, kind):
    symptom = symptom_of(SOURCES @ mixing)
    assert (symptom.kind, symptom.is_everywhere) == (kind, True)


def test_right_stems_have_none_even_if_one_is_silent_for_long():
    alone = Part.of(SOURCES * [1, 0], SOURCES[:, :1], 0, RATE)
    both = Part.of(leaking(SOURCES, 40), SOURCES.sum(axis=1, keepdims=True), 0, RATE)
    assert find_symptom([alone] * 50 + [both]) is None


@pytest.mark.parametrize(
    ("mixing", "kind"), [([[0.6, 0.4], [0.4, 0.6]], "partly"), ([[1, 0], [0, 0]], "lost")]
)
def test_a_failure_in_one_part_is_found_and_placed(mixing, kind):
    symptom = symptom_of(*[SOURCES] * 9, SOURCES @ mixing, *[SOURCES] * 9)
    assert (symptom.kind, symptom.is_everywhere) == (kind, False)
    assert symptom.text.startswith("around 9:02,")


def test_a_failure_in_a_quiet_or_a_brief_part_is_none():
    def part(stems):
        return Part.of(stems, stems.sum(axis=1, keepdims=True), 0, RATE)

    cancelling, sharing = SOURCES @ [[1.8, -0.8], [0, 1]], SOURCES @ [[0.6, 0.4], [0.4, 0.6]]
    for bad in (0.1 * cancelling, 2 * sharing[RATE : 2 * RATE]):
        assert find_symptom([*[part(SOURCES)] * 30, part(bad)]) is None


def test_masks_may_share_more():
    stems = leaking(SOURCES, 18)
    parts = [Part.of(stems, stems.sum(axis=1, keepdims=True), 0, RATE)]
    assert find_symptom(parts).kind == "shared"
    assert find_symptom(parts, is_masked=True) is None


def test_stems_that_rise_and_fall_together_coincide():
    noises = np.random.default_rng(0).standard_normal((6 * RATE, 2))
    is_on = np.arange(len(noises))[:, None] // RATE // 3 == [0, 1]
    together, in_turns = (Sharing.of(noises * on, RATE) for on in (is_on[:, :1], is_on))
    assert in_turns.coincidence < 0 < COINCIDENCE < together.coincidence


def test_slight_crosstalk_is_a_failure_only_if_the_stems_coincide_too():
    noises = np.random.default_rng(0).standard_normal((6 * RATE, 2))
    swells = np.exp(2 * np.sin(np.arange(len(noises))[:, None] / RATE * 5))
    for gains, found in ((swells, True), (1, False)):
        stems = leaking(noises * gains, 25)
        parts = [Part.of(stems, stems.sum(axis=1, keepdims=True), 0, RATE)]
        assert overall_crosstalk(parts) < HIGH
        assert bool(find_symptom(parts)) == found


@pytest.mark.parametrize(("hertz", "found"), [(0, None), (70, None), (500, "500 Hz")])
def test_a_swap_of_the_low_band_is_seen_if_it_misplaces_much(hertz, found):
    spectra, cut = np.fft.rfft(SOURCES, axis=0), hertz * len(SOURCES) // RATE
    spectra[:cut] = spectra[:cut, ::-1].copy()
    stems = np.fft.irfft(spectra, axis=0)
    symptom = find_swap([Part.of(stems, stems.sum(axis=1, keepdims=True), 0, RATE)])
    assert (symptom and symptom.text[-6:]) == found
