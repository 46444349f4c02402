import numpy as np
import pytest
from engines import cold_engine, mismatch_db, models_for, small_spectra, stems_of
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.special import logsumexp

from bsscli.methods.transport import Transport
from bsscli.methods.updates import iterative_projection

TIES = st.sampled_from([0.0, 0.25, 1.0, 3.0])
HUGE_RANGE = st.floats(-25, 9).map(lambda exponent: float(np.float32(np.exp(exponent))))


def costs(a, b, logarithmic):
    if logarithmic:
        return abs(np.log(a + 1e-28)[:, None] - np.log(b + 1e-28))
    return abs(a[:, None] - b)


def dense_plan(a, b, transport):
    """The iteration as written, on an F x F matrix, in logarithms so that nothing underflows."""
    a, b = a.astype(float), b.astype(float)
    lam, gamma = transport.sharpness, transport.fidelity
    phi = lam * gamma / (lam * gamma + 1)
    kernel = -lam * costs(a, b, transport.logarithmic) - 1
    log_a, log_b = np.log(a + 1e-300), np.log(b + 1e-300)
    xi = np.zeros(len(a))
    for _ in range(transport.iterations):
        nu = phi * (log_b - logsumexp(kernel + xi[:, None], axis=0))
        xi = phi * (log_a - logsumexp(kernel + nu, axis=1))
    nu = phi * (log_b - logsumexp(kernel + xi[:, None], axis=0))
    return np.exp(xi[:, None] + kernel + nu)


transports = st.builds(
    Transport,
    sharpness=st.sampled_from([1, 5]),
    fidelity=st.sampled_from([0.1, 1]),
    iterations=st.integers(1, 4),
    logarithmic=st.booleans(),
)
masses = st.tuples(st.just(2), st.integers(1, 3), st.integers(1, 24)).flatmap(
    lambda shape: arrays(np.float32, shape, elements=TIES | HUGE_RANGE)
)


@settings(max_examples=150)
@given(masses, transports)
def test_sort_and_scan_equals_the_dense_form(both, transport):
    a, b = both
    a = a + np.float32(1e-7)  # a model's variance has a floor
    for row, fast in enumerate(transport.power_marginal(a, b)):
        dense = dense_plan(a[row], b[row], transport).sum(axis=0)
        exponents = transport.sharpness * costs(a[row], b[row], transport.logarithmic)
        loneliest = max(exponents.min(axis=0).max(), exponents.min(axis=1).max())
        # Beside a point so far from the other side that K underflows float32, a trace is off.
        trace = 2e-3 * max(a[row].max(), b[row].max()) ** transport.exponent * (loneliest > 40)
        np.testing.assert_allclose(fast, dense, rtol=2e-3, atol=trace + 1e-20)


@pytest.mark.parametrize("logarithmic", [False, True])
def test_is_exact_to_float32_on_spectra(logarithmic):
    """More rows than lanes, and enough points that none is isolated."""
    rng = np.random.default_rng(0)
    a = np.exp(rng.normal(-4, 1.5, (19, 257))).astype(np.float32)
    b = a * rng.exponential(size=a.shape).astype(np.float32)
    transport = Transport(5, 1, 3, logarithmic)
    plans = np.array([dense_plan(*pair, transport) for pair in zip(a, b, strict=True)])
    for marginal, axis in ((transport.power_marginal, 1), (transport.model_marginal, 2)):
        np.testing.assert_allclose(marginal(a, b), plans.sum(axis), rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("inner", [1, 3])
def test_carried_siva_equals_algorithm_2_as_printed(inner):
    spectra = small_spectra()[:, :60]
    engine = cold_engine(spectra)
    models = models_for(engine, "siva", variance="carried", inner=inner)
    variances = np.array([model.variance for model in models], float)
    for _ in range(6):
        engine.iterate(models, iterative_projection)

    x, transport = spectra.astype(complex).T, Transport(5, 1, inner, logarithmic=False)
    demixing = np.tile(np.eye(2, dtype=complex), (len(x), 1, 1))  # (bin, source, channel)
    for _ in range(6):
        power = abs(np.einsum("fnm,ftm->ntf", demixing, x)) ** 2
        for n, (variance, own) in enumerate(zip(variances, power, strict=True)):
            for t, frame in enumerate(own / own.mean()):
                variance[t] = dense_plan(0.1 * variance[t], 0.1 * frame, transport).sum(axis=1)
            variance[:] = variance / variance.mean() + 1e-6
            weighted = np.einsum("fti,ftj,tf->fij", x, x.conj(), 1 / variance) / len(variance)
            d = np.linalg.inv(demixing @ weighted)[:, :, n]
            demixing[:, n] = (
                d.conj() / np.sqrt(np.einsum("fi,fij,fj->f", d.conj(), weighted, d))[:, None]
            )
    literal = np.einsum("fn,fnm,ftm->ntf", np.linalg.inv(demixing)[:, 0], demixing, x)
    assert mismatch_db(stems_of(engine, spectra), literal) < -60
    assert (models[0].variance.std(axis=1) > 0.01 * models[0].variance.mean(axis=1)).all()


@settings(max_examples=100)
@given(masses, transports)
def test_the_shortcut_for_one_level_equals_the_dense_form(both, transport):
    b = both[1] + np.float32(1e-10)
    level = b.mean(axis=1, keepdims=True)
    for row, fast in enumerate(transport.model_marginal_of_level(level, b)):
        dense = dense_plan(np.full_like(b[row], level[row, 0]), b[row], transport).sum(axis=1)
        np.testing.assert_allclose(dense, fast[0], rtol=1e-3, atol=1e-12)


@pytest.mark.filterwarnings("ignore:If reg_type = entropy")
@pytest.mark.parametrize("logarithmic", [False, True])
@pytest.mark.parametrize(("lam", "gamma"), [(5, 1), (2, 0.3), (5, 4)])
def test_converges_to_pots_plan(lam, gamma, logarithmic):
    ot = pytest.importorskip("ot")
    a, b = np.random.default_rng(0).exponential(0.5, (2, 40))
    cost = costs(a, b, logarithmic) + 1 / lam
    plan = ot.sinkhorn_unbalanced(
        a, b, cost, 1 / lam, gamma, reg_type="entropy", numItermax=10_000, stopThr=1e-12
    )
    ours = Transport(lam, gamma, 300, logarithmic).power_marginal(*np.float32([[a], [b]]))
    np.testing.assert_allclose(ours[0], plan.sum(axis=0), rtol=1e-3)


@pytest.mark.parametrize("logarithmic", [False, True])
def test_the_scale_multiplies_both_masses(logarithmic):
    a, b = np.random.default_rng(0).exponential(size=(2, 3, 40)).astype(np.float32)
    plain, scaled = Transport(5, 1, 3, logarithmic), Transport(5, 1, 3, logarithmic, scale=0.125)
    for name in ("power_marginal", "model_marginal", "model_marginal_of_level"):
        own = a[:, :1] if name.endswith("level") else a
        expected = getattr(plain, name)(own / 8, b / 8)
        np.testing.assert_allclose(getattr(scaled, name)(own, b), expected, rtol=1e-6)
