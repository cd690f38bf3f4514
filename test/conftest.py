"""Settings for the whole suite: repeatable properties, one BLAS thread, and DDS on loopback."""

import os
import re
import sys
from pathlib import Path

# Before NumPy loads. Small matrices gain nothing from threads, and the workers share the cores.
os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", MKL_NUM_THREADS="1")

# For the helpers beside this file. Humble's pytest is too old for the `pythonpath` setting.
ROOT = Path(__file__).resolve().parents[1]
sys.path[:0] = [str(ROOT), str(ROOT / "test")]

import pytest  # noqa: E402
from hypothesis import HealthCheck, settings  # noqa: E402

from lbekf_ros.nodes.common.loopback import loopback_environment  # noqa: E402

# Tests pick domains of their own. This one catches any that forgets to.
os.environ.update(loopback_environment(99))
# The processes that tests start must run this checkout, whatever is installed.
os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [str(ROOT), os.getenv("PYTHONPATH")]))

# Neither a deadline nor `too_slow`: both go by the wall clock, and so fail on a busy machine.
settings.register_profile(
    "repeatable",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("repeatable")


# What takes seconds a test: long simulations, whole replays, and nodes as processes.
SLOW = (
    "test/estimation/(test_agreement|test_stability|cold_start|regions|covariance/test_band)",
    "test/fleet/intake/test_screening.py::test_no_reading_raises",
    "test/estimation/placement/test_fit.py::test_a_wrong_answer",
    "test/fleet/(on_robot/test_follower|test_adding_a_kind)",
    "test/fleet/intake/test_measurement_queue.py::test_late_shuffled",
    "test/offline/logs/csv/test_plain_columns.py::test_a_damaged_log",
    "test/test_random_sites",
    "test/fleet/intake/test_imu_samples",
    "test/fleet/test_reading_frames",
    "test/fleet/tracking/(?!test_observations|test_ties|test_window)",
    "test/fleet/tracking/test_observations.py::test_every_kind_of_link",
    "test/nodes/localization/(?!test_diagnostics)",
    "test/nodes/(demo|graph_listener|launching|player/test_command|simulator)",
    "test/nodes/visualizer/test_node.py::test_a_real_fleet",
    "test/offline/(paper|replay)/test_(command|experiments|recordings)",
    "test/offline/calibrate/test_survey",
    "test/test_manual",
)


def pytest_collection_modifyitems(items):
    for item in items:
        if re.match("|".join(SLOW), item.nodeid):
            item.add_marker(pytest.mark.slow)
    # The longest go first, so that no worker is left alone with them at the end.
    items.sort(key=lambda item: "test_recordings" not in item.nodeid)


@pytest.fixture(scope="session")
def compiled():
    """The environment for a process that uses TF and a vendor's messages."""
    from support import compiled_messages

    try:
        return compiled_messages.build(ROOT / ".pytest_cache" / "compiled_messages")
    except compiled_messages.ToolchainMissingError as error:
        pytest.skip(str(error))


@pytest.fixture(scope="session")
def datasets():
    """The folder of recorded data sets. A test that asks for it skips where there is none."""
    folder = os.getenv("LBEKF_DATASETS")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set LBEKF_DATASETS to the folder of recorded data sets")
    return Path(folder).resolve()
