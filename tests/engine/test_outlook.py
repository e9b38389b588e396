import moocore
import numpy as np
import pytest

from corebridge.engine.outlook import assess_progress, hypervolume_shares


def outlook_of(values):
    return assess_progress(np.reshape(values, (-1, 1)), np.zeros(len(values)), variables=2).outlook


def test_the_outlook_follows_the_recent_gains():
    assert outlook_of(np.linspace(10, 5, 40)) == "likely"
    assert outlook_of(np.append(np.linspace(10, 5, 10), np.linspace(5, 4.85, 30))) == "little"
    assert outlook_of(np.append(np.linspace(10, 5, 10), np.full(30, 5.0))) == "unlikely"
    assert outlook_of(np.full(10, 5.0)) == "early"


def test_very_poor_early_designs_do_not_hide_later_gains():
    assert outlook_of(np.append(np.geomspace(1e6, 1e3, 10), np.linspace(60, 30, 30))) == "likely"
    along = np.random.default_rng(0).random(40)
    F = np.column_stack([along, 1 - along]) + np.linspace(1, 0, 40)[:, None]
    F[:2] = [[-0.5, 1e30], [1e30, -0.5]]
    assert assess_progress(F, np.zeros(40), variables=2).outlook == "likely"


def test_without_a_feasible_design_the_violation_is_judged():
    progress = assess_progress(np.full((30, 2), np.nan), np.geomspace(9, 0.1, 30), variables=2)
    assert (progress.measure, progress.outlook) == ("violation", "likely")


def test_imported_designs_only_set_the_start():
    progress = assess_progress(np.arange(30.0, 0, -1)[:, None], np.zeros(30), variables=2, imported=27)
    assert progress.curve.tolist() == [4, 3, 2, 1]
    assert progress.outlook == "early"


def test_there_is_no_progress_without_a_result():
    assert assess_progress(np.full((30, 1), np.nan), np.full(30, np.nan), variables=2) is None


@pytest.mark.parametrize("k", [2, 3])
def test_the_running_hypervolume_is_close_to_the_exact_one(k):
    F, reference = np.random.default_rng(k).random((60, k)), np.ones(k)
    exact = np.array([moocore.hypervolume(F[:n], ref=reference) for n in range(1, 61)])
    assert hypervolume_shares(F, moocore.filter_dominated(F), reference) == pytest.approx(exact / exact[-1], abs=0.02)
