"""Prints pip constraints that hold each dependency at the oldest version declared for it."""

import re
import tomllib
from pathlib import Path

_FOR_DEVELOPERS = ("test", "bench")


def constraints(project: dict) -> list[str]:
    extras = project["optional-dependencies"]
    requirements = project["dependencies"] + [
        requirement for name in extras.keys() - _FOR_DEVELOPERS for requirement in extras[name]
    ]
    bounds = (re.match(r"([\w.-]+).*>=([\w.]+)", requirement) for requirement in requirements)
    return sorted(f"{bound[1]}=={bound[2]}" for bound in bounds if bound)


if __name__ == "__main__":
    pyproject = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))
    print(*constraints(pyproject["project"]), sep="\n")
