"""Where the rules, the tables and the service are: inside the package, or beside it in a checkout."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent
_ROOT = _PACKAGE if (_PACKAGE / "rules").is_dir() else _PACKAGE.parent

RULES = _ROOT / "rules"
IS_CHECKOUT = _ROOT != _PACKAGE


class _CheckoutFinder:
    """Imports the checkout's `api/` as `calkb.api`, the name that it has once installed."""

    @staticmethod
    def find_spec(name: str, path: Sequence[str] | None, target: object = None) -> ModuleSpec | None:
        return PathFinder.find_spec(name, [str(_ROOT)]) if name == "calkb.api" else None


def expose_service() -> None:
    if IS_CHECKOUT:
        sys.meta_path.insert(0, _CheckoutFinder)
