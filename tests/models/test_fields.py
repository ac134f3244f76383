"""`field`: its graphs, its constraint and its prior, against dense formulas."""

import numpy as np
import pymc as pm
import pytensor
import pytest
from libpysal import graph as pysal
from pytensor.graph import rewrite_graph

from arealis.data import InputError
from arealis.models import field

pytestmark = pytest.mark.filterwarnings("ignore:.*map. The map is in")
PLAIN = {"mode": "FAST_COMPILE"}


@pytest.fixture(scope="module")
def graph(lattice):
    """Six squares, a separate row of three, and an island."""
    return lattice(2, 3, 1, broken=True).graph


def icar_covariance(graph, scale):
    """In each piece the pseudo-inverse of D - W, over its typical variance if scaled. An island has 1."""
    links, found = graph.adjacency.toarray().astype(float), np.eye(len(graph.ids))
    for piece in np.unique(graph.pieces[graph.degrees > 0]):
        block = np.ix_(graph.pieces == piece, graph.pieces == piece)
        inverse = np.linalg.pinv(np.diag(links[block].sum(axis=1)) - links[block], 1e-10)
        found[block] = inverse / (np.exp(np.log(np.diag(inverse)).mean()) if scale else 1)
    return found


@pytest.mark.parametrize(("is_large", "scale"), [(False, True), (False, False), (True, True)])
def test_prior_draws_have_the_dense_covariance_and_sum_to_zero_in_each_piece(graph, request, is_large, scale):
    if is_large:
        request.getfixturevalue("sparse_path")
    with pytest.warns(UserWarning, match="2 pieces besides any islands"), pm.Model() as model:
        x = pm.draw(field("map", graph, "icar", sigma=2, scale=scale), 2000, random_seed=1, **PLAIN)
    assert [rv.name for rv in model.free_RVs] == ["map_areas" if is_large else "map_modes"]
    assert np.abs([x[:, :6].sum(axis=1), x[:, 6:9].sum(axis=1)]).max() < 1e-10
    expected = 4 * icar_covariance(graph, scale)
    sd = np.sqrt(np.diag(expected))
    assert np.abs((x.T @ x / len(x) - expected) / np.outer(sd, sd)).max() < 0.1


def test_bym2_mixes_the_scaled_structure_with_centred_noise(lattice):
    graph = lattice(2, 3, 1).graph
    with pm.Model() as model:
        field("map", graph)
    fixed = pm.do(model, {"map_sigma": 2.0, "map_mixing": 0.7})
    x = pm.draw(fixed["map"], 2000, random_seed=1, **PLAIN)
    expected = 4 * (0.7 * icar_covariance(graph, True) + 0.3 * (np.eye(6) - 1 / 6))
    assert np.abs(x.T @ x / len(x) - expected).max() < 0.1 * expected.max()


def test_every_kind_of_graph_gives_the_same_field(graph):
    theirs = pysal.Graph.from_sparse(graph.adjacency.astype(float), list(graph.ids))
    found = []
    for source in graph, theirs, theirs.transform("r"), theirs.to_W(), graph.adjacency:
        with pm.Model() as model:
            found.append(pm.draw(field("map", source, "icar"), random_seed=1, **PLAIN))
        ids = tuple(map(str, range(10))) if source is graph.adjacency else graph.ids
        assert model.coords["area"] == ids and found[-1] == pytest.approx(found[0])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"graph": [1, 2]}, "not a list"),
        ({"graph": np.triu(np.ones((3, 3)), 1)}, "symmetric"),
        ({"kind": "car"}, "kind must"),
        ({"sigma": 0}, "above 0"),
        ({"name": "my map"}, "one word"),
    ],
)
def test_bad_arguments_are_named(graph, change, message):
    with pm.Model(), pytest.raises(InputError, match=message):
        field(**{"name": "map", "graph": graph} | change)


def test_a_large_maps_field_goes_through_pytensors_rewrites_of_a_likelihood(graph, sparse_path):
    with pm.Model():
        log_mean = pm.math.log(np.arange(1.0, 11) * pm.math.exp(field("map", graph, "icar")))
    with pytensor.config.change_flags(on_opt_error="raise"):
        rewritten = rewrite_graph(log_mean, include=("canonicalize", "stabilize", "specialize"), clone=True)
    assert rewritten.type.ndim == 1
