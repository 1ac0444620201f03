"""What the command prints."""

import sys
from typing import Any

_SPELT = {"σ": "sigma", "∞": "inf", "−": "-", "ᵀ": "^T", "×": "x", "±": "+-", "…": "...", "‖": "|"}


def say(kind: str, message: object) -> None:
    """One line on the standard error stream."""
    text = " ".join(str(message).splitlines())
    print(_printable(f"baltrunc: {kind}: {text}", sys.stderr), file=sys.stderr)


def _printable(text: str, stream: Any) -> str:
    """In the console's code page, which on Windows has no σ."""
    encoding = getattr(stream, "encoding", None) or "utf-8"
    lacking = {sign: name for sign, name in _SPELT.items() if not sign.encode(encoding, "ignore")}
    return (
        text.translate(str.maketrans(lacking)).encode(encoding, "backslashreplace").decode(encoding)
    )


def print_lines(lines: list[str]) -> None:
    """On the standard output, which its reader may have closed."""
    try:
        sys.stdout.writelines(_printable(f"{line}\n", sys.stdout) for line in lines)
        sys.stdout.flush()
    except OSError as error:
        sys.stdout = None  # or the interpreter would try again as it exits
        if not isinstance(error, BrokenPipeError):  # the reader, such as head, has seen enough
            raise
