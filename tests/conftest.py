import os
import signal

import jax
import matplotlib
import pytest
import scipy.io
from hypothesis import HealthCheck, settings

import lqrflow as lf

os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")  # for the workers: idle threads would spin on each other's cores
signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background job starts with Ctrl-C ignored
matplotlib.use("Agg")
jax.config.update("jax_numpy_rank_promotion", "raise")
jax.config.update("jax_numpy_dtype_promotion", "strict")
settings.register_profile(
    "quick", derandomize=True, database=None, deadline=None, max_examples=25, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")


@pytest.fixture(scope="session", autouse=True)
def compilation_cache(tmp_path_factory):
    """One cache for the workers and their subprocesses, apart from the user's own."""
    base = tmp_path_factory.getbasetemp()
    os.environ["LQRFLOW_CACHE"] = str((base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "compiled")
    lf.use_compilation_cache()


@pytest.fixture
def compilations():
    """A list that grows with each program that JAX lowers."""
    events = []

    def listen(event, duration, **_):
        if event.endswith("jaxpr_to_mlir_module_duration"):
            events.append(event)

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield events
    jax.monitoring.unregister_event_duration_listener(listen)


@pytest.fixture
def mat_file(tmp_path):
    """Saves variables as plant.mat, and gives its path."""

    def save(variables):
        scipy.io.savemat(tmp_path / "plant.mat", variables)
        return tmp_path / "plant.mat"

    return save
