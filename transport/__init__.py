"""Mass transport: diffusion inside particles, in a finite bath; and packed columns.

Its models come from `adsorb_jax.make_model`. The functions here load on first use.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from transport.column.curves import peak_moments as peak_moments
    from transport.column.ideal import ideal_band as ideal_band
    from transport.laboratory import bet_surface as bet_surface
    from transport.laboratory import bjh_radius as bjh_radius
    from transport.laboratory import calibration_line as calibration_line
    from transport.laboratory import particle_porosity as particle_porosity
    from transport.laboratory import pycnometer_density as pycnometer_density
    from transport.laboratory import separation_factor as separation_factor
    from transport.profiles import particle_profiles as particle_profiles
    from transport.series import series_profile as series_profile
    from transport.series import series_roots as series_roots
    from transport.series import series_uptake as series_uptake
    from transport.short_time import short_time_profile as short_time_profile
    from transport.short_time import short_time_uptake as short_time_uptake
else:
    _HOMES = {
        "bet_surface": "laboratory",
        "bjh_radius": "laboratory",
        "calibration_line": "laboratory",
        "ideal_band": "column.ideal",
        "particle_porosity": "laboratory",
        "particle_profiles": "profiles",
        "peak_moments": "column.curves",
        "pycnometer_density": "laboratory",
        "separation_factor": "laboratory",
        "series_profile": "series",
        "series_roots": "series",
        "series_uptake": "series",
        "short_time_profile": "short_time",
        "short_time_uptake": "short_time",
    }
    __all__ = list(_HOMES)

    def __getattr__(name: str) -> Any:
        if name in _HOMES:
            return getattr(importlib.import_module(f"transport.{_HOMES[name]}"), name)
        raise AttributeError(f"module 'transport' has no attribute {name!r}")
