"""The curve reader: column names, rows that must not be dropped, and the output of symber's own commands."""

import csv
import json
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

from symber.io.curve import read_curve
from symber.io.keywords import parse_name, split_words

EXPECTED = {"ebn0": [0, 2, 4], "ber": [0.078, 0.0375, 0.0125]}
BODY = "0,0.078\n2,0.0375\n4,0.0125\n"
PERCENT_BODY = "0 7.8\n2 3.75\n4 1.25\n"
LOG = "EbN0 = 0 dB: BER = 0.078\nEbN0 = 2 dB: BER = 0.0375\n"


def read_values(content, columns=None, rows=None):
    Path("curve.txt").write_text(content, encoding="utf-8")
    return read_curve(Path("curve.txt"), columns and columns.split(","), rows, "QPSK AWGN").values


@pytest.mark.parametrize("name", ["SimulatedBER", "MeasuredBER", "UncodedBER", "HardBer", "DecodedBEP", "measuredber"])
def test_read_curve_accepts_camel_case_names(name):
    assert read_values(f"EbN0dB,{name}\n{BODY}") == EXPECTED


@pytest.mark.parametrize("name", ["TransmittedBits", "ReceivedBlocks", "CodedBLER", "UncodedBPSK", "GuardBand"])
def test_split_words_finds_no_unit_across_word_boundary(name):
    assert "db" not in split_words(name)


@pytest.mark.parametrize("name", ["SNRdB", "snrdB", "snrdBrange", "EbNodBVec", "SNRindB", "EbN0dBs", "snr_dBvals"])
def test_parse_name_finds_db_in_camel_case(name):
    assert parse_name(name).unit == "dB"


@pytest.mark.parametrize("name", ["OSNR (dB)", "OSNR", "osnr_db", "RxOSNRdB", "Optical SNR (dB/0.1nm)"])
@pytest.mark.parametrize("columns", [None, "esn0,ber"])
def test_read_curve_rejects_osnr_with_conversion_formula(name, columns):
    with pytest.raises(ValueError, match=re.escape("Es/N0 = OSNR + 10 log10(2 B / (p Rs))")):
        read_values(f"{name},BER\n{BODY}", columns)


def test_read_curve_prefers_snr_to_osnr():
    assert read_values("OSNR (dB),EbN0,BER\n9,0,0.078\n11,2,0.0375\n13,4,0.0125\n") == EXPECTED


def test_read_curve_requires_option_for_unknown_db_column():
    with pytest.raises(ValueError, match="no column is named as an SNR"):
        read_values(f"x (dB),BER\n{BODY}")
    assert read_values(f"x (dB),BER\n{BODY}", "ebn0,ber") == EXPECTED
    with pytest.raises(ValueError, match="must be in dB"):
        read_values(f"x (linear not dB),BER\n{BODY}", "ebn0,ber")


@pytest.mark.parametrize(
    "content",
    [
        f"ebn0_db,ber\n{BODY}",
        json.dumps([{"ebn0_db": snr_db, "ber": ber} for snr_db, ber in zip(*EXPECTED.values(), strict=True)]),
        f"EbN0 BER (%)\n{PERCENT_BODY}",
        f"EbN0(dB) BER(percent)\n{PERCENT_BODY}",
        f"# Eb/N0 in dB BER in %\n{PERCENT_BODY}",
        f"EbN0 BER\n(dB) (%)\n{PERCENT_BODY}",
        f"EbN0 BER\ndB percent\n{PERCENT_BODY}",
        "EbN0 BER(theory) BER(sim)\n0 0.1 0.078\n2 0.1 0.0375\n4 0.1 0.0125\n",
        "note,EbN0,BER\na,0,0.078\nretry #2,2,0.0375\nb,4,0.0125\n",
        f"EbN0,BER\n{BODY}At EbN0 = 0 dB the BER is 0.078\nAt EbN0 = 4 dB the BER is 0.0125\n",
        "".join(f"INF {line}\n" for line in [*LOG.splitlines(), "EbN0 = 4 dB: BER = 0.0125"]),
    ],
    ids=lambda content: content[:24],
)
def test_read_curve_preserves_all_rows_and_units(content):
    assert read_values(content) == EXPECTED


def test_read_curve_finds_no_pandas_header_below_named_header():
    assert read_values("EbN0,SER\n0,1\n10,0.5\n") == {"ebn0": [0, 10], "ser": [1, 0.5]}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("SNR(linear) BER\n1 0.078\n2 0.023\n", "must be in dB"),
        ("x (linear; not dB),BER\n1,0.078\n2,0.023\n", "no column is named as an SNR"),
        ("EbN0 BER(ppm)\n8 0.9\n9 0.3\n", "the error rate itself"),
        ("EbN0,BER\ndB,ppm\n8,0.9\n9,0.3\n", "the error rate itself"),
        ("EbN0,BER\n0,0.078\n2;0.0375\n4,0.0125\n", "line 3"),
        (f"EbN0,BER\n-inf,0.5\n{BODY}inf,0\n", "line 2: the ebn0 '-inf' is not a finite number"),
        (f"EbN0,BER\n{BODY}12 dB,<1e-6\n", "line 5: the ber '<1e-6' is not a finite number"),
        ("EbN0 BER theory\n0 0.078 0.079\n2 0.037\n4 0.0125 0.0126\n", "line 3 has 2 cells for 3 columns"),
        ("EbN0,0,2,,6\nBER,0.078,,0.0125,0.002\n", "line 2: the value in column 3 is missing"),
        ("0,0,078\n2,0,037\n4,0,012\n", "3 columns of numbers and no header"),
        ("EbN0,errors,bits\n0.5,786.400,1000000\n", "'786.400' must be an integer"),
        (LOG + "EbN0 = 4 dB: BER = nan\n", "line 3: the ber 'nan' is not a finite number"),
        (LOG + "EbN0 = 12 dB: BER < 1e-6\n", "line 3: the ber '< 1e-6' is not a finite number"),
        ("EbN0 0 dB: BER 7.8%\nEbN0 8 dB: BER 1.9e-4\n", "line 2 .* use one unit"),
        ("SNR 0 dB: errors 78, bits 1000\nSNR 2 dB: errors 37, bits 1000\nSNR 4 dB: errors 12\n", "line 3"),
        ('{"ebn0": [0, 2], "ber": [0.1, 0.05], "ber": [0.2, 0.1]}', "the key 'ber' twice"),
        (json.dumps({"snr": [5], "target_ber": [0.1], "ebn0": [1] * 2001, "ber": [0.1] * 2001}), "at most 2,000"),
    ],
    ids=lambda value: value[:24],
)
def test_read_curve_rejects_incomplete_or_ambiguous_data(content, message):
    with pytest.raises(ValueError, match=message):
        read_values(content)


@pytest.mark.parametrize("shape", [(3000,), (40, 40), (3, 3, 3)])
def test_read_curve_rejects_workspace_with_skipped_result(shape):
    savemat("all.mat", {"EbN0": EXPECTED["ebn0"], "ber_theory": EXPECTED["ber"], "ber_sim": np.full(shape, 0.1)})
    with pytest.raises(ValueError, match="'ber_sim' is not a vector"):
        read_curve(Path("all.mat"), None, None, "")
    assert read_curve(Path("all.mat"), ["ber=ber_theory"], None, "").values == EXPECTED


@pytest.mark.parametrize("format", ["csv", "json"])
@pytest.mark.parametrize(
    ("command", "roles"),
    [
        ("ber 16qam --per-bit", ["ber"]),
        ("ber 16qam --demodulator maxlog", ["ber"]),
        ("ser 16qam", ["ser"]),
        ("simulate 16qam --symbols 1000 --seed 1", ["ber", "errors", "bits"]),
    ],
)
def test_read_curve_reads_command_output(run, command, roles, format):
    output = run(f"{command} --esn0 0:4:2 --format {format}")
    records = json.loads(output) if format == "json" else list(csv.DictReader(output.splitlines()))
    assert read_values(output) == {"snr": [0, 2, 4]} | {role: [float(row[role]) for row in records] for role in roles}


@pytest.mark.parametrize("format", ["csv", "json"])
@pytest.mark.parametrize(
    ("command", "row_count"),
    [
        ("ber 16qam qpsk --esn0 0:4:2", 3),
        ("ber qpsk --channel rayleigh --branches 2,1 --esn0 0:4:2", 3),
        ("ber qpsk --phase-deg 1,2,3 --esn0 5", 1),
        ("rank -M 4 --esn0 3", 1),
    ],
)
def test_read_curve_rejects_several_curves_with_valid_rows_hint(run, command, row_count, format):
    output = run(f"{command} --format {format}")
    with pytest.raises(ValueError, match="several runs") as error:
        read_values(output)
    (rows,) = shlex.split(re.search(r"--rows (.*) \(rows=", str(error.value))[1])
    assert len(read_values(output, rows=rows)["ber"]) == row_count


@pytest.mark.parametrize("format", ["csv", "json"])
@pytest.mark.parametrize(
    "command",
    [
        "information-rate bpsk --esn0 0:4:2",
        "thresholds --pattern 01 --priors 2,1 --esn0 0:4:2",
        "eye --levels 0,1,2,3 --sigma 0.1,0.1,0.2,0.2",
    ],
)
def test_read_curve_rejects_output_of_other_quantities(run, command, format):
    output = run(f"{command} --format {format}")
    with pytest.raises(ValueError, match="--columns"):
        read_values(output)


@pytest.mark.parametrize(("snr_type", "quantity"), [("ebn0", "ber"), ("esn0", "ser")])
def test_read_curve_reads_snr_type_and_quantity_from_check_json(run, snr_type, quantity):
    expected = {snr_type: [0, 2, 4], quantity: [0.0786, 0.0375, 0.0125]}
    Path("input.csv").write_text(f"{snr_type},{quantity}\n0,0.0786\n2,0.0375\n4,0.0125\n")
    assert read_values(run("check bpsk input.csv --format json")) == expected
