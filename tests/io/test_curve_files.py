"""Curve files in the formats of common programs, read through ``check`` and its command."""

import json
import re
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from scipy.special import erfc

import symber as sb

SNR_DB, BITS = np.arange(0, 7.6, 1.5), 2_000_000
# QPSK with Es in place of Eb.
ERRORS = np.random.default_rng(0).binomial(BITS, erfc(np.sqrt(10 ** (SNR_DB / 10) / 2)) / 2)
CLEAN = "Eb/N0 (dB),errors,bits\n" + "".join(f"{db},{n},{BITS}\n" for db, n in zip(SNR_DB, ERRORS, strict=True))
RATES = "EbN0_dB,BER\n" + "".join(f"{db},{n / BITS}\n" for db, n in zip(SNR_DB, ERRORS, strict=True))
# On-off keying has exactly this curve, so its check skips the slow search for a cause.
MATCHING_MODULATION = "ook"


def check_file(content, x="qpsk", **options):
    Path("curve.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return sb.check(x, file="curve.csv", **options)


@cache
def get_expected_causes():
    return sb.check("qpsk", snr_db=SNR_DB, ber=ERRORS / BITS, snr_type="ebn0").causes


@pytest.mark.parametrize("clean", [CLEAN, RATES], ids=["counts", "rates"])
@pytest.mark.parametrize(
    "transform",
    [
        lambda text: text.encode("utf-16"),
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: ("Größe, Lauf 2\n\n" + text).encode("cp1252"),
        lambda text: text.replace(",", ";").replace(".", ","),
        lambda text: text.replace(",", "\t").replace(".", ","),
        lambda text: "# " + text.replace(",", "  "),
        lambda text: "QPSK at 2.4 GHz, 2026\n" + text + "# done\n",
        lambda text: text.replace("2000000", '"2,000,000"'),
        lambda text: "\n".join(map(",".join, zip(*(row.split(",") for row in text.splitlines()), strict=True))),
    ],
)
def test_check_ignores_text_formatting(clean, transform):
    assert check_file(transform(clean), MATCHING_MODULATION) == check_file(clean, MATCHING_MODULATION)


@pytest.mark.exhaustive
def test_check_of_file_matches_check_of_arrays():
    import pandas as pd

    expected = sb.check("qpsk", snr_db=SNR_DB, errors=ERRORS, bits=BITS, snr_type="ebn0")
    assert check_file(CLEAN) == check_file(CLEAN.partition("\n")[2], snr_type="ebn0") == expected
    assert check_file("a,b,c\n" + CLEAN.partition("\n")[2], columns="ebn0,errors,bits") == expected
    table = pd.DataFrame({"bits": BITS, "seconds": 1.5, "Eb/N0": SNR_DB, "bit errors": ERRORS})
    table.to_excel("curve.xlsx")
    assert check_file(table.to_csv()) == sb.check("qpsk", file="curve.xlsx") == expected


def test_column_name_sets_snr_type():
    assert check_file(CLEAN).verdict == "explained"
    assert (
        check_file(CLEAN.replace("Eb/N0", "Es/N0")).verdict
        == check_file(CLEAN.replace("Eb/N0", "SNR")).verdict
        == "agrees"
    )
    with pytest.raises(ValueError, match="the SNR column is named as Eb/N0"):
        check_file(CLEAN, snr_type="esn0")


def format_aff3ct(rates, bits_per_symbol):
    head = "[metadata]\ncommand=sim -K 1000 -m 0.0 -M 7.5 -s 1.5\ntitle=Uncoded\n\n[trace]\n"
    head += "#    ** Info. bits (K)        = 1000\n#    ** Code rate             = 1 (1/1)\n"
    head += "# ------|-------|------|----|----|-----|-----||---------|---------\n"
    head += "# Es/N0 | Eb/N0 |  FRA | BE | FE | BER | FER || SIM_THR |    ET/RT\n"
    head += "#  (dB) |  (dB) |      |    |    |     |     ||  (Mb/s) | (hhmmss)\n"
    errors, shift = np.random.default_rng(1).binomial(500_000, rates), 10 * np.log10(bits_per_symbol)
    rows = [
        f"  {db + shift:.2f} | {db:.2f} | 500 | {n} | 500 | {n / 500_000:.2e} | 1.00e+00 || 75.61 | 00h00'00"
        for db, n in zip(SNR_DB, errors, strict=True)
    ]
    return head + "\n".join(rows) + " x\n# End of the simulation.\n"


@pytest.mark.exhaustive
def test_aff3ct_frames_are_converted_to_bits():
    a = np.sqrt(0.4 * 10 ** (SNR_DB / 10))
    actual = check_file(format_aff3ct((3 * erfc(a) + 2 * erfc(3 * a) - erfc(5 * a)) / 8, 4), "16qam")
    assert actual.verdict == "agrees"
    assert 0.01 < actual.resolution_db < 0.05
    actual = check_file(format_aff3ct(erfc(np.sqrt(10 ** (SNR_DB / 10) / 4)) / 2, 1), "ook")
    assert actual.verdict == "explained" and actual.shift_interval_db[0] < -3.01 < actual.shift_interval_db[1]
    assert any("peak energy" in cause for cause in actual.causes)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "found no row"),
        ("SNR (linear),BER\n1,0.15\n2,0.08\n", "must be in dB"),
        ("EbN0,BLER\n0,0.15\n2,0.1\n", "no column is named as a BER.*'BLER'.*--columns"),
        ("EbN0,sigma\n0,0.15\n2,0.1\n", "no column is named as a BER"),
        ("power (dBm),BER\n0,0.15\n2,0.1\n", "no column is named as an SNR"),
        (",BER\n0,0.15\n1,0.1\n2,0.05\n", "no column is named as an SNR"),
        ("SNR,log10(BER)\n0,-0.8\n2,-1\n", "the error rate itself"),
        ("SNR,BER ZF,BER MMSE\n0,0.15,0.16\n2,0.1,0.1\n", "more than one column holds the ber"),
        ("0,0.15,0.16\n2,0.1,0.1\n4,0.05,0.06\n", "3 columns of numbers and no header"),
        ("SNR,BER\n0,0.15\n2,\n4,0.05\n", "line 3: the ber is missing"),
        ("SNR,BER\n0,0.15\n2,oops\n4,0.05\n", "line 3: the ber 'oops' is not a finite number"),
        ("SNR,BER\nn/a,0.15\n2,0.1\n4,0.05\n", "line 2: the snr 'n/a' is not a finite number"),
        (",0.15\n2,0.1\n4,0.05\n", "line 1: the snr is missing"),
        ("SNR;errors;bits\n0;150;1.000\n", "may group thousands"),
        ("EbN0,BER exact,BER max-log\n0,0.078,0.15\n2,0.0375,0.1\n", "'BER exact', 'BER max-log'"),
        ("EbN0,BER,Simulated\n0,0.078,0.15\n2,0.0375,0.1\n", "'BER', 'Simulated'"),
        ("EbN0 0 dB: BER 0.078 / 0.157\nEbN0 2 dB: BER 0.0375 / 0.1\n", "more than one column holds the ber"),
        *((f"EbN0,BER {scale}\n0,0.78\n2,0.37\n", "rate itself") for scale in ("(10⁻³)", "(E-3)", "x1000", "(‰)")),
        ("EbN0 (ratio),BER\n1,0.078\n2,0.023\n", "must be in dB"),
        ("EbN0 = 1 (linear): BER = 0.078\nEbN0 = 2 (linear): BER = 0.023\n", "must be in dB"),
        (RATES + RATES, "second run.*--rows 1:6"),
    ],
)
def test_check_rejects_ambiguous_file(text, message):
    with pytest.raises(ValueError, match=f"curve.csv: .*{message}"):
        check_file(text)


@pytest.fixture
def check(capsys):
    """Return a function that runs the command, and returns its exit code and output."""
    from symber.cli.main import main

    def invoke(*arguments):
        with pytest.raises(SystemExit) as exit_info:
            main(["check", *arguments])
        return exit_info.value.code, capsys.readouterr().out

    Path("curve.csv").write_text(CLEAN)
    return invoke


@pytest.mark.quick("exp(-g)/2-1")
@pytest.mark.parametrize(
    ("formula", "code"), [("Q(sqrt(2*g))", 0), ("exp(-g)/sqrt(4*pi*g)", 0), ("Q(sqrt(g))", 1), ("exp(-g)/2", 1)]
)
def test_exit_code_matches_verdict(check, formula, code):
    assert check("bpsk", "--expression", formula) == (code, f"{sb.check('bpsk', formula)}\n")


def test_command_writes_json_and_plot(check):
    code, text = check("qpsk", "curve.csv", "--format", "json", "-o", "check.svg")
    actual, expected = json.loads(text), sb.check("qpsk", file="curve.csv")
    assert (code, actual["verdict"], actual["snr_type"]) == (1, "explained", "ebn0")
    assert (actual["offset_db"], tuple(actual["causes"])) == (expected.offset_db, expected.causes)
    assert [point["yours"] for point in actual["points"]] == list(ERRORS / BITS)
    assert "<svg" in Path("check.svg").read_text()
    assert check("qpsk", "curve.csv", "--code-rate", "1/2")[0] == 0


@pytest.mark.exhaustive
def test_plot_shows_curve_theory_and_explanation():
    theory, explanation, measured = sb.plot.check(check_file(CLEAN)).lines
    assert list(measured.get_ydata()) == list(ERRORS / BITS)
    for line, snr_type in (theory, "ebn0"), (explanation, "esn0"):
        assert np.abs(line.get_ydata() / sb.ber("qpsk", line.get_xdata(), snr_type=snr_type) - 1).max() < 1e-3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("qpsk", "the file of a curve or --expression"),
        ("qpsk curve.csv --esn0", "the SNR column is named as Eb/N0"),
        ("qpsk absent.csv", "absent.csv"),
        ("qpsk curve.csv -o check.txt", "png"),
    ],
)
def test_invalid_input_exits_with_code_2(run, arguments, message):
    Path("curve.csv").write_text(CLEAN)
    assert message in run(f"check {arguments}", 2)


ROWS = list(zip(SNR_DB, ERRORS / BITS, strict=True))


def format_rows(pattern):
    return "".join(pattern.format(db=db, ber=ber, percent=100 * ber, n=round(ber * BITS)) + "\n" for db, ber in ROWS)


@pytest.mark.parametrize(
    "content",
    [
        "# BER versus SNR, by night\n" + RATES,
        "EbN0,ber_hard_bits\n" + format_rows("{db},{ber}"),
        "EbN0,BER max-log\n" + format_rows("{db},{ber}"),
        "EbN0,BER_sim,BER_exact\n" + format_rows("{db},{ber},0.1"),
        "EbN0_dB,Simulated_BER,Theoretical_BER,Error_Ratio\n" + format_rows("{db},{ber},0.1,1.005"),
        format_rows("EbN0 {db} dB: BER 7.865e-02 (theory), {ber:e} (sim)"),
        format_rows("At EbN0 {db} dB: BER 7.865e-02 theory, {ber:e} simulated"),
        format_rows("Eb/N0 = {db} dB: BER = {ber}").replace(".", ","),
        "EbN0,ber_analog\n" + format_rows("{db},{ber}"),
        "EbN0,BER (%)\n" + format_rows("{db},{percent:.10g}"),
        "EbN0,BER,spare\n" + format_rows("{db},{ber},"),
        "EbN0,BER,note\n" + format_rows('{db},{ber},"first line\nand the second"'),
        "# EbN0_dB Pb_sim Pb_theory\n" + format_rows("{db:.18e} {ber:.18e} 1e-3"),
        "EbN0_dB,BER theory,Simulated\n" + format_rows("{db},1e-3,{ber}"),
        "EbNo [dB] |  BER |  status\n-----\n"
        + format_rows(" {db} |  {ber} |target reached")
        + "\nStopped at EbNo = 9.0 dB.\n",
        "Starting 6 runs\n" + format_rows("[info] Eb/N0 = {db} dB: BER = {ber}") + "done\n",
        json.dumps([{"ebn0_db": db, "ber": ber, "seed": 3} for db, ber in ROWS]),
        json.dumps({"title": "run", "ebn0": list(SNR_DB), "ber": list(ERRORS / BITS)}),
    ],
    ids=lambda content: content[:24],
)
def test_check_ignores_extra_text_and_columns(content):
    actual, expected = check_file(content, MATCHING_MODULATION), check_file(RATES, MATCHING_MODULATION)
    assert actual == expected


def test_check_ignores_other_workspace_variables():
    from scipy.io import savemat

    curve = {"EbN0_dB": SNR_DB, "BER_sim": ERRORS / BITS}
    savemat("all.mat", {"N": BITS, "name": "run", "noise": np.ones(5000) * 1j, "theoryBer": np.ones(6) / 9, **curve})
    assert sb.check("qpsk", file="all.mat").causes == get_expected_causes()


def test_different_runs_are_not_pooled():
    stacked = "scheme,EbN0,BER\n" + format_rows("BPSK,{db},0.5") + format_rows("QPSK,{db},{ber}")
    with pytest.raises(ValueError, match=r"several runs.*--rows scheme=QPSK"):
        check_file(stacked)
    with pytest.raises(ValueError, match="--rows scheme=16QAM"):
        check_file(stacked + format_rows("16QAM,{db},{ber}"), "16qam")
    assert (
        check_file(stacked, rows="scheme=QPSK").causes
        == check_file(stacked, rows="7:12").causes
        == get_expected_causes()
    )
    with pytest.raises(ValueError, match="8PSK"):
        check_file(stacked, rows="scheme=8PSK")


@pytest.mark.exhaustive
@pytest.mark.parametrize("repeats", [1, 2])
@pytest.mark.parametrize(
    ("rows", "expected_rows"),
    [
        (None, "channel=AWGN,scheme=QPSK"),
        ("channel=AWGN", "channel=AWGN,scheme=QPSK"),
        ("scheme=QPSK", "scheme=QPSK,channel=AWGN"),
    ],
)
def test_rows_hint_selects_one_run(rows, expected_rows, repeats):
    others = format_rows("AWGN,8PSK,{db},0.5") + format_rows("Rice,QPSK,{db},0.5")
    stacked = "channel,scheme,EbN0,BER\n" + repeats * (format_rows("AWGN,QPSK,{db},{ber}") + others)
    expected_rows += ",1:6" * (repeats > 1)
    with pytest.raises(ValueError, match=f"--rows {expected_rows} "):
        check_file(stacked, rows=rows)
    assert check_file(stacked, rows=expected_rows).causes == get_expected_causes()


@pytest.mark.exhaustive
@pytest.mark.parametrize("setting", ["Rice(K=3)", "two paths", "$AWGN"])
def test_rows_hint_is_shell_quoted(setting):
    text = "channel,EbN0,BER\n" + format_rows(setting + ",{db},{ber}") + format_rows("other,{db},0.5")
    with pytest.raises(ValueError, match=re.escape(f"--rows 'channel={setting}' ")):
        check_file(text)
    assert check_file(text, rows=f"channel={setting}").causes == get_expected_causes()


@pytest.mark.exhaustive
@pytest.mark.parametrize(("usual", "other"), [("QPSK", "qpsk"), ("4", "4.0")])
def test_setting_spellings_form_one_run(usual, other):
    text = "modulation,EbN0,BER\n" + format_rows(usual + ",{db},{ber}").replace(usual, other, 1)
    assert check_file(text).causes == check_file(text, rows=f"modulation={usual}").causes == get_expected_causes()


@pytest.mark.parametrize("column_name", ["variance", "noise_std"])
def test_noise_column_is_not_suggested_as_snr(column_name):
    with pytest.raises(ValueError, match=r"noise must be converted.*ebn0=NAME"):
        check_file(f"{column_name},BER\n0.1,0.0008\n0.2,0.013\n0.5,0.079\n")


def test_columns_option_selects_by_name():
    content = "EbN0,ZF,MMSE\n" + format_rows("{db},0.5,{ber}")
    assert check_file(content, columns="ber=MMSE").causes == get_expected_causes()
    assert "not aligned" in check_file(content, columns="ber=ZF").causes[0]
    with pytest.raises(ValueError, match="'ZF', 'MMSE'"):
        check_file(content, columns="ber=ML")


def test_report_starts_with_input_summary(run, check):
    assert str(check_file(RATES)).startswith(
        "The check read 6 rows: Eb/N0 in dB from 'EbN0_dB' and the BER from 'BER'."
    )
    Path("own.csv").write_text(run("ber qpsk --ebn0 0:9 --format csv").replace("ebn0_db", "snr_db"))
    assert check("qpsk", "own.csv")[1].startswith("The curve agrees with the theory if its SNR is Eb/N0.")
    assert "snr_type" in json.loads(check("qpsk", "own.csv", "--format", "json")[1])["read"]["assumed"]


@pytest.mark.parametrize("separator", [",", " ", "'"])
def test_log_count_may_have_thousands_separators(separator):
    log = format_rows("EbN0 {db} dB: errors {n:,}; bits 2,000,000").replace(",", separator)
    assert check_file(log, MATCHING_MODULATION) == check_file(CLEAN, MATCHING_MODULATION)


def test_unit_applies_to_column_selected_by_option():
    with pytest.raises(ValueError, match="must be in dB"):
        check_file("x (linear),y\n" + format_rows("{db},{ber}"), columns="ebn0,ber")


def test_bits_column_is_ignored_if_error_counts_are_fractional():
    rows = "".join(f"{db},{5 * sb.ber('qpsk', db, snr_type='ebn0'):.3e},2\n" for db in range(9))
    actual = check_file("EbN0,BER,bits\n" + rows)
    assert actual.verdict != "agrees"
    assert "no whole number of errors" in " ".join(str(actual).split())


def test_zero_error_point_is_plotted_at_upper_bound():
    actual = sb.check("bpsk", snr_db=[12, 0, 4], errors=[0, 786, 125], bits=[30_000, 10_000, 10_000])
    (bound,) = sb.plot.check(actual).lines[-1].get_ydata()
    assert abs((1 - bound) ** 30_000 - 0.05) < 1e-9
