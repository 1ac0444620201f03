"""The values of parameters within one instance of a subcircuit."""

import math

from .cards import NetlistError
from .deck import Assignments
from .dialect import Dialect
from .expressions import ExpressionError, evaluate


class Scope:
    """A parameter is evaluated when it is first used. Unknown names are those of the ``caller``."""

    def __init__(
        self,
        assignments: Assignments,
        given: dict[str, float],
        caller: "Scope | None",
        dialect: Dialect,
    ) -> None:
        self._assignments = assignments
        self._values = dict(given)
        self._caller = caller
        self._dialect = dialect
        self._pending: list[str] = []
        self.used: set[str] = set()  # the names that were looked up, here or further in

    def value(self, text: str) -> float:
        """Of a number or an expression. Raises `ExpressionError`."""
        return evaluate(text.lower(), self._parameter)

    def defines(self, name: str) -> bool:
        """Whether it or a caller does."""
        is_own = name in self._values or name in self._assignments
        return is_own or (self._caller is not None and self._caller.defines(name))

    def _parameter(self, name: str) -> float:
        self.used.add(name)
        if name in self._values:
            return self._values[name]
        # In a default such as r={r}, the second r is the caller's.
        if name in self._assignments and self._pending[-1:] != [name]:
            return self._assigned(name)
        if self._caller is not None:
            return self._caller._parameter(name)
        if name == "pi":
            return math.pi
        raise ExpressionError(f"the parameter {name[:60]} is unknown. Define it with .param.")

    def _assigned(self, name: str) -> float:
        text, card = self._assignments[name]
        if name in self._pending:
            raise _Placed(card.error(f"the parameter {name} depends on itself. Give it a value."))
        self._dialect.check_expression(card, text)
        self._pending.append(name)
        try:
            self._values[name] = self.value(text)
        except _Placed:
            raise
        except ExpressionError as error:
            raise _Placed(card.error(str(error))) from None
        self._pending.pop()
        return self._values[name]


class _Placed(ExpressionError, NetlistError):
    """A fault in a parameter's own statement, which is named in place of the one that uses it."""
