"""Arithmetic that writes LLVM vector instructions: on doubles, on pairs of them, and on either with a wide exponent."""

from dataclasses import dataclass
from typing import Any

from llvmlite import ir
from numba.core import cgutils

DOUBLE, INT = ir.DoubleType(), ir.IntType(64)
_ZERO_EXPONENT = -(2**40)
_FAR = 500  # numbers whose exponents are further apart are aligned as if they were this far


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

    def call(self, name: str, *others: "Plain") -> "Plain":
        """One of LLVM's functions of doubles."""
        vector = self.value.type
        signature = ir.FunctionType(vector, [vector] * (1 + len(others)))
        function = cgutils.get_or_insert_function(self.builder.module, signature, f"llvm.{name}.v{vector.count}f64")
        return self._new(self.builder.call(function, [x.value for x in (self, *others)]))

    def cast(self, element: Any) -> "Plain":
        return self._new(self.builder.bitcast(self.value, ir.VectorType(element, self.value.type.count)))

    @property
    def bits(self) -> "Plain":
        return self.cast(INT)

    @property
    def high(self) -> "Plain":
        return self

    @property
    def fields(self) -> tuple["Plain", ...]:
        return (self,)

    def at_least(self, other: "Plain | float") -> "Plain":
        return self.where(self.compare(">", other), other)

    def scaled(self, power_of_two: "Plain") -> "Plain":
        return self * power_of_two

    def rounded(self) -> "Plain":
        return self


def _power_of_two(exponent: Plain) -> Plain:
    """2^exponent, for exponents from −1022 to 1023. It is 0 for −1023."""
    return ((exponent + 1023) * 2**52).cast(DOUBLE)


def _exact_sum(a: Plain, b: Plain) -> tuple[Plain, Plain]:
    """Knuth's sum and its rounding error."""
    total = a + b
    from_b = total - a
    return total, (a - (total - from_b)) + (b - from_b)


def _exact_product(a: Plain, b: Plain) -> tuple[Plain, Plain]:
    """The product and its rounding error, which a fused multiply-add gives exactly."""
    product = a * b
    return product, a.call("fma", b, -product)


@dataclass(frozen=True)
class Paired:
    """A vector of high + low, which has about 31 digits."""

    high: Plain
    low: Plain

    @staticmethod
    def _of(high: Plain, rest: Plain) -> "Paired":
        """For a `rest` of at most a few of high's last bits."""
        total = high + rest
        return Paired(total, rest - (total - high))

    def __add__(self, other: "Paired") -> "Paired":
        high, error = _exact_sum(self.high, other.high)
        return Paired(*_exact_sum(high, error + (self.low + other.low)))

    def __neg__(self) -> "Paired":
        return Paired(-self.high, -self.low)

    def __sub__(self, other: "Paired") -> "Paired":
        return self + -other

    def __mul__(self, other: "Paired") -> "Paired":
        high, error = _exact_product(self.high, other.high)
        return Paired._of(high, error + (self.high * other.low + self.low * other.high))

    def __truediv__(self, other: "Paired") -> "Paired":
        first = self.high / other.high
        product, error = _exact_product(first, other.high)
        rest = ((self.high - product) - error + self.low) - first * other.low
        return Paired._of(first, rest / other.high)

    def __abs__(self) -> "Paired":
        return self.where(self.high.compare(">=", 0.0), -self)

    def compare(self, how: str, other: "Paired") -> Any:
        return (self.high - other.high).compare(how, other.low - self.low)

    def where(self, mask: Any, otherwise: "Paired") -> "Paired":
        return Paired(self.high.where(mask, otherwise.high), self.low.where(mask, otherwise.low))

    def shuffle(self, order: list[int]) -> "Paired":
        return Paired(self.high.shuffle(order), self.low.shuffle(order))

    @property
    def fields(self) -> tuple[Plain, ...]:
        return self.high, self.low

    def scaled(self, power_of_two: Plain) -> "Paired":
        return Paired(self.high * power_of_two, self.low * power_of_two)

    def rounded(self) -> Plain:
        return self.high


@dataclass(frozen=True)
class Wide:
    """A vector of mantissa·2^exponent, which never underflows. It rounds just as its mantissa would by itself.

    To normalise is to bring the mantissa between 1 and 2. A sum, or a product with a `modest` number, leaves it
    near enough, and so is not normalised until it is stored in a Row.
    """

    mantissa: Any  # Plain or Paired
    exponent: Plain
    modest: bool = False  # known, when compiling, to be a count of steps or ranks, or the reciprocal of one

    @staticmethod
    def of(mantissa: Any, modest: bool) -> "Wide":
        bits = mantissa.high.bits
        if not modest:
            return Wide(mantissa, bits.like(0)).normalised()
        return Wide(mantissa, bits.like(0).where(mantissa.high.compare("!=", 0.0), _ZERO_EXPONENT), modest)

    def normalised(self) -> "Wide":
        high = self.mantissa.high
        shift = Plain(high.builder, high.builder.lshr(abs(high).bits.value, high.bits.like(52).value)) - 1023
        exponent = (self.exponent + shift).where(high.compare("!=", 0.0), _ZERO_EXPONENT)
        return Wide(self.mantissa.scaled(_power_of_two(shift * -1)), exponent)

    def _align(self, other: "Wide") -> tuple[Any, Any, Plain]:
        """Both mantissas under the greater exponent, and that."""
        top = self.exponent.at_least(other.exponent)
        mine, theirs = (x.mantissa.scaled(_power_of_two((x.exponent - top).at_least(-_FAR))) for x in (self, other))
        return mine, theirs, top

    def __add__(self, other: "Wide") -> "Wide":
        mine, theirs, top = self._align(other)
        return Wide(mine + theirs, top)

    def __neg__(self) -> "Wide":
        return Wide(-self.mantissa, self.exponent)

    def __sub__(self, other: "Wide") -> "Wide":
        return (self + -other).normalised()

    def __mul__(self, other: "Wide") -> "Wide":
        product = Wide(self.mantissa * other.mantissa, self.exponent + other.exponent)
        return product if self.modest or other.modest else product.normalised()

    def __truediv__(self, other: "Wide") -> "Wide":
        return Wide(self.mantissa / other.mantissa, self.exponent - other.exponent).normalised()

    def __abs__(self) -> "Wide":
        return Wide(abs(self.mantissa), self.exponent)

    def compare(self, how: str, other: "Wide") -> Any:
        apart = (self.exponent - other.exponent).at_least(-_FAR)
        apart = apart.where(apart.compare("<", _FAR), _FAR)
        return self.mantissa.scaled(_power_of_two(apart)).compare(how, other.mantissa)

    def where(self, mask: Any, otherwise: "Wide") -> "Wide":
        return Wide(self.mantissa.where(mask, otherwise.mantissa), self.exponent.where(mask, otherwise.exponent))

    def shuffle(self, order: list[int]) -> "Wide":
        return Wide(self.mantissa.shuffle(order), self.exponent.shuffle(order))

    @property
    def fields(self) -> tuple[Plain, ...]:
        return *self.mantissa.fields, self.exponent

    def rounded(self) -> Plain:
        normal = self.normalised()
        high: Plain = normal.mantissa.high
        return high * _power_of_two(normal.exponent.at_least(-1023))
