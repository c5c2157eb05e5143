"""The words and units with which people label the columns of a table over frequency."""

from __future__ import annotations

import re
import unicodedata
from functools import lru_cache

import numpy as np

IMPEDANCE, ADMITTANCE, REFLECTION, ABSORPTION = "impedance", "admittance", "reflection factor", "absorption"
REAL, IMAGINARY, MAGNITUDE, PHASE = "real part", "imaginary part", "magnitude", "phase"
OTHER, NORMALIZED, PER_RAYL = "another quantity", "normalized", "m/(Pa s)"
HERTZ = {"Hz": 1.0, "kHz": 1e3, "rad/s": 0.5 / np.pi}
RAYLS = {"Pa s/m": 1.0, "kPa s/m": 1e3, "MPa s/m": 1e6, "cgs rayl": 10.0}

Terms = dict[str, list[str]]
"""What a text says: the meanings of each kind in their order, and as "unknown" the words that have none."""

_GREEK = {"\u03b1": "alpha", "β": "beta", "ζ": "zeta", "\u03c1": "rho", "φ": "phi", "θ": "theta", "ω": "w"}
_RAYL = r"(pa ?s(/m| ?m-1)|n ?s(/m3| ?m-3)|pa/\(m/s\)|rayls?)"
_RHO_C = r"\(?(rho ?0? ?c ?0?|z ?0|z air)\)?"
_ROTATION = r"(?:1?[ij] ?(?:w|omega|2 ?(?:pi|π) ?f)|2 ?(?:pi|π) ?1?[ij] ?f) ?t(?![a-z])"

# Each is (kind, meaning, pattern). What one pattern has matched, the later ones do not see.
_UNITS = [
    ("hertz", "rad/s", r"rad/s(ec)?|rad s-1"),
    ("hertz", "kHz", r"khz|kilohertz"),
    ("hertz", "Hz", r"hz|hertz|1/s"),
    ("hertz", "another unit", r"[mg]hz|rpm"),
    (
        "unit",
        PER_RAYL,
        r"m/\(?pa[ /]?s\)?|m3/\(?n[ /]?s\)?|m2 ?s/kg|\(?m/s\)?/pa|m pa-1 s-1|1/rayls?|rayls?-1",
    ),
    ("unit", "cgs rayl", r"cgs rayls?|rayls? \(?cgs"),
    ("unit", "kPa s/m", rf"k{_RAYL}"),
    ("unit", "MPa s/m", rf"m{_RAYL}"),
    ("unit", "Pa s/m", rf"(mks )?{_RAYL}|kg/\(?(m2[ /]?s|s[ /]?m2)\)?|kg m-2 s-1|kg s-1 m-2"),
    ("unit", "SI", r"si( units?)?|mks|(non|un|not )[- ]?normali[sz]ed"),
    ("unit", NORMALIZED, rf"norm|normali[sz]ed|normiert\w*|relative|(dimension|unit)less|{_RHO_C}"),
    ("angle", "degrees", r"deg|degrees?|grad|degres?"),
    ("angle", "radians", r"rad|radians?"),
    ("percent", "percent", r"percent"),
    ("scale", "dB", r"db\w*|decibels?"),
    ("scale", "linear", r"lin|linear"),
]
_NAMES = [
    ("", "", r"impedance tube|impedanzrohr|reflection[- ]free"),
    (
        "quantity",
        OTHER,
        r"characteristic \w+|s11|h12|transfer function|(effective|dynamic|equivalent) density",
    ),
    ("quantity", OTHER, r"complex density|bulk modulus|wave ?number|propagation constant"),
    ("diffuse", "diffuse", r"reverb\w*|iso 354|c423|sabine|diffuse|random incidence"),
    ("quantity", IMPEDANCE, r"\w*imped[ae]n\w*"),
    ("quantity", ADMITTANCE, r"\w*admit+[ae]n\w*|mobility"),
    ("quantity", REFLECTION, r"\w*refle(ct|x|kt)(ion|ance)\w*|refl"),
    ("quantity", ABSORPTION, r"\w*absor[pb](ti|c)\w*|alpha ?[0n]?|abs\.? ?coeff?\w*"),
    ("part", REAL, r"re|real|realteil|reelle?"),
    ("part", IMAGINARY, r"im|imag|imagin\w*"),
    (
        "part",
        MAGNITUDE,
        r"abs|absolute?|mag|magn\w*|mod|modul(e|us|o)|ampl?|amplitude|betrag|gain|spl|levels?",
    ),
    ("part", PHASE, r"phase\w*|fase|arg|argument|angles?|winkel|polar"),
]
_SYMBOLS = [
    ("frequency", "angular", r"w|omega|angular( freq\w*)?"),
    ("frequency", "plain", r"f|fr[ae][qck]\w*"),
    ("quantity", IMPEDANCE, r"z( ?[sn])?|zeta"),
    ("quantity", ADMITTANCE, r"y( ?[sn])?|beta"),
    ("quantity", REFLECTION, r"r|ref|gamma"),
    ("quantity", ABSORPTION, r"sac"),
    ("part", PHASE, r"phi|theta|ph"),
    ("aside", "aside", r"std|stdev|sd|sigma|dev\w*|err|errors?|uncertaint\w*|min|max|variance|tolerance"),
    (
        "",
        "",
        r"(sample|specimen|probe) \w+|[\d.,]+ ?[cm]m|columns?( \d+)?|of|the|and|in|at|d|units?|quantity",
    ),
    ("", "", r"parts?|partie|values?|data|surface|wall|acoustic|sound|specific|normal|incidence|complex"),
    ("", "", r"measured|mean|average|coeff?\w*|factor|ratio|cent(re|er)|band|octave|third|pressure|to|by"),
]
# What is written in short, and the signs that would change a label's meaning if they were passed over.
_SPELLED_OUT = [
    (r"(?<![a-z])(re|im|abs|arg|mag|real|imag)([zyr])(?![a-z])", r"\1 \2"),
    (r"(?<![a-z])([zyr][sn]?)(re|im|abs|mag|real|imag|phase)(?![a-z])", r"\1 \2"),
    (r"(?<![a-z])z ?r(?![a-z])|z'(?!')|resistance( theta)?", " re z "),
    (r"(?<![a-z])z ?i(?![a-z])|z''|reactance( ?(chi|χ))?|^xs?\b", " im z "),
    (r"conductance", " re y "),
    (r"susceptance", " im y "),
    (r"\|([^|]+)\|", r" abs \1 "),
    (r"[(\[]1[)\]]", " "),
    (rf"{_RHO_C}/(?=[zy])", " over "),
    (r"(?<![a-z])z[sn]?\)? (rho|z ?0)", " z times "),
    (r"^\s*-(?=\s*[a-z])|-(?=\s*im)", " minus "),
]


def plain(text: str) -> str:
    """Return text in lower case, without accents, and with one way to write a product or a power."""
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z]{2}|Hz)", " ", text).replace("°", " deg ")
    text = "".join(_GREEK.get(letter, letter) for letter in unicodedata.normalize("NFKD", text).lower())
    text = re.sub(r"[\u0300-\u036f^{}$\\]|\*\*", "", text).replace("%", " percent ")
    return re.sub(" ?/ ?", "/", re.sub(r"[\s_*·⋅\u2219]+|(?<=[a-z])[.-](?=[a-z])", " ", text))


@lru_cache(1000)
def of_heading(cell: str) -> Terms:
    """Read the label of one column."""
    text = plain(cell)
    for pattern, words in _SPELLED_OUT:
        text = re.sub(pattern, words, text)
    found = _scan(text, _UNITS + _NAMES + _SYMBOLS)
    found["part"] = found["part"] or [PHASE] * (bool(found["angle"]) and not found["unknown"])
    return found


def of_title(title: str) -> Terms:
    """Read free text. It counts if it speaks of the columns, and a unit beside a number belongs to that."""
    text = plain(re.sub(r"\b[sS]i\b(?! unit)", "silicon", title.lstrip("% ")))
    for _, meaning, pattern in _UNITS:
        before = rf"(?<![a-z/\d])[\d.,]*\d[- ,;]*({pattern})(?![a-z\d])|" * (meaning != NORMALIZED)
        text = re.sub(rf"{before}(?<![a-z])({pattern})[\])]?[ :=;,]+[-+.]?\d[\d.,; ]*($|at )", " ", text)
    text = re.sub(r"deg ?[cf](?![a-z])|relative humidity|phase \d|(?<=[yr]) ?=.*", " ", text)
    if not (label := of_heading(text))["unknown"]:
        return label
    for letter, name in ("y", ADMITTANCE), ("r", REFLECTION):
        text = re.sub(rf"\b(re|im|real|imag|abs|arg) ?\(?{letter}\b", rf"\1 {name}", text)
    read = _scan(text, _UNITS + _NAMES)
    if not re.search(r"linear (mag|amp|gain)|(mag|amp|gain|level)\w*\W+(in |is )?(lin|db)", text):
        read["scale"] = []
    if read["quantity"] or read["part"] or "frequen" in text:
        return read
    # A unit by itself may be that of anything, and gets a question mark.
    doubtful = {*HERTZ, *RAYLS, PER_RAYL, "radians", "diffuse"} - {"Hz"}
    return {kind: [f"{word}?" for word in words if word in doubtful] for kind, words in read.items()}


def convention(text: str) -> str:
    """Return the time factor that some text states, or an empty string."""
    signs = set(
        re.findall(rf"(?<![a-z])(?:(?:exp|e)[ (\[]*|convention\W*?)([-+]?) ?{_ROTATION}", plain(text))
    )
    return "" if len(signs) != 1 else "-iwt" if signs == {"-"} else "+iwt"


def _scan(text: str, vocabulary: list[tuple[str, str, str]]) -> Terms:
    hits = []
    for kind, meaning, pattern in vocabulary:
        for match in list(re.finditer(rf"(?<![a-z\d])(?:{pattern})(?![a-z\d]|/m)", text)):
            text = text[: match.start()] + "~" * len(match[0]) + text[match.end() :]
            hits.append((match.start(), kind, meaning))
    found: Terms = {kind: [] for kind, _, _ in _UNITS + _NAMES + _SYMBOLS}
    for _, kind, meaning in sorted(hits):
        found[kind] += [meaning] * (meaning not in found[kind])
    return found | {"": [], "unknown": re.findall(r"[^\W_]+", text)}
