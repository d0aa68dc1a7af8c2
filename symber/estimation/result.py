"""The result of a fit, and its report."""

import cmath
import math
import textwrap
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from symber.estimation.mismatch import MIN_BER
from symber.estimation.point_set import SampleArray
from symber.model.array_types import FloatArray
from symber.model.impairments import Impairments, get_active_specs
from symber.printing.mathtext import make_printable

_WIDTH = 100

BerSource = Literal["model", "count", "none"]


class FitDetails(NamedTuple):
    """The data that only the report and the plot need."""

    title: str
    #: The number of samples from which the parameters were estimated.
    fitted_count: int
    #: Without the sent symbols, the phase is known only modulo 2π / symmetry.
    symmetry: int
    delays: tuple[int, ...]
    ideal_points: SampleArray
    fitted_points: SampleArray
    #: The counts of the residuals beyond each of ``TAIL_GRID``.
    tail_counts: FloatArray
    #: The typical distance from a point to a decision boundary, in standard deviations of the noise.
    margin: float
    #: None unless the offset at least doubles the BER.
    ber_without_offset: float | None = None


def _format_rate(rate: float) -> str:
    return f"{rate:.2e}" if rate >= MIN_BER else f"below {MIN_BER:g}"


def _format_number(value: complex) -> str:
    if not value.imag:
        return f"{value.real:.3g}"
    decimals = max(2 - math.floor(math.log10(abs(value))), 0)
    return f"{value.real:z.{decimals}f}{value.imag:+z.{decimals}f}j"


def _split_complex(value: complex) -> list[float]:
    return [value.real, value.imag]


@dataclass(frozen=True, repr=False, eq=False)
class Fit:
    """The result of ``fit``. Printing it gives a report.

    Attributes:
        snr_db: the Es/N0 of the Gaussian noise alone. Real samples have the variance N0/2.
        snr_interval: the two ends of its 95% confidence interval.
        evm: the RMS distance of the samples from the ideal points that were sent, over the RMS value of the points.
        impairments: the significant impairments, without the gain and the phase.
        gain: the factor by which the samples were divided. It is complex if they are.
        samples: the samples at unit energy, ready for ``llr``.
        ber: the BER of max-log at this SNR and with these impairments. It holds if the noise stays Gaussian. If the
            capture refutes it, this is ``errors / bits``, or NaN without the sent symbols.
        interval: the two ends of its 95% confidence interval. Both are NaN if ``ber`` is.
        ber_source: ``"model"`` if ``ber`` is predicted, ``"count"`` if it is counted, and ``"none"`` if it is NaN.
        ber_reason: the warning that refutes the prediction, or None if ``ber_source`` is ``"model"``.
        errors: the number of wrong bits, or None without the sent symbols.
        bits: the number of bits in the capture.
        warnings: a sentence for each way in which the samples depart from the model, with its size.

    >>> import numpy as np
    >>> rng = np.random.default_rng(1)
    >>> sb.fit("bpsk", rng.normal(rng.choice([-3, 3], 1000), 1)).bits
    1000
    """

    snr_db: float
    snr_interval: tuple[float, float]
    evm: float
    impairments: Impairments
    gain: complex
    samples: SampleArray
    ber: float
    interval: tuple[float, float]
    errors: int | None
    bits: int
    warnings: tuple[str, ...]
    _details: FitDetails
    ber_source: BerSource = "model"
    ber_reason: str | None = None

    @property
    def mer_db(self) -> float:
        """The modulation error ratio, which is 1 / EVM² in dB.

        >>> import numpy as np
        >>> round(sb.fit("bpsk", np.random.default_rng(1).normal([-10, 10, 10, -10] * 250, 1)).mer_db)
        20
        """
        return -20 * math.log10(self.evm)

    def _format_impairments(self) -> str:
        parts = []
        for name, spec in get_active_specs(self.impairments).items():
            value = getattr(self.impairments, name)
            if spec.has_taps:
                taps = zip(value, self._details.delays, strict=True)
                parts.append("ISI " + " and ".join(f"{_format_number(c)} at the delay {delay}" for c, delay in taps))
            else:
                parts.append(spec.title.replace("{:g}", _format_number(value)))
        return ", ".join(parts) or "none that the samples show"

    def _format_gain(self) -> str:
        is_complex, symmetry = np.iscomplexobj(self.samples), self._details.symmetry
        degrees = math.degrees(cmath.phase(self.gain))
        text = f"{abs(self.gain):.4g} at {degrees:z.1f}°" if is_complex else f"{self.gain:.4g}"
        if self.errors is not None or symmetry == 1:
            return text
        return f"{text}, up to {f'a multiple of {360 / symmetry:g}°' if is_complex else 'its sign'}"

    def _format_ber(self) -> str:
        if self.ber_source == "none":
            return "NaN (model refuted)"
        if self.ber_source == "count":
            return f"{self.ber:.2e}, counted" if self.errors else "0, counted"
        return _format_rate(self.ber)

    def _describe_ber_source(self) -> str:
        if self.ber_source == "none":
            return (
                "The residuals contradict the model (see the last warning), so no BER is predicted. Give the sent "
                "symbols to count the errors."
            )
        if self.ber_source == "count":
            return "The capture refutes the model (see the last warning), so the BER and its interval are counted."
        return (
            f"The BER holds if the noise stays Gaussian. These {self.bits:,} bits could count no BER below "
            f"{1 / self.bits:.1e}."
        )

    def _build_rows(self) -> dict[str, str]:
        low, high = self.interval
        span = f"{low:.2e} to {high:.2e}" if low >= MIN_BER else f"up to {high:.2e}"
        rows = {
            "Es/N0": f"{self.snr_db:.2f} dB (95%: {self.snr_interval[0]:.2f} to {self.snr_interval[1]:.2f})",
            "MER": f"{self.mer_db:.2f} dB",
            "EVM": f"{100 * self.evm:.3g}% (RMS over RMS)",
            "Gain": self._format_gain(),
            "Impairments": self._format_impairments(),
            "BER": self._format_ber(),
        }
        if high >= MIN_BER:
            rows["BER"] += f" (95%: {span})"
        if self._details.ber_without_offset is not None:
            rows["BER"] += f", or {_format_rate(self._details.ber_without_offset)} without the offset"
        if self.errors is not None:
            rows["Counted"] = f"{self.errors:,} wrong bits"
        if self.errors:
            rows["Counted"] += f", or {self.errors / self.bits:.2e}"
        return rows

    def __str__(self) -> str:
        count, kind = len(self.samples), "complex" if np.iscomplexobj(self.samples) else "real"
        known = "without" if self.errors is None else "with"
        lines = [f"{self._details.title}: {count:,} {kind} samples, {known} the sent symbols"]
        for name, value in self._build_rows().items():
            lines += textwrap.wrap(value, _WIDTH, initial_indent=f"  {name:<13}", subsequent_indent=" " * 15)
        notes = [self._describe_ber_source()]
        if self._details.fitted_count < count:
            notes.append(
                f"The parameters come from {self._details.fitted_count:,} samples that are spread over the capture. "
                "The MER and the tests of tails and drift see all of it."
            )
        notes += [f"Warning: {warning}" for warning in self.warnings]
        return make_printable("\n".join([*lines, *(textwrap.fill(note, _WIDTH) for note in notes)]))

    __repr__ = __str__

    def _as_json(self) -> dict[str, Any]:
        impairments: dict[str, Any] = {}
        for name, spec in get_active_specs(self.impairments).items():
            value = getattr(self.impairments, name)
            if spec.has_taps:
                impairments[name] = list(map(_split_complex, value))
            else:
                impairments[name] = _split_complex(value) if spec.is_complex else value
        low, high = self.interval
        is_upper_bound = self.ber_source == "model" and self.ber < MIN_BER
        # JSON has no NaN.
        has_ber = self.ber_source != "none"
        return {
            "snr_db": self.snr_db,
            "snr_interval": self.snr_interval,
            "mer_db": self.mer_db,
            "evm": self.evm,
            "gain": _split_complex(self.gain),
            "impairments": impairments,
            "isi_delays": self._details.delays,
            "ber": (MIN_BER if is_upper_bound else self.ber) if has_ber else None,
            "ber_is_upper_bound": is_upper_bound,
            "ber_source": self.ber_source,
            "ber_reason": self.ber_reason,
            "interval": [low * (low >= MIN_BER), max(high, MIN_BER)] if has_ber else [None, None],
            "errors": self.errors,
            "bits": self.bits,
            "samples": len(self.samples),
            "fitted_samples": self._details.fitted_count,
            "warnings": self.warnings,
        }
