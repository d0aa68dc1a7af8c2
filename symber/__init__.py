"""Exact bit-error rates, decision thresholds and LLRs of bit-wise PAM and QAM demodulators.

>>> import symber as sb
>>> print(f"{sb.ber(sb.Labeling('gray', M=8), 20):.6e}")
5.915674e-04
"""

from importlib import import_module
from typing import TYPE_CHECKING

from symber._version import __version__
from symber.analysis.error_rates import ber, ser
from symber.analysis.thresholds import thresholds
from symber.model.errors import NoClosedForm
from symber.model.fading import Fading
from symber.model.impairments import Impairments
from symber.model.labeling import Labeling
from symber.model.modulation import Modulation
from symber.model.pattern import Pattern
from symber.model.pattern_classes import pattern_classes
from symber.utils.pickling import register_removed_modules as _register_removed_modules

if TYPE_CHECKING:
    from symber import plot, symbols
    from symber.analysis.demapping import llr
    from symber.analysis.distributions import llr_cdf, llr_pdf
    from symber.analysis.eye import Eye
    from symber.analysis.information import information_rate
    from symber.analysis.quantization import quantizer
    from symber.analysis.required_snr import required_snr
    from symber.analysis.simulation import simulate
    from symber.derivation.exporting import export
    from symber.derivation.factory import derive
    from symber.diagnostics.api import check
    from symber.estimation.pipeline import fit
    from symber.paper.audit import verify

__all__ = [
    "Eye",
    "Fading",
    "Impairments",
    "Labeling",
    "Modulation",
    "NoClosedForm",
    "Pattern",
    "__version__",
    "ber",
    "check",
    "derive",
    "export",
    "fit",
    "information_rate",
    "llr",
    "llr_cdf",
    "llr_pdf",
    "pattern_classes",
    "plot",
    "quantizer",
    "required_snr",
    "ser",
    "simulate",
    "symbols",
    "thresholds",
    "verify",
]

_register_removed_modules()

# These are imported on first use, so that a BER curve loads neither SymPy nor Matplotlib.
_LAZY = {
    "Eye": "symber.analysis.eye",
    "check": "symber.diagnostics.api",
    "derive": "symber.derivation.factory",
    "export": "symber.derivation.exporting",
    "fit": "symber.estimation.pipeline",
    "information_rate": "symber.analysis.information",
    "llr": "symber.analysis.demapping",
    "llr_cdf": "symber.analysis.distributions",
    "llr_pdf": "symber.analysis.distributions",
    "quantizer": "symber.analysis.quantization",
    "required_snr": "symber.analysis.required_snr",
    "simulate": "symber.analysis.simulation",
    "verify": "symber.paper.audit",
}


def __getattr__(name: str) -> object:
    if name in ("plot", "symbols"):
        return import_module(f"symber.{name}")
    if name in _LAZY:
        globals()[name] = getattr(import_module(_LAZY[name]), name)
        return globals()[name]
    raise AttributeError(f"module 'symber' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
