"""The defaults of ``export``, and the options that it rejects."""

import pytest

import symber as sb

EYE = sb.Eye([0, 1], [0.1, 0.2])
TABLE = [sb.Labeling("gray", M=4)]


@pytest.mark.parametrize("format", ["latex", "markdown", "text"])
def test_document_rejects_name_and_suggests_label(run, format):
    with pytest.raises(ValueError, match="name does not apply to a document: use label"):
        sb.export("bpsk", format, name="symber")
    assert "use label" in run(f"export bpsk --format {format} --name ber", 2)


def test_demodulator_none_selects_default_of_quantity():
    derivation = sb.derive("pam")
    assert derivation.formula("ber", demodulator=None) == derivation.formula("ber", demodulator="maxlog")
    assert sb.export("bpsk", "text", formula="llr-pdf") == sb.export(
        "bpsk", "text", formula="llr-pdf", demodulator="maxlog"
    )
    with pytest.raises(ValueError, match="demodulator"):
        sb.export("bpsk", "text", formula="asymptote", demodulator="exact")


@pytest.mark.parametrize("x", [EYE, TABLE], ids=["eye", "table"])
def test_eye_and_table_accept_only_default_link(x):
    assert sb.export(x, "latex", snr_type="esn0", code_rate="1", channel="awgn") == sb.export(x, "latex")
    changes = {"snr_type": "ebn0", "channel": "rice", "impairments": sb.Impairments(gain_db=1), "free": "m", "bit": 0}
    for option, value in changes.items():
        with pytest.raises(ValueError, match=f"{option} does not apply"):
            sb.export(x, "latex", **{option: value})
