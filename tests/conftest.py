import os
import shutil
import tempfile

# The tests run in parallel processes, so threads would only compete.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")


def pytest_configure(config):
    """One cache of compiled models for the whole run, apart from the user's own."""
    if "PDMPDSL_CACHE" not in os.environ:
        os.environ["PDMPDSL_CACHE"] = cache = tempfile.mkdtemp(prefix="pdmpdsl-")
        config.add_cleanup(lambda: shutil.rmtree(cache, ignore_errors=True))
