"""The examples in a page of the manual."""

import re
import shlex


def blocks(text, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.MULTILINE | re.DOTALL)


def console_examples(text):
    """Each command, with a pattern for its output, in which ... stands for anything."""
    session = "".join(blocks(text, "console"))
    for command, expected in re.findall(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", session, re.MULTILINE):
        pattern = ".*".join(map(re.escape, re.split(r"\.\.\.\n?", expected)))
        yield shlex.split(command), re.compile(pattern, re.DOTALL)
