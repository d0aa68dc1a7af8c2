"""The information rate of labels whose bits are dependent, which can be zero."""

import numpy as np
import pytest
from scipy.special import entr
from support import approx

import symber as sb


def test_information_rate_of_6pam_equals_bit_metric_rate():
    """H(X) − Σ H(bit | y) by the trapezoidal rule at 0 dB, where the noise variance is 1/2. The GMI is 0.686."""
    points, y = np.arange(-5, 6, 2) / np.sqrt(35 / 3), np.linspace(-9, 9, 1801)
    joint = np.exp(-((y - points[:, None]) ** 2)) / np.sqrt(np.pi) / 6
    bits = np.array([1, 3, 2, 6, 7, 5]) >> np.arange(3)[:, None] & 1
    nats = np.trapezoid(entr(bits @ joint) + entr((1 - bits) @ joint) - entr(joint.sum(axis=0)), y).sum()
    assert sb.information_rate("6pam", 0) == approx(np.log2(6) - nats / np.log(2), abs=1e-12)
    assert sb.information_rate("6pam", 0) == approx(0.569, abs=5e-4)


@pytest.mark.parametrize("options", [{}, {"scale": 2}, {"uniform": False}], ids=["best", "scale", "edges"])
def test_quantizer_rejects_zero_rate(options):
    with pytest.raises(ValueError, match="is zero at snr_db=-12"):
        sb.quantizer("3pam", -12, 3, **options)
