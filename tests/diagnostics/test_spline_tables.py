"""The splines of ``check`` stay within the error that its criteria allow for."""

import numpy as np
import pytest

import symber as sb
from symber.diagnostics.rate_models import SPLINE_ERROR, ErrorRateModel, SplineTables


@pytest.mark.exhaustive
@pytest.mark.parametrize("fading", [sb.Fading(), sb.Fading(m=0.5), sb.Fading(m=20, branches=8)])
@pytest.mark.parametrize(
    ("name", "impairments"), [("16qam", {"phase_deg": 12}), ("4pam", {"isi": (0.4,)}), ("8psk", {"phase_noise_deg": 3})]
)
def test_spline_matches_ber_with_impairments_under_fading(name, impairments, fading):
    x, impairments = sb.Modulation(name), sb.Impairments(**impairments)
    for snr_db in np.arange(-60.2, -30, 1.7), np.arange(-15.1, 30, 0.7):
        expected = np.log(sb.ber(x, snr_db, demodulator="maxlog", channel=fading, impairments=impairments))
        actual = np.log(SplineTables().interpolate_fine(ErrorRateModel(x, "maxlog", fading, impairments), snr_db))
        assert (np.abs(actual - expected) < SPLINE_ERROR * (1 - expected)).all()
