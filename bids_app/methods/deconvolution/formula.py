"""Parses a formula against an allow-list.

A configuration may arrive inside a downloaded dataset. What formulaic later evaluates is therefore never
the user's text, but a formula written here from checked tokens, with placeholders for the column names.
"""

import itertools
import re
from dataclasses import dataclass, field

FUNCTIONS = ("C", "bs", "center", "scale", "log")
PLACEHOLDER = "column{}_"
SUM_CODING = ", contr.sum"

_TOKEN = re.compile(
    r"\s*(?:(?P<number>[0-9]+(?![\w.]))|(?P<coding>contr\.(?:sum|treatment)\b)|(?P<name>[^\W\d]\w*)|`(?P<quoted>[^`]+)`|(?P<mark>[-+:*(),=]))"
)
_SPLINE_KEYS = {"df": range(1, 51), "degree": range(1, 6)}
_CODINGS = {"Sum": True, "contr.sum": True, "Treatment": False, "contr.treatment": False}
"""Says of each spelling of a coding whether it sums to zero."""
_DEFAULT_DEGREE = 3
_MOST_CHARACTERS, _MOST_TERMS, _MOST_DEPTH = 2000, 200, 10
_ALLOWED = "A formula may hold column names, + - : * ( ), 0 and 1, and C, bs, center, scale and log."


@dataclass(frozen=True)
class Factor:
    code: str
    column: str
    outer: str = ""
    """Names the outermost function, if there is one."""
    width: int = 1
    """Counts the columns that it expands to, unless it is categorical."""
    sums_to_zero: bool = False
    """Says whether its levels are coded against their mean, and not against the first."""


Product = tuple[Factor, ...]


@dataclass
class Formula:
    products: list[Product] = field(default_factory=list)
    intercept: bool = True
    columns: list[str] = field(default_factory=list)
    """Lists the columns in the order of their placeholders."""

    @property
    def code(self) -> str:
        terms = (":".join(factor.code for factor in product) for product in self.products)
        return " + ".join([str(int(self.intercept)), *terms])

    @property
    def factors(self) -> list[Factor]:
        return list(dict.fromkeys(itertools.chain(*self.products)))


def parse_formula(text: str) -> Formula:
    """Parse a formula, and raise ValueError with the cause for anything outside the allow-list."""
    if len(text) > _MOST_CHARACTERS:
        raise ValueError(f"the formula is longer than {_MOST_CHARACTERS} characters.")
    parser = _Parser(text.strip().removeprefix("~"))
    parser.formula.products = parser.sum(0)
    parser.expect("")
    if not parser.formula.products and not parser.formula.intercept:
        raise ValueError("the formula has no term left.")
    return parser.formula


class _Parser:
    def __init__(self, text: str) -> None:
        self.formula, self.tokens = Formula(), list[tuple[str, str]]()
        position = 0
        while position < len(text):
            match = _TOKEN.match(text, position)
            if match is None or match.lastgroup is None:
                raise ValueError(f"'{text[position:].strip()[:20]}' is not allowed in a formula. {_ALLOWED}")
            self.tokens.append((match.lastgroup, match[match.lastgroup]))
            position = match.end()
        self.tokens = [("mark", ""), *reversed(self.tokens)]

    def take(self, *marks: str) -> str | None:
        if self.tokens[-1][0] == "mark" and self.tokens[-1][1] in marks and len(self.tokens) > 1:
            return self.tokens.pop()[1]
        return None

    def expect(self, mark: str) -> None:
        if self.take(mark) is None and self.tokens[-1] != ("mark", mark):
            raise self.unexpected()

    def unexpected(self) -> ValueError:
        token = self.tokens[-1][1]
        if token:
            return ValueError(f"'{token}' is out of place. {_ALLOWED}")
        return ValueError("the formula ends too early.")

    def sum(self, depth: int) -> list[Product]:
        products: list[Product] = []
        sign: str | None = self.take("+", "-") or "+"
        while sign:
            if self.tokens[-1] in (("number", "0"), ("number", "1")) and not depth:
                self.formula.intercept = (self.tokens.pop()[1] == "1") == (sign == "+")
            elif sign == "+":
                products = _distinct([*products, *self.crossed(depth)])
            else:
                removed = [set(product) for product in self.crossed(depth)]
                products = [product for product in products if set(product) not in removed]
            sign = self.take("+", "-")
        return products

    def crossed(self, depth: int) -> list[Product]:
        products = self.joined(depth)
        while self.take("*"):
            other = self.joined(depth)
            products = _distinct([*products, *other, *_interactions(products, other)])
        return products

    def joined(self, depth: int) -> list[Product]:
        products = self.atom(depth)
        while self.take(":"):
            products = _distinct(_interactions(products, self.atom(depth)))
        return products

    def atom(self, depth: int) -> list[Product]:
        if depth > _MOST_DEPTH:
            raise ValueError("the formula is nested too deeply.")
        if not self.take("("):
            return [(self.factor(depth),)]
        products = self.sum(depth + 1)
        self.expect(")")
        return products

    def factor(self, depth: int) -> Factor:
        if self.tokens[-1][0] not in ("name", "quoted"):
            raise self.unexpected()
        kind, name = self.tokens.pop()
        if not self.take("("):
            if name not in self.formula.columns:
                self.formula.columns.append(name)
            return Factor(PLACEHOLDER.format(self.formula.columns.index(name)), name)
        if kind != "name" or name not in FUNCTIONS or depth > _MOST_DEPTH:
            raise ValueError(f"the function '{name}' is not allowed here. {_ALLOWED}")
        inner = self.factor(depth + 1)
        if inner.outer in ("C", "bs") or (name == "C" and inner.outer):
            raise ValueError(f"{name}() cannot be applied to {inner.outer}().")
        if name == "C" and self.take(",") and self.coding():
            self.expect(")")
            return Factor(f"C({inner.code}{SUM_CODING})", inner.column, name, sums_to_zero=True)
        options = self.spline_options() if name == "bs" else {}
        self.expect(")")
        arguments = ", ".join([inner.code, *(f"{key}={value}" for key, value in options.items())])
        width = options.get("df", options.get("degree", _DEFAULT_DEGREE)) if name == "bs" else 1
        return Factor(f"{name}({arguments})", inner.column, name, width)

    def coding(self) -> bool:
        """Read the second argument of C(), and return whether it asks for sum coding."""
        if self.tokens[-1] in (("name", "contrast"), ("name", "contrasts")):
            self.tokens.pop()
            self.expect("=")
        spelling = self.tokens.pop()[1]
        if spelling not in _CODINGS or (self.take("(") and not self.take(")")):
            raise ValueError("C() takes a column, and then Sum or Treatment without arguments.")
        return _CODINGS[spelling]

    def spline_options(self) -> dict[str, int]:
        options: dict[str, int] = {}
        while self.take(","):
            key = "df"
            if self.tokens[-1][0] == "name":
                key = self.tokens.pop()[1]
                self.expect("=")
            kind, value = self.tokens.pop()
            if key in options or kind != "number" or int(value) not in _SPLINE_KEYS.get(key, ()):
                raise ValueError("bs() takes a column, df from 1 to 50, and degree from 1 to 5.")
            options[key] = int(value)
        if "df" in options and options["df"] < options.get("degree", _DEFAULT_DEGREE):
            raise ValueError("in bs(), df must be at least the degree, which is 3 by default.")
        return options


def _interactions(left: list[Product], right: list[Product]) -> list[Product]:
    return [a + b for a, b in itertools.product(left, right)]


def _distinct(products: list[Product]) -> list[Product]:
    unique: dict[frozenset[Factor], Product] = {}
    for product in products:
        unique.setdefault(frozenset(product), tuple(dict.fromkeys(product)))
    if len(unique) > _MOST_TERMS:
        raise ValueError(f"the formula expands to more than {_MOST_TERMS} terms.")
    return list(unique.values())
