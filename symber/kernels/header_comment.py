"""The header comment of an exported kernel. It is ASCII, and its only user-supplied text is a validated name."""

import textwrap
from collections.abc import Sequence

import numpy as np

from symber._version import __version__
from symber.codegen.c_target import STACK_BYTES
from symber.model.axis import get_pam_levels
from symber.model.labeling import Labeling
from symber.model.limits import MAX_SIZE
from symber.model.modulation import Modulation, format_title, get_definition, get_geometry
from symber.numeric.line.solver import get_threshold_curves
from symber.utils.numerals import format_exact

_USAGE = {
    "python": {
        "ber": "{name}_ber(snr_db)          BER, in the shape of snr_db",
        "thresholds": "{name}_thresholds(snr_db)   thresholds, on a new last axis of length {count}",
        "llr": "{name}_llr(y, snr_db)       LLRs, on a new last axis of length {bits}; the arguments broadcast\n"
        "{name}_llr(y, noise_var=v, h=h, apriori=a)",
    },
    "c": {
        "ber": "{name}_ber(snr_db, out, n)                    n values",
        "thresholds": "{name}_thresholds(snr_db, out, n)             n rows of {count}",
        "llr": "{name}_llr(y, snr_db, out, n)                 n rows of {bits}, at one SNR\n"
        "{name}_llr_varying(y, snr_db, out, n)         the same, with an SNR for each sample\n"
        "{name}_llr_f32(y, noise_var, out, n)          the same in float, with a variance for each\n"
        "{name}_llr_i8(y, noise_var, scale, out, n)    L * scale, rounded and clipped to +-{limit}",
    },
    "matlab": {
        "ber": "{name}('ber', snr_db)          BER, in the shape of snr_db",
        "thresholds": "{name}('thresholds', snr_db)   a row of {count} for each SNR",
        "llr": "{name}('llr', y, snr_db)       a row of {bits} for each sample; snr_db is scalar or per sample\n"
        "{name}('llr', y, 'noise_var', v, 'h', h, 'apriori', a)",
    },
}
_TITLES = {"ber": "BER", "thresholds": "decision thresholds", "llr": "LLRs"}
_LLR_OPTIONS = (
    " noise_var is E|n|^2: N0 for complex y, and N0/2 for real y. The optional h is the known gain in y = h s + n. The "
    "optional apriori holds a-priori LLRs, which the result includes."
)
_C_COMPLEX_NOISE = " noise_var is E|n|^2 = N0. For a gain h, pass y / h and N0 / |h|^2."
_C_REAL_NOISE = " y is real, and noise_var is N0/2. For complex samples or a gain h, pass Re(y / h) and N0 / (2 |h|^2)."
_C_SPECIAL_VALUES = " NaN and a negative variance give NaN, or the integer 0. A negative scale gives the opposite sign."
_C_ACCURACY = (
    " Floats are within 1e-4 max(1, |L|) where that rounding allows, and integers within 1 for |scale| <= 1024."
)
_REQUIREMENTS = {
    "python": "Needs only NumPy and SciPy.",
    "c": "C99 or C++. Needs only libm, allocates nothing and is thread-safe. A call takes at most "
    f"{STACK_BYTES // 1024} KiB of stack. out must not overlap an input. "
    "GCC and clang vectorise it for x86-64 and AArch64, with -O3 -fno-math-errno -fno-trapping-math and -march=native "
    "or an equivalent, and use 512 bits with AVX-512 unless SB_NO_WIDE_VECTORS is defined. "
    "On 32-bit ARM it is not vectorised, since NEON is not IEEE-compliant there.",
    "matlab": "Save it as {name}.m. Needs no toolbox, and runs in GNU Octave.",
}


def _format_command(
    modulation: Modulation, exact: bool, language: str, name: str, quantities: Sequence[str], limit: int
) -> str:
    labeling, M = modulation.labeling, modulation.labeling.M
    options = [f"-M {M}"] if M <= MAX_SIZE else []
    _, points, heights, priors, *_ = get_definition(modulation)
    if isinstance(labeling, Labeling):
        options.append(f"--labeling {labeling.name or ','.join(map(str, labeling.labels))}")
    else:
        options.append(f"--pattern {labeling}")
    if heights:
        pairs = zip(map(format_exact, points.values), map(format_exact, heights.values), strict=True)
        options.append(f"--points={','.join(f'{x}+{y}j'.replace('+-', '-') for x, y in pairs)}")
    elif points.values != get_pam_levels(M):
        options.append(f"--points={','.join(map(format_exact, points.values))}")
    if len(set(priors.values)) > 1:
        options.append(f"--priors={','.join(map(format_exact, priors.values))}")
    options += (["--qam"] if modulation.qam else []) + (["--demodulator maxlog"] if not exact else [])
    if len(quantities) == 1:
        options.append(f"--formula {quantities[0]}")
    if limit != 127:
        options.append(f"--limit {limit}")
    return " ".join(["symber export", *options, f"--format {language} --name {name}"])


def build_header_comment(
    modulation: Modulation, exact: bool, language: str, name: str, quantities: Sequence[str], limit: int
) -> list[str]:
    layout, count = get_geometry(modulation), 0
    conventions = "Conventions: snr_db is Es/N0 in dB, with Es = 1 and a noise variance of N0/2 on each axis."
    accuracy = "Accuracy:"
    if "ber" in quantities:
        is_uniform = all(axis.is_uniform and not axis.offset for axis in layout.require_separable("the BER").components)
        accuracy += (
            f" The BER has a relative error of at most {'1e-12 (1e-11 below 1e-30)' if is_uniform else '1e-10'}."
        )
    if "thresholds" in quantities:
        with np.errstate(all="ignore"):
            indices = [
                get_threshold_curves(axis, bit, exact).indices
                for axis, bit in layout.require_separable("a threshold").distinct_bits
            ]
        columns = "; ".join(f"bit {bit}: k = {', '.join(map(str, ks)) or 'none'}" for bit, ks in enumerate(indices))
        count = sum(map(len, indices))
        conventions += f" A threshold that has merged with another is NaN. The thresholds are, in order, {columns}."
        accuracy += " More than 0.01 dB from a merge, a threshold b is within 1e-9 max(1, |b|),"
        accuracy += " or 1e-10 where it has a closed form."
    if "llr" in quantities:
        conventions += " An LLR is L = ln(P(bit = 1) / P(bit = 0)), and bit 0 is the most significant."
        if layout.is_complex:
            conventions += " y holds n pairs of real and imaginary part." if language == "c" else " y is complex."
        if len(layout.alphabets) == 2:
            conventions += f" The bits come in the order {' '.join('IQ'[n] + str(j) for n, j in layout.order)}."
        if language == "c":
            conventions += (_C_COMPLEX_NOISE if layout.is_complex else _C_REAL_NOISE) + _C_SPECIAL_VALUES
        else:
            conventions += _LLR_OPTIONS
        accuracy += " An LLR is within 1e-12 max(1, |L|) up to 30 dB, and above within what the rounding of y allows."
        accuracy += _C_ACCURACY if language == "c" else ""
    calls = "\n".join(_USAGE[language][quantity] for quantity in quantities)
    return [
        f"The {'exact' if exact else 'max-log'} bit-wise demodulator for {format_title(modulation)}, on the Gaussian "
        f"channel: {', '.join(_TITLES[quantity] for quantity in quantities)}.",
        textwrap.indent(calls.format(name=name, count=count, bits=len(layout.order), limit=limit), "    "),
        conventions,
        accuracy,
        _REQUIREMENTS[language].format(name=name),
        # This line also marks a header as one that symber may replace.
        f"Generated by symber {__version__} with",
        "    " + _format_command(modulation, exact, language, name, quantities, limit),
    ]
