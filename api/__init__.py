"""The HTTP service. It only parses, calls the library and renders."""

from .app import create_app

__all__ = ["create_app"]
