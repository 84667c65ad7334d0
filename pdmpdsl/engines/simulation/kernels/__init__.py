"""The run time of the simulator: kernels that know no model and are compiled once."""

from importlib import import_module

from pdmpdsl.engines.simulation.numba_versions import is_tested, untested_error

if not is_tested():
    try:
        import_module(f"{__name__}.numba_extension")
    except Exception as error:  # whatever a change inside numba leads to
        raise untested_error(repr(error)) from error
