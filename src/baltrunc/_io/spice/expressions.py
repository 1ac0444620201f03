"""Numbers with suffixes, and arithmetic on parameters. Nothing here is run as code."""

import math
import re
from collections.abc import Callable
from functools import lru_cache

# "âµ" is what becomes of UTF-8's µ in a file that has Latin-1 elsewhere.
_NUMBER = r"(\d++\.?+\d*+|\.\d++)(?:[ed]([-+]?\d{1,4}))?(?:â(?=µ))?([a-zµμωΩ]*+)"
_SIGNED = re.compile(rf"([-+]?){_NUMBER}")
_TOKEN = re.compile(rf"{_NUMBER}[\w.]*|[a-z_][\w.]*|\*\*|\S")
_POWERS = {"t": 12, "g": 9, "k": 3, "m": -3, "u": -6, "µ": -6, "μ": -6}
_POWERS |= {"n": -9, "p": -12, "f": -15, "a": -18}
_MIL = 25.4e-6
_BRACKETS = {"(": ")", "{": "}", "'": "'", '"': '"'}
FUNCTIONS: dict[str, Callable[..., float]] = {
    name: getattr(math, name)
    for name in "sqrt exp log10 sin cos tan asin acos atan sinh cosh tanh floor ceil pow".split()  # noqa: SIM905
}
FUNCTIONS |= {"abs": abs, "min": min, "max": max, "int": math.trunc}
FUNCTIONS |= {"ln": math.log, "log": lambda x: math.log(x)}


class ExpressionError(ValueError):
    """Its text lacks the file and the line."""


def is_number(text: str) -> bool:
    """Whether it is a plain one, whatever its suffix."""
    return bool(_SIGNED.fullmatch(text.lower()))


def _power_of(base: float, exponent: float) -> float:
    if base < 0 and exponent % 2:
        raise ValueError("simulators differ on this power of a negative number")
    return math.pow(base, exponent)


FUNCTIONS["pwr"] = _power_of


@lru_cache(maxsize=4096)
def number(text: str) -> float | None:
    """The value of a plain number in lower case, or None if it is something else."""
    match = _SIGNED.fullmatch(text)
    if match is None:
        return None
    sign, digits, exponent, letters = match.groups()
    if letters.startswith("x"):
        raise ExpressionError(f"simulators differ on what {text} means. Write Meg for millions.")
    if letters.startswith("a") and not letters.startswith(("af", "ah")):
        raise ExpressionError(f"{text} may be in amperes or mean atto. Drop the A, or write e-18.")
    if letters.startswith("mil"):
        return float(f"{sign}{digits}e{exponent or 0}") * _MIL
    power = 6 if letters.startswith("meg") else _POWERS.get(letters[:1], 0)
    return float(f"{sign}{digits}e{int(exponent or 0) + power}")


def evaluate(text: str, parameter: Callable[[str], float]) -> float:
    """The finite value of ``text``, in which ``parameter`` gives that of each name."""
    value = number(text)
    if value is None:
        try:
            value = _Parser(text, parameter).whole()
        except ExpressionError:
            raise
        except (ArithmeticError, ValueError, TypeError) as error:
            raise ExpressionError(f"{_short(text)} has no value ({error}). Correct it.") from None
    if not math.isfinite(value):
        raise ExpressionError(f"{_short(text)} is not finite. Correct it.")
    return value


def _short(text: str) -> str:
    return text if len(text) <= 60 else f"{text[:57]}..."


class _Parser:
    """Recursive descent, with the usual order: powers, signs, products, sums."""

    def __init__(self, text: str, parameter: Callable[[str], float]) -> None:
        self._text = text
        self._parameter = parameter
        self._tokens = ["", *reversed([match[0] for match in _TOKEN.finditer(text)])]

    def whole(self) -> float:
        value = self._sum()
        self._expect("")
        return value

    def _take(self, *choices: str) -> str | None:
        return self._tokens.pop() if self._tokens[-1] in choices else None

    def _expect(self, token: str) -> None:
        if self._tokens[-1] != token:
            raise self._unexpected(self._tokens[-1])
        self._tokens.pop()

    def _unexpected(self, token: str) -> ExpressionError:
        return ExpressionError(
            f"{_short(self._text)} cannot be read at {_short(token) or 'its end'}. Use numbers "
            "such as 4.7k, parameters, + - * / ** and brackets."
        )

    def _sum(self) -> float:
        sign = self._take("+", "-") or "+"
        value = 0.0
        while sign:
            value += self._product() if sign == "+" else -self._product()
            sign = self._take("+", "-") or ""
        return value

    def _product(self) -> float:
        value = self._power()
        while operator := self._take("*", "/"):
            factor = self._power()
            value = value * factor if operator == "*" else value / factor
        return value

    def _power(self) -> float:
        """Simulators differ on ``a**b**c`` and ``a*-b**c``, so those need brackets."""
        if self._tokens[-1] == "-":
            return self._signed()
        base = self._signed()
        return _power_of(base, self._signed()) if self._take("**", "^") else base

    def _signed(self) -> float:
        sign = self._take("+", "-")
        if sign is None:
            return self._atom()
        return self._signed() if sign == "+" else -self._signed()

    def _atom(self) -> float:
        if opening := self._take(*_BRACKETS):
            value = self._sum()
            self._expect(_BRACKETS[opening])
            return value
        token = self._tokens.pop()
        if (constant := number(token)) is not None:
            return constant
        if not re.match("[a-z_]", token):
            raise self._unexpected(token)
        return self._call(token) if self._take("(") else self._parameter(token)

    def _call(self, name: str) -> float:
        if name not in FUNCTIONS:
            raise ExpressionError(
                f"{_short(name)}() is no function of constants that is known here. Give the "
                "value at your operating point."
            )
        arguments = [self._sum()]
        while self._take(","):
            arguments.append(self._sum())
        self._expect(")")
        return float(FUNCTIONS[name](*arguments))
