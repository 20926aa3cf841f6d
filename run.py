"""Run calkb from this checkout, setting up a private environment in .venv on first use.

python3 run.py explain examples/uk-paf-1993.toml    any calkb command
python3 run.py test [pytest arguments]              the tests
python3 run.py test-lowest [pytest arguments]       the same, with the lowest versions that pyproject.toml allows
python3 run.py lint                                 ruff, mypy, the import layers and `calkb check`
python3 run.py docs                                 write the generated pages of the manual
python3 run.py bench [name]                         the benchmarks
python3 run.py release                              `calkb release`: freeze the built-in editions whose version is new
"""

import hashlib
import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent
PYTEST = ["pytest", "-n", "auto", "--maxprocesses", "4", "--dist", "loadfile"]
LOWEST = "test-lowest"
TASKS = {
    "test": ("dev", [PYTEST]),
    LOWEST: ("dev", [["tests.lowest"], PYTEST]),
    "lint": (
        "dev",
        [["ruff", "check", "."], ["ruff", "format", "--check", "."], ["mypy"], ["tests.layers"], ["calkb", "check"]],
    ),
    "docs": ("dev", [["docs.generate"]]),
    "bench": ("bench", [["benchmarks"]]),
}


def install(extras: str, lowest: bool = False) -> str:
    """Returns the environment's Python. Does nothing if these extras are installed for this pyproject.toml."""
    environment = ROOT / (".venv-lowest" if lowest else ".venv")
    python = str(environment / ("Scripts/python.exe" if os.name == "nt" else "bin/python"))
    recipe = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + bytes(ROOT) + extras.encode()).hexdigest()
    stamp = environment / f"installed-{recipe[:16]}"
    if stamp.exists():
        return python
    print(f"Installing calkb[{extras}] into {environment}. This happens once.", file=sys.stderr)
    steps = []
    if lowest or not any(environment.glob("installed-*")):
        steps.append([sys.executable, "-m", "venv", "--clear", str(environment)])
    pip = [python, "-m", "pip", "install", "--quiet"]
    if lowest:  # which pip cannot resolve
        steps.append([*pip, "uv"])
        pip = [python, "-m", "uv", "pip", "install", "--quiet", "--python", python, "--resolution", "lowest-direct"]
        pip.append("--compile-bytecode")  # as pip does
    for step in (*steps, [*pip, "--editable", f".[{extras}]"]):
        finished = subprocess.run(step, cwd=ROOT, stdin=subprocess.DEVNULL, capture_output=True, text=True)
        if finished.returncode:
            sys.exit(f"{finished.stdout}{finished.stderr}\nThe set-up failed at: {' '.join(step)}")
    stamp.touch()
    return python


def extras_for(arguments: list[str]) -> str:
    """The heavy ones wait until a command line calls for them."""
    if any(argument.startswith("--scheduler") for argument in arguments):
        return "all"
    is_binary_table = any(
        argument.lower().endswith((".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".parquet", ".pq"))
        or (arguments[0] == "batch" and os.path.isdir(argument))
        for argument in arguments
    )
    return "raster,plot,tables" if is_binary_table else "raster,plot"


def main(arguments: list[str]) -> int:
    if sys.version_info < (3, 11):  # noqa: UP036 (this file is the first thing that any Python meets)
        sys.exit("calkb needs Python 3.11 or later.")
    if arguments and arguments[0] in TASKS:
        extras, commands = TASKS[arguments[0]]
        python = install(extras, lowest=arguments[0] == LOWEST)
        return max(subprocess.call([python, "-m", *command, *arguments[1:]], cwd=ROOT) != 0 for command in commands)
    python = install(extras_for(arguments))
    command = [python, "-m", "calkb", *arguments]
    if os.name != "nt":
        os.execv(python, command)  # so that signals reach calkb itself
    return subprocess.call(command)


if __name__ == "__main__":
    sys.exit(int(main(sys.argv[1:])))
