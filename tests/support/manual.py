"""Run the examples in a page of the manual, in the order in which a reader meets them."""

import re
import shlex
import subprocess
from contextlib import ExitStack

from tests.support.server import serving

ADDRESS = "http://127.0.0.1:8000"


def blocks(text, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.MULTILINE | re.DOTALL)


def console_examples(block):
    """Each command, with a pattern for its output, in which ... stands for anything."""
    for command, expected in re.findall(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", block, re.MULTILINE):
        pattern = ".*".join(map(re.escape, re.split(r"\.\.\.\n?", expected)))
        yield shlex.split(command), re.compile(pattern + r"\s*", re.DOTALL)


def printed_by(command, folder):
    finished = subprocess.run(command, cwd=folder, capture_output=True, encoding="utf-8")
    assert finished.returncode == 0, (command, finished.stdout, finished.stderr)
    return finished.stdout + "\n"


def follow(text, scripts, folder):
    """Save the files that the page says to save, and run its commands and then its Python, with these `scripts`."""
    address = ADDRESS
    with ExitStack() as servers:
        for name, language, block in re.findall(r"(?:as `([^`]+)`:\n\n)?```(\w+)\n(.*?)```", text, re.DOTALL):
            if name:
                (folder / name).write_text(block, encoding="utf-8")
            for (program, *arguments), expected in console_examples(block) if language == "console" else ():
                if program == "calkb" and arguments[0] == "serve":
                    client = servers.enter_context(serving(*arguments[1:], program=[scripts / "calkb"], cwd=folder))
                    address = str(client.base_url)
                    continue
                arguments = [argument.replace(ADDRESS, address) for argument in arguments]
                printed = printed_by([scripts / program if program == "calkb" else program, *arguments], folder)
                assert expected.fullmatch(printed), (arguments, printed)
    if session := "\n".join(blocks(text, "pycon")):
        (folder / "session.txt").write_text(session, encoding="utf-8")
        printed_by([scripts / "python", "-X", "utf8", "-m", "doctest", "session.txt"], folder)
