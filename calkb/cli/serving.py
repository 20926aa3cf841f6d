"""`serve`."""

from __future__ import annotations

import os
from importlib import import_module
from typing import Any

import click


@click.command()
@click.option("--host", default="127.0.0.1", show_default=True, help="The address to listen on.")
@click.option(
    "--port", type=click.IntRange(0, 65535), default=8000, show_default=True, metavar="N", help="0 picks a free one."
)
@click.option(
    "--workers", type=click.IntRange(1, 256), default=1, show_default=True, metavar="N", help="Server processes."
)
@click.option(
    "--kb",
    "editions",
    multiple=True,
    metavar="NAME|FOLDER",
    help="Also serve this edition, and its releases. The first one given is the default.",
)
@click.option("--audit", metavar="DB", help="Record every answer in this database before sending it.")
@click.option("--cors", multiple=True, metavar="ORIGIN", help="Let pages from this origin call the service.")
@click.option("--root-path", default="", metavar="/PREFIX", help="The prefix under which a proxy serves it.")
@click.option("--access-log", is_flag=True, help="Log every request.")
def serve(editions: tuple[str, ...], **choices: Any) -> None:
    """Start the HTTP service and its web page.

    SIGHUP loads the editions again, and drops no request.

    \b
    Example:
      calkb serve --port 8000
    """
    from_environment = os.environ.get("CALKB_KB")
    import_module("calkb.api.server").serve(editions or ([from_environment] if from_environment else []), **choices)


COMMANDS = (serve,)
