import numpy as np
import pytest
from engines import cold_engine, mismatch_db, models_for, small_spectra, stems_of
from hypothesis import given
from hypothesis import strategies as st
from ssspy.bss.ilrma import GGDILRMA, TILRMA, GaussILRMA
from ssspy.bss.iva import AuxGaussIVA, AuxLaplaceIVA

from bsscli.methods.catalogue import ALGORITHMS, UPDATES, update_rule
from bsscli.methods.models.penalised import positive_root

IP = update_rule("ip")
ROUNDING = 1e-5
DESCENDING = [
    ("auxiva", {}),
    ("auxiva", {"contrast": "gauss"}),
    ("ilrma", {}),
    ("tilrma", {}),
    ("tilrma", {"nu": 2, "p": 1}),
    ("ggd", {}),
    ("ggd", {"beta": 1, "p": 2}),
    ("milrma", {}),
    ("dilrma", {}),
]


def separate(spectra, algo, iterations=15, **params):
    engine = cold_engine(spectra)
    models = models_for(engine, algo, **params)
    for _ in range(iterations):
        engine.iterate(models, IP)
    return stems_of(engine, spectra)


@pytest.mark.parametrize("sources", [2, 3, 4])
@pytest.mark.parametrize("update", UPDATES)
@pytest.mark.parametrize(("algo", "params"), DESCENDING)
def test_every_step_lowers_the_methods_own_cost(algo, params, update, sources):
    engine = cold_engine(small_spectra(sources))
    models = models_for(engine, algo, **params)
    costs = [engine.iterate(models, update_rule(update), rescale=False) for _ in range(15)]
    assert np.diff(costs).max() < ROUNDING
    assert costs[-1] < costs[0] - 0.05


@pytest.mark.parametrize(("algo", "params"), DESCENDING[2:])
def test_the_model_alone_lowers_its_cost(algo, params):
    """Without the demixing update, whose gain could hide a bad step."""
    spectra = small_spectra()
    power, costs = abs(spectra[0]) ** 2, []
    model = models_for(cold_engine(spectra), algo, **params)[0]
    for _ in range(40):
        model.update(power)
        costs.append(model.cost(power))
    assert np.diff(costs).max() < ROUNDING


@pytest.mark.parametrize(("algo", "params"), DESCENDING[:-2])
def test_rescaling_does_not_raise_a_cost_without_penalty(algo, params):
    engine = cold_engine(small_spectra(3))
    models = models_for(engine, algo, **params)
    assert np.diff([engine.iterate(models, IP) for _ in range(40)]).max() < ROUNDING


def test_the_reported_cost_is_the_likelihood():
    spectra = small_spectra(3)
    engine = cold_engine(spectra)
    models = models_for(engine, "ilrma")
    for _ in range(5):
        engine.iterate(models, IP)
    demixing = engine.demixing.copy()
    reported = engine.iterate(models, IP, rescale=False)
    power = abs(np.einsum("nmf,mtf->ntf", demixing, spectra)) ** 2
    variance = np.array([model.variance for model in models])
    literal = (power / variance + np.log(variance)).sum(axis=0).mean()
    assert reported == pytest.approx(
        literal - 2 * np.linalg.slogdet(demixing.T)[1].mean(), abs=1e-4
    )


@pytest.mark.parametrize("sources", [2, 3])
@pytest.mark.parametrize(
    ("algo", "params", "peer"),
    [
        ("auxiva", {}, AuxLaplaceIVA),
        ("auxiva", {"contrast": "gauss"}, AuxGaussIVA),
        ("ilrma", {}, lambda: GaussILRMA(10)),
        ("tilrma", {"nu": 3, "p": 2}, lambda: TILRMA(10, dof=3)),
        ("tilrma", {"p": 1}, lambda: TILRMA(10, dof=1000, domain=1)),
        ("ggd", {"beta": 1.5, "p": 2}, lambda: GGDILRMA(10, beta=1.5)),
        ("ggd", {}, lambda: GGDILRMA(10, beta=1.99, domain=0.5)),
    ],
)
def test_agrees_with_ssspy_from_the_same_start(algo, params, peer, sources):
    spectra = small_spectra(sources)
    start = {}
    if algo != "auxiva":
        models = models_for(cold_engine(spectra), algo, **params)
        start["basis"] = np.array([model.bases.T for model in models], float)
        start["activation"] = np.array([model.activations.T for model in models], float)
    theirs = peer()(spectra.swapaxes(1, 2).astype(complex), n_iter=15, **start).swapaxes(1, 2)
    assert mismatch_db(separate(spectra, algo, **params), theirs) < -40


@pytest.mark.parametrize(
    ("algo", "limit"),
    [
        ("tilrma", {"nu": 1e9, "p": 2}),
        ("ggd", {"beta": 2, "p": 2}),
        ("milrma", {"gamma": 0}),
        ("dilrma", {"rho": 0, "mu": 0}),
    ],
)
def test_becomes_ilrma_in_its_limit(algo, limit):
    spectra = small_spectra()
    ilrma = separate(spectra, "ilrma")
    assert mismatch_db(separate(spectra, algo, **limit), ilrma) < -70
    assert mismatch_db(separate(spectra, algo), ilrma) > -40


def test_silrma_becomes_ilrma_when_transport_must_keep_its_marginals():
    spectra = small_spectra()
    ilrma = separate(spectra, "ilrma")
    assert mismatch_db(separate(spectra, "silrma", gamma=1000), ilrma) < -40
    assert mismatch_db(separate(spectra, "silrma"), ilrma) > -30


@pytest.mark.parametrize(
    ("algo", "parameter"),
    [(name, p) for name, algorithm in ALGORITHMS.items() for p in algorithm.parameters],
    ids=lambda value: getattr(value, "name", value),
)
def test_every_parameter_acts_and_stays_finite_at_its_extremes(algo, parameter):
    spectra = small_spectra()
    spectra[:, :20] = 0  # digital silence
    spectra[:, :, 50:] = 0  # an empty band
    extremes = getattr(parameter, "choices", None) or (parameter.low, parameter.high)
    low, high = (separate(spectra, algo, 8, **{parameter.name: value}) for value in extremes)
    assert np.isfinite(low).all()
    assert np.isfinite(high).all()
    assert mismatch_db(low, high) > -70


@given(st.floats(-20, 20), st.floats(-20, 20), st.floats(-20, 20), st.sampled_from([-1, 0, 1]))
def test_the_cubics_root(log_a, log_b, log_c, sign):
    a, b, c = np.exp([[log_a], [log_b], [log_c]]) * [[1], [sign], [1]]
    z = positive_root(a, b, c)
    below, above = ((a * x + b) * x * x - c for x in (z * (1 - 1e-7), z * (1 + 1e-7)))
    assert z > 0
    assert below < 0 < above


def test_the_cubics_roots_of_a_wide_array():
    a, b, c = np.random.default_rng(0).uniform(0.1, 1, (3, 10, 5000))
    z = positive_root(a, b, c)
    np.testing.assert_allclose((a * z + b) * z**2, c)
