import csv
import json
import re
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from support import GRAY4, GRAY8, ROOT, approx

import symber as sb
from symber.cli.main import symber


def test_csv_keeps_every_digit(run):
    rows = list(csv.DictReader(run("ber -M 8 --labeling Gray --snr=-0.3:0.3:0.1 --per-bit --format csv").splitlines()))
    assert [row["snr_db"] for row in rows] == ["-0.3", "-0.2", "-0.1", "0.0", "0.1", "0.2", "0.3"]
    assert [float(rows[-1][name]) for name in ("ber", "bit_2")] == [
        sb.ber(GRAY8, 0.3),
        sb.ber(GRAY8, 0.3, per_bit=True)[2],
    ]


@pytest.mark.parametrize("extra", ["", "--dps 20"])
def test_json_is_strict(run, extra):
    text = run(f"thresholds --pattern 0101 --snr=-5,inf --format json {extra}")
    low, high = json.loads(text, parse_constant=pytest.fail)
    assert (low["beta_1"], float(low["beta_2"]), high["snr_db"]) == (None, 0, "inf")
    assert float(high["beta_3"]) == approx(2 / np.sqrt(5))


def test_narrow_terminal_loses_no_digit(run, monkeypatch):
    monkeypatch.setenv("COLUMNS", "30")
    assert re.search(r"3\.87210821552\d{48}e-6", run("ber -M 2 --labeling gray --snr 10 --dps 60"))


@pytest.mark.parametrize(
    "options",
    [
        "--labeling 0,1,3,2 --points=-1,-.36,.3,1",
        "--labeling '00 01 11 10' --points=-1,-.36,.3,1 --priors 1,1,1,1",
        "c.csv",
    ],
)
def test_equivalent_modulation_options_give_same_ber(run, options):
    Path("c.csv").write_text("-1;00\n-0,36;01\n0,3;11\n1;10\n")
    assert "6.10742091094e-04" in run(f"ber {options} --snr 14")


def test_rank_orders_by_ber(run):
    rows = json.loads(run("rank -M 8 --labelings --snr=-10,20 --top 1 --format json"))
    assert [row["classes"] for row in rows][1] == [1, 2, 6]
    assert all(row["ber"] == approx(sb.ber(sb.Labeling(row["labels"]), row["snr_db"])) for row in rows)
    rates = [row["ber"] for row in json.loads(run("rank -M 8 --snr 8 --format json"))]
    assert (len(rates), rates) == (23, sorted(rates))


@pytest.mark.exhaustive
def test_derive_and_classes_print_published_results(run):
    assert "A³ + A² - 1" in run("derive -M 8 --pattern 102")
    assert "- 9 A⁶ + O(A⁷)" in run("derive -M 4 --pattern 6 --order 6")
    (actual,) = json.loads(run("derive -M 8 --pattern 46 --format json"))
    assert actual["certificate"]["primes"] == [23, 109]
    assert json.loads(run("classes -M 8 --format json"))[2]["patterns"] == [23, 232]


def test_formula_command_matches_export(run):
    text = run("derive -M 4 --labeling gray --qam --formula ber --snr-type ebn0 --label eq:ber --format latex")
    qam = sb.Modulation(GRAY4, qam=True)
    assert text == sb.export(qam, "latex", formula="ber", snr_type="ebn0", label="eq:ber")
    run("export -M 8 --labeling gray --demodulator maxlog -o x.tex")
    assert "The usual formula is that of the max-log demodulator" in Path("x.tex").read_text()
    assert "exact demodulator" not in Path("x.tex").read_text()


def test_verify_ends_with_claim_count(run):
    assert run("verify --pattern 0101").split() == ["Audit", "=====", "1", "checked;", "holds:", "1."]
    assert "symber claims: The formulas" in run("verify --pattern 0101 --all")


def test_export_infers_format_from_suffix(run):
    run("export -M 4 --labeling gray -o pam4.c --name pam4 --header")
    run("export -M 4 --labeling gray -o pam4.m")
    for suffix, format in {"c": "c", "h": "c-header", "m": "matlab"}.items():
        assert Path(f"pam4.{suffix}").read_text() == sb.export(GRAY4, format, name="pam4")


@pytest.mark.quick("llr -M 8 --pattern 85 --snr 5.5 -o f.pdf-%PDF")
@pytest.mark.parametrize(
    ("arguments", "magic"),
    [
        ("-M 4 --labeling gray --labeling nbc --qam --demodulator both --simulate 2000 -o f.png", b"\x89PNG"),
        ("thresholds -M 8 --labeling agc --bit 2 --priors 1,2,3,4,4,3,2,0 -o f.svg", b"<?xml"),
        ("llr -M 8 --pattern 85 --snr 5.5 -o f.pdf", b"%PDF"),
    ],
)
def test_plot_writes_format_of_suffix(run, arguments, magic):
    run(f"plot {arguments}")
    assert Path(arguments.split()[-1]).read_bytes().startswith(magic)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("ber -M 8 --pattern 255", "a zero and a one"),
        ("ber -M 8 --pattern 300", "out of range"),
        ("ber -M 6 --labeling fbc", "power of two"),
        ("ber -M 1024 --labeling gray", "limited to 256"),
        ("ber --labeling 0,1,1,2", "repeated"),
        ("ber -M 8 --labeling grey", "unknown labeling"),
        ("ber --labeling gray", "needs -M"),
        ("ber --pattern 102", "needs -M"),
        ("ber", "expected one modulation"),
        ("ber 16qan", "such as 16qam"),
        ("ber 16qam -M 4", "cannot be combined with the modulation name"),
        ("ber 16qam --ebn0 1 --esn0 2", "either Es/N0 or Eb/N0"),
        ("ber 16qam --ebn0 1 --snr-type esn0", "either Es/N0 or Eb/N0"),
        ("ber 16qam --dps 20 --dps 30", "--dps is given 2 times"),
        ("ber 16qam --columns point,label", "require a file"),
        ("rank 16qam", "write 4pam"),
        ("llr 16qam --y 1", "symber llr 16qam"),
        ("export 4pam --format matlab --name endif", "reserved word"),
        ("simulate --pattern 01 --labeling 0,1", "expected one modulation"),
        ("ber --pattern 01 --snr 1+2j", "complex"),
        ("ber --pattern 01 --snr 0:10:0", "not a range"),
        ("ber --pattern 01 --snr 0:1e9:1e-9", "limited to"),
        ("ber missing.csv", "missing.csv: No such file"),
        ("ber --bogus", "--bogus"),
        ("rank -M 16 --labelings", "up to M = 8"),
        ("export --pattern 01 -o a.txt", "cannot infer the format"),
        ("export --pattern 01 -o no/such/a.tex", "does not exist"),
        ("export --pattern 01 --format c --name a-b", "must be a valid identifier"),
        ("plot --pattern 01 -o a.gif", "unknown image format"),
        ("plot llr --pattern 01 --snr 1,2 -o a.png", "one finite SNR"),
        ("verify --dps 10", "at least 50"),
        ("derive --pattern 01 --formula ser --order 3", "--order gives the series"),
        ("derive --pattern 01 --formula ber --format json", "JSON holds"),
        ("derive --pattern 01 --label eq:a", "label does not apply"),
        ("export --table 1 --formula ber", "formula does not apply"),
    ],
)
def test_errors_are_one_line(run, command, message):
    error = run(command, code=2)
    assert message in error
    assert error.count("\n") == 1
    assert not list(Path().iterdir())


@pytest.mark.parametrize("name", symber.commands)
def test_help_explains_every_option(run, name):
    assert f"symber {name}" in run(f"{name} --help")
    assert all(option.help for option in symber.commands[name].params if option.param_type_name == "option")


@pytest.mark.quick("README.md", "command-line.md", "python.md")
@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))], ids=lambda page: page.name
)
def test_documented_commands_print_documented_output(run, page):
    """Each ``$ symber`` line runs, and prints the lines shown under it. Each local link has a target."""
    text = page.read_text("utf-8")
    for name, content in re.findall(r"```csv title=(\S+)\n(.*?)```", text, re.DOTALL):
        Path(name).write_text(content)
    for command, expected_output in re.findall(r"^\$ symber (.*)\n((?:(?!\$ |```).*\n)*)", text, re.MULTILINE):
        printed = [line.split() for line in run(command).splitlines()]
        assert [
            line
            for line in expected_output.splitlines()
            if line.strip() not in ("", "...") and line.split() not in printed
        ] == []
    assert [link for link in re.findall(r"\]\(([^)#: ]+)[#)]", text) if not (page.parent / link).exists()] == []


def test_all_options_share_one_number_syntax(run):
    assert sb.Fading(K="1/2") == sb.Fading(K=0.5)
    fractions = run("ber bpsk --channel rice:1/2 --snr 1/2:1:1/4 --format csv")
    assert fractions == run("ber bpsk --channel rice:0.5 --snr 0.5,0.75,1.0 --format csv")
    assert run("llr bpsk -y 1/2 --snr 0 --dtype int8 --scale 9/2") == run(
        "llr bpsk -y .5 --snr 0 --dtype int8 --scale 4.5"
    )
    assert run("required-snr bpsk --ber 1% --format csv") == run("required-snr bpsk --ber 0.01 --format csv")
    assert "1000" in run("simulate bpsk --snr 0 --symbols 1_000")
    assert sb.ber("bpsk", "1/3", dps=40) == sb.ber("bpsk", Fraction(1, 3), dps=40)
    assert "K must be a number" in run("ber bpsk --channel rice:x", 2)


def test_help_lists_commands_and_options_once_in_order(run):
    from symber.cli.main import symber

    listed = re.findall(r"^  ([a-z][a-z-]+)  ", run("--help"), re.MULTILINE)
    assert sorted(listed) == sorted(symber.commands) and listed[0] == "ber"
    for name, command in symber.commands.items():
        text = run(f"{name} --help")
        for flag in (option.opts[-1] for option in command.params if option.opts[-1].startswith("-")):
            assert len(re.findall(rf"^  (?:-\w, )?{flag}[ ,\n]", text, re.MULTILINE)) == 1, (name, flag)
    text = run("ber --help")
    assert text.index("--ebn0") < text.index("--channel") < text.index("--pattern") < text.index("--dps")
