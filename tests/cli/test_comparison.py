"""Comparisons of several modulations and channels, their names, and suggestions for mistyped values."""

import csv
import io
import json
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from support import assert_relative

import symber as sb
from symber import plot


@pytest.mark.parametrize(
    ("command", "function"),
    [
        ("ber --esn0 9", lambda x, channel: sb.ber(x, 9, channel=channel)),
        ("ser --esn0 9", lambda x, channel: sb.ser(x, 9, channel=channel)),
        ("information-rate --esn0 9", lambda x, channel: sb.information_rate(x, 9, channel=channel)),
        ("required-snr --ber 1e-3", lambda x, channel: sb.required_snr(x, 1e-3, channel=channel)),
    ],
)
def test_comparison_crosses_modulations_and_channels(run, command, function):
    command += " bpsk 16qam --channel awgn,rayleigh --branches 1 --branches 2"
    rows = json.loads(run(command + " --format json"))
    channels = {"AWGN": "awgn", "Rayleigh": "rayleigh", "Rayleigh, 2 branches": sb.Fading(branches=2)}
    cases = [(name, channel) for name in ("BPSK", "16-QAM") for channel in channels]
    assert [(row["modulation"], row["channel"]) for row in rows] == cases
    expected = [function(name, channels[channel]) for name, channel in cases]
    assert_relative([list(row.values())[-1] for row in rows], expected, 1e-12)
    cells = run(command).splitlines()[-1].split()[1:]
    if command.startswith("required-snr"):
        assert cells == [f"{decibels:.4f}" for decibels in expected]
    else:
        assert_relative(np.array(cells, float), expected, 1e-10)


def test_one_curve_has_no_column_of_names(run):
    assert run("ber nrz --esn0 0 --format csv --demodulator max-log").startswith("snr_db,ber\n0,0.0786496")


def test_file_name_is_escaped_in_csv(run):
    Path("=a.csv").write_text("point,label\n-1,0\n2,1\n")
    rows = list(csv.reader(io.StringIO(run("ber =a.csv 4pam --esn0 5 --per-bit --format csv"))))
    assert [(row[0], bool(row[-1])) for row in rows] == [("modulation", True), ("'=a.csv", False), ("4-PAM", True)]


@pytest.mark.parametrize(
    ("command", "nearest"),
    [
        ("ber 16qma", "16qam"),
        ("berr 4pam", "ber"),
        ("ber 4pam --demodulator maxlgo", "maxlog"),
        ("ber 4pam --channel raleigh", "rayleigh"),
        ("ber 4pam:grey2", "gray"),
    ],
)
def test_mistyped_value_gets_suggestion(run, command, nearest):
    assert f"(did you mean {nearest}?)" in run(command, 2)


def test_derive_infers_format_from_suffix(run):
    run("derive 4pam --formula ber -o ber.tex")
    assert Path("ber.tex").read_text() == run("derive 4pam --formula ber --format latex")


def get_legend_labels(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_legend_names_labeling_only_to_distinguish_curves():
    names = ["bpsk", "qpsk", "16qam:3gpp", "8pam", "8pam:natural"]
    assert get_legend_labels(plot.ser(names, [0, 9], ax=Figure().subplots())) == [
        "BPSK",
        "QPSK",
        "16-QAM",
        "8-PAM, Gray",
        "8-PAM, natural",
    ]
    ax = plot.ber("bpsk", [0, 9], channel=["awgn", "rice:2"], ax=Figure().subplots())
    assert (ax.get_legend().get_title().get_text(), get_legend_labels(ax)) == ("BPSK", ["AWGN", "Rice, K = 2"])
    assert_relative(ax.lines[1].get_ydata(), sb.ber("bpsk", [0, 9], channel="rice:2"), 1e-12)


@pytest.mark.exhaustive
def test_plots_name_their_bit_and_snr(run):
    ax = plot.thresholds("8pam", [0, 9], bit=2, ax=Figure().subplots())
    assert ax.get_title() == "8-PAM, bit 2, exact"
    assert {"threshold", "decides 0"} < set(get_legend_labels(ax))
    assert plot.llr("16qam", 7, ax=Figure().subplots()).get_title().endswith("= 7 dB")
    run("plot thresholds 8pam -o all.svg")
    assert Path("all.svg").read_text().count("8-PAM, bit") == 3


@pytest.mark.parametrize("name", ["32cross", "32apsk:9/10", "32psk"])
def test_labels_of_32_points_do_not_overlap(name):
    figure = Figure((4, 4), layout="constrained")
    ax = plot.constellation(name, ax=figure.subplots())
    figure.draw_without_rendering()
    assert len(ax.texts) == 32
    assert not any(a.overlaps(b) for a, b in combinations([text.get_window_extent() for text in ax.texts], 2))


def test_error_names_failing_curve(run):
    assert "\nBPSK: a target rate" in run("required-snr 16qam bpsk --rate 2")
    assert "error: 8-PSK" in run("ber 16qam 8psk --isi 0.1", 2)
    assert "error: a target rate" in run("required-snr bpsk --rate 2", 2)


def test_required_snr_of_real_signal_reports_serdes_snr(run):
    for option in ("", "--ebn0"):
        assert "Es/σ², which SerDes engineers call the SNR, is 17.66 dB" in run(
            f"required-snr 4pam --ber 2.4e-4 {option}"
        )
    assert "σ" not in run("required-snr 16qam --ber 1e-3") + run("required-snr 4pam --ber 1e-3 --format csv")
    assert "Es/σ² of 4-PAM, " in run("required-snr 16qam 4pam --ber 1e-3")
    assert run("ber 16qam").startswith("16-QAM, Gray:") and run("ber 8psk:natural").startswith("8-PSK, natural:")
