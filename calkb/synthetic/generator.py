"""`calkb.synthesize`."""

from __future__ import annotations

import tomllib
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from calkb.errors import InvalidFact
from calkb.facts.numbers import finite, one_of, whole
from calkb.facts.parsing import parse_facts
from calkb.files.outputs import PathLike, atomic_output, naming_write_errors
from calkb.resolver.loading import EditionLike
from calkb.resolver.resolving import resolve
from calkb.synthetic import ceos_files, envisat_file
from calkb.synthetic.scene import SyntheticScene

FORMATS = ("ceos", "envisat")


def synthesize(
    output: PathLike,
    *,
    format: str = "ceos",
    sigma0_db: float = -6.0,
    target_rcs: float | None = None,
    seed: int = 0,
    overwrite: bool = False,
    kb: EditionLike = None,
    **facts: Any,
) -> Path:
    """Write a synthetic product of even σ0 with speckle and ADC loss: a folder for ceos, a file for envisat.

    It is made by running the calibration backwards, so it shows how calkb works and proves nothing
    about whether calkb is right. Calibrating it with `adc="on"` gives back `sigma0_db`.
    `target_rcs` (dBm²) puts a point target at the centre.
    """
    format = one_of("format", format, FORMATS)
    defaults = tomllib.loads(Path(__file__).with_name("defaults.toml").read_text(encoding="utf-8"))
    given = parse_facts(facts)
    known = (
        defaults["facts"]
        | defaults[format]
        | defaults[given.get("product_type", defaults["facts"]["product_type"])]
        | given
    )
    if format == "envisat" and known["processor"] != defaults[format]["processor"]:
        raise InvalidFact(
            f"Products in Envisat format all come from {defaults[format]['processor']}. Use the format ceos.",
            "processor",
        )
    for name, most in (("columns", 20_000), ("rows", 999_999)):
        whole(name, known[name], 16, most)
    scene = SyntheticScene(
        resolve(known, kb),
        finite("sigma0_db", sigma0_db, -100, 100),
        whole("seed", seed, 0, 2**53),
        defaults["longitude"],
        defaults["heading"],
        None if target_rcs is None else finite("target_rcs", target_rcs, -100, 100),
    )
    scene.mean_intensities()  # any refusal comes before anything is written
    path = Path(output)
    files = {path: envisat_file.product}
    if format == "ceos":
        with naming_write_errors(path):
            path.mkdir(parents=True, exist_ok=True)
        files = {
            path / "LEA_01.001": ceos_files.leader,
            path / "VDF_DAT.001": ceos_files.volume,
            path / "DAT_01.001": ceos_files.image,
        }
    with ExitStack() as stack:
        for target, content in files.items():
            with stack.enter_context(atomic_output(target, overwrite)).open("wb") as stream:
                stream.writelines(content(scene))
    return path
