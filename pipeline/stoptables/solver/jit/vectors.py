"""Arithmetic that writes LLVM vector instructions: plain doubles, and numbers of double their precision."""

from dataclasses import dataclass
from typing import Any

from llvmlite import ir

DOUBLE, INT = ir.DoubleType(), ir.IntType(64)
_ZERO_EXPONENT = -(2**40)


@dataclass(frozen=True)
class Plain:
    """A vector of doubles, or of 64-bit integers."""

    builder: Any
    value: Any

    def _new(self, value: Any) -> "Plain":
        return Plain(self.builder, value)

    def _apply(self, on_doubles: str, on_integers: str, other: "Plain | float") -> "Plain":
        name = on_doubles if self.value.type.element == DOUBLE else on_integers
        return self._new(getattr(self.builder, name)(self.value, self.like(other).value))

    def like(self, other: "Plain | float") -> "Plain":
        return other if isinstance(other, Plain) else self._new(self.value.type([other] * self.value.type.count))

    def __add__(self, other: "Plain | float") -> "Plain":
        return self._apply("fadd", "add", other)

    def __sub__(self, other: "Plain | float") -> "Plain":
        return self._apply("fsub", "sub", other)

    def __mul__(self, other: "Plain | float") -> "Plain":
        return self._apply("fmul", "mul", other)

    def __truediv__(self, other: "Plain | float") -> "Plain":
        return self._apply("fdiv", "sdiv", other)

    def __neg__(self) -> "Plain":
        return self._new(self.builder.fneg(self.value))

    def __abs__(self) -> "Plain":
        return self._new(self.builder.and_(self.bits.value, self.bits.like(2**63 - 1).value)).cast(DOUBLE)

    def compare(self, how: str, other: "Plain | float") -> Any:
        doubles = self.value.type.element == DOUBLE
        compare = self.builder.fcmp_ordered if doubles else self.builder.icmp_signed
        return compare(how, self.value, self.like(other).value)

    def where(self, mask: Any, otherwise: "Plain | float") -> "Plain":
        return self._new(self.builder.select(mask, self.value, self.like(otherwise).value))

    def shuffle(self, order: list[int]) -> "Plain":
        places = ir.VectorType(ir.IntType(32), len(order))(order)
        return self._new(self.builder.shuffle_vector(self.value, self.value, places))

    def cast(self, element: Any) -> "Plain":
        return self._new(self.builder.bitcast(self.value, ir.VectorType(element, self.value.type.count)))

    @property
    def bits(self) -> "Plain":
        return self.cast(INT)

    def rounded(self) -> "Plain":
        return self


def _power_of_two(exponent: Plain, least: int = -1022) -> Plain:
    """2^exponent, or 0 below `least`."""
    return ((exponent + 1023) * 2**52).where(exponent.compare(">=", least), 0).cast(DOUBLE)


def _exact_sum(a: Plain, b: Plain) -> tuple[Plain, Plain]:
    """Knuth's sum and its rounding error."""
    total = a + b
    from_b = total - a
    return total, (a - (total - from_b)) + (b - from_b)


def _exact_product(a: Plain, b: Plain) -> tuple[Plain, Plain]:
    """Dekker's product and its rounding error."""
    halves = []
    for factor in (a, b):
        lifted = factor * (2.0**27 + 1)
        upper = lifted - (lifted - factor)
        halves += [upper, factor - upper]
    a1, a2, b1, b2 = halves
    product = a * b
    return product, ((a1 * b1 - product) + a1 * b2 + a2 * b1) + a2 * b2


@dataclass(frozen=True)
class Precise:
    """A vector of (high + low)·2^exponent: about 31 digits, and no underflow."""

    high: Plain
    low: Plain
    exponent: Plain

    @staticmethod
    def of(high: Plain, low: Plain | float = 0.0, exponent: Plain | int = 0) -> "Precise":
        high, rest = _exact_sum(high, high.like(low))
        shift = abs(high).bits / 2**52 - 1023
        scale = _power_of_two(shift * -1)
        return Precise(high * scale, rest * scale, (shift + exponent).where(high.compare("!=", 0.0), _ZERO_EXPONENT))

    def __add__(self, other: "Precise") -> "Precise":
        top = self.exponent.where(self.exponent.compare(">", other.exponent), other.exponent)
        mine, theirs = (_power_of_two(x.exponent - top, least=-200) for x in (self, other))
        high, error = _exact_sum(self.high * mine, other.high * theirs)
        return Precise.of(high, error + (self.low * mine + other.low * theirs), top)

    def __neg__(self) -> "Precise":
        return Precise(-self.high, -self.low, self.exponent)

    def __sub__(self, other: "Precise") -> "Precise":
        return self + -other

    def __mul__(self, other: "Precise") -> "Precise":
        high, error = _exact_product(self.high, other.high)
        low = error + (self.high * other.low + self.low * other.high)
        return Precise.of(high, low, self.exponent + other.exponent)

    def __truediv__(self, other: "Precise") -> "Precise":
        first = self.high / other.high
        product, error = _exact_product(first, other.high)
        rest = ((self.high - product) - error + self.low) - first * other.low
        return Precise.of(first, rest / other.high, self.exponent - other.exponent)

    def __abs__(self) -> "Precise":
        return self.where(self.high.compare(">=", 0.0), -self)

    def compare(self, how: str, other: "Precise") -> Any:
        return (self - other).high.compare(how, 0.0)

    def where(self, mask: Any, otherwise: "Precise") -> "Precise":
        return Precise(*(a.where(mask, b) for a, b in zip(self.fields, otherwise.fields, strict=True)))

    def shuffle(self, order: list[int]) -> "Precise":
        return Precise(*(field.shuffle(order) for field in self.fields))

    @property
    def fields(self) -> tuple[Plain, Plain, Plain]:
        return self.high, self.low, self.exponent

    def rounded(self) -> Plain:
        return self.high * _power_of_two(self.exponent)
