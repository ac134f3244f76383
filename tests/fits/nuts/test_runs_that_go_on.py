import _thread
import io
import signal
import threading
import warnings
from contextlib import closing
from dataclasses import replace
from unittest.mock import Mock

import numpy as np
import pymc as pm
import pytest

from arealis.data import InputError
from arealis.fits import Interrupted, fit, load
from arealis.fits.engine.interface import MAX_THIN, Run
from arealis.fits.nuts import chain as chains
from arealis.fits.nuts.chain import TransportedChain
from arealis.fits.nuts.engine import MAX_REFITS, Nuts
from arealis.fits.nuts.nutpie_chain import own_errors
from arealis.messages.errors import EngineError
from arealis.models import knorr_held, m_model, simulate

pytestmark = pytest.mark.filterwarnings("ignore::arealis.fits.ReliabilityWarning")
SHORT = Run(chains=3, draws=40, tune=50, seed=1, cores=2, progress=False, target_accept=0.95, most_thin=6)
BRIEF = {"chains": 2, "draws": 30, "tune": 30, "seed": 1, "progress": False}


@pytest.fixture(scope="module")
def spec(lattice):
    return knorr_held.describe(lattice(2, 3, 1))


def changed(panel):
    with knorr_held(panel) as model:
        pm.Potential("pull", -(model["intercept"] ** 2).sum())
    return model


@pytest.mark.parametrize(("is_changed", "reserved"), [(False, 0), (True, 3e4)])
def test_a_run_that_goes_on_is_the_longer_run_on_any_cores(spec, monkeypatch, is_changed, reserved):
    """With little `reserved`, nutpie takes several segments."""
    monkeypatch.setattr(Nuts, "_remedy", lambda *_: None)
    monkeypatch.setattr("arealis.fits.nuts.nutpie_chain.RESERVED", reserved)
    with closing(Nuts(changed(spec.panel) if is_changed else spec, by_nutpie=is_changed)) as engine:
        engine.prepare(SHORT)
        first = engine.draw(SHORT).coefficients
        assert engine.retry(shortfall=2, diverged=False).thin == 3
        continued = engine.draw(replace(SHORT, thin=3))
        engine.close()
        direct = engine.draw(replace(SHORT, thin=3, cores=1))
    np.testing.assert_array_equal(continued.coefficients[:, :13], first[:, 2::3])
    assert continued.shape == (3, 40) and len(np.unique(continued.coefficients)) > 115
    np.testing.assert_array_equal(continued.coefficients, direct.coefficients)
    np.testing.assert_array_equal(continued.latent[2]["space"], direct.latent[2]["space"])
    np.testing.assert_array_equal(continued.sample_stats["energy"], direct.sample_stats["energy"])


def test_a_run_that_falls_short_is_extended_up_to_the_limit(spec, monkeypatch):
    monkeypatch.setattr("arealis.fits.results.checks.verdict.MIN_ESS", 10**6)
    summary = fit(spec, chains=1, seed=1, progress=False, target_accept=0.95).summary()
    assert (summary["thin"], summary["converged"], summary["seed"]) == (MAX_THIN, False, 1)


def test_a_divergence_ends_the_run_at_the_first_look_and_refits_three_times_at_most(
    spec, monkeypatch, capsys
):
    real, lengths = TransportedChain.statistics, []

    def diverging(chain):
        found = real(chain)
        lengths.append(len(found["diverging"]))
        return found | {"diverging": np.arange(lengths[-1]) == 5}

    monkeypatch.setattr(TransportedChain, "statistics", diverging)
    summary = fit(spec, chains=1, seed=1).summary()
    assert lengths == [250, 250] * MAX_REFITS + [1000]  # At the look, and to note where the chains were.
    assert (summary["refits"], summary["target_accept"], summary["converged"]) == (MAX_REFITS, 0.9969, False)
    printed = capsys.readouterr().err
    assert printed.count("Learning from the draws") == MAX_REFITS and "left" in printed


def test_hyperparameters_that_barely_move_get_longer_paths(spec, monkeypatch):
    usual = fit(spec, chains=1, seed=1, progress=False).summary()
    monkeypatch.setattr("arealis.fits.nuts.engine.STUCK", -1)
    longer = fit(spec, chains=1, seed=1, progress=False).summary()
    assert longer["refits"] > usual["refits"] and longer["steps_per_draw"] > 1.5 * usual["steps_per_draw"]


@pytest.mark.parametrize("mixing", [0.02, 0.98])
@pytest.mark.long
def test_bym2_converges_at_once_on_a_large_map_at_either_end_of_its_mixing(lattice, mixing):
    truth = {"intercept": 0, "sigma_space": 0.5, "mixing": mixing}
    panel = simulate(knorr_held.describe(lattice(21, 21, 1), spatial="bym2"), truth, seed=1).panel
    summary = fit(knorr_held.describe(panel, spatial="bym2"), seed=1, progress=False).summary()
    assert (summary["converged"], summary["reruns"]) == (True, 0)


def interrupt_at(monkeypatch, step):
    real, once = TransportedChain.advance, threading.Lock()

    def advance(chain, steps, stop):
        if steps > step and once.acquire(blocking=False):
            real(chain, step, stop)
            _thread.interrupt_main()
            stop.wait(60)
        real(chain, steps, stop)

    monkeypatch.setattr(TransportedChain, "advance", advance)


def test_ctrl_c_offers_the_draws_so_far_as_unconverged(spec, monkeypatch):
    options = {"seed": 1, "cores": 1, "progress": False, "draws": 2000}
    whole = fit(spec, **options).parameter_draws().to_numpy().reshape(4, 2000, -1)
    interrupt_at(monkeypatch, 200 + 800)
    with pytest.raises(Interrupted) as caught:
        fit(spec, **options)
    result = caught.value.result
    assert not result.converged and "interrupted after 750 draws" in result.problems[-1]
    np.testing.assert_array_equal(result.parameter_draws().to_numpy().reshape(4, 750, -1), whole[:, :750])


def test_ctrl_c_during_warm_up_has_nothing_to_offer(spec, monkeypatch):
    interrupt_at(monkeypatch, 100)
    with pytest.raises(KeyboardInterrupt) as caught:
        fit(spec, seed=1, progress=False)
    assert type(caught.value) is KeyboardInterrupt


def test_the_draws_do_not_depend_on_when_they_are_kept(spec, monkeypatch):
    monkeypatch.setattr(chains, "BATCH", 1)
    together = fit(spec, **BRIEF).parameter_draws()
    monkeypatch.setattr("arealis.fits.nuts.rounds.ROUND_LENGTH", 7)
    np.testing.assert_array_equal(together, fit(spec, **BRIEF).parameter_draws())


def test_a_failed_start_is_named(spec):
    with closing(Nuts(spec)) as engine:
        engine.prepare(SHORT)
        engine._target.transport.density._values[:] = np.nan
        with pytest.raises(EngineError, match="cannot start.*not finite"):
            engine.draw(SHORT)
    with knorr_held(spec.panel) as model, warnings.catch_warnings(action="ignore"):
        pm.Potential("nowhere", pm.math.log(-1 - model["intercept"] ** 2).sum())
    with pytest.raises(EngineError, match=r"^NUTS stopped: .* not finite at any starting point tried\.$"):
        fit(model, seed=1, progress=False)


def test_a_panic_becomes_an_exception():
    panic = type("PanicException", (BaseException,), {})(
        "index out of bounds\n\nStack backtrace:\n 0: <unknown>"
    )
    with pytest.raises(EngineError, match=r"^NUTS stopped: index out of bounds\.$"), own_errors():
        raise panic


def test_ctrl_c_while_the_draws_are_thinned_leaves_them_whole(spec, monkeypatch):
    real = TransportedChain.lengthen

    def lengthen(chain, thin):
        if chain is engine._chains[1]:
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        real(chain, thin)

    monkeypatch.setattr(Nuts, "_remedy", lambda *_: None)
    monkeypatch.setattr(TransportedChain, "lengthen", lengthen)
    with closing(Nuts(spec)) as engine:
        engine.prepare(SHORT)
        first = engine.draw(SHORT).coefficients
        with pytest.raises(KeyboardInterrupt):
            engine.draw(replace(SHORT, thin=2))
        np.testing.assert_array_equal(engine.so_far().coefficients[:, :20], first[:, 1::2])


def test_ctrl_c_after_the_last_draw_offers_them_all(spec, monkeypatch):
    whole = fit(spec, **BRIEF).parameter_draws()
    with monkeypatch.context() as patch, pytest.raises(Interrupted) as caught:
        patch.setattr("arealis.fits.results.assembly.check_fit", Mock(side_effect=KeyboardInterrupt))
        fit(spec, **BRIEF)
    np.testing.assert_array_equal(caught.value.result.parameter_draws(), whole)


def test_a_fit_outlives_the_reader_of_its_progress(spec, monkeypatch):
    closed = io.StringIO()
    closed.write = Mock(side_effect=BrokenPipeError)
    monkeypatch.setattr("sys.stderr", closed)
    assert len(fit(spec, **BRIEF | {"progress": True}).parameter_draws()) == 60
    assert closed.write.called


def test_a_fit_with_numpy_numbers_for_settings_can_be_saved(lattice, tmp_path):
    model = m_model.describe(lattice(2, 3, 1, 2), factors=np.int64(1))
    settings = {"chains": np.int64(2), "draws": np.int32(30), "target_accept": np.float32(0.75)}
    fit(model, **BRIEF | settings).write(tmp_path)
    summary = load(tmp_path / "fit.nc").summary()
    assert [summary[name] for name in settings] == [2, 30, 0.75] and summary["model"]["factors"] == 1


@pytest.mark.long
def test_pieces_on_wildly_different_courses_converge_after_a_refit(lattice, monkeypatch):
    monkeypatch.setattr("arealis.fits.nuts.engine.STUCK", -1)
    monkeypatch.setattr("arealis.fits.nuts.engine.LONG_DEPTH", 2)
    options = {"spatial": "bym2", "interaction": "IV"}
    truth = {
        "intercept": 0,
        "sigma_space": 0.03,
        "sigma_time": 0.6,
        "sigma_interaction": 0.3,
        "sigma_piece_time": 2.2,
    }
    model = knorr_held.describe(lattice(3, 4, 5, level=10, broken=True), **options)
    result = fit(knorr_held.describe(simulate(model, truth, seed=0).panel, **options), seed=1, progress=False)
    assert result.converged


def test_nutpie_is_refused_if_it_has_no_room_to_go_on(spec, monkeypatch):
    monkeypatch.setattr("arealis.fits.nuts.by_nutpie.address_room", lambda: 1e4)
    with pytest.raises(InputError, match="ulimit -v leaves 0.0 GB"):
        fit(changed(spec.panel), engine="nutpie", **BRIEF)
