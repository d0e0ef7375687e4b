import numpy as np
import pytest

import adsorb_jax as aj
import transport


def test_the_porosities_of_silvas_adsorbents():
    found = transport.particle_porosity([0.416, 0.438, 0.429], [2.77, 1.53, 1.78])
    np.testing.assert_allclose(found, [0.5354, 0.4012, 0.4330], rtol=1e-3)


def test_the_adequacy_limits_that_silva_prints():
    time = np.arange(1.0, 19)
    for rows, limits in ((18, (6.908, 28.845)), (17, (6.262, 27.488))):
        study = {"noise": {"kind": "known", "sd": {"q": 1}}, "models": {"m": {"kind": "uptake", "law": "elovich"}}}
        found = aj.fit(aj.load_study(study, data={"time": time[:rows], "q": np.sqrt(time[:rows])})).models["m"]
        assert (found.chi2_low, found.chi2_high) == pytest.approx(limits, rel=1e-3)


def test_a_calibration_line_is_nists_regression_without_an_intercept():
    found = transport.calibration_line([4, 5, 6], [3, 4, 4])  # the data set NoInt2
    assert found == pytest.approx((0.727272727272727, 0.0420827318078432, 0.369274472937998))


def test_small_formulas():
    assert transport.separation_factor(0.0406, 100) == pytest.approx(0.197628, rel=1e-5)
    # 2 g of quartz, 2.65 g/cm³, push out 0.75249 g of water.
    assert transport.pycnometer_density(2, 50, 51.24751) == pytest.approx(2.65, rel=1e-4)
    # For nitrogen, the textbook's Kelvin radius is 0.415 nm / log10(p0/p).
    assert transport.bjh_radius(0.5) == pytest.approx(
        0.415 / np.log10(2) + 0.354 * (5 / np.log(2)) ** (1 / 3), rel=1e-3
    )


def test_bet_recovers_a_monolayer_from_its_own_range():
    x = np.array([0.01, 0.06, 0.1, 0.2, 0.3, 0.6])
    adsorbed = np.where(x < 0.5, 2.4 * 90 * x / ((1 - x) * (1 + 89 * x)), 1.0)
    # One mmol of nitrogen covers 97.56 m².
    assert transport.bet_surface(x, adsorbed) == pytest.approx((2.4 * 97.56, 2.4, 90, 4), rel=1e-4)


@pytest.mark.parametrize(
    ("call", "reason"),
    [
        (lambda: transport.particle_porosity(-0.4, 2), "pore_volume must be above 0, not -0.4"),
        (lambda: transport.separation_factor("high", 2), "k must be a number"),
        (lambda: transport.bjh_radius(1.0), "above 0 and below 1"),
        (lambda: transport.pycnometer_density(2, 50, 53), "water displaced"),
        (lambda: transport.calibration_line([1, 2], [1]), "one length"),
        (lambda: transport.calibration_line([0, 2], [0, 1]), "two standards"),
        (lambda: transport.bet_surface([0.1, 0.2, 0.5], [1, 2, 3]), "there are 2"),
        (lambda: transport.bet_surface([0.1, 0.2, 0.3], [5, 5, 5]), "microporous"),
    ],
)
def test_impossible_numbers_are_refused(call, reason):
    with pytest.raises(aj.InputError, match=reason):
        call()
