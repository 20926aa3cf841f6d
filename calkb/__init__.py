"""Which calibration parameters apply to an ERS or Envisat SAR product, and why; and σ0 with them.

The names in `__all__`, with `calkb.verify` and `calkb.api.create_app`, are the public interface.
Each is imported on first use, so a lookup never pays for NumPy.
"""

from __future__ import annotations

from importlib import import_module
from pathlib import Path

from calkb import layout
from calkb.version import __version__ as __version__

# __init__.pyi declares the public names once, for type checkers and for us.
_STUB = Path(__file__).with_suffix(".pyi").read_text(encoding="utf-8")
_HOME_OF = {words[3]: words[1] for words in map(str.split, _STUB.splitlines()) if len(words) == 6}
__all__ = sorted(_HOME_OF.keys() - {"verify", "__version__"})

layout.expose_service()
# `calkb.batch` is a function. Python binds a subpackage's name only when it first loads it, so that is done here.
import_module("calkb.batch")
del globals()["batch"]


def __getattr__(name: str) -> object:
    if name not in _HOME_OF:
        raise AttributeError(f"module 'calkb' has no attribute {name!r}")
    found = import_module("calkb.verify") if name == "verify" else getattr(import_module(_HOME_OF[name]), name)
    return globals().setdefault(name, found)


def __dir__() -> list[str]:
    return sorted(_HOME_OF)
