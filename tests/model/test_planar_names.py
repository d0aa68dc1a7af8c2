"""Named two-dimensional constellations."""

import pickle

import numpy as np
import pytest
from support import approx, assert_close, assert_relative
from support.planar_constellations import APSK, make_interleaved_qam

import symber as sb
from symber.model.modulation import format_title


@pytest.mark.parametrize(("name", "penalty"), [("32cross", 7 / 6), ("128cross", 1.0651), ("8psk", 1), ("8x4qam", 1)])
def test_named_constellations_have_expected_gray_penalty(name, penalty):
    """The Gray penalty is the mean number of bits in which a point differs from a nearest neighbour."""
    points = sb.Modulation(name).symbols
    distances, labels = np.abs(points[:, None] - points), np.arange(len(points))
    near = np.isclose(distances, distances[distances > 0].min())
    actual = np.mean((np.bitwise_count(labels[:, None] ^ labels) * near).sum(axis=1) / near.sum(axis=1))
    assert actual == approx(penalty, abs=1e-4)


def test_natural_qpsk_is_not_gray():
    assert_relative(sb.ber("4psk:natural", 10), 1.173439072e-3, 1e-9)
    assert sb.Modulation("qpsk:natural") == sb.Modulation("4psk:natural")
    assert sb.Modulation("4psk") == sb.Modulation("4psk:gray") == sb.Modulation("4qam")
    assert sb.Modulation("qpsk:3gpp") == sb.Modulation("4qam:3gpp")


def test_dvbs2_constellations_have_expected_ber_and_radii(run):
    assert_relative([sb.ber(name, 15) for name in ("16apsk:3/4", "32apsk:3/4")], [5.83395834e-3, 2.89840125e-2], 1e-8)
    assert_relative(sb.ber("8psk:dvbs2", 10), sb.ber("8psk", 10), 1e-13)
    assert_close(np.angle(sb.Modulation("8psk:dvbs2").symbols[:2], deg=True), [45, 0], 1e-12)
    radii = np.abs(sb.Modulation("32apsk:4/5").symbols)
    assert_close(radii[[0, 8]] / radii[17], [2.72, 4.87], 1e-12)
    assert "5.83395" in run("ber 16apsk:3/4 --esn0 15")
    with pytest.raises(ValueError, match=r"16apsk:2/3, .*16apsk:9/10$"):
        sb.Modulation("16apsk")


def test_planar_modulations_pickle_and_modulate():
    for x in (APSK, sb.Modulation("32cross"), make_interleaved_qam()):
        copy, bits = pickle.loads(pickle.dumps(x)), np.random.default_rng(0).integers(2, size=(50, x.bits_per_symbol))
        assert (copy, format_title(copy)) == (x, format_title(x))
        np.testing.assert_array_equal(sb.llr(copy, x.modulate(bits), 60) > 0, bits)
