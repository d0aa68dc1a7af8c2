"""Keywords in column and variable names, shared by curves, constellations, eyes and samples."""

import re
from typing import NamedTuple

SNRS = "snr", "esn0", "ebn0"
RATES = "ber", "ser", "rate"
ERRORS = "errors", "bit_errors", "symbol_errors"
Roles = frozenset[str]

#: {concept: its spellings}. A keyword matches a complete word, with an optional plural s.
_SPELLINGS = {
    "theory": "theory theoretical theoretic theoritical theor theo thr th analytic analytical ana formula bound approx "
    "approximation predicted teo teorica teorico theorique",
    # These mean theory only next to a simulation. Otherwise "exact" is a demodulator and "ideal" may be a receiver.
    "reference": "exact expected ideal reference ref",
    "simulation": "sim simulated simulation measured mc",
    "ber": "ber pb bep",
    "ser": "ser ps sep",
    "snr": "snr sinr",
    "frame rate": "fer bler wer",
    "error": "error err wrong",
    "bit": "bit",
    "symbol": "symbol sym",
    "frame": "frame block packet pkt word codeword",
    "ratio": "rate ratio probability prob",
    "deviation": "sigma std stdev stddev stdv sd rms deviation dev",
    "spread": "var variance ci lower upper low high lo hi min max margin diff delta dbm",
    "counter": "index idx row id unnamed",
    "time": "time second",
    "other": "power pwr noise iteration iter seed distance evm throughput threshold beta capacity gmi llr penalty",
    "filler": "n no nb num number total tot tx sent of count cnt sim simulated tested transmitted compared checked "
    "processed info data",
    "setting": "scheme modulation mod channel constellation",
    # These identify runs only if an SNR is repeated. Otherwise they may be results.
    "parameter": "phase gain offset isi branch branches pattern labeling labelling demodulator demapper",
    "linear": "lin linear ratio abs absolute",
    "percent": "percent pct",
    "scale": "log lg ln ppm ppb mille thousand million",
    "angle": "phase angle theta phi",
    "prior": "prior probability probabilities prob pmf weight count frequency occurrence",
    "label": "label labeling labelling bit binary code codeword gray grey",
    "magnitude": "amplitude magnitude",
    "point": "point level position voltage",
}
_KEYWORDS = {concept: set(spellings.split()) for concept, spellings in _SPELLINGS.items()}
#: Concatenated words, as in bersim, are split only into keywords and these.
_JOINED = """db per mean avg awgn rayleigh bpsk qpsk psk qam pam coded uncoded hard soft raw est vec range list values
    vals array ebn esn analog analogue bits errors errs symbols syms frames blocks packets words maxlog"""
_KNOWN_WORD = re.compile("|".join(sorted(set(_JOINED.split()).union(*_KEYWORDS.values()), key=len, reverse=True)))
# As in Eb/N0, EbNo, E_b/N_0 and eb_over_n0.
_PER_NOISE = re.compile(r"(?i)(?:(?<![a-z])|(?-i:(?=E)))e_?([bs])[ /_-]*(?:over|to|div|by)?[ _]*n_?[0o](?-i:(?!is|rm))")
_CAPITALS = re.compile(r"(?<![A-Z])(BER|SER|SNR|SINR|BLER|FER|WER)(?![A-Z]{2})|dBm?")
# In SimulatedBER and ReceivedBits, "dB" is the end of one word and the start of the next. In snrdBrange it is the unit.
_WORD_BOUNDARY_IN_DB = re.compile(r"(?<=[a-z]d)(?i:(?<!snrd)(?<!sinrd)(?<!gammad))(?=B(?:L?ER|EP|PSK|[a-z]{2}))")
_OPTICAL_SNR = re.compile(r"OSNR|(?i:(?<![a-z])o(?:ptical[ _]?)?snr)")
_DEMODULATOR = re.compile(r"(?i)max[ _-]?log([ _-]?map)?|log[ _-]?map")
# As in 1e-3, E-3, 10^-3, 10⁻³, x1000, /1000 and (1000).
_SCALED = re.compile(
    r"(?i)(?<![a-z0-9])(?:1e[+-]?\d|e[+-]\d|10 ?(?:\^|\*\*|[-⁻]?[⁰¹²³⁴-⁹]|-\d\b))|[x×*/] ?10|[(\[]10+[)\]]|‰"
)
#: {pattern: allowed roles} for constellation columns. The pattern must match the complete name.
_EXACT_NAMES = {
    "in ?phase|re|real( part)?": "i",
    "q|im|imag(inary)?( part)?|quadrature": "q",
    r"(b|bit) \d+|[ml]sb": "bit",
    "p|p ?x": "prior",
    "i": "i,counter",
    "x": "i,point",
    "y": "q,point",
    "symbols?": "point,label,counter",
    "n": "counter,prior",
    "((.* )?(point|level) )?(index|idx|no|nr|number|row|id)|unnamed 0": "counter,shuffled label",
    "r|abs": "point,radius",
    "rho": "radius",
    "s|values?|constellation": "point",
}
_ANGLE_UNITS = {"degrees": r"deg|°", "radians": r"(?<![a-z])rad(ians?)?(?![a-z])(?!\W*pi)"}


def split_words(name: str) -> list[str]:
    """Split a name into lowercase words, at spaces, punctuation and changes of case."""
    text = re.sub(r"[${}]|\\mathrm", "", name).replace("₀", "0").replace("%", " percent ").replace("σ", " sigma ")
    text = _DEMODULATOR.sub(" maxlog ", re.sub(r"(?i)\bs/n\b", "snr", text))
    text = _PER_NOISE.sub(lambda match: f" e{match[1].lower()}n ", text)
    text = _WORD_BOUNDARY_IN_DB.sub(" ", _OPTICAL_SNR.sub(" osnr ", text))
    text = re.sub(r"\bP_([bse])\b", r"P\1", _CAPITALS.sub(lambda match: f" {match[0].lower()} ", text))
    words: list[str] = []
    for run in map(str.lower, re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[^\W\d_A-Z]+|\d+", text)):
        parts = _KNOWN_WORD.findall(run)
        words += parts if "".join(parts) == run else [run]
    return [{"ebn": "ebn0", "esn": "esn0"}.get(word, word) for word in words]


def _is_keyword(word: str, *concepts: str) -> bool:
    singular = word.removesuffix("s") if len(word) > 3 else word
    return any(word in _KEYWORDS[concept] or singular in _KEYWORDS[concept] for concept in concepts)


def has_keyword(name: str, *concepts: str) -> bool:
    """Return whether any word of ``name`` is a keyword of one of the ``concepts``."""
    return any(_is_keyword(word, *concepts) for word in split_words(name))


def has_only_keywords(name: str, *concepts: str, extra_words: tuple[str, ...] = ()) -> bool:
    return all(word in extra_words or _is_keyword(word, *concepts) for word in split_words(name))


class ParsedName(NamedTuple):
    """``role`` is the role in a curve, "other" for another known quantity, or "" for an unknown name."""

    role: str
    is_theory: bool = False
    #: "dB", "linear", "percent", "converted" for a logarithm or another scale, or "" if none is named.
    unit: str = ""


def _infer_curve_role(name: str) -> str:
    words = split_words(name)
    text = " ".join(words)
    concepts = {concept for concept in _KEYWORDS if any(_is_keyword(word, concept) for word in words)}
    if concepts & {"frame rate", "deviation", "spread"} or concepts >= {"frame", "error"} or text in ("fe", "ratio"):
        return "other"
    if "per" in words and not concepts & {"ber", "ser", "snr"} and not {"ebn0", "esn0"} & {*words}:
        return "other"
    for role, unit in ("ber", "bit"), ("ser", "symbol"):
        if role in concepts or concepts >= {unit, "error", "ratio"}:
            return role
    for role, unit in ("ebn0", "bit"), ("esn0", "sym"):
        if role in words or f"snr per {unit}" in text:
            return role
    if "snr" in concepts or text in ("db", "sn", "sn db"):
        return "snr"
    if "pe" in words or concepts >= {"error", "ratio"}:
        return "rate"
    if text == "be" or ("error" in concepts and has_only_keywords(name, "error", "bit", "symbol", "filler")):
        if "symbol" in concepts:
            return "symbol_errors"
        return "bit_errors" if text == "be" or "bit" in concepts else "errors"
    for role in "bit", "symbol":
        if role in concepts and has_only_keywords(name, role, "filler"):
            return f"{role}s"
    for role, word in ("trials", "trials"), ("frames", "fra"):
        if word in words and has_only_keywords(name, "filler", extra_words=(word,)):
            return role
    is_empty = has_only_keywords(name, "filler") and not (words and has_only_keywords(name, "simulation"))
    return "other" if is_empty or concepts & {"other", "counter", "time", "frame"} else ""


def parse_name(name: str) -> ParsedName:
    """Parse the name of a curve's column, or of a variable in a formula."""
    role, is_in_db = _infer_curve_role(name), "db" in split_words(name)
    if has_keyword(name, "scale") or _SCALED.search(name) or (is_in_db and role not in SNRS):
        unit = "dB" if is_in_db and role in SNRS else "converted"
    elif has_keyword(name, "percent"):
        unit = "percent"
    elif has_keyword(name, "linear") and not (is_in_db and "ratio" in split_words(name)):
        unit = "linear"
    else:
        unit = "dB" if is_in_db else ""
    return ParsedName(role, has_keyword(name, "theory"), unit)


def get_allowed_roles(column_name: str) -> Roles | None:
    """Return the allowed roles of a constellation column: None for an unknown name, empty for an unrelated quantity."""
    if not column_name.strip("# "):
        return frozenset({"counter", "padded label"})
    quantity = re.sub(r"\(.*\)|\[.*\]|%", "", column_name)
    words = split_words(quantity)
    for pattern, roles in _EXACT_NAMES.items():
        if re.fullmatch(pattern, " ".join(words)):
            return frozenset(roles.split(","))
    if has_keyword(quantity, "error", "deviation") or {"ber", "noise", "variance"} & {*words}:
        return frozenset()
    if has_keyword(quantity, "angle"):
        # An angle has a role only with its unit.
        units = [unit for unit, pattern in _ANGLE_UNITS.items() if re.search(pattern, column_name.lower())]
        return frozenset(units[:1])
    if {"radius", "radii"} & {*words}:
        return frozenset({"radius"})
    for concept, roles in ("prior", "prior"), ("label", "label,bit"), ("magnitude", "point,radius"), ("point", "point"):
        if has_keyword(quantity, concept):
            return frozenset(roles.split(","))
    return None
