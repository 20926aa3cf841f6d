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
    "CalibratedImage": "calkb.outputs.calibration",
    "Calibration": "calkb.outputs.calibration",
    "CalkbError": "calkb.errors",
    "CalkbWarning": "calkb.errors",
    "Candidates": "calkb.trail.candidate_lists",
    "Explanation": "calkb.trail.explaining",
    "Gains": "calkb.backscatter.gains",
    "KnowledgeBase": "calkb.resolver.knowledge_base",
    "Location": "calkb.geolocation.locating",
    "Notice": "calkb.errors",
    "Parameter": "calkb.engine.parameters",
    "Product": "calkb.facts.product",
    "Report": "calkb.trail.report",
    "Resolution": "calkb.resolver.results",
    "Series": "calkb.timeseries.results",
    "Sigma0": "calkb.backscatter.targets",
    "Sigma0Array": "calkb.backscatter.value_arrays",
    "adc_correction": "calkb.backscatter.adc_arrays",
    "affected": "calkb.audit.impact",
    "batch": "calkb.bulk.tables",
    "calibrate": "calkb.outputs.calibration",
    "calibrate_many": "calkb.outputs.many_scenes",
    "candidates": "calkb.trail.candidate_lists",
    "check": "calkb.authoring.checking",
    "diff": "calkb.trail.diffing",
    "explain": "calkb.trail.explaining",
    "explain_answer": "calkb.audit.stored_answer",
    "export": "calkb.authoring.export",
    "gains": "calkb.backscatter.gains",
    "import_xca": "calkb.authoring.xca_import",
    "load": "calkb.resolver.loading",
    "locate": "calkb.geolocation.locating",
    "new": "calkb.authoring.starting",
    "plot_corrections": "calkb.trail.swath_plot",
    "read": "calkb.lookup.resolving",
    "release": "calkb.authoring.releasing",
    "replay": "calkb.audit.replaying",
    "report": "calkb.timeseries.reporting",
    "resolve": "calkb.lookup.resolving",
    "resolve_frame": "calkb.bulk.frames",
    "scan": "calkb.catalog.scanning",
    "series": "calkb.timeseries.series",
    "sigma0": "calkb.backscatter.computing",
    "sigma0_array": "calkb.backscatter.value_arrays",
    "sigma0_frame": "calkb.bulk.frames",
    "synthesize": "calkb.synthetic.generator",
}

if TYPE_CHECKING:
    from calkb import verify as verify
    from calkb.audit.impact import affected as affected
    from calkb.audit.replaying import replay as replay
    from calkb.audit.stored_answer import explain_answer as explain_answer
    from calkb.authoring.checking import check as check
    from calkb.authoring.export import export as export
    from calkb.authoring.releasing import release as release
    from calkb.authoring.starting import new as new
    from calkb.authoring.xca_import import import_xca as import_xca
    from calkb.backscatter.adc_arrays import adc_correction as adc_correction
    from calkb.backscatter.computing import sigma0 as sigma0
    from calkb.backscatter.gains import Gains as Gains
    from calkb.backscatter.gains import gains as gains
    from calkb.backscatter.targets import Sigma0 as Sigma0
    from calkb.backscatter.value_arrays import Sigma0Array as Sigma0Array
    from calkb.backscatter.value_arrays import sigma0_array as sigma0_array
    from calkb.bulk.frames import resolve_frame as resolve_frame
    from calkb.bulk.frames import sigma0_frame as sigma0_frame
    from calkb.bulk.tables import batch as batch
    from calkb.catalog.scanning import scan as scan
    from calkb.engine.parameters import Parameter as Parameter
    from calkb.errors import CalkbError as CalkbError
    from calkb.errors import CalkbWarning as CalkbWarning
    from calkb.errors import Notice as Notice
    from calkb.facts.product import Product as Product
    from calkb.geolocation.locating import Location as Location
    from calkb.geolocation.locating import locate as locate
    from calkb.lookup.resolving import read as read
    from calkb.lookup.resolving import resolve as resolve
    from calkb.outputs.calibration import CalibratedImage as CalibratedImage
    from calkb.outputs.calibration import Calibration as Calibration
    from calkb.outputs.calibration import calibrate as calibrate
    from calkb.outputs.many_scenes import calibrate_many as calibrate_many
    from calkb.resolver.knowledge_base import KnowledgeBase as KnowledgeBase
    from calkb.resolver.loading import load as load
    from calkb.resolver.results import Resolution as Resolution
    from calkb.synthetic.generator import synthesize as synthesize
    from calkb.timeseries.reporting import report as report
    from calkb.timeseries.results import Series as Series
    from calkb.timeseries.series import series as series
    from calkb.trail.candidate_lists import Candidates as Candidates
    from calkb.trail.candidate_lists import candidates as candidates
    from calkb.trail.diffing import diff as diff
    from calkb.trail.explaining import Explanation as Explanation
    from calkb.trail.explaining import explain as explain
    from calkb.trail.report import Report as Report
    from calkb.trail.swath_plot import plot_corrections as plot_corrections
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
