"""Check that each dependency is installed at its lower bound. A test tool could have pushed one higher."""

import sys
import tomllib
from importlib.metadata import version
from pathlib import Path

from packaging.requirements import Requirement
from packaging.version import Version


def above_their_bounds():
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    for_users = [listed for extra, listed in project["optional-dependencies"].items() if extra not in ("dev", "bench")]
    for requirement in map(Requirement, sum(for_users, project["dependencies"])):
        for bound in requirement.specifier:
            if Version(version(requirement.name)) != Version(bound.version):
                yield f"{requirement} is tested only with {version(requirement.name)}. Raise its bound."


if __name__ == "__main__":
    sys.exit("\n".join(above_their_bounds()) or 0)
