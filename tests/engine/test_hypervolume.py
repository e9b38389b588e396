import moocore
import numpy as np
import pytest

from corebridge.engine.hypervolume import Gain, OpenRegion, Scale


def gains_and_truth(front, points):
    k = front.shape[1]
    reference = np.full(k, 1.1)
    gain = Gain(OpenRegion.everything(k).without(front), Scale(np.zeros(k), np.ones(k), None), reference)
    before = moocore.hypervolume(front, ref=reference)
    return gain(points), np.array([moocore.hypervolume(np.vstack([front, p]), ref=reference) - before for p in points])


@pytest.mark.parametrize("k", range(1, 7))
@pytest.mark.parametrize("decimals", [1, 9])
def test_the_gain_is_moocores_even_with_ties(k, decimals):
    rng = np.random.default_rng(k)
    gains, truth = gains_and_truth(rng.uniform(0.2, 1.2, (25, k)).round(decimals), rng.random((40, k)).round(decimals))
    assert truth.max() > 0
    assert np.maximum(gains, 0) == pytest.approx(truth, abs=1e-12)


def test_a_dominated_point_gets_minus_its_distance_from_the_front():
    gains, _ = gains_and_truth(np.array([[0.2, 0.6], [0.6, 0.2]]), np.array([[0.3, 0.9], [0.8, 0.8]]))
    assert gains == pytest.approx([-0.1, -0.2])


def test_dropping_boxes_of_a_huge_front_never_overestimates_and_keeps_the_order():
    directions = np.abs(np.random.default_rng(0).standard_normal((160, 6)))
    sphere = directions / np.linalg.norm(directions, axis=1, keepdims=True)
    assert len(OpenRegion.everything(6).without(sphere[:150]).upper) < 4000
    gains, truth = gains_and_truth(sphere[:150], 0.9 * sphere[150:])
    assert (gains <= truth + 1e-12).all()
    assert np.corrcoef(gains, truth)[0, 1] > 0.95


def test_without_a_reference_point_any_extension_of_the_front_gains():
    region = OpenRegion.everything(2).without(np.array([[0.0, 1.0], [1.0, 0.0]]))
    gains = Gain(region, Scale(np.zeros(2), np.ones(2), 0.5), np.full(2, np.inf))(np.array([[-0.1, 2], [-0.1, 1e6]]))
    assert gains[0] > gains[1] > 0
