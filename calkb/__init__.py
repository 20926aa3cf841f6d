"""Which calibration parameters apply to an ERS or Envisat SAR product, and why; and σ0 with them.

The names in `__all__`, with `calkb.verify` and `calkb.api.create_app`, are the public interface.
Each is imported on first use, so a lookup never pays for NumPy.
"""

import lazy_loader

from calkb import layout

_imported, _, _names = lazy_loader.attach_stub(__name__, __file__)
__all__ = [name for name in _names if name not in ("verify", "__version__")]


def __getattr__(name: str) -> object:
    return globals().setdefault(name, _imported(name))


def __dir__() -> list[str]:
    return _names


layout.expose_service()
