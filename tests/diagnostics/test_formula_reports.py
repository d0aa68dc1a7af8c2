"""What the report of a formula says about its language and its precision."""

import json
import math
import pickle

import symber as sb


def format_report(result):
    return " ".join(str(result).split())


def test_report_includes_language(run):
    text = "ber = 1/2*erfc(sqrt(ebn0));"
    assert "It read the text as MATLAB." in format_report(sb.check("qpsk", text))
    assert json.loads(run(f"check qpsk --expression '{text}' --format json"))["read"]["language"] == "MATLAB"


def test_report_includes_float64_loss_snr(run):
    result = sb.check("bpsk", "(1 - erf(sqrt(g)))/2")
    assert (result.verdict, result.float64_loss_db, result.unverified_db) == ("agrees", 15, ())
    assert "fewer than three correct digits from 15 dB on" in format_report(result)
    assert "float64" not in str(sb.check("bpsk", "erfc(sqrt(g))/2"))
    output = json.loads(run("check bpsk --expression '(1 - erf(sqrt(g)))/2' --format json"))
    assert (output["float64_loss_db"], output["verified_db"], output["unverified_db"]) == (15, [[-40, 27]], [])


def test_report_includes_verified_ranges():
    result = sb.check("bpsk", "Q(sqrt(2*g))*(g - 1)/(g - 1)")
    assert "right to rounding at every verified SNR" in format_report(result)
    expected = "It was verified from -40 to -1 dB and from 1 to 27 dB. It could not be evaluated accurately at 0 dB."
    assert expected in format_report(result)
    assert str(pickle.loads(pickle.dumps(result))) == str(result)


def test_report_omits_assumption_for_detected_unit():
    result = sb.check("qpsk", lambda EbN0: math.erfc(math.sqrt(10 ** (EbN0 / 10))) / 2)
    assert result.verdict == "agrees"
    assert "in dB" in format_report(result)
    assert "the unit of the SNR" not in format_report(result)
