"""PAM of any size equals PAM of a power-of-two size whose additional points have zero priors."""

import numpy as np
import pytest
from support import approx, assert_allclose

import symber as sb

LEVELS, PRIORS = [-1, -0.55, -0.2, 0.22, 0.6, 1], [1, 2, 3, 3, 2, 2]
MODULATIONS = {
    "3pam": sb.Modulation("3pam"),
    "6pam": sb.Modulation("6pam"),
    "unequal": sb.Modulation(points=LEVELS, priors=PRIORS),
    "11pam": sb.Modulation("11pam:natural"),
}
IMPAIRMENTS = sb.Impairments(gain_db=0.3, offset=0.02, isi=(0.05,))
QUANTITIES = {
    "ber": lambda x: sb.ber(x, [-5, 8, 20], per_bit=True),
    "ebn0": lambda x: sb.ber(x, 8, snr_type="ebn0", demodulator="maxlog"),
    "ser": lambda x: sb.ser(x, [-5, 20]),
    "digits": lambda x: float(sb.ber(x, 9, dps=20)),
    "required": lambda x: sb.required_snr(x, 1e-4),
    "fading": lambda x: [sb.ber(x, 15, channel="rayleigh"), sb.ser(x, 15, channel="rice:4")],
    "impairments": lambda x: sb.ber(x, 18, impairments=IMPAIRMENTS),
    "llr": lambda x: sb.llr(x, np.linspace(-2, 2, 9), 14),
    "pdf": lambda x: sb.llr_pdf(x, np.array([-3.0, 0.5, 2.0]), 8),
    "rates": lambda x: [sb.information_rate(x, 9, decisions=kind) for kind in ("soft", "hard", "symbol")],
}


def pad_to_power_of_two(x):
    unused = sorted(set(range(2**x.bits_per_symbol)) - set(x.labeling.labels))
    points = [*x.points, *(x.points[-1] + 2 * (n + 1) for n in range(len(unused)))]
    return sb.Modulation(sb.Labeling([*x.labeling.labels, *unused]), points, [*x.priors, *[0] * len(unused)])


@pytest.mark.quick(*(f"{quantity}-3pam" for quantity in QUANTITIES))
@pytest.mark.parametrize("name", MODULATIONS)
@pytest.mark.parametrize("quantity", QUANTITIES)
def test_points_with_zero_prior_do_not_change_results(quantity, name):
    x, compute = MODULATIONS[name], QUANTITIES[quantity]
    assert_allclose(compute(x), compute(pad_to_power_of_two(x)), rtol=1e-9, atol=1e-13)


def test_6pam_has_expected_labels_and_symbols():
    x = sb.Modulation("6pam")
    assert (x.bits_per_symbol, x.entropy) == (3, approx(np.log2(6)))
    assert x.symbols * np.sqrt(35 / 3) == approx([-5, -1, -3, 5, 1, 3])
    assert x.modulate([0, 0, 1, 1, 0, 1, 1, 1, 0]) * np.sqrt(35 / 3) == approx([-5, 5, 1])
    with pytest.raises(ValueError, match="the bits 100 are not a label of 6-PAM, Gray, 3-bit labels"):
        x.modulate([1, 0, 0])
    labels = {text.xy[0]: text.get_text() for text in sb.plot.constellation(x, 10, bit=1).texts}
    assert [labels[position] for position in sorted(labels)] == ["001", "011", "010", "110", "111", "101"]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sb.Modulation("6psk"), "PSK must be a power of two"),
        (lambda: sb.Modulation("6pam", qam=True), "must be a power of two"),
        (lambda: sb.Modulation("natural", [1, 1j, -1]), "complex points.*power of two"),
        (lambda: sb.Modulation("6pam:3gpp"), "3gpp, M must be a power of two"),
        (lambda: sb.Labeling([0, 1, 4]), "0 to 3"),
        (lambda: sb.Pattern("000"), "both a zero and a one"),
        (lambda: sb.Pattern("0111").class_index, "no class number"),
        (lambda: sb.pattern_classes(6), "power of two"),
        (lambda: sb.derive("6pam", free="M"), "power of two"),
        (lambda: sb.Modulation("257pam"), "limited to 256"),
    ],
)
def test_unsupported_size_raises_value_error(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("x", ["3pam", "6pam", sb.Pattern("0111")], ids=str)
def test_simulate_matches_ber_for_any_size(x):
    run = sb.simulate(x, 8, symbols=200_000, seed=1)
    assert abs(run.ber - sb.ber(x, 8)) < np.ptp(run.interval)


def test_quantizer_ignores_points_with_zero_prior():
    actual, expected = (
        sb.quantizer(x, 9, bits=3) for x in (MODULATIONS["3pam"], pad_to_power_of_two(MODULATIONS["3pam"]))
    )
    assert actual.rate == approx(expected.rate, rel=1e-9)


def test_eye_with_equal_sigma_matches_3pam():
    eye, snr_db = sb.Eye([-1, 0, 1], 0.2), 10 * np.log10(2 / 3 / (2 * 0.2**2))
    assert (eye.ber(), eye.ser()) == approx((sb.ber("3pam", snr_db), sb.ser("3pam", snr_db)), rel=1e-6)
    uneven = sb.Eye([-1, 0, 1], [0.1, 0.1, 0.12])
    assert float(sb.derive(uneven).ber.subs(sb.derive(uneven).parameters)) == approx(uneven.ber(), rel=1e-6)


def test_check_and_fit_accept_6pam():
    assert sb.check("6pam", "2*(M-1)/M*Q(sqrt(6*EsN0/(M^2-1)))", quantity="ser").verdict == "agrees"
    x, rng = MODULATIONS["6pam"], np.random.default_rng(0)
    numbers = rng.integers(6, size=20_000)
    sent, labels = x.symbols[numbers], np.sort(x.labeling.labels)[numbers]
    actual = sb.fit(x, 3 * (sent + rng.normal(0, np.sqrt(0.5 / 10**1.6), len(sent))), sent)
    decided = sb.llr(x, actual.samples, 16, demodulator="maxlog") > 0
    assert actual.snr_db == approx(16, abs=0.2)
    assert actual.errors == np.sum(decided != (labels[:, None] >> np.array([2, 1, 0]) & 1)) > 0


def test_ber_titles_state_label_width(run):
    for command in "ber pam3 --snr 5", "required-snr 6pam --ber 1e-4", "ber 4pam 6pam --snr 5", "derive 3pam":
        assert "-bit labels" in run(command)
    assert "2-bit labels" in " ".join(run("derive 3pam --formula ber").split())
    assert "3-bit labels" in sb.plot.ber("6pam").get_legend().get_texts()[0].get_text()
