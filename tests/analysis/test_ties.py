"""Symmetric constellations, whose points lie on boundaries and whose boundaries intersect in one point."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from support import assert_close, assert_relative

import symber as sb
from symber.model.errors import ConvergenceError
from symber.numeric.adaptive_fit import fit_piecewise


def make_modulation(points, priors=None):
    return sb.Modulation("natural", points, priors)


STAR = make_modulation([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j, 2.732, 2.732j, -2.732, -2.732j], [3] * 4 + [1] * 4)
ROTATION = np.exp(0.7j)


@pytest.mark.exhaustive
def test_ber_with_rare_point_on_boundary_matches_known_values():
    assert_relative(sb.ber(STAR, -5, demodulator="maxlog"), 0.3165724380, 1e-9)
    assert_close(sb.required_snr(STAR, 0.3, demodulator="maxlog"), -3.665068789, 1e-9)
    assert_relative(sb.ber(STAR, 20, demodulator="maxlog", channel="rayleigh"), 9.221416624e-3, 1e-8)


def test_ser_with_point_on_its_boundary_matches_known_value():
    assert_relative(sb.ser(make_modulation(np.array([-1, 1]) * ROTATION, [np.exp(4), 1]), 0), 1.128990511e-2, 1e-9)


def test_hard_rate_with_duplicate_point_on_boundary_matches_known_value():
    assert_close(
        sb.information_rate(make_modulation(np.array([-1, 0, 0, 1]) * ROTATION), 20, decisions="hard"),
        0.3774437511,
        1e-9,
    )


@pytest.mark.parametrize("excess", [0, 1e-16, -1e-15, 1e-13, -1e-12, 1e-9])
@pytest.mark.parametrize("angle", [0.7, np.pi / 2, np.pi / 4])
def test_coinciding_boundaries_match_one_dimensional_result(excess, angle):
    """At 0 dB, the priors e^(x²/Es) give the inner points regions of zero width."""
    points, priors = np.array([-3.0, -1, 1, 3]), np.ones(4)
    for _ in range(100):
        priors = np.exp(points**2 / (priors @ points**2 / priors.sum()))
    priors *= 1 + excess * np.array([0, 1, 1, 0])
    on_line, rotated = (
        make_modulation(points, priors),
        make_modulation(points * np.exp(1j * angle) + 1e-13j * np.arange(4) ** 2, priors),
    )
    assert_relative(sb.ser(rotated, 0), sb.ser(on_line, 0), 1e-10)
    assert_relative(*(sb.ber(x, 0, demodulator="maxlog", per_bit=True) for x in (rotated, on_line)), 1e-10)


@st.composite
def draw_symmetric_constellation(draw):
    """Two rings of four points, each with its own prior. The radius may be zero, and the rings may coincide."""
    radii = [draw(st.sampled_from([0, 1, 2**0.5, 2, 2.732])), draw(st.sampled_from([1, 2**0.5, 2]))]
    phases = [0, draw(st.sampled_from([0, 0.5]))]
    points = [r * 1j ** (n + phase) for r, phase in zip(radii, phases, strict=True) for n in range(4)]
    priors = [draw(st.sampled_from([1, 3, 0.1, np.exp(4)]))] * 4 + [1] * 4
    order = draw(st.permutations(range(8)))
    return np.array(points)[order], np.array(priors)[order]


def compute_error_rates(x, snr_db):
    return np.array(
        [*sb.ber(x, snr_db, per_bit=True), *sb.ber(x, snr_db, demodulator="maxlog", per_bit=True), sb.ser(x, snr_db)]
    )


@pytest.mark.exhaustive
@settings(max_examples=25)
@given(
    draw_symmetric_constellation(),
    st.sampled_from([-20, -5, 0, 3, 12]),
    st.sampled_from([0.7, 2, np.pi / 4]),
    st.booleans(),
)
@example((STAR.points, STAR.priors), -5, 0.7, False)
def test_error_rates_are_invariant_to_rotation_reflection_and_perturbation(constellation, snr_db, angle, mirror):
    points, priors = map(np.array, constellation)
    # Points that coincide get the same perturbation.
    perturbed = (points + 1e-12 * np.exp(9j * np.round(points.real + 3 * points.imag, 6))) * np.exp(1j * angle)
    actual = compute_error_rates(make_modulation(perturbed.conj() if mirror else perturbed, priors), snr_db)
    assert ((actual >= 0) & (actual <= 1)).all()
    assert_relative(actual, compute_error_rates(make_modulation(points, priors), snr_db), 1e-8)


@pytest.mark.exhaustive
@settings(max_examples=12)
@given(
    st.sampled_from([(-1, 0, 0, 1), (-1, -1, 1, 1), (0, 1, -1, 0), (-2, 0, 1, 0), (1, 0, 1, -1)]),
    st.sampled_from([(1, 1, 1, 1), (1, 3, 3, 1), (2, 1, 3, 2), (1, 1, 1.0001, 1)]),
    st.sampled_from([-30, -5, 6, 20, 50]),
)
@example((-1, 0, 0, 1), (1, 3, 3, 1), 20)
@example((0, 1, -1, 0), (2, 1, 3, 2), 50)
def test_rotated_line_with_duplicate_points_matches_real_line(points, priors, snr_db):
    order = np.argsort(points, kind="stable")
    rotated = make_modulation(np.array(points) * ROTATION, priors)
    on_line = sb.Modulation(sb.Labeling(order), np.array(points)[order], np.array(priors)[order])
    assert_relative(compute_error_rates(rotated, snr_db), compute_error_rates(on_line, snr_db), 1e-8)
    for decisions in ("hard", "soft", "symbol"):
        assert_close(*(sb.information_rate(x, snr_db, decisions=decisions) for x in (rotated, on_line)), 1e-9)


def test_adaptive_fit_of_noise_raises_not_converged():
    noise = np.random.default_rng(0).random
    with pytest.raises(ConvergenceError):
        fit_piecewise(
            lambda x: noise((len(x), 1)), np.zeros(1), np.ones(1), lambda panels: panels.error[:, 0] > 1e-9, 4
        )
