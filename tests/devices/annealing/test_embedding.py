import json

import dwave.graphs
import networkx as nx
import numpy as np
import pytest
from dwave.embedding import verify_embedding
from dwave.system.testing import MockDWaveSampler

from qhdopt import DWaveQHD, QuadraticProblem
from qhdopt.datasets import make_box_qp
from qhdopt.devices.annealing._band_layout import band_order, lay_out_band
from qhdopt.devices.annealing._cache import load_chains
from qhdopt.devices.annealing._embedding import GraphPair
from qhdopt.devices.annealing._lattice import make_lattice
from qhdopt.encodings import HammingEncoding, UnaryEncoding
from qhdopt.evaluation._monitor import Monitor

DENSE = QuadraticProblem([[1, 2], [2, -1]], [0, 1])


def shuffled_band(n, width):
    names = np.random.default_rng(0).permutation(n).tolist()
    graph = nx.empty_graph(n)
    graph.add_edges_from(
        (names[i], names[j]) for i in range(n) for j in range(max(0, i - width), i)
    )
    return graph


def chip(family="pegasus", shape=(5,), **faults):
    return MockDWaveSampler(
        topology_type=family,
        topology_shape=list(shape),
        parameter_warnings=False,
        **faults,
    )


def test_reordering_finds_a_hidden_band():
    _, width = band_order(nx.to_scipy_sparse_array(shuffled_band(200, 6)))
    assert width <= 6


@pytest.mark.parametrize(
    "graph",
    [
        dwave.graphs.pegasus_graph(8),
        dwave.graphs.zephyr_graph(6),
        dwave.graphs.chimera_graph(16),
    ],
    ids=["pegasus", "zephyr", "chimera"],
)
def test_band_layout_avoids_dead_qubits_and_couplers(graph):
    rng = np.random.default_rng(0)
    graph.remove_nodes_from([qubit for qubit in graph if rng.random() < 0.01])
    graph.remove_edges_from([edge for edge in graph.edges if rng.random() < 0.005])
    source, silent = shuffled_band(100, 8), Monitor(None, None, False, "")
    chains = lay_out_band(
        nx.to_scipy_sparse_array(source), make_lattice(graph), 120, silent
    )
    assert verify_embedding(dict(enumerate(chains)), source, graph)


@pytest.mark.parametrize(
    ("problem", "encoding", "sampler", "way"),
    [
        (DENSE, HammingEncoding(), chip("zephyr", (2, 4)), "as a clique"),
        (make_box_qp(20, random_state=0), HammingEncoding(4), chip(shape=[7]), "stage"),
        (make_box_qp(9, 0, 0), UnaryEncoding(5), chip(broken_nodes=[30]), "minorminer"),
    ],
)
def test_each_kind_of_problem_takes_its_way(problem, encoding, sampler, way, capsys):
    qhd = DWaveQHD(sampler=sampler, encoding=encoding, verbose=True)
    plan = qhd.dry_run(problem)
    assert way in capsys.readouterr().err
    source = nx.Graph(list(plan.bqm.quadratic))
    assert verify_embedding(plan.embedding, source, nx.Graph(sampler.edgelist))
    assert f"physical qubits  {sum(map(len, plan.embedding.values()))}" in str(plan)


def test_cache_is_keyed_by_pattern_and_graph_and_is_validated(tmp_path, monkeypatch):
    searches, search = [], GraphPair.find_chains
    monkeypatch.setattr(
        GraphPair, "find_chains", lambda *a: searches.append(1) or search(*a)
    )
    qhd = DWaveQHD(sampler=chip(), embedding_cache=tmp_path / "mine")
    first = qhd.dry_run(DENSE).embedding
    assert qhd.dry_run(QuadraticProblem([[3, 1], [1, 1]], [5, 5])).embedding == first
    assert len(searches) == 1

    (path,) = (tmp_path / "mine").iterdir()
    entry = json.loads(path.read_text())
    for damage in (
        "{",
        "[]",
        entry | {"format_version": 99},
        entry | {"chains": [[30]] * 16},
    ):
        path.write_text(damage if isinstance(damage, str) else json.dumps(damage))
        assert qhd.dry_run(DENSE).embedding == first
    assert len(searches) == 5

    dead = first[0][0]
    moved = qhd.set_params(sampler=chip(broken_nodes=[dead])).dry_run(DENSE).embedding
    assert all(dead not in chain for chain in moved.values())


def test_version_1_of_the_cache_opens(tmp_path):
    path = tmp_path / "entry.json"
    path.write_text('{"format_version": 1, "chains": [[0], [1], [2, 3]]}')
    chains = load_chains(path, GraphPair(nx.cycle_graph(3), nx.cycle_graph(4)))
    assert chains == {0: [0], 1: [1], 2: [2, 3]}


def test_a_cache_that_cannot_be_written_is_no_obstacle(tmp_path):
    (tmp_path / "file").touch()
    qhd = DWaveQHD(sampler=chip(), embedding_cache=tmp_path / "file" / "folder")
    with pytest.warns(UserWarning, match="could not be cached"):
        assert qhd.dry_run(DENSE).n_logical_qubits == 16


def test_own_embedding():
    sampler = chip()
    p, q = sampler.edgelist[0]
    qhd = DWaveQHD(sampler=sampler, encoding=HammingEncoding(1), n_shots=10)
    assert qhd.set_params(embedding={0: [q], 1: [p]}).fit(DENSE).embedding_[0] == [q]
    with pytest.raises(ValueError, match="does not fit"):
        qhd.set_params(embedding={0: [p], 1: [p]}).fit(DENSE)
    with pytest.raises(ValueError, match="no graph of qubits"):
        qhd.set_params(sampler="rotor").fit(DENSE)


def test_time_limit():
    qhd = DWaveQHD(sampler=chip(), embedding_timeout=0.2)
    with pytest.raises(
        ValueError, match=r"embedding_timeout=0.2 s.*About \d+ variables"
    ):
        qhd.dry_run(make_box_qp(9, random_state=0))
