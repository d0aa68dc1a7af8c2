import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import GRAY4, GRAY8

import symber as sb
from symber.model.orbits import count_classes
from symber.model.pattern_classes import list_distinct_labelings


def test_pattern_forms_agree():
    forms = [
        sb.Pattern("01100110"),
        sb.Pattern(np.array([0, 1, 1, 0, 0, 1, 1, 0], bool)),
        sb.Pattern(np.int64(102), M=8),
    ]
    assert set(forms) == {sb.Pattern(102, M=8)}
    assert (forms[0].class_index, forms[0].maxlog_coefficients) == (6, (8, 6, -6, -4, 4, 2, -2))


@pytest.mark.parametrize("M", [2, 4, 8, 16])
def test_classes_match_their_counts(M):
    symmetries = [c.symmetry for c in sb.pattern_classes(M)]
    assert {kind: symmetries.count(kind) for kind in ("RE", "ARE", "ASY")} == count_classes(M)


def test_distinct_labelings_have_expected_counts():
    assert [len(list_distinct_labelings(M)) for M in (2, 4, 8)] == [1, 3, 460]


@pytest.mark.parametrize(
    ("name", "labels"),
    [
        ("Gray", (0, 1, 3, 2, 6, 7, 5, 4)),
        ("802.11", (0, 1, 3, 2, 6, 7, 5, 4)),
        ("NATURAL", (0, 1, 2, 3, 4, 5, 6, 7)),
        ("fbc", (0, 1, 2, 3, 7, 6, 5, 4)),
        ("bsgc", (0, 5, 7, 2, 6, 3, 1, 4)),
        ("agc", (0, 7, 2, 5, 6, 1, 4, 3)),
        ("3GPP", (7, 6, 4, 5, 1, 0, 2, 3)),
    ],
)
def test_named_labelings_have_expected_labels(name, labels):
    assert sb.Labeling(name, M=8).labels == labels
    max_size = {"3GPP": 32, "802.11": 64}.get(name, 256)
    assert all(sb.Labeling(name, M=M).M == M for M in (2, 4, 16, max_size)[2 * (name == "bsgc") :])


@given(st.permutations(range(16)))
def test_labeling_forms_agree(labels):
    labeling = sb.Labeling(labels)
    matrix = [[label >> shift & 1 for shift in (3, 2, 1, 0)] for label in labels]
    assert labeling == sb.Labeling(matrix) == sb.Labeling.from_patterns([p.index for p in labeling.patterns], M=16)


@pytest.mark.parametrize(
    "create",
    [
        lambda: sb.Pattern("0110"),
        lambda: GRAY8,
        lambda: sb.pattern_classes(4)[0],
        lambda: sb.Modulation(GRAY4, [0, 1, 3, 7], [1, 2, 3, 4], qam=True),
        lambda: sb.derive(GRAY4),
        lambda: sb.Fading(K=2),
        lambda: sb.derive(GRAY4, channel="rayleigh"),
        lambda: sb.derive(sb.Pattern(102, M=8)).merges[0],
        lambda: sb.derive(sb.Pattern(46, M=8)).certificate,
        lambda: sb.simulate(GRAY4, [0, 3], symbols=10, seed=0),
    ],
)
def test_objects_are_immutable_hashable_and_picklable(create):
    value = create()
    assert {value} == {pickle.loads(pickle.dumps(value))} == {create()}
    with pytest.raises(AttributeError):
        value.anything = 1


def test_modulation_equality_compares_fields_and_bit_order():
    modulation = sb.Modulation(sb.Labeling("3gpp", M=4), [0.1, 1, 3, 7], [0.3, 2, 3, 4], qam=True)
    assert sb.Modulation(modulation.labeling, modulation.points, modulation.priors, True) == modulation
    assert modulation != sb.Modulation(
        sb.Labeling(modulation.labeling.labels), modulation.points, modulation.priors, True
    )


@pytest.mark.parametrize(
    ("x", "order", "levels_per_axis"),
    [
        (sb.Modulation("bpsk"), 2, 2),
        (sb.Modulation("6pam"), 6, 6),
        (sb.Modulation("qpsk"), 4, 2),
        (sb.Modulation("16qam"), 16, 4),
        (sb.Modulation("4x4qam"), 16, 4),
        (sb.Modulation("8x4qam"), 32, (8, 4)),
        (sb.Modulation("2x4qam"), 8, (2, 4)),
        (sb.Modulation("natural", sb.Modulation("64qam").symbols), 64, 8),
        (sb.Modulation("4pam", priors=[1, 0, 1, 1]), 4, 4),
        (sb.Modulation(sb.Pattern("0110"), qam=True), 16, 4),
        (sb.Modulation("8psk"), 8, None),
        (sb.Modulation("32cross"), 32, None),
        (sb.Modulation("bpsk:3gpp"), 2, None),
    ],
)
def test_order_counts_points_and_levels_per_axis_counts_levels(x, order, levels_per_axis):
    assert (x.order, x.levels_per_axis) == (order, levels_per_axis)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sb.Pattern("1111"), "a zero and a one"),
        (lambda: sb.Pattern(256, M=8), "256 is out of range"),
        (lambda: sb.Pattern(-3, M=8), "out of range"),
        (lambda: sb.Pattern(3), "needs M"),
        (lambda: sb.Pattern(3.0, M=4), "must be an integer"),
        (lambda: sb.Pattern("01x0"), "only the bits 0 and 1"),
        (lambda: sb.Pattern("0110", M=8), "M is 8, but there are 4"),
        (lambda: sb.Pattern(1, M=1), "at least 2"),
        (lambda: sb.Labeling("gray", M=512), "limited to 256"),
        (lambda: sb.Labeling(range(2**40)), "limited to 256"),
        (lambda: sb.Pattern(range(2**40)), "limited to 256"),
        (lambda: sb.Labeling("grey", M=8), "unknown labeling 'grey'"),
        (lambda: sb.Labeling("bsgc", M=4), "at least 8"),
        (lambda: sb.Labeling([0, 1, 1, 2]), "label 1 is repeated"),
        (lambda: sb.Labeling([1, 2, 3, 4]), "label 4 is out of range"),
        (lambda: sb.Labeling.from_patterns([3, 12], M=4), "repeated"),
        (lambda: sb.Labeling.from_patterns([15, 60], M=8), "need 3 bits"),
        (lambda: sb.pattern_classes(32), "up to M = 16"),
        (lambda: sb.Modulation(GRAY4, [1, 2, 3]), "must hold 4 numbers"),
        (lambda: sb.Modulation(GRAY4, [1, 2, 3, np.nan]), "finite"),
        (lambda: sb.Modulation(GRAY4, priors=[1, 2, 3, 1j]), "real"),
        (lambda: sb.Modulation(GRAY4, [1, 1, 1, 1]), "two distinct points"),
        (lambda: sb.Modulation(GRAY4, [0, 1, 1 + 1e-10, 3]), "make them equal"),
        (lambda: sb.Modulation(GRAY4, priors=[1, -1, 1, 1]), "non-negative"),
        (lambda: sb.ber(GRAY4, 1 + 2j), "snr_db must be real"),
        (lambda: sb.ber(GRAY4, [1, 2j], dps=20), "snr_db must be real"),
        (lambda: sb.ber(GRAY4, None), "must be a number"),
        (lambda: sb.ber("12qam", 0), "as in 16qam"),
        (lambda: sb.ber("16qam:grey", 0), "unknown labeling"),
        (lambda: sb.Modulation("4pam", qam=True), "16qam"),
        (lambda: sb.Modulation(points=["1,000", "2"]), "such as"),
        (lambda: sb.Modulation("4pam").modulate([0, 1, 1]), "multiple of 2"),
        (lambda: sb.Modulation("4pam").modulate([0, 2]), "zeros and ones"),
        (lambda: sb.Modulation(sb.Pattern("0110")).symbols, "one bit"),
        (lambda: sb.ber(GRAY4, "10"), "must be a number"),
        (lambda: sb.ber("gray", 10), "expected a Pattern"),
        (lambda: sb.ber(GRAY4, 0, demodulator="bd"), "unknown demodulator"),
        (lambda: sb.ber(GRAY4, 0, snr_type="snr"), "unknown snr_type"),
        (lambda: sb.ber(GRAY4, 0, backend="gpu"), "unknown backend"),
        (lambda: sb.ber(GRAY4, 0, dps=5001), "limited to 5000"),
        (lambda: sb.llr("16qam", 1, 0), "y must be complex"),
        (lambda: sb.llr(GRAY4, [1, 2], [1, 2, 3]), "do not broadcast"),
        (lambda: sb.derive(sb.Pattern("0110")).series(501), "limited to 500"),
        (lambda: sb.derive(GRAY4).polynomial, r"\.bits"),
    ],
)
def test_invalid_input_raises_one_line_error_with_cause(call, message):
    with pytest.raises((ValueError, TypeError), match=message) as caught:
        call()
    assert "\n" not in str(caught.value)
