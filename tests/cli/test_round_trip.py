"""The CSV and JSON that a command writes keep their meaning when another command reads them."""

import json
from pathlib import Path

import pytest
from support import approx

import symber as sb

FORMATS = pytest.mark.parametrize("format", ["csv", "json"])


@pytest.mark.parametrize(
    "command",
    [
        "ber 4pam SNR 3",
        "ber 4pam 8pam SNR 3",
        "ber 4pam 8pam --per-bit SNR 3",
        "ser 4pam SNR 3",
        "thresholds 4pam SNR 3",
        "rank 4pam SNR 3",
        "information-rate 4pam SNR 3",
        "simulate 4pam --symbols 100 SNR 3",
        "quantizer bpsk --scale 1 SNR 3",
        "required-snr 4pam --ber 1e-3 SNR",
    ],
)
@pytest.mark.parametrize("format", ["table", "csv", "json"])
def test_snr_column_states_snr_type(command, format, run):
    for option, expected, other in (("--ebn0", "ebn0_db", "snr_db"), ("--esn0", "snr_db", "ebn0_db")):
        output = run(f"{command.replace('SNR', option)} --format {format}")
        assert expected in output
        assert other not in output


def test_merges_in_json_state_snr_type(run):
    (merge,) = json.loads(run("derive --pattern 0101 --format json --order 1"))[0]["merges"]
    (per_bit,) = json.loads(run("derive --pattern 0101 --format json --order 1 --ebn0"))[0]["merges"]
    assert merge["snr_db"] - per_bit["ebn0_db"] == approx(3.0102999566, abs=1e-9)


@FORMATS
@pytest.mark.parametrize(
    ("command", "check_options", "quantity", "snr_type", "point_count"),
    [
        ("ber 16qam --ebn0 0:10:2", "", "ber", "ebn0", 6),
        ("ber 16qam --esn0 0:10:2 --per-bit", "", "ber", "esn0", 6),
        ("ber 16qam --snr 0:6:2 --snr-type ebn0 --dps 20", "", "ber", "ebn0", 4),
        ("ber 16qam --ebn0 0:10:2 --code-rate 3/4", "--ebn0 --code-rate 3/4", "ber", "ebn0", 6),
        ("ber 16qam --evm 10%:40%:10%", "", "ber", "esn0", 4),
        ("ser 16qam --ebn0 0:10:2", "", "ser", "ebn0", 6),
        ("simulate 16qam --ebn0 0:8:2 --symbols 2e4 --seed 1", "", "ber", "ebn0", 5),
        ("required-snr 16qam --ebn0 --ber 1e-1,1e-2,1e-3,1e-4", "", "ber", "ebn0", 4),
        ("required-snr 16qam --ser 1e-1,1e-2,1e-3,1e-4", "", "ser", "esn0", 4),
        ("ber qpsk 16qam --ebn0 0:10:2", "--rows modulation=16-QAM", "ber", "ebn0", 6),
        ("ber 16qam --ebn0 0:10:2 --phase-deg 0,5", "--rows phase_deg=5 --phase-deg 5", "ber", "ebn0", 6),
        ("ser 16qam --ebn0 0:10:2 --channel awgn,rayleigh", "--rows channel=AWGN", "ser", "ebn0", 6),
    ],
)
def test_check_agrees_with_exported_curve(command, check_options, quantity, snr_type, point_count, format, run):
    Path(f"curve.{format}").write_text(run(f"{command} --format {format}"))
    result = json.loads(run(f"check 16qam curve.{format} {check_options} --format json"))
    assert (result["verdict"], result["quantity"], result["snr_type"]) == ("agrees", quantity, snr_type)
    assert len(result["points"]) == point_count


@FORMATS
@pytest.mark.parametrize(
    ("command", "reader"),
    [
        ("ber qpsk 16qam --ebn0 0:10:2", "check 16qam FILE"),
        ("ber qpsk --ebn0 0:10:2", "check qpsk FILE --esn0"),
        ("thresholds 4pam --esn0 0:10:2", "check 4pam FILE"),
        ("quantizer bpsk --scale 1 --esn0=-4:0:2", "check bpsk FILE"),
        ("ber qpsk --esn0 0:3", "ber FILE"),
        ("classes 4pam", "ber FILE"),
        ("information-rate bpsk --esn0=-10:0:2", "check bpsk FILE"),
        ("required-snr 16qam --rate 0.2,0.4,0.8", "check 16qam FILE"),
        ("thresholds bpsk --priors 2,1 --esn0 0:10:2", "check bpsk FILE"),
        ("eye --levels 0,1,2,3 --sigma 0.1 --reads 0.5,1.5,2.5", "eye FILE"),
    ],
)
def test_table_of_another_meaning_is_rejected(command, reader, format, run):
    Path(f"table.{format}").write_text(run(f"{command} --format {format}"))
    assert run(reader.replace("FILE", f"table.{format}"), code=2).startswith("symber: error:")


def test_csv_and_json_keep_every_digit(run):
    expected = sb.ber("16qam", [0, 30], snr_type="ebn0").tolist()
    assert [row["ber"] for row in json.loads(run("ber 16qam --ebn0 0,30 --format json"))] == expected
    assert [float(line.split(",")[1]) for line in run("ber 16qam --ebn0 0,30 --format csv").split()[1:]] == expected
