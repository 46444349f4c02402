import numpy as np
import pytest
from engines import cold_engine, mismatch_db, models_for, small_spectra, stems_of
from pyroomacoustics.bss import auxiva
from ssspy.bss._update_spatial_model import update_by_ip1, update_by_ip2, update_by_iss1

from bsscli.kernels import matrices
from bsscli.methods.catalogue import UPDATES, update_rule


def weighted_problem(sources):
    y = small_spectra(sources).astype(complex)
    variances = np.exp(np.random.default_rng(0).normal(size=y.shape))
    return y, variances, np.einsum("itf,jtf,ntf->nijf", y, y.conj(), 1 / variances) / y.shape[1]


def objective(step, covariances):
    spent = sum(matrices.output_power(step, o)[n] for n, o in enumerate(covariances))
    return spent - matrices.log_determinant(step)


@pytest.mark.parametrize("sources", [2, 3, 4])
@pytest.mark.parametrize("update", UPDATES)
def test_lowers_the_objective_in_every_bin(update, sources):
    *_, covariances = weighted_problem(sources)
    step = update_rule(update)(covariances, sources)
    start = matrices.identity(sources, step.shape[-1])
    assert (objective(step, covariances) < objective(start, covariances)).all()


@pytest.mark.parametrize("sources", [2, 3, 4])
@pytest.mark.parametrize("update", UPDATES)
def test_one_step_equals_ssspys(update, sources):
    y, variances, covariances = weighted_problem(sources)
    ours = np.einsum("nmf,mtf->nft", update_rule(update)(covariances, sources), y)
    if update == "iss":
        theirs = update_by_iss1(y.swapaxes(1, 2), 1 / variances.swapaxes(1, 2))
    else:
        start = matrices.identity(sources, y.shape[-1]).T
        rule = update_by_ip1 if update == "ip" else update_by_ip2
        step = rule(start, np.array(covariances).transpose(3, 0, 1, 2))
        theirs = np.einsum("fnm,mtf->nft", step, y)
    assert mismatch_db(abs(ours), abs(theirs)) < -80  # a row's phase is free


def test_ip2_survives_sources_that_cannot_be_told_apart():
    same = matrices.identity(2, 5)
    step = update_rule("ip2")(np.array([same, same]), 2)
    np.testing.assert_allclose(matrices.transform(step, same), same, atol=1e-9)


@pytest.mark.parametrize("update", UPDATES)
def test_spare_microphones_end_where_overiva_does(update):
    spectra = small_spectra(2, 4)
    engine = cold_engine(spectra, 2)
    models = models_for(engine, "auxiva")
    costs = [engine.iterate(models, update_rule(update)) for _ in range(150)]
    assert np.diff(costs).max() < 1e-5

    # pyroomacoustics' OverIVA, started from our answer, must find nothing to change.
    ours = stems_of(engine, spectra)
    frames_first, start = spectra.transpose(1, 2, 0).astype(complex), engine.rows.transpose(2, 0, 1)
    _, theirs = auxiva(frames_first, n_src=2, n_iter=5, W0=start, return_filters=True)
    engine.rows[:] = theirs.transpose(1, 2, 0)
    assert mismatch_db(ours, stems_of(engine, spectra)) < -50


@pytest.mark.parametrize("sources", [2, 3, 4])
@pytest.mark.parametrize("update", ["ip", "ip2"])
@pytest.mark.parametrize("algo", ["auxiva", "ilrma"])
def test_the_fused_iteration_equals_its_separate_steps(algo, update, sources, monkeypatch):
    spectra = small_spectra(sources)

    def run(without):
        engine = cold_engine(spectra)
        models = models_for(engine, algo)
        with monkeypatch.context() as patch:
            patch.setattr(f"bsscli.methods.engine.{without}", 0)
            costs = [engine.iterate(models, update_rule(update)) for _ in range(4)]
        return costs, stems_of(engine, spectra)

    (costs, stems), (slow_costs, slow_stems) = run("weighted_covariances"), run("FEW")
    assert costs == pytest.approx(slow_costs, rel=1e-4, abs=1e-4)
    assert mismatch_db(stems, slow_stems) < -60
