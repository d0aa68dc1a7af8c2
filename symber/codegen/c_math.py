"""Elementary functions for the C kernels, without branches or calls, so that a compiler can vectorise them.

Vector versions of libm exist on few systems, and mostly need -ffast-math. The polynomials are Chebyshev fits.
"""

import re
from collections.abc import Callable
from functools import cache
from typing import Any

_ERFC_MAX = 27.3
_ERFC_PIVOT = 3.0

_TEMPLATES = {
    "bits": """uint64_t sb_bits(double x) { uint64_t b; memcpy(&b, &x, sizeof b); return b; }""",
    "real": """double sb_real(uint64_t b) { double x; memcpy(&x, &b, sizeof x); return x; }""",
    "opaque": """double sb_opaque(double x) { volatile double copy = x; return copy; }""",
    "minimum": """double sb_minimum(double x, double bound) { return bound < x ? bound : x; }""",
    "maximum": """double sb_maximum(double x, double bound) { return bound > x ? bound : x; }""",
    "where": """double sb_where(int condition, double a, double b) { return condition ? a : b; }""",
    "exp_slope": """double sb_exp_slope(double u) /* (exp(u) - 1) / u for |u| <= 0.35 */
{
    POLYNOMIAL
}""",
    "scaled_exp": """double sb_scaled_exp(double x, uint64_t bias) /* exp(x) * 2^(bias - 1023) */
{
    const double shifter = 6755399441055744.0; /* 1.5 * 2^52: adding it rounds to an integer */
    const double shifted = x * 1.4426950408889634 + shifter, k = shifted - shifter;
    const double r = (x - k * 0.6931471803691238) - k * 1.9082149292705877e-10;
    return (1.0 + r * sb_exp_slope(r)) * sb_real((sb_bits(shifted) + bias) << 52);
}""",
    "exp": """double sb_exp(double x) { return sb_scaled_exp(x, 1023); } /* |x| <= 700 */""",
    "expm1": """double sb_expm1(double x)
{
    return sb_where(fabs(x) < 0.35, x * sb_exp_slope(x), sb_exp(x) - 1.0);
}""",
    "log_remainder": """double sb_log_remainder(double u) /* (2 atanh(s) / s - 2) / u for u = s^2 <= 0.0295 */
{
    POLYNOMIAL
}""",
    "log": """double sb_log(double x) /* x normal and positive, or NaN */
{
    const uint64_t exponent = (sb_bits(x) + ((uint64_t)0x95f62 << 32)) >> 52;
    const double m = sb_real(sb_bits(x) - ((exponent - 1023) << 52)); /* from sqrt(1/2) to sqrt(2) */
    const double k = sb_real(exponent | ((uint64_t)0x433 << 52)) - 4503599627371519.0;
    const double s = (m - 1.0) / (m + 1.0), u = s * s;
    return k * 0.6931471805599453 + (s * (2.0 + u * sb_log_remainder(u)) + (x - x));
}""",
    "log1p": """double sb_log1p(double x)
{
    const double sum = 1.0 + x;
    return sb_log(sum) + (x - (sum - 1.0)) / sum;
}""",
    "cbrt": """double sb_cbrt(double x) /* x normal and positive */
{
    const double r = sb_exp(sb_log(x) * (1.0 / 3.0));
    return r + (x / (r * r) - r) * (1.0 / 3.0);
}""",
    "trisect": """double sb_trisect(double x) /* cos(acos(x) / 3) for 0 <= x <= 1 */
{
    const double u = sqrt(1.0 + x) - 1.2;
    POLYNOMIAL
}""",
    "atanh_remainder": """double sb_atanh_remainder(double u) /* (2 atanh(s) / s - 2) / u for u = s^2 <= 0.184 */
{
    POLYNOMIAL
}""",
    "log_ratio": """double sb_log_ratio(double a, double b) /* ln(a / b) for 0.4 <= a / b <= 2.5 */
{
    const double s = (a - b) / (a + b), u = s * s;
    return s * (2.0 + u * sb_atanh_remainder(u));
}""",
    "erfc_factor": """double sb_erfc_factor(double u) /* (x + 3) exp(x^2) erfc(x) for u = (x - 3) / (x + 3) */
{
    POLYNOMIAL
}""",
    "erfc": f"""double sb_erfc(double x)
{{
    const double a = sb_minimum(fabs(x), {_ERFC_MAX}), inverse = 1.0 / (a + {_ERFC_PIVOT});
    const double factor = sb_erfc_factor((a - {_ERFC_PIVOT}) * inverse) * inverse;
    /* Scaling by 2^64 and back gives gradual underflow. */
    const double tail = sb_scaled_exp(-a * a, 1023 + 64) * factor * {2.0**-64!r};
    return sb_where(x < 0.0, 2.0 - tail, tail);
}}""",
    # Single precision, to about 3e-7.
    "bitsf": """uint32_t sb_bitsf(float x) { uint32_t b; memcpy(&b, &x, sizeof b); return b; }""",
    "realf": """float sb_realf(uint32_t b) { float x; memcpy(&x, &b, sizeof x); return x; }""",
    "opaquef": """float sb_opaquef(float x) { volatile float copy = x; return copy; }""",
    "minimumf": """float sb_minimumf(float x, float bound) { return bound < x ? bound : x; }""",
    "maximumf": """float sb_maximumf(float x, float bound) { return bound > x ? bound : x; }""",
    "wheref": """float sb_wheref(int condition, float a, float b) { return condition ? a : b; }""",
    "exp_slopef": """float sb_exp_slopef(float u) /* (exp(u) - 1) / u for |u| <= 0.35 */
{
    POLYNOMIAL
}""",
    "expf": """float sb_expf(float x) /* |x| <= 80 */
{
    const float shifter = 12582912.0f; /* 1.5 * 2^23: adding it rounds to an integer */
    const float shifted = x * 1.442695f + shifter, k = shifted - shifter;
    const float r = (x - k * 0.693359375f) + k * 2.1219444e-4f;
    return (1.0f + r * sb_exp_slopef(r)) * sb_realf((sb_bitsf(shifted) + 127) << 23);
}""",
    "atanh_remainderf": """float sb_atanh_remainderf(float u) /* (2 atanh(s) / s - 2) / u for u = s^2 <= 0.184 */
{
    POLYNOMIAL
}""",
    "log_ratiof": """float sb_log_ratiof(float a, float b) /* ln(a / b) for 0.4 <= a / b <= 2.5 */
{
    const float s = (a - b) / (a + b), u = s * s;
    return s * (2.0f + u * sb_atanh_remainderf(u));
}""",
    "logf": """float sb_logf(float x) /* x normal and positive, or NaN */
{
    const uint32_t exponent = (sb_bitsf(x) + 0x4afb0d) >> 23;
    const float m = sb_realf(sb_bitsf(x) - ((exponent - 127) << 23)); /* from sqrt(1/2) to sqrt(2) */
    return (float)((int32_t)exponent - 127) * 0.6931472f + (sb_log_ratiof(m, 1.0f) + (x - x));
}""",
    # The constants are 1.5 · 2^52 + 128 and 1.5 · 2^23 + 128, where one ulp is 1. The low byte of the sum is the
    # rounded value plus 128, and the other bits are constant. So XOR with sb_byte(0) gives the value in two's
    # complement, and compilers merge the XORs of a word.
    "byte": """uint32_t sb_byte(double x) { return (uint32_t)sb_bits(x + 6755399441055872.0); }""",
    "bytef": """uint32_t sb_bytef(float x) { return sb_bitsf(x + 12583040.0f); }""",
    "short": """int16_t sb_short(double x) { return (int16_t)(int32_t)(x + copysign(0.5, x)); }""",
    "shift": """int sb_shift(int offset, int size) /* bit position of the byte at this memory offset in a word */
{
    const uint32_t one = 1;
    unsigned char first;
    memcpy(&first, &one, 1);
    return 8 * (first ? offset : size - 1 - offset);
}""",
}
NAMES = tuple(_TEMPLATES)


def _erfc_factor(ctx: Any, u: Any) -> Any:
    x = _ERFC_PIVOT * (1 + u) / (1 - u)
    return (x + _ERFC_PIVOT) * ctx.exp(x * x) * ctx.erfc(x)


def _atanh_remainder(ctx: Any, u: Any) -> Any:
    return 2 * (ctx.atanh(ctx.sqrt(u)) / ctx.sqrt(u) - 1) / u


#: Each function, its interval, and the number of terms.
_FITS: dict[str, tuple[Callable[[Any, Any], Any], tuple[float, float], int]] = {
    "exp_slope": (lambda ctx, u: ctx.hyp1f1(1, 2, u), (-0.35, 0.35), 11),
    "exp_slopef": (lambda ctx, u: ctx.hyp1f1(1, 2, u), (-0.35, 0.35), 5),
    "log_remainder": (_atanh_remainder, (0, 0.0295), 7),
    "atanh_remainder": (_atanh_remainder, (0, 0.184), 10),
    "atanh_remainderf": (_atanh_remainder, (0, 0.184), 4),
    "trisect": (lambda ctx, u: ctx.cos(ctx.acos((u + 1.2) ** 2 - 1).real / 3), (-0.2, 2**0.5 - 1.2), 12),
    "erfc_factor": (_erfc_factor, (-1, (_ERFC_MAX - _ERFC_PIVOT) / (_ERFC_MAX + _ERFC_PIVOT)), 22),
}


@cache
def _print_definition(name: str) -> str:
    text = "SB_INLINE " + re.sub(r"\{(\s+)", r"{\1SB_STRICT\1", _TEMPLATES[name], count=1)
    if name not in _FITS:
        return text
    # Imported here, so that the NumPy kernels never load mpmath.
    from symber.reference.channel import get_context
    from symber.reference.polynomials import fit_chebyshev

    ctx, (function, interval, term_count) = get_context(30), _FITS[name]
    coefficients = [float(c) for c in fit_chebyshev(ctx, lambda u: function(ctx, u), interval, term_count)]
    # Two Horner chains halve the latency.
    real, suffix = ("float", "f") if text.startswith("SB_INLINE float") else ("double", "")
    lines = [f"const {real} square = u * u;"]
    for part, (*lower, leading) in (("even", coefficients[0::2]), ("odd", coefficients[1::2])):
        lines.append(f"{real} {part} = {leading!r}{suffix};")
        lines += [f"{part} = {part} * square + {c!r}{suffix};" for c in reversed(lower)]
    return text.replace("POLYNOMIAL", "\n    ".join([*lines, "return even + u * odd;"]))


def print_definitions(code: str) -> list[str]:
    """Return the definitions of the functions that ``code`` calls, directly or indirectly, in dependency order."""
    called = set(re.findall(r"sb_(\w+)\(", code))
    for name in reversed(_TEMPLATES):
        if name in called:
            called |= set(re.findall(r"sb_(\w+)\(", _TEMPLATES[name]))
    return [line for name in _TEMPLATES if name in called for line in ["", *_print_definition(name).splitlines()]]
