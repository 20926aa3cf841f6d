"""Which calibration parameters apply to an ERS or Envisat SAR product, and why; and σ0 with them.

The names in `__all__`, with `calkb.verify` and `calkb.api.create_app`, are the public interface.
Each is imported on first use, so a lookup never pays for NumPy.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from calkb import layout
from calkb.version import __version__ as __version__

# Type checkers need the imports below. A test keeps the two lists equal.
_HOME_OF = {
    "CalibratedImage": "calkb.imaging.calibration",
    "Calibration": "calkb.imaging.calibration",
    "CalkbError": "calkb.errors",
    "CalkbWarning": "calkb.errors",
    "Explanation": "calkb.resolver.trail",
    "Gains": "calkb.radiometry.gains",
    "KnowledgeBase": "calkb.resolver.knowledge_base",
    "Location": "calkb.geolocation.locating",
    "Notice": "calkb.errors",
    "Parameter": "calkb.engine.parameters",
    "Product": "calkb.facts.product",
    "Resolution": "calkb.resolver.results",
    "Series": "calkb.timeseries.results",
    "Sigma0": "calkb.radiometry.budget",
    "adc_correction": "calkb.radiometry.arrays",
    "affected": "calkb.catalog.impact",
    "batch": "calkb.bulk.tables",
    "calibrate": "calkb.imaging.calibration",
    "calibrate_many": "calkb.imaging.many_scenes",
    "check": "calkb.authoring.checking",
    "diff": "calkb.resolver.diffing",
    "explain": "calkb.resolver.trail",
    "export": "calkb.catalog.export",
    "gains": "calkb.radiometry.gains",
    "import_xca": "calkb.authoring.xca_import",
    "load": "calkb.resolver.loading",
    "locate": "calkb.geolocation.locating",
    "new": "calkb.authoring.starting",
    "plot_corrections": "calkb.imaging.swath_plot",
    "read": "calkb.resolver.resolving",
    "replay": "calkb.catalog.replaying",
    "resolve": "calkb.resolver.resolving",
    "resolve_frame": "calkb.bulk.frames",
    "scan": "calkb.catalog.scanning",
    "series": "calkb.timeseries.series",
    "sigma0": "calkb.imaging.target_sigma0",
    "synthesize": "calkb.synthetic.generator",
}

if TYPE_CHECKING:
    from calkb import verify as verify
    from calkb.authoring.checking import check as check
    from calkb.authoring.starting import new as new
    from calkb.authoring.xca_import import import_xca as import_xca
    from calkb.bulk.frames import resolve_frame as resolve_frame
    from calkb.bulk.tables import batch as batch
    from calkb.catalog.export import export as export
    from calkb.catalog.impact import affected as affected
    from calkb.catalog.replaying import replay as replay
    from calkb.catalog.scanning import scan as scan
    from calkb.engine.parameters import Parameter as Parameter
    from calkb.errors import CalkbError as CalkbError
    from calkb.errors import CalkbWarning as CalkbWarning
    from calkb.errors import Notice as Notice
    from calkb.facts.product import Product as Product
    from calkb.geolocation.locating import Location as Location
    from calkb.geolocation.locating import locate as locate
    from calkb.imaging.calibration import CalibratedImage as CalibratedImage
    from calkb.imaging.calibration import Calibration as Calibration
    from calkb.imaging.calibration import calibrate as calibrate
    from calkb.imaging.many_scenes import calibrate_many as calibrate_many
    from calkb.imaging.swath_plot import plot_corrections as plot_corrections
    from calkb.imaging.target_sigma0 import sigma0 as sigma0
    from calkb.radiometry.arrays import adc_correction as adc_correction
    from calkb.radiometry.budget import Sigma0 as Sigma0
    from calkb.radiometry.gains import Gains as Gains
    from calkb.radiometry.gains import gains as gains
    from calkb.resolver.diffing import diff as diff
    from calkb.resolver.knowledge_base import KnowledgeBase as KnowledgeBase
    from calkb.resolver.loading import load as load
    from calkb.resolver.resolving import read as read
    from calkb.resolver.resolving import resolve as resolve
    from calkb.resolver.results import Resolution as Resolution
    from calkb.resolver.trail import Explanation as Explanation
    from calkb.resolver.trail import explain as explain
    from calkb.synthetic.generator import synthesize as synthesize
    from calkb.timeseries.results import Series as Series
    from calkb.timeseries.series import series as series
else:
    __all__ = sorted(_HOME_OF)

    def __getattr__(name: str) -> object:
        if name == "verify":
            return import_module("calkb.verify")
        if name not in _HOME_OF:
            raise AttributeError(f"module 'calkb' has no attribute {name!r}")
        return globals().setdefault(name, getattr(import_module(_HOME_OF[name]), name))

    def __dir__() -> list[str]:
        return sorted([*_HOME_OF, "verify", "__version__"])


layout.expose_service()
