"""Prints pip constraints that hold each dependency at the oldest version declared for it."""

import re
import tomllib
from itertools import chain
from pathlib import Path


def constraints(project: dict) -> list[str]:
    requirements = chain(project["dependencies"], *project["optional-dependencies"].values())
    bounds = (re.match(r"([\w.-]+).*>=([\w.]+)", requirement) for requirement in requirements)
    return sorted(f"{bound[1]}=={bound[2]}" for bound in bounds if bound)


if __name__ == "__main__":
    pyproject = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))
    print(*constraints(pyproject["project"]), sep="\n")
