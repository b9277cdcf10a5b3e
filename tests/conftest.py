import os

import pytest
from hypothesis import HealthCheck, settings

# fsspec reads its settings once, and a developer's own would lead the tests to a real server.
for name in [name for name in os.environ if name.startswith("FSSPEC_")]:
    del os.environ[name]
os.environ["FSSPEC_CONFIG_DIR"] = os.devnull

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

collect_ignore = ["import_cycles.py"]  # a contract for lint-imports, which the tests do not need


def pytest_make_parametrize_id(val, argname):
    # Parallel workers must name the tests alike, and bytes can hold a time or chance, as gzip's do.
    return argname if isinstance(val, bytes) else None


@pytest.fixture
def in_this_process(monkeypatch):
    """For tests of many small runs, which would each start workers."""
    from adfmeta import AdfmetaError
    from adfmeta._workers.pool import WorkerPool

    def run(self, calls, *_, **__):
        results = []
        for function, arguments in calls:
            try:
                results.append(function(*arguments))
            except AdfmetaError as error:
                results.append(error)
        return results

    monkeypatch.setattr(WorkerPool, "run", run)
