"""Commands that are shown for the user to paste."""

import shlex
import subprocess
import sys


def command_line(*words: object) -> str:
    """The words, quoted for this system's shell. Windows's takes no single quotes."""
    join = subprocess.list2cmdline if sys.platform == "win32" else shlex.join
    return join([str(word) for word in words])
