"""List the shipped examples, or write one here with its mesh."""

import argparse
import sys
import tomllib
from pathlib import Path

from ddmprgp.errors import InputError, suggestion
from ddmprgp.parallel.placement import launched


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", nargs="?", metavar="NAME", help="the example to write")


def run(arguments: argparse.Namespace) -> int:
    launch = launched()
    if launch and launch.rank > 0:
        return 0
    # A deck that has a case file of its name is only that one's mesh.
    paths = (path for kind in ("*.inp", "*.toml") for path in examples_folder().glob(kind))
    cases = dict(sorted({case.stem: case for case in paths}.items()))
    if arguments.name is None:
        width = max(map(len, cases), default=0)
        for name, case in cases.items():
            print(f"{name:<{width}}  {_description(case)}".rstrip())
        return 0

    name = arguments.name.removesuffix(".toml").removesuffix(".inp")
    if name not in cases:
        raise InputError(f'There is no example "{name}". {suggestion(name, cases)}')
    files = _files_of(cases[name])
    _write_new(files)
    *others, last = map(str, files)
    listed = f"{', '.join(others)} and {last}" if others else last
    print(f"Wrote {listed}. Solve it with: ddmprgp solve {cases[name].name}", file=sys.stderr)
    return 0


def examples_folder() -> Path:
    """Inside the package in a wheel, and beside it in a checkout."""
    package = Path(__file__).resolve().parents[1]
    return package / "examples" if (package / "examples").is_dir() else package.parent / "examples"


def _description(case: Path) -> str:
    lines = case.read_text(encoding="utf-8").splitlines()
    return next((line.lstrip("#* ") for line in lines if line.startswith(("#", "**"))), "")


def _files_of(case: Path) -> dict[Path, bytes]:
    """The content of the case, its mesh and any CAD model, by path from the case's folder."""
    if case.suffix == ".inp":
        return {Path(case.name): case.read_bytes()}
    mesh = tomllib.loads(case.read_text(encoding="utf-8")).get("mesh", {}).get("file")
    names = [case.name, mesh]
    if case.with_suffix(".step").exists():
        names += [f"{case.stem}.step", f"{case.stem}.geo"]
    return {Path(name): (case.parent / name).read_bytes() for name in names if name}


def _write_new(files: dict[Path, bytes]) -> None:
    """Write those that are not there yet, or none if a different file has one of the names."""
    try:
        for path, content in files.items():
            if path.exists() and not (path.is_file() and path.read_bytes() == content):
                raise InputError(
                    f"{path} exists and differs from the example, so nothing was written."
                    " Rename it, or work in another folder."
                )
        for path, content in files.items():
            if not path.exists():
                path.parent.mkdir(parents=True, exist_ok=True)
                with path.open("xb") as file:
                    file.write(content)
    except OSError as error:
        raise InputError(
            f"{path} cannot be written in {Path.cwd()}: {error.strerror}. Work in another folder."
        ) from error
