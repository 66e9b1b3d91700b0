"""Settings for the tests, the doctests and the examples."""

import _thread
import gc
import os
import signal
from importlib.util import find_spec

import pytest
from hypothesis import HealthCheck, settings
from loopback import serve

# Nothing in the tests may find real credentials or reach a real service. Port 9 of the
# loopback address stands in until a test starts a server of its own.
NOWHERE = "http://127.0.0.1:9/"
for name in [name for name in os.environ if name.startswith(("AWS_", "DWAVE_"))]:
    del os.environ[name]
os.environ.update(
    AWS_ACCESS_KEY_ID="dummy",
    AWS_SECRET_ACCESS_KEY="dummy",
    AWS_DEFAULT_REGION="us-east-1",
    AWS_EC2_METADATA_DISABLED="true",
    AWS_CONFIG_FILE=os.devnull,
    AWS_SHARED_CREDENTIALS_FILE=os.devnull,
    AWS_ENDPOINT_URL=NOWHERE,
    BRAKET_ENDPOINT=NOWHERE,
    DWAVE_CONFIG_FILE=os.devnull,
    DWAVE_API_ENDPOINT=NOWHERE,
    DWAVE_METADATA_API_ENDPOINT=NOWHERE,
    DWAVE_LEAP_API_ENDPOINT=NOWHERE,
    MPLBACKEND="agg",
    OPENBLAS_NUM_THREADS="1",  # the tests run side by side, and idle threads spin
)

# A shell's background job ignores Ctrl-C, and the tests of it would wait for ever.
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.register_profile(
    "thorough",
    settings.get_profile("seeded"),
    derandomize=False,
    max_examples=1000,
    print_blob=True,
)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "seeded"))

NEEDS = {
    "dimod": ["*/devices/annealing", "*/fake_leap.py", "*sampler.py"],
    "braket": ["*/devices/circuits", "*/fake_braket.py"],
    "matplotlib": ["*/plotting*", "*/test_plotting.py"],
}
collect_ignore_glob = [
    pattern
    for module, paths in NEEDS.items()
    if not find_spec(module)
    for pattern in paths
]


def pytest_addoption(parser):
    parser.addoption(
        "--shift-seeds",
        type=int,
        default=0,
        help="add this to each integer random_state, to find tests that pass by luck",
    )


@pytest.fixture(autouse=True)
def _shifted_seeds(request, monkeypatch):
    # What a release has stored is compared seed for seed.
    is_stored = request.path.is_relative_to(request.config.rootpath / "tests/release")
    is_exempt = is_stored or request.node.get_closest_marker("unshifted")
    if (shift := request.config.option.shift_seeds) and not is_exempt:
        from qhdopt import _validation

        def shifted(name, value, check=_validation.check_integer, **options):
            return check(name, value, **options) + shift * (name == "random_state")

        monkeypatch.setattr(_validation, "check_integer", shifted)


@pytest.fixture(autouse=True)
def _private_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))


@pytest.fixture
def press_ctrl_c():
    """Return a function that interrupts the main thread from any other."""
    # Python drops an interrupt that lands in a finaliser, or in Hypothesis's callback
    # of the garbage collector.
    gc.disable()
    yield _thread.interrupt_main
    gc.enable()


@pytest.fixture
def leap(monkeypatch):
    """Point Ocean at a loopback server, with a dummy token."""
    fake_leap = pytest.importorskip("fake_leap", exc_type=ImportError)
    fake = fake_leap.FakeLeap()
    with serve(fake) as url:
        for name in ("API", "METADATA_API", "LEAP_API"):
            monkeypatch.setenv(f"DWAVE_{name}_ENDPOINT", url)
        monkeypatch.setenv("DWAVE_API_TOKEN", fake_leap.TOKEN)
        monkeypatch.setenv("DWAVE_CACHE_ENABLED", "false")
        yield fake
        fake.released.set()


@pytest.fixture
def aws(monkeypatch):
    """Point the AWS clients at a loopback server."""
    fake = pytest.importorskip("fake_braket", exc_type=ImportError).FakeBraket()
    with serve(fake) as url:
        monkeypatch.setenv("AWS_ENDPOINT_URL", url)
        monkeypatch.setenv("BRAKET_ENDPOINT", url)
        yield fake
