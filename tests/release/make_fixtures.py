"""Store what a release writes, so that the tests can hold later versions to it.

Run it once for each release, with all extras, on a checkout of that release::

    PYTHONPATH=CHECKOUT:tests python tests/release/make_fixtures.py

It writes a folder named by the version. Never make that folder again with later code.
"""

import csv
import importlib
import inspect
import json
import os
import pickle
import re
import runpy
import shutil
import sys
import tempfile
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path

import numpy as np
from loopback import serve
from release import cases
from release.fixtures import HERE, code_of_pages, flags_of, output_of, parameters_of
from scipy import optimize, sparse

import qhdopt
from qhdopt import Problem, QuadraticProblem, analysis, datasets, schedules
from qhdopt.devices import DeviceError, DeviceInterrupt
from qhdopt.encodings import (
    HammingEncoding,
    OneHotEncoding,
    Radix2Encoding,
    UnaryEncoding,
)

CHECKOUT = Path(qhdopt.__file__).parents[1]
PUBLIC_MODULES = [
    "qhdopt",
    "qhdopt.analysis",
    "qhdopt.base",
    "qhdopt.cli",
    "qhdopt.datasets",
    "qhdopt.devices",
    "qhdopt.encodings",
    "qhdopt.hamiltonians",
    "qhdopt.io",
    "qhdopt.optimizers",
    "qhdopt.paper",
    "qhdopt.plotting",
    "qhdopt.problems",
    "qhdopt.schedules",
    "qhdopt.testing",
]
OUTSIDE_ALL = {"qhdopt.devices": ["QHDSampler"]}  # it needs an extra
REEXPORTED = {"qhdopt.optimizers", "qhdopt.problems"}  # by `qhdopt` itself
BOX = cases.BOX
NEEDS = {
    "sympy": ["sympy"],
    "relations": ["sympy"],
    "dimod": ["dimod"],
    "estimators": ["dimod"],
}
FEW = {"n_shots": 24, "random_state": 0}


def write_json(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    text = json.dumps(content, indent=1, default=lambda array: array.tolist())
    # A line for each innermost list keeps the files short enough to read.
    text = re.sub(r"\[\n[^\[\]{}]*\]", lambda m: json.dumps(json.loads(m[0])), text)
    path.write_text(text + "\n", encoding="utf-8")


def store(path, content, **record):
    write_json(path.with_suffix(".json"), record)
    path.with_suffix(".pickle").write_bytes(pickle.dumps(content))


def describe_problem(problem):
    low, high = problem.bounds.T
    points = low + (high - low) * np.random.default_rng(0).random((3, len(low)))
    return {
        "name": problem.name,
        "bounds": problem.bounds,
        "minimum": problem.minimum,
        "points": points,
        "values": problem(points),
        "gradients": problem.gradient(points),
        "violations": problem.violation(points),
        "attributes": {
            name: getattr(problem, name)
            for name in ("integrality", "log_scale", "sense")
        },
        "variable_names": repr(problem.variable_names),
    }


def store_fit(path, estimator, problem, needs=()):
    estimator.fit(problem)
    parameters = estimator.get_params()
    record = {
        "needs": needs,
        "class": type(estimator).__name__,
        "parameters": list(parameters),
        "plain_parameters": {
            name: value
            for name, value in parameters.items()
            if isinstance(value, int | float | str | None)
        },
        "attributes": sorted(name for name in vars(estimator) if name.endswith("_")),
        "x": estimator.x_,
        "fun": estimator.fun_,
        "sample": estimator.sample(5, random_state=0),
        "score": estimator.score(problem),
        "problem": describe_problem(problem),
    }
    if (schedule := parameters.get("schedule")) is not None:
        record["weights"] = schedule(schedule.times(4))
    if (encoding := parameters.get("encoding")) is not None:
        record["bits"] = encoding.encode(record["problem"]["points"], problem.bounds)
    store(path, (estimator, problem), **record)


def local_fits():
    """Yield a name, an estimator, a problem and the modules that they need."""
    plain = Problem(cases.bowl, BOX, name="bowl", minimum=1, minimizer=[0.25, -0.5])
    vectorized = Problem(cases.bowl, BOX, gradient=cases.bowl_gradient, vectorized=True)
    Q, b = np.array([[2, -1, 0], [-1, 2, 0.5], [0, 0.5, 1]]), [-0.5, -1, 0.25]
    dense = QuadraticProblem(Q, b, (-1, 1), offset=2)
    banded = QuadraticProblem(sparse.csr_array(Q), b)
    fixed = QuadraticProblem(Q, b, [(0, 1), (0.5, 0.5), (-1, 1)])
    camel = datasets.load_function("camel3")
    rescaled = datasets.load_function("sumofsquares", rescaled=True)
    anneal = schedules.AnnealerSchedule([(0, 0), (0.004, 0.5), (0.01, 1)])
    bregman = schedules.BregmanSchedule(cases.alpha, cases.beta, cases.beta, 2, start=1)
    custom = schedules.CustomSchedule(cases.falling, cases.rising, 3)
    dilated = schedules.DilatedSchedule(
        schedules.GeometricSchedule(4), 2, clock=cases.clock
    )
    short = {"n_steps": 40, **FEW}

    def qhd(**parameters):
        return qhdopt.QHDSimulator(**parameters, **FEW)

    def qaa(encoding, schedule):
        return qhdopt.QAA(encoding=encoding, schedule=schedule, **FEW)

    geometric = schedules.GeometricSchedule(4, end_ratio=1e-3)
    yield "periodic", qhd(resolution=16, schedule=geometric, snapshot_times=[2]), plain
    nesterov = schedules.NesterovSchedule(2, regularization=0.5)
    yield (
        "dirichlet",
        qhd(resolution=12, boundary="dirichlet", schedule=nesterov),
        camel,
    )
    yield "hamming", qhd(encoding=HammingEncoding(4), schedule=anneal.to_qhd(4)), dense
    yield "bregman", qhd(resolution=8, schedule=bregman), rescaled
    yield "custom_fixed", qhd(resolution=8, schedule=custom, refine="tnc"), fixed
    yield "dilated", qhd(resolution=8, schedule=dilated), vectorized
    yield "sympy", qhd(resolution=8), cases.symbolic_problem(), ["sympy"]
    yield "qaa_linear", qaa(Radix2Encoding(3), schedules.LinearSchedule(3)), vectorized
    adiabatic = schedules.LocalAdiabaticSchedule(3, n_states=64)
    yield "qaa_adiabatic", qaa(UnaryEncoding(3, penalty=2), adiabatic), fixed
    yield "nagd", qhdopt.NAGD(**short), rescaled
    yield "sgd", qhdopt.SGD(gradient_noise=0.1, **short), vectorized
    yield "multistart", qhdopt.Multistart(refine="l-bfgs-b", **FEW), plain
    yield "semiclassical", qhdopt.SemiclassicalQHD(pull=0.5, **short), banded
    emulator = qhdopt.DWaveQHD(
        encoding=UnaryEncoding(4),
        schedule=schedules.AnnealerSchedule([(0, 0), (20, 1)]),
        n_sweeps=10,
        **FEW,
    )
    yield "dwave_emulator", emulator, dense, ["dimod"]
    yield "braket", qhdopt.BraketQHD(resolution=4, n_steps=2, **FEW), fixed, ["braket"]

    rows, integer = cases.PROBLEMS["dense_rows"](), cases.PROBLEMS["integer"]()
    curved = cases.PROBLEMS["function_row"]()
    yield "mean_field", qhdopt.MeanFieldQHD(resolution=8, **FEW), plain
    yield "mean_field_rows", qhdopt.MeanFieldQHD(resolution=8, **FEW), rows
    yield "tensor", qhdopt.TensorQHD(8, resolution=8, **FEW), dense
    yield (
        "tensor_hamming",
        qhdopt.TensorQHD(8, encoding=HammingEncoding(4), **FEW),
        fixed,
    )
    yield "zoom", qhdopt.Zoom(qhd(resolution=8), 2, **FEW), plain
    yield "zoom_rows", qhdopt.Zoom(qhd(resolution=8), 2, **FEW), curved
    yield "qaa_one_hot", qaa(OneHotEncoding(3), schedules.LinearSchedule(3)), plain
    yield "qaa_integer", qaa(Radix2Encoding(2), schedules.LinearSchedule(3)), integer
    yield "grid_rows", qhd(resolution=8), curved
    yield "grid_integer", qhd(resolution=8), integer
    yield "grid_log_scale", qhd(resolution=8), cases.PROBLEMS["log_scale"]()
    yield "semiclassical_file", qhdopt.SemiclassicalQHD(**short), cases.file_problem()
    yield "multistart_rows", qhdopt.Multistart(**FEW), cases.PROBLEMS["slsqp_dict"]()
    yield "dwave_rows", qhdopt.DWaveQHD(n_sweeps=10, **FEW), whole_rows(), ["dimod"]


def whole_rows():
    return cases.ramp(cases.half_plane(), integrality=True)


def make_problems(folder):
    for name, make_problem in cases.PROBLEMS.items():
        problem = make_problem()
        store(
            folder / name,
            make_problem(),
            needs=NEEDS.get(name, []),
            problem=describe_problem(problem),
            fun=qhdopt.Multistart(**FEW).fit(problem).fun_,
        )


def make_searches(folder):
    problems = {
        "plain": Problem(cases.bowl, BOX),
        "box_qp": cases.leap_problem(),
        "constrained_qp": cases.PROBLEMS["quadratic_row"](),
        "binary": cases.PROBLEMS["binary"](),
        "constrained_function": cases.PROBLEMS["function_row"](),
    }
    for name, problem in problems.items():
        result = qhdopt.minimize(problem, random_state=0)
        fields = {k: v for k, v in result.items() if k not in ("estimator", "history")}
        store(
            folder / name,
            (result, problem),
            fields=fields,
            history=dict(result.history),
            estimator=result.estimator and type(result.estimator).__name__,
        )


def make_hamiltonians(folder):
    plain, integer = Problem(cases.bowl, BOX), cases.PROBLEMS["integer"]()
    simulator = qhdopt.QHDSimulator
    for name, estimator, problem in [
        ("periodic", simulator(resolution=4), plain),
        ("dirichlet", simulator(resolution=4, boundary="dirichlet"), integer),
        ("hamming", simulator(encoding=HammingEncoding(3)), plain),
        ("qubits", qhdopt.QAA(encoding=Radix2Encoding(2)), plain),
    ]:
        H = estimator.hamiltonian(problem)
        state = np.arange(len(H.potential))
        store(folder / name, H, product=H.at(1.0) @ state, kinetic=H.kinetic @ state)


def make_plans(folder):
    annealer = qhdopt.DWaveQHD(**FEW)
    for name, estimator, problem, extra in [
        ("dwave", annealer, whole_rows(), "dimod"),
        ("zoom", qhdopt.Zoom(annealer, 3), cases.leap_problem(), "dimod"),
        ("braket", qhdopt.BraketQHD(resolution=4), cases.leap_problem(), "braket"),
    ]:
        plan = estimator.dry_run(problem)
        values = {key: getattr(plan, key) for key in dir(plan) if key[0] != "_"}
        plain = int | float | str | None
        store(
            folder / name,
            plan,
            needs=[extra],
            attributes=list(values),
            plain={k: v for k, v in values.items() if isinstance(v, plain)},
        )


def make_objects(folder):
    store(folder / "sampler", qhdopt.devices.QHDSampler(n_threads=1), needs=["dimod"])
    problem = Problem(cases.bowl, BOX)
    zoom = qhdopt.Zoom(qhdopt.QHDSimulator(resolution=8, **FEW), 3)
    error = error_of(zoom.fit, problem, cases.stop_in_round_two, kind=RuntimeError)
    store(folder / "zoom_error", error, boxes=zoom.resume(problem, error).boxes_[:2])

    unbounded = {"bounds": (0, None), "constraints": optimize.Bounds(0, np.inf)}
    undefined = Problem(lambda x: np.nan, BOX)
    errors = [
        error_of(cases.ramp, **unbounded, kind=ValueError),
        error_of(qhdopt.Multistart(**FEW).fit, undefined, kind=ValueError),
        error_of(
            HammingEncoding(2).to_qubo, datasets.load_function("levy"), kind=ValueError
        ),
        error_of(
            cases.paid_fit(job_folder="jobs").resume, whole_rows(), kind=ValueError
        ),
        DeviceInterrupt("Stopped."),
    ]
    store(folder / "errors", errors, messages=list(map(str, errors)))


def error_of(function, *arguments, kind=DeviceError, **options):
    try:
        function(*arguments, **options)
    except kind as error:
        return error
    sys.exit(f"{function} did not fail.")


def make_journal(folder, leap):
    """Store the record of a fit whose second job failed, and what Leap knows of it."""
    leap.__init__()  # so that the ids count from 0
    leap.fates[1] = "CANCELLED"
    qhd = cases.paid_fit(
        job_folder=folder / "jobs", embedding_cache=folder / "embeddings"
    )
    error = error_of(qhd.fit, cases.leap_problem())
    write_json(
        folder / "jobs.json",
        {
            "labels": [job["label"] for job in leap.jobs],
            "n_samples": len(error.samples),
        },
    )


def make_zoom_error(folder, leap):
    leap.fates[len(leap.jobs) + 1] = "CANCELLED"
    error = error_of(qhdopt.Zoom(cases.paid_fit(24), 2).fit, cases.leap_problem())
    store(folder / "zoom_device_error", error, needs=["dimod"])


def make_solution(folder):
    model = folder / "model.lp"
    model.write_text(cases.MODEL, encoding="utf-8")
    flags = ["--default-bounds", "-8", "8", "--seed", "0", "--quiet", "--json"]
    output = output_of(
        "solve", str(model), *flags, "--output", str(folder / "model.sol")
    )
    write_json(folder / "model.json", {"flags": flags, "solve": json.loads(output)})


def make_values(folder):
    result = qhdopt.minimize(cases.bowl, BOX, qhdopt.Multistart(), **FEW)
    store(folder / "minimize", result, **{**result, "estimator": "Multistart"})

    qubo = HammingEncoding(2).to_qubo(cases.leap_problem())
    bits = np.array([[0, 0, 1, 0], [1, 0, 1, 1], [1, 1, 0, 0]])
    store(folder / "qubo", (qubo, qubo.to_ising()), bits=bits, energy=qubo.energy(bits))

    problem = Problem(cases.bowl, BOX, minimum=1)
    p = analysis.success_probability(result.estimator, problem, gap=1)
    store(folder / "probability", p, value=float(p), low=p.low, high=p.high)

    problems = {name: datasets.load_function(name) for name in datasets.FUNCTION_NAMES}
    records = {name: describe_problem(problem) for name, problem in problems.items()}
    store(folder / "test_functions", problems, problems=records)


def make_leap_files(folder):
    from dwave.system import DWaveSampler
    from fake_leap import TOKEN, FakeLeap

    leap, problem = FakeLeap(), cases.leap_problem()
    with serve(leap) as url:
        for name in ("API", "METADATA_API", "LEAP_API"):
            os.environ[f"DWAVE_{name}_ENDPOINT"] = url
        os.environ.update(DWAVE_API_TOKEN=TOKEN, DWAVE_CACHE_ENABLED="false")

        shared = {"encoding": HammingEncoding(4), "random_state": 0}
        qhd = qhdopt.DWaveQHD(
            sampler="qpu", embedding_cache=folder / "embeddings", **shared
        )
        chains = qhd.dry_run(problem).embedding
        write_json(folder / "embedding.json", [chains[bit] for bit in sorted(chains)])

        leap.fates[1] = "CANCELLED"
        try:
            qhd.set_params(n_shots=1200).fit(problem)  # too many for one job
        except DeviceError as error:
            store(
                folder / "device_error",
                error,
                needs=["dimod"],
                message=str(error),
                problem_ids=error.problem_ids,
                n_samples=len(error.samples),
                mean=error.samples.mean(axis=0),
            )
        else:
            sys.exit("The second job did not fail.")

        with DWaveSampler() as qpu:
            live = qhdopt.DWaveQHD(sampler=qpu, n_shots=24, **shared)
            store_fit(folder / "fits" / "dwave_disconnected", live, problem, ["dimod"])

        make_objects(folder)
        make_journal(folder, leap)
        make_zoom_error(folder, leap)


def make_comparisons(folder):
    for name, make_problem in cases.COMPARED_PROBLEMS.items():
        files, optimizers = {}, cases.optimizers_for(name)
        options = {"cache": folder / name, "verbose": False}
        for label, optimizer in optimizers.items():
            analysis.compare({label: optimizer}, {name: make_problem()}, **options)
            (files[label],) = {p.name for p in (folder / name).iterdir()} - {
                *files.values()
            }
        table = analysis.compare(optimizers, {name: make_problem()}, **options)
        assert table.pop("error").isna().all()
        write_json(
            folder / f"{name}.json",
            {
                "needs": ["pandas", *NEEDS.get(name, [])],
                "python": sys.version_info[:2],
                "sympy": version("sympy"),
                "files": files,
                "rows": table.to_dict("records"),
            },
        )


def public_names():
    """Yield the module, the dotted name and the value of all that is public."""
    for module_name in PUBLIC_MODULES:
        module = importlib.import_module(module_name)
        for name in *module.__all__, *OUTSIDE_ALL.get(module_name, ()):
            yield module_name, name, (value := getattr(module, name))
            if inspect.isclass(value) and module_name not in REEXPORTED:
                for member in own_members(value):
                    yield module_name, f"{name}.{member}", getattr(value, member)


def own_members(cls):
    """Leave out what scikit-learn adds, which changes with its version."""
    bases = [base for base in cls.__mro__ if base.__module__.startswith("qhdopt")]
    return sorted(
        name
        for name in {name for base in bases for name in vars(base)}
        if name == "__call__" or not re.fullmatch(r"_.*|set_\w+_request", name)
    )


def make_interface(folder):
    names, references = {}, {}
    for module, name, value in public_names():
        entry = names.setdefault(module, {})[name] = {}
        is_error = inspect.isclass(value) and issubclass(value, BaseException)
        if callable(value) and not is_error:
            entry["parameters"] = parameters_of(value)
        elif isinstance(value, tuple | Mapping):
            entry["contains"] = list(value)
        if callable(value) and "." not in name:
            references.setdefault(module, {})[name] = value
    for module, values in references.items():
        needs = {"qhdopt.plotting": ["matplotlib"], "qhdopt.devices": ["dimod"]}
        path = folder / "references" / module.rpartition(".")[2]
        store(
            path, values, needs=needs.get(module, []), module=module, names=list(values)
        )
    write_json(folder / "interface.json", names)


def make_command(folder):
    commands = re.findall(r"^    (\w+) ", output_of("--help"), re.M)
    solve, compare = (" ".join(output_of(name, "--help").split()) for name in commands)
    few = ["sumofsquares", "--shots", "8", "--seed", "0", "--quiet"]
    runs = {
        "solve": ["solve", *few, "--method", "nagd", "--json"],
        "dry_run": ["solve", *few, "--method", "dwave", "--dry-run", "--json"],
        "compare": ["compare", *few, "--methods", "tnc"],
    }
    write_json(
        folder / "command.json",
        {
            "flags": {"": flags_of()} | {name: flags_of(name) for name in commands},
            "methods": {
                "solve --method": re.search(r"--method {(.*?)}", solve)[1].split(","),
                "compare --methods": re.search(r"\] from (.*?) \(", compare)[1].split(
                    ", "
                ),
            },
            "runs": runs,
            "solve": json.loads(output_of(*runs["solve"])),
            "dry_run": json.loads(output_of(*runs["dry_run"])),
            "compare": next(csv.DictReader(output_of(*runs["compare"]).splitlines())),
        },
    )


def copy_manual_code(folder):
    page = (CHECKOUT / "docs" / "own-estimator.md").read_text(encoding="utf-8")
    code = re.search(r"```python\n(.*?)```", page, re.S)[1]
    (folder / "adding_an_estimator.txt").write_text(code, encoding="utf-8")
    copy_pages(CHECKOUT, folder / "manual")


def copy_pages(checkout, folder):
    folder.mkdir()
    for name, code in code_of_pages(checkout).items():
        (folder / f"{name}.txt").write_text(code, encoding="utf-8")


def main():
    target = HERE / qhdopt.__version__
    if target.exists():
        sys.exit(f"{target} exists, and a release's files are made only once.")
    # It replaces all real credentials and endpoints.
    runpy.run_path(str(HERE.parents[1] / "conftest.py"))
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["XDG_CACHE_HOME"] = scratch
        folder = Path(scratch, "release")
        for name, *case in local_fits():
            store_fit(folder / "fits" / name, *case)
        make_values(folder)
        make_problems(folder / "problems")
        make_searches(folder / "searches")
        make_hamiltonians(folder / "hamiltonians")
        make_plans(folder / "plans")
        make_solution(folder)
        make_leap_files(folder)
        make_comparisons(folder / "compare")
        make_interface(folder)
        make_command(folder)
        local = [scratch, CHECKOUT, HERE, sys.prefix, "127.0.0.1"]
        for path in filter(Path.is_file, folder.rglob("*")):
            assert not any(os.fsencode(x) in path.read_bytes() for x in local), path
        copy_manual_code(folder)  # it may name the loopback address
        shutil.copytree(folder, target)
    print(f"Wrote {target} with the code in {CHECKOUT}.")


if __name__ == "__main__":
    main()
