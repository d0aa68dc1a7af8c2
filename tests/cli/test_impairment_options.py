import json
from pathlib import Path

import pytest
from support import approx

import symber as sb

IMPAIRMENT_OPTIONS = "--phase-deg 2 --gain-db -0.3 --iq-gain-db 0.4 --iq-phase-deg -3 --offset 0.02-0.01j"


def get_first_row(run, command):
    return json.loads(run(f"{command} --format json"))[0]


def test_impairment_options_give_reference_values(run):
    assert get_first_row(run, f"ber 16qam --esn0 18 --demodulator maxlog {IMPAIRMENT_OPTIONS}")["ber"] == approx(
        7.762401193e-4, rel=1e-9
    )
    assert get_first_row(run, f"ser 16qam --esn0 18 {IMPAIRMENT_OPTIONS}")["ser"] == approx(3.103812226e-3, rel=1e-9)
    actual = get_first_row(run, "ber 4pam --esn0 20 --demodulator maxlog --isi 0.1,0.05,-0.03")
    assert actual["ber"] == approx(3.226165752e-5, rel=1e-9)
    actual = get_first_row(run, "simulate 16qam --esn0 20 --phase-noise-deg 8 --symbols 1e5 --seed 1")
    assert actual["low"] < sb.ber("16qam", 20, impairments=sb.Impairments(phase_noise_deg=8)) < actual["high"]
    assert "with phase error 2°, gain error -0.3 dB" in run(f"ber 16qam --esn0 18 {IMPAIRMENT_OPTIONS}")


def test_required_snr_reports_penalty(run):
    actual = get_first_row(run, "required-snr 16qam --ber 1e-3 --demodulator maxlog --phase-deg 5")
    assert (actual["snr_db"], actual["penalty_db"]) == approx((17.97739114, 17.97739114 - 16.543), abs=1e-3)
    assert list(get_first_row(run, "required-snr 16qam --ber 1e-3")) == ["ber", "snr_db"]


def test_help_groups_impairment_options(run):
    group = run("plot --help").split("Impairments of the receiver:")[1].split("\n\n")[0]
    assert all(flag in group for flag in [*IMPAIRMENT_OPTIONS.split()[::2], "--isi", "--phase-noise-deg"])


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("plot rate 16qam --phase-deg 1 -o a.png", "require a plot of ber or ser"),
        ("plot --figure 4 --phase-deg 1 -o a.png", "require a plot of ber or ser"),
        ("required-snr 16qam --rate 2 --gain-db 1", "requires a ber or ser target"),
        ("required-snr 16qam --ber 1e-3 --phase-deg 20", "0.125, its floor"),
        ("ber 4pam --iq-gain-db 1", "requires a Q branch"),
        ("ber 4pam --dps 20 --gain-db 1", "cannot be combined with dps=20"),
        ("ber qpsk --isi 0.1,x", "--isi must be numbers"),
        ("ber qpsk --phase-noise-deg -1", "from 0 to 90"),
    ],
)
def test_unsupported_impairment_is_rejected(run, command, message):
    assert message in run(command, 2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--esn0 25 --iq-gain-db 3%", "an amplitude that is off by 3% is 0.257 dB"),
        ("--gain-db=-100%", "--gain-db is in dB, and takes no percentage"),
        ("--phase-deg 3%", "is in degrees"),
        ("--phase-noise-deg 3%", "is in degrees"),
        ("--iq-phase-deg 3%", "is in degrees"),
        ("--esn0 0:8%", "is in dB"),
    ],
)
def test_option_in_decibels_or_degrees_rejects_percentage(run, options, message):
    assert message in run(f"ber 64qam {options}", 2)


def test_argument_or_column_in_decibels_rejects_percentage(run):
    Path("curve.csv").write_text("SNR,BER\n8%,0.1\n9%,0.05\n")
    Path("polar.csv").write_text("radius,angle (deg),label\n1,0%,0\n1,50%,1\n")
    assert "no percentage" in run("check qpsk curve.csv", 2)
    assert "no percentage" in run("ber polar.csv", 2)
    for call in lambda: sb.Impairments(gain_db="3%"), lambda: sb.ber("bpsk", "3%", dps=20):
        with pytest.raises(ValueError, match="no percentage"):
            call()
    assert sb.Impairments(offset="3%", isi=["10%"]) == sb.Impairments(offset=0.03, isi=[0.1])
