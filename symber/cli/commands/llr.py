"""The ``llr`` command."""

import io
from decimal import Decimal
from pathlib import Path
from typing import Any

import click
import numpy as np
from numpy.typing import NDArray

import symber as sb
from symber.cli import options
from symber.cli.command_classes import Command
from symber.cli.formula_options import infer_format
from symber.cli.modulation_options import modulation_options
from symber.cli.output import Column, iter_csv, iter_json, print_columns
from symber.cli.ranges import split_list
from symber.io.formats.recordings import RAW_FORMATS, find_format_by_suffix
from symber.model.link_config import create_link_config
from symber.model.modulation import Modulation, format_title, get_geometry
from symber.utils import numerals
from symber.utils.files import write_atomically

_DTYPES = "float64", "float32", "int8", "int16"
_FORMATS_BY_SUFFIX = {".npy": "npy", ".csv": "csv", ".json": "json"} | {
    suffix: "raw" for dtype in _DTYPES for suffix in RAW_FORMATS[dtype][2].split()
}


def _parse_array(texts: tuple[str, ...], option: str) -> Any:
    """Parse an array, which is complex if an entry is written with an imaginary part, even a zero one."""
    text = ",".join(texts)
    array = np.array(options.parse_complex_list(text, option))
    is_complex = any(numerals.COMPLEX.fullmatch(numerals.normalize_argument(entry)) for entry in split_list(text))
    return array if is_complex else array.real


def _resolve_output(output: Path | None, format: str | None, dtype: str | None) -> tuple[str, str | None]:
    """Return the format and the dtype. Reject those that contradict the suffix of ``output``."""
    if output is None:
        if format in ("npy", "raw"):
            raise ValueError(f"--format {format} is binary, and requires --output")
        return format or "table", dtype
    format = format or infer_format(output, _FORMATS_BY_SUFFIX, "table")
    if format == "table":
        raise ValueError("--output requires the format csv, json, npy or raw, got --format table")
    if format != _FORMATS_BY_SUFFIX.get(output.suffix.lower(), format):
        raise ValueError(f"--format {format} contradicts the suffix of --output {output.name}")
    suffix_dtype = find_format_by_suffix(output)
    if suffix_dtype and suffix_dtype not in ([dtype] if dtype else _DTYPES):
        expected = f"--dtype {dtype}" if dtype else f"one of {', '.join(_DTYPES)}"
        raise ValueError(f"the suffix of --output {output.name} means {suffix_dtype}, but the LLRs are {expected}")
    return format, dtype or suffix_dtype


def _encode_file(format: str, values: NDArray[Any], header: list[str], columns: list[Column]) -> bytes:
    """Binary formats hold only the LLRs in ``values``, and text formats the whole table."""
    if format == "raw":
        return values.astype(values.dtype.newbyteorder("<"), copy=False).tobytes()
    buffer = io.BytesIO()
    if format == "npy":
        np.save(buffer, values)
    else:
        buffer.writelines(map(str.encode, (iter_json if format == "json" else iter_csv)(header, columns)))
    return buffer.getvalue()


@click.command(cls=Command)
@modulation_options
@click.option("-y", "--y", "y", multiple=True, help="The samples at unit energy, as in --y=0.3-0.8j,-1+1j.")
@click.option("--samples", type=click.Path(path_type=Path), help="A file of samples, as for fit, in place of --y.")
@options.sample_format
@click.option(
    "--normalize/--no-normalize",
    default=None,
    help="Scale the samples of a file to the power that the SNR implies, or take them as they are.  "
    "[default: if their power is another, scale integers and refuse floats]",
)
@options.snr(None)
@click.option("--noise-var", multiple=True, help="In place of the SNR, E|n|^2: N0 for complex y, N0/2 for real y.")
@click.option("--h", "h", multiple=True, help="The known gain in y = h s + n: one, or one for each sample.")
@click.option("--apriori", multiple=True, help="A decoder's LLRs: a row for all samples, or one for each.")
@click.option("--dtype", type=options.Choice(_DTYPES), help="[default: by the suffix of --output, else float64]")
@options.number("--scale", default=8, show_default=True, help="An integer holds L times this, which may be negative.")
@click.option("--limit", type=int, help="Clip the integers to this size, such as 7 for four bits.")
@options.demodulator
@options.backend
@options.threads
@options.output
@click.option(
    "--format",
    type=options.Choice(["table", "csv", "json", "npy", "raw"]),
    help="npy and raw hold only the LLRs. Raw files are little-endian: .f64, .f32, .s8 or .s16.  "
    "[default: by the suffix of --output, else table]",
)
def llr(
    x: Modulation,
    y: tuple[str, ...],
    samples: Path | None,
    sample_format: str | None,
    normalize: bool | None,
    snrs: list[Decimal] | None,
    noise_var: tuple[str, ...],
    h: tuple[str, ...],
    apriori: tuple[str, ...],
    output: Path | None,
    format: str | None,
    **settings: Any,
) -> None:
    """Print the LLRs of samples.

    An LLR is ln(P(1) / P(0)). The SNR is one number, or one for each sample. The samples are complex if one of them
    is written with an imaginary part, as in 0.5+0j.
    """
    from symber.analysis.normalization import SampleModel, convert_to_variance, estimate_scale, needs_normalization
    from symber.io.samples import read_capture

    if bool(y) == bool(samples) or bool(snrs) == bool(noise_var):
        raise ValueError(
            "give --y or --samples, and the SNR or --noise-var, as in: symber llr 16qam --y=0.3-0.8j --esn0 10"
        )
    if not samples and (sample_format or normalize is not None):
        raise ValueError("--sample-format, --normalize and --no-normalize require --samples, got --y")
    format, settings["dtype"] = _resolve_output(output, format, settings["dtype"])
    received, is_integer = read_capture(samples, sample_format) if samples else (_parse_array(y, "--y"), False)
    received = received.astype(np.result_type(received, float))
    for name, texts in {"noise_var": noise_var, "h": h, "apriori": apriori}.items():
        settings[name] = _parse_array(texts, f"--{name.replace('_', '-')}") if texts else None
    if apriori and len(settings["apriori"]) % x.bits_per_symbol == 0:
        settings["apriori"] = settings["apriori"].reshape(-1, x.bits_per_symbol)
    snr_db = np.array(snrs, dtype=float) if snrs else None
    # This call also validates the arguments for the normalization.
    values = sb.llr(x, received, snr_db, **settings)
    if len(values) != len(received):
        raise ValueError(f"there are {len(values)} SNRs, variances or gains for one sample: give as many samples")
    caption = f"{format_title(x)}: {settings['demodulator']} LLRs"
    if samples and normalize is not False:
        if snr_db is None:
            variance = settings["noise_var"]
        else:
            esn0_db = create_link_config(x, settings["snr_type"], settings["code_rate"]).convert_to_esn0(x, snr_db)
            variance = convert_to_variance(esn0_db, received)
        model = SampleModel(get_geometry(x), received, variance, settings["h"])
        if normalize or needs_normalization(model, is_integer, has_noise_var=bool(noise_var)):
            divisor, relative_error = estimate_scale(model)
            received = received / divisor
            values = sb.llr(x, received, snr_db, **settings)
            note = f"the samples are divided by {divisor:.6g} ± {relative_error:.2%}, to the power that the SNR implies"
            caption += f"; {note}"
            # Only a short text table has a title.
            click.echo(f"symber: {note}", err=True)
    coordinates = {"y_real": received.real, "y_imag": received.imag} if received.dtype.kind == "c" else {"y": received}
    header = [*coordinates, *(f"bit_{n}" for n in range(x.bits_per_symbol))]
    columns = [*coordinates.values(), *values.T]
    if output:
        write_atomically(output, _encode_file(format, values, header, columns))
    else:
        print_columns(header, columns, format, caption)
