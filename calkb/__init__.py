"""Which calibration parameters apply to an ERS or Envisat SAR product, and why; and σ0 with them.

The names in `__all__`, with `calkb.verify` and `calkb.api.create_app`, are the public interface.
Each is imported on first use, so a lookup never pays for NumPy.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING

from calkb import layout
from calkb.version import __version__ as __version__

if TYPE_CHECKING:
    from calkb import verify as verify
    from calkb.authoring.xca_import import import_xca as import_xca
    from calkb.batch.frames import resolve_frame as resolve_frame
    from calkb.batch.tables import batch as batch
    from calkb.catalog.export import export as export
    from calkb.catalog.impact import affected as affected
    from calkb.catalog.replaying import replay as replay
    from calkb.catalog.scanning import scan as scan
    from calkb.engine.parameters import Parameter as Parameter
    from calkb.errors import CalkbError as CalkbError
    from calkb.errors import CalkbWarning as CalkbWarning
    from calkb.errors import Notice as Notice
    from calkb.facts.product import Product as Product
    from calkb.imaging.calibration import CalibratedImage as CalibratedImage
    from calkb.imaging.calibration import Calibration as Calibration
    from calkb.imaging.calibration import calibrate as calibrate
    from calkb.imaging.many import calibrate_many as calibrate_many
    from calkb.imaging.swath_plot import plot_corrections as plot_corrections
    from calkb.imaging.target import sigma0 as sigma0
    from calkb.radiometry.arrays import Gains as Gains
    from calkb.radiometry.arrays import adc_correction as adc_correction
    from calkb.radiometry.arrays import gains as gains
    from calkb.radiometry.budget import Sigma0 as Sigma0
    from calkb.resolver.diffing import diff as diff
    from calkb.resolver.knowledge_base import KnowledgeBase as KnowledgeBase
    from calkb.resolver.loading import check as check
    from calkb.resolver.loading import load as load
    from calkb.resolver.resolving import read as read
    from calkb.resolver.resolving import resolve as resolve
    from calkb.resolver.results import Resolution as Resolution
    from calkb.resolver.trail import Explanation as Explanation
    from calkb.resolver.trail import explain as explain
    from calkb.synthetic.generator import synthesize as synthesize


_HOMES = {
    "errors": ("CalkbError", "CalkbWarning", "Notice"),
    "facts.product": ("Product",),
    "resolver.knowledge_base": ("KnowledgeBase",),
    "resolver.loading": ("check", "load"),
    "resolver.resolving": ("read", "resolve"),
    "engine.parameters": ("Parameter",),
    "resolver.results": ("Resolution",),
    "resolver.trail": ("Explanation", "explain"),
    "resolver.diffing": ("diff",),
    "radiometry.arrays": ("Gains", "adc_correction", "gains"),
    "radiometry.budget": ("Sigma0",),
    "imaging.target": ("sigma0",),
    "imaging.calibration": ("CalibratedImage", "Calibration", "calibrate"),
    "imaging.many": ("calibrate_many",),
    "imaging.swath_plot": ("plot_corrections",),
    "synthetic.generator": ("synthesize",),
    "batch.tables": ("batch",),
    "catalog.scanning": ("scan",),
    "authoring.xca_import": ("import_xca",),
    "batch.frames": ("resolve_frame",),
    "catalog.impact": ("affected",),
    "catalog.replaying": ("replay",),
    "catalog.export": ("export",),
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names}

layout.expose_service()
# `calkb.batch` is a function. Python binds a subpackage's name only when it first loads it, so that is done here.
import_module("calkb.batch")
del globals()["batch"]

if not TYPE_CHECKING:  # type checkers should still flag a misspelt name
    __all__ = sorted(_HOME_OF)

    def __getattr__(name: str) -> object:
        if name == "verify":
            return import_module("calkb.verify")
        if name not in _HOME_OF:
            raise AttributeError(f"module 'calkb' has no attribute {name!r}")
        globals()[name] = getattr(import_module(f"calkb.{_HOME_OF[name]}"), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return [*__all__, "verify", "__version__"]
