"""The `calkb` command."""

from __future__ import annotations

import atexit
import gc
import io
import os
import signal
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import click

from calkb.cli import archives, editions, lookups, scenes, series, serving, verify
from calkb.cli.output import JSON_WANTED, print_error, print_json
from calkb.display.page import escape_controls
from calkb.errors import CalkbError, WriteFailed
from calkb.version import __version__

_SECTIONS = {
    "Everyday commands": ("explain", "candidates", "sigma0", "calibrate", "series", "batch"),
    "Try it without data": ("demo", "synth"),
    "Pipelines and archives": ("resolve", "gains", "serve", "scan", "affected", "replay"),
    "Rules and editions": ("rules", "table", "diff", "new", "check", "release", "import-xca", "export"),
    "Checks": ("verify",),
}


@contextmanager
def _escaping_usage_errors() -> Iterator[None]:
    """Click's errors quote the user's arguments, which may hold control characters."""
    try:
        yield
    except click.ClickException as error:
        error.message = escape_controls(error.message)  # type: ignore[misc]
        raise


class _Calkb(click.Group):
    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for title, names in _SECTIONS.items():
            with formatter.section(title):
                formatter.write_dl(
                    [(name, self.commands[name].get_short_help_str(formatter.width - 14)) for name in names]
                )

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        with _escaping_usage_errors():
            return super().parse_args(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            with _escaping_usage_errors():
                result = super().invoke(ctx)
            sys.stdout.flush()
            return result
        except BrokenPipeError:
            raise
        except OSError as error:
            print_error(
                WriteFailed(f"{error.filename or 'The output'} could not be written: {error.strerror or error}.")
            )
        except CalkbError as error:
            if ctx.meta.get(JSON_WANTED):
                print_json({"error": error.to_dict()})
            print_error(error)
        sys.exit(1)


@click.group(cls=_Calkb, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="calkb")
def cli() -> None:
    """Which calibration parameters apply to an ERS or Envisat SAR product, and why; and σ0 with them.

    For PRODUCT, give its folder, one of its files, an archive, or its facts in JSON or TOML.

    \b
    Examples (the folder examples/ comes with calkb's source):
      calkb explain examples/uk-paf-1993.toml
      calkb demo
    """


for _module in (lookups, scenes, series, archives, editions, verify, serving):
    for _command in _module.COMMANDS:
        cli.add_command(_command)


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    # Exiting through an exception lets half-written files be removed.
    for stop in (signal.SIGTERM, getattr(signal, "SIGHUP", signal.SIGTERM)):
        if signal.getsignal(stop) == signal.SIG_DFL:  # nohup ignores SIGHUP
            signal.signal(stop, lambda number, frame: sys.exit(128 + number))
    if sys.argv[1:2] == ["serve"] and hasattr(signal, "SIGHUP"):
        signal.signal(signal.SIGHUP, signal.SIG_IGN)  # it asks for a reload, and nothing has been loaded yet
    # calkb says itself where a raster cannot be placed.
    warnings.filterwarnings("ignore", "Dataset has no geotransform|The given matrix is equal to Affine.identity")
    # No command does large matrix algebra, and idle BLAS threads spin on the cores that calibration wants.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Searching the libraries' objects for garbage, while they load and again at exit, takes a tenth of a second.
    gc.set_threshold(20_000)
    atexit.register(gc.freeze)
    cli(prog_name="calkb")
