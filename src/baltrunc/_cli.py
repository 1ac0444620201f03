"""The ``baltrunc`` command."""

import sys
import warnings
from collections.abc import Sequence

from . import __version__
from ._advice import for_the_shell
from ._command.arguments import parse
from ._command.console import say
from ._command.run import run


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    options = parse(sys.argv[1:] if arguments is None else arguments, __version__)
    with warnings.catch_warnings(), for_the_shell():
        warnings.showwarning = lambda message, *_, **__: say("warning", message)
        try:
            run(options)
        except MemoryError as error:
            say(
                "error", error if "memory" in str(error) else f"There is not enough memory. {error}"
            )
            return 1
        except (ValueError, ArithmeticError, OSError, ImportError, RuntimeError) as error:
            say("error", error)
            return 1
        except KeyboardInterrupt:
            return 130
    return 0
