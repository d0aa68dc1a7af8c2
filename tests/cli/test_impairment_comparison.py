"""An EVM in place of the SNR, lists of impairments, and targets that one curve cannot reach."""

import json

import pytest
from support import approx

import symber as sb


@pytest.fixture
def rows(run):
    return lambda command: json.loads(run(f"{command} --format json"))


@pytest.mark.parametrize(
    ("command", "snr_db", "ber"),
    [("64qam --evm 8%", 21.938, 1.860046e-3), ("4pam --evm 0.12", 15.406, 7.272811e-5)],
)
def test_evm_is_converted_to_snr(command, snr_db, ber, rows):
    assert rows(f"ber {command}") == [{"snr_db": approx(snr_db, abs=1e-3), "ber": approx(ber, rel=1e-6)}]


def test_evm_option_takes_range(rows):
    assert [round(row["snr_db"], 2) for row in rows("ser qpsk --evm 10%:20%:5%")] == [20, 16.48, 13.98]


def test_rows_name_varying_impairments(rows, run):
    actual = rows("ber 16qam --esn0 15 --phase-deg 0:4:2 --isi 0.1,0.02j --isi 0 --gain-db 0.5")
    assert [(row["phase_deg"], row["isi"]) for row in actual[2:4]] == [(2, "0.1 0.02j"), (2, "0.0")]
    assert actual[2]["ber"] == sb.ber("16qam", 15, impairments=sb.Impairments(2, gain_db=0.5, isi=(0.1, 0.02j)))
    assert len(actual) == 6
    table = run("ser 16qam --esn0 15 --phase-deg 0,4 --gain-db 0.5").splitlines()
    assert table[0].endswith("with gain error 0.5 dB")
    assert table[1].split("  ")[-1].strip() == "phase error 4°"


def test_plot_compares_impairments():
    ax = sb.plot.ber("16qam", [10, 20], impairments=[None, sb.Impairments(phase_deg=5)])
    assert [line.get_label() for line in ax.lines] == ["phase error 0°", "phase error 5°"]
    assert ax.lines[1].get_ydata()[1] == sb.ber("16qam", 20, impairments=sb.Impairments(phase_deg=5))


@pytest.mark.study
def test_unreachable_target_keeps_other_results(rows):
    command = "required-snr 16qam 64qam 256qam --ber 1e-4,1e-2 --phase-noise-deg 2"
    actual = [row["snr_db"] for row in rows(command)]
    assert actual[:6:2] == [approx(18.6559, abs=1e-4), approx(27.7125, abs=1e-4), None]
    assert actual[5] > 20


def test_unreachable_target_gives_dash_and_reason(run):
    table = run("required-snr qpsk 16qam --rate 3").splitlines()
    assert (table[1], table[-1].split()[1]) == ("QPSK: a target rate must lie between 0 and 2 bit/symbol, got 3.", "-")


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("ber qpsk --evm 8", "at most 100%"),
        ("ber qpsk --evm 4%:8%", "needs its step"),
        ("ber qpsk --evm 8% --esn0 3", "once"),
        ("ber qpsk --evm 8% --snr-type ebn0", "cannot be combined"),
        ("ber qpsk --evm 8% --dps 30", "cannot be combined"),
        ("ber qpsk 4pam --evm 8%", "different SNRs for real"),
        ("simulate qpsk --phase-deg 1,2", "takes one value"),
        ("derive qpsk --isi 0.1 --isi 0.2", "takes one value"),
        ("ber qpsk --phase-deg 0:90 --gain-db 0:20", "limited to 1,000"),
        ("required-snr qpsk 16qam --ber 2", "is met at every SNR"),
        ("required-snr qpsk --rate 3", "must lie between"),
    ],
)
def test_ambiguous_or_invalid_option_is_rejected(command, message, run):
    assert message in run(command, 2)
