"""The words and units with which people label the columns of a material's table."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import dataclass

import numpy as np

IMPEDANCE, ADMITTANCE, REFLECTION, ABSORPTION = "impedance", "admittance", "reflection factor", "absorption"
REAL, IMAGINARY, MAGNITUDE, PHASE = "real part", "imaginary part", "magnitude", "phase"
OTHER = "another quantity"
HERTZ = {"Hz": 1.0, "kHz": 1e3, "rad/s": 0.5 / np.pi}
RAYLS = {"Pa s/m": 1.0, "kPa s/m": 1e3, "MPa s/m": 1e6, "cgs rayl": 10.0}
NORMALIZED, PER_RAYL = "normalized", "m/(Pa s)"

_GREEK = {"\u03b1": "alpha", "β": "beta", "ζ": "zeta", "\u03c1": "rho", "φ": "phi", "θ": "theta", "ω": "w"}
_RAYL = r"(pa ?s(/m| ?m-1)|n ?s(/m3| ?m-3)|pa/\(m/s\)|rayls?)"
_RHO_C = r"\(?(rho ?0? ?c ?0?|z ?0|z air)\)?"
_ROTATION = r"(?:1?[ij] ?(?:w|omega|2 ?(?:pi|π) ?f)|2 ?(?:pi|π) ?1?[ij] ?f) ?t(?![a-z])"
_SUBSCRIPT = r"( ?[sn])?"

# Each is (pattern, kind, meaning). What one pattern has matched, the later ones do not see.
_UNITS = [
    (r"rad/s(ec)?|rad s-1", "hertz", "rad/s"),
    (r"khz|kilohertz", "hertz", "kHz"),
    (r"hz|hertz|1/s", "hertz", "Hz"),
    (
        r"m/\(?pa[ /]?s\)?|m3/\(?n[ /]?s\)?|m2 ?s/kg|\(?m/s\)?/pa|m pa-1 s-1|1/rayls?|rayls?-1",
        "unit",
        PER_RAYL,
    ),
    (r"cgs rayls?|rayls? \(?cgs", "unit", "cgs rayl"),
    (rf"k{_RAYL}", "unit", "kPa s/m"),
    (rf"m{_RAYL}", "unit", "MPa s/m"),
    (rf"(mks )?{_RAYL}|kg/\(?(m2[ /]?s|s[ /]?m2)\)?|kg m-2 s-1|kg s-1 m-2", "unit", "Pa s/m"),
    (r"si( units?)?|mks", "unit", "SI"),
    (r"(non|un|not )[- ]?normali[sz]ed", "unit", "SI"),
    (rf"norm|normali[sz]ed|normiert\w*|relative|(dimension|unit)less|{_RHO_C}", "unit", NORMALIZED),
    (r"deg|degrees?|grad|degres?", "angle", "degrees"),
    (r"rad|radians?", "angle", "radians"),
    (r"percent", "percent", "percent"),
]
_NAMES = [
    (r"impedance tube|impedanzrohr|reflection[- ]free", "", ""),
    (
        r"characteristic \w+|s11|h12|transfer function|(effective|dynamic|equivalent|complex) density"
        r"|bulk modulus|wave ?number|propagation constant",
        "quantity",
        OTHER,
    ),
    (r"reverb\w*|iso 354|c423|sabine|diffuse|random incidence", "diffuse", "diffuse"),
    (r"\w*imped[ae]n\w*", "quantity", IMPEDANCE),
    (r"\w*admit+[ae]n\w*|mobility", "quantity", ADMITTANCE),
    (r"\w*refle(ct|x|kt)(ion|ance)\w*|refl", "quantity", REFLECTION),
    (r"\w*absor[pb](ti|c)\w*|alpha ?[0n]?|abs\.? ?coeff?\w*", "quantity", ABSORPTION),
    (r"re|real|realteil|reelle?", "part", REAL),
    (r"im|imag|imagin\w*", "part", IMAGINARY),
    (r"abs|absolute?|mag|magn\w*|mod|modul(e|us|o)|ampl?|amplitude|betrag", "part", MAGNITUDE),
    (r"phase\w*|fase|arg|argument|angle|winkel|polar", "part", PHASE),
]
_SYMBOLS = [
    (r"f|fr[ae][qck]\w*|w|omega", "frequency", "frequency"),
    (rf"z{_SUBSCRIPT}|zeta", "quantity", IMPEDANCE),
    (rf"y{_SUBSCRIPT}|beta", "quantity", ADMITTANCE),
    (r"ref|gamma", "quantity", REFLECTION),
    (r"sac", "quantity", ABSORPTION),
    (r"phi|theta|ph", "part", PHASE),
    (r"std|stdev|sd|sigma|dev\w*|err|errors?|uncertaint\w*|min|max|variance|tolerance", "aside", "aside"),
    (
        r"(sample|specimen|probe) \w+|[\d.,]+ ?[cm]m|columns?( \d+)?|of|the|and|in|at|d|acpr"
        r"|units?|parts?|partie|values?|data"
        r"|surface|wall|acoustic|sound|specific|normal|incidence|complex|measured|mean|average|coeff?\w*"
        r"|factor|ratio|cent(re|er)|band|octave|third|angular|pressure|to|by|(?<=[(\[])1(?=[)\]])",
        "",
        "",
    ),
]
_SPELLED_OUT = [
    (r"(?<![a-z])(re|im|abs|arg|mag|real|imag)([zyr])(?![a-z])", r"\1 \2"),
    (r"(?<![a-z])([zyr][sn]?)(re|im|abs|mag|real|imag|phase)(?![a-z])", r"\1 \2"),
    (r"(?<![a-z])z ?r(?![a-z])|z'(?!')", " re z "),
    (r"(?<![a-z])z ?i(?![a-z])|z''", " im z "),
    (r"\|([^|]+)\|", r" abs \1 "),
    (r"resistance( theta)?", " re z "),
    (r"reactance( ?(chi|χ))?", " im z "),
    (r"conductance", " re y "),
    (r"susceptance", " im y "),
    (rf"{_RHO_C}/(?=[zy])", " over "),
    (r"(?<![a-z])z[sn]?\)? (rho|z ?0)", " z times "),
    (r"^\s*-(?=\s*[a-z])|-(?=\s*im)", " minus "),
]


@dataclass(frozen=True)
class Terms:
    """What some text says: the meanings of each kind in their order, and the words that have none."""

    found: dict[str, list[str]]
    unknown: list[str]

    def one(self, kind: str) -> str:
        """Return the first meaning of a kind, or an empty string."""
        return next(iter(self.found.get(kind, [])), "")

    @property
    def is_frequency(self) -> bool:
        """Whether the text labels a column of frequencies, and nothing else."""
        return bool(self.found) and not self.unknown and self.found.keys() <= {"frequency", "hertz"}

    @property
    def is_value(self) -> bool:
        """Whether the text names a quantity or a part of one."""
        return bool(self.found.keys() & {"quantity", "part"}) and "aside" not in self.found


def plain(text: str) -> str:
    """Return text in lower case, without accents, and with one way to write a product or a power."""
    text = (
        re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z]{2}|Hz)", " ", text)
        .replace("°", " deg ")
        .replace("%", " percent ")
    )
    text = "".join(_GREEK.get(letter, letter) for letter in unicodedata.normalize("NFKD", text).lower())
    text = re.sub(r"[\u0300-\u036f^{}$\\]|\*\*", "", text).replace("\N{MINUS SIGN}", "-")
    text = re.sub(r"[\s_*·⋅\u2219]+|(?<=[a-z])[.-](?=[a-z])", " ", text)
    return re.sub(" ?/ ?", "/", text)


def of_heading(cell: str) -> Terms:
    """Read the label of one column."""
    text = plain(cell)
    for pattern, words in _SPELLED_OUT:
        text = re.sub(pattern, words, text)
    terms = _scan(text, _UNITS + _NAMES + _SYMBOLS)
    # Alone, R is a resistance and X a reactance. Only a reflection factor has parts.
    letters = [word for word in terms.unknown if word in ("r", "x", "rs", "xs")]
    alone = not terms.found.keys() & {"part", "quantity"}
    if len(set(letters)) != 1 or not (alone or letters[0] == "r"):
        return terms
    if alone:
        terms.found.update(quantity=[IMPEDANCE], part=[REAL if "r" in letters[0] else IMAGINARY])
    terms.found.setdefault("quantity", [REFLECTION])
    return Terms(terms.found, [word for word in terms.unknown if word not in letters])


def of_title(title: str) -> Terms:
    """Read free text, in which a unit counts only if it can be that of the columns."""
    text = plain(re.sub(r"\b[sS]i\b(?! unit)", "silicon", title))
    for pattern, _, meaning in _UNITS:
        # A unit beside a number belongs to that number.
        before = rf"(?<![a-z/\d])[\d.,]*\d[- ,;]*({pattern})(?![a-z\d])|" * (meaning != NORMALIZED)
        text = re.sub(rf"{before}(?<![a-z])({pattern})[\])]?[ :=;,]+[-+.]?\d", " ", text)
    text = re.sub(r"deg ?[cf](?![a-z])|relative humidity|phase \d", " ", text)
    for letter, name in (("y", ADMITTANCE), ("r", REFLECTION)):
        text = re.sub(rf"(?<![a-z])(re|im|real|imag|abs|arg) ?\(?{letter}(?![a-z])", rf"\1 {name}", text)
        text = re.sub(rf"^\W*{letter}(?=[\Wf]*$| ?= ?[(1])", name, text)
    read = _scan(text, _UNITS + _NAMES)
    if not read.is_value and "frequen" not in text and _scan(text, _UNITS + _SYMBOLS).unknown:
        return Terms({kind: read.found[kind] for kind in read.found.keys() & {"diffuse"}}, read.unknown)
    return read


def convention(text: str) -> str:
    """Return the time factor that some text states, or an empty string."""
    signs = set(
        re.findall(rf"(?<![a-z])(?:(?:exp|e)[ (\[]*|convention\W*?)([-+]?) ?{_ROTATION}", plain(text))
    )
    return "" if len(signs) != 1 else "-iwt" if signs == {"-"} else "+iwt"


def _scan(text: str, vocabulary: list[tuple[str, str, str]]) -> Terms:
    hits = []
    for pattern, kind, meaning in vocabulary:
        for match in list(re.finditer(rf"(?<![a-z\d])(?:{pattern})(?![a-z\d]|/m)", text)):
            text = text[: match.start()] + "~" * len(match[0]) + text[match.end() :]
            hits.append((match.start(), kind, meaning))
    found: dict[str, list[str]] = {}
    for _, kind, meaning in sorted(hits):
        if kind and meaning not in found.setdefault(kind, []):
            found[kind].append(meaning)
    return Terms(found, re.findall(r"[^\W_]+", text))
