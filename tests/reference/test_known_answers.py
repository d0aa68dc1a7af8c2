"""Values from outside the package, each chosen to detect a common mistake."""

import numpy as np
import pytest
from support import GRAY4, GRAY8, KNOWN_LLRS, approx, assert_allclose, create_shaped_modulation

import symber as sb

BPSK, GRAY16 = sb.Labeling("gray", M=2), sb.Labeling("gray", M=16)


@pytest.mark.parametrize(
    ("x", "snr_db", "options", "expected"),
    [
        pytest.param(BPSK, 10, {}, 3.872108215522e-6, id="N0 is not N0/2"),
        pytest.param(GRAY4, 20, {"snr_type": "ebn0"}, 1.404036519076e-19, id="no cancellation in tail"),
        pytest.param(GRAY16, 0, {"snr_type": "ebn0", "demodulator": "maxlog"}, 0.2546071990883, id="full max-log"),
        pytest.param(GRAY16, 0, {"snr_type": "ebn0"}, 0.2534395194975, id="exact at low SNR"),
        pytest.param(sb.Modulation(GRAY4, qam=True), 10, {"snr_type": "ebn0"}, 1.754150617893e-3, id="Eb of QAM"),
        pytest.param(sb.Modulation(GRAY4, [-1, -0.36, 0.30, 1]), 14, {}, 6.107420910939e-4, id="unequal levels"),
        pytest.param(create_shaped_modulation(GRAY8, 0.04), 10, {}, 5.354531545897e-2, id="priors"),
    ],
)
@pytest.mark.parametrize("dps", [None, 20])
def test_ber_matches_known_values(x, snr_db, options, expected, dps):
    assert float(sb.ber(x, snr_db, dps=dps, **options)) == approx(expected, rel=1e-12, abs=0)


def test_ber_of_coinciding_points_matches_known_value():
    x = sb.Modulation(GRAY8, [-1.4, -0.8, -0.3, -0.3, 0.3, 0.3, 0.8, 1.4])
    assert sb.ber(x, 12) == approx(0.1010689, abs=5e-8)


@pytest.mark.parametrize(("x", "y", "snr_db", "expected"), KNOWN_LLRS)
def test_llr_matches_known_values(x, y, snr_db, expected):
    assert_allclose(sb.llr(x, y, snr_db), expected, rtol=1e-12)


def test_label_map_is_not_inverted():
    by_amplitude = sb.Modulation(sb.Labeling("natural", M=8), [3, 1, 5, 7, -3, -1, -5, -7])
    by_name, snr = sb.Labeling("3gpp", M=8), [-3, 5, 15]
    assert by_name.labels == (7, 6, 4, 5, 1, 0, 2, 3)
    np.testing.assert_array_equal(sb.llr(by_amplitude, 0.4, snr), sb.llr(by_name, 0.4, snr))
    assert_allclose(sb.ber(by_amplitude, snr), sb.ber(GRAY8, snr), rtol=1e-14)


def test_required_snr_matches_known_value():
    assert sb.required_snr(GRAY4, 2.4e-4) == approx(14.6448499243, abs=1e-10)


@pytest.mark.parametrize(("decisions", "rate"), [("soft", 0.684146), ("hard", 0.504237), ("best-hard", 0.507599)])
def test_information_rate_matches_known_values(decisions, rate):
    assert sb.information_rate(GRAY8, 0, decisions=decisions) == approx(rate, abs=5e-7)


def test_constant_threshold_has_shape_of_snr():
    np.testing.assert_array_equal(sb.thresholds(sb.Pattern(15, M=8), np.ones((3, 4))), np.zeros((3, 4, 1)), strict=True)
