"""The notation of text tables, suggestions in error messages, and default plots."""

import re

import pytest

import symber as sb


def get_column(table, number):
    return [line.split()[number] for line in table.splitlines()[3:]]


def test_column_has_one_notation(run):
    assert all(re.fullmatch(r"\d\.\d{11}e-0\d", cell) for cell in get_column(run("ber 16qam --esn0 4:10:2"), 1))
    assert all(re.fullmatch(r"0\.\d{12}", cell) for cell in get_column(run("ber 16qam --esn0 0:4"), 1))
    assert get_column(run("ber 16qam --esn0 6,8 --dps 4"), 1) == ["1.414e-1", "9.817e-2"]
    assert run("ber 16qam --esn0 6,8 --dps 4 --format csv").split()[1:] == ["6,0.1414", "8,9.817e-2"]


def test_decibels_are_rounded_in_text_tables_only(run):
    assert get_column(run("required-snr qpsk --ber 1e-3"), 1)[-1] == "9.7998"
    assert run("required-snr qpsk --ber 1e-3 --channel awgn,rayleigh").split()[-2:] == ["9.7998", "26.9767"]
    assert "9.79982256" in run("required-snr qpsk --ber 1e-3 --format csv")


@pytest.mark.parametrize(
    ("name", "remark"),
    [
        ("dbpsk", "differential detection is not covered"),
        ("pi/4-DQPSK", "differential detection is not covered"),
        ("2fsk", "FSK and MSK are not covered"),
        ("4ask", "write PAM"),
        ("qspk", "did you mean qpsk"),
        ("oqpsk", None),
        ("4aspk", None),
        ("6qma", None),
    ],
)
def test_unknown_modulation_suggests_only_valid_equivalents(name, remark):
    with pytest.raises(ValueError, match="unknown modulation") as error:
        sb.ber(name, 5)
    assert remark in str(error.value) if remark else "did you mean" not in str(error.value)


@pytest.mark.parametrize("function", [sb.ber, sb.ser, sb.thresholds, sb.information_rate, sb.simulate])
def test_ebn0_keyword_error_shows_valid_call(function):
    with pytest.raises(TypeError, match=rf'{function.__name__}\(x, 9.6, snr_type="ebn0"\)'):
        function("qpsk", ebn0=9.6)


@pytest.mark.exhaustive
def test_plot_of_both_demodulators_shows_their_gap():
    exact, maxlog, _ = sb.plot.ber("16qam", demodulator="both").lines
    gap = 1 - exact.get_ydata() / maxlog.get_ydata()
    assert gap[0] < gap.max() > max(0.02, 10 * gap[-1])
    assert sb.plot.ber("bpsk", demodulator="both").lines[0].get_ydata()[-1] < 1e-6
