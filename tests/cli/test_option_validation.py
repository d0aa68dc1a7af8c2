"""Ranges in MATLAB's order, tables past the limit, and options that would have no effect."""

import json

import pytest
from support import approx

import symber as sb


@pytest.mark.parametrize(
    "text", ["0:2:15", "1:2:20", "-10:5:15", "0:2:10", "0:0.5:10", "10:2:20", "-30:10:0", "20:-2:0", "0:1/2:3"]
)
def test_range_in_matlab_order_is_rejected_with_range_that_works(text, run):
    start, step, stop = text.split(":")
    assert f"write {start}:{stop}:{step};" in run(f"ber bpsk --ebn0={text}", code=2)
    rows = json.loads(run(f"ber bpsk --ebn0={start}:{stop}:{step} --format json"))
    assert rows[0]["ebn0_db"] == float(start)
    assert len(rows) > 3


@pytest.mark.parametrize(
    ("option", "expected"), [("--phase-deg 0:1:5", "0:5:1"), ("--evm 4%:1%:10%", "4%:10%:1%")], ids=["phase", "evm"]
)
def test_matlab_order_is_rejected_in_every_option(option, expected, run):
    assert f"write {expected};" in run(f"ber qpsk {option}", code=2)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0:5:2", [0, 2, 4]),
        ("-10:10:10", [-10, 0, 10]),
        ("-10:10:5", [-10, -5, 0, 5, 10]),
        ("-10:0:5", [-10, -5, 0]),
        ("4:0:-2", [4, 2, 0]),
        ("3:3:1", [3]),
        ("-1:1", [-1, 0, 1]),
    ],
)
def test_range_in_symber_order_is_expanded(text, expected, run):
    assert [row["snr_db"] for row in json.loads(run(f"ber bpsk --esn0={text} --format json"))] == expected


@pytest.mark.parametrize(
    "command",
    [
        pytest.param("ber qpsk --esn0 1:1000000 --phase-deg 0.1:100:0.1", marks=pytest.mark.exhaustive),
        pytest.param("thresholds 256pam --esn0 1:1000000", marks=pytest.mark.exhaustive),
        "thresholds 256pam --esn0 1:40000",
        "plot thresholds 256pam --esn0 1:40000 -o out.png",
        "ber 256qam --per-bit --esn0 1:20000 --phase-deg 1:100",
        "ser qpsk --esn0 1:20000 --phase-deg 1:30 --gain-db 1:20",
        "plot qpsk --esn0 1:20000 --phase-deg 1:30 --gain-db 1:20 -o out.png",
        "information-rate 4pam 8pam --esn0 1:20000 --channel "
        + ",".join(f"rice:{k}" for k in range(1, 31))
        + " --branches 1,2,3,4,5,6,7,8,9",
        "quantizer 256qam --bits 8 --cells --esn0 0:20:0.01",
        "rank 8pam --esn0 1:100000",
    ],
    ids=lambda command: command[:40],
)
def test_table_past_cell_limit_is_rejected(command, run):
    assert "limited to 10,000,000 cells" in run(command, code=2)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("ber bpsk --threads 2", "threads=2 has no effect"),
        ("ber 4pam levels.csv --priors 1,2,2,1", "but not to a file"),
        ("plot --figure 3 --esn0 0:5 -o out.png", "--esn0 has no effect"),
        ("plot --figure 3 --demodulator maxlog -o out.png", "--demodulator has no effect"),
        ("plot ser qpsk --demodulator maxlog -o out.png", "--demodulator has no effect"),
        ("plot qpsk --bit 1 -o out.png", "--bit has no effect"),
        ("plot qpsk --seed 1 -o out.png", "seed=1 has no effect"),
        ("plot constellation qpsk --demodulator maxlog -o out.png", "have no effect"),
        ("derive --points=-3,-1,1,4 --formula thresholds --order 3", "--order requires equally spaced"),
        ("ber qpsk --evm 10% --phase-deg 3", "--esn0 20"),
        ("ber qpsk --evm 10% --channel awgn,rayleigh", "--esn0 20"),
        ("simulate qpsk --evm 10% --channel rice:3", "--esn0 20"),
    ],
)
def test_option_without_its_effect_is_rejected(command, message, run):
    assert message in run(command, code=2)


def test_evm_takes_explicit_gaussian_channel(run):
    (row,) = json.loads(run("ber qpsk --evm 10% --channel AWGN --format json"))
    assert row["ber"] == approx(sb.ber("qpsk", 20), rel=1e-12)
