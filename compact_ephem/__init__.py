"""Ephemerides compiled to a tolerance: small files, certified bounds, fast evaluation."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .model.errors import CoverageError, EphemerisError, FormatError, InputError, ToleranceError
from .runtime.body import Body
from .runtime.ephemeris import Ephemeris, builtin, open

if TYPE_CHECKING:
    from . import chebyshev as chebyshev
    from . import oort as oort
    from .analysis.drifting.fit import fit_drifting as fit_drifting
    from .analysis.drifting.fundamentals import Fundamental as Fundamental
    from .analysis.naff.lines import naff as naff
    from .analysis.naff.lines import sliding_naff as sliding_naff
    from .analysis.poisson.fit import fit_poisson as fit_poisson
    from .analysis.proper_modes import proper_modes as proper_modes
    from .analysis.sampling import FitWarning as FitWarning
    from .analysis.template import fit_template as fit_template
    from .compiler.comparison.diff import diff as diff
    from .compiler.comparison.validate import validate as validate
    from .compiler.pipeline import compile as compile
    from .compiler.store import convert as convert
    from .compiler.store import save as save
    from .integrators.sbab import sbab as sbab
    from .interop.astropy import use_in_astropy as use_in_astropy
    from .interop.excerpts import extract as extract
    from .interop.excerpts import merge as merge
    from .interop.export.pipeline import export as export
    from .interop.plots.plot import plot as plot
    from .interop.skyfield import to_skyfield as to_skyfield
    from .runtime.group import Group as Group
    from .runtime.series import Series as Series
    from .runtime.signal import Signal as Signal
    from .sources.query.osculating import Elements as Elements
    from .sources.tables.reader import from_arrays as from_arrays

# Loaded on first use, so that reading a file needs NumPy alone. A name may be its own module.
_LAZY = {
    "Elements": "sources.query.osculating",
    "FitWarning": "analysis.sampling",
    "Fundamental": "analysis.drifting.fundamentals",
    "Group": "runtime.group",
    "Series": "runtime.series",
    "Signal": "runtime.signal",
    "chebyshev": "chebyshev",
    "compile": "compiler.pipeline",
    "convert": "compiler.store",
    "diff": "compiler.comparison.diff",
    "export": "interop.export.pipeline",
    "extract": "interop.excerpts",
    "fit_drifting": "analysis.drifting.fit",
    "fit_poisson": "analysis.poisson.fit",
    "fit_template": "analysis.template",
    "from_arrays": "sources.tables.reader",
    "merge": "interop.excerpts",
    "naff": "analysis.naff.lines",
    "oort": "oort",
    "plot": "interop.plots.plot",
    "proper_modes": "analysis.proper_modes",
    "save": "compiler.store",
    "sbab": "integrators.sbab",
    "sliding_naff": "analysis.naff.lines",
    "to_skyfield": "interop.skyfield",
    "use_in_astropy": "interop.astropy",
    "validate": "compiler.comparison.validate",
}

__all__ = [
    "Body",
    "CoverageError",
    "Ephemeris",
    "EphemerisError",
    "FormatError",
    "InputError",
    "ToleranceError",
    "builtin",
    "open",
]
__all__ += sorted(_LAZY)


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = import_module(f"{__name__}.{_LAZY[name]}")
    globals()[name] = module if _LAZY[name] == name else getattr(module, name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
