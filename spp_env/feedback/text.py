"""Text that is shown to the user: commands to paste, and the user's own words."""

import shlex
import subprocess
import sys


def command_line(*words: object) -> str:
    """The words, quoted for this system's shell. Windows's takes no single quotes."""
    join = subprocess.list2cmdline if sys.platform == "win32" else shlex.join
    return join([str(word) for word in words])


def printable(text: object, most: int = sys.maxsize - 1) -> str:
    """A user's text on one line, without control characters, cut to `most` characters."""
    line = "".join(letter if letter.isprintable() else " " for letter in str(text)[: most + 1])
    return line if len(line) <= most else line[: most - 1] + "…"
