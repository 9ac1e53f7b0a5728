import numpy as np
import pyarrow as pa
import pytest

from webcomm_spark import NotConvergedError
from webcomm_spark.engine.partitioning import BlockCyclicPartitioner
from webcomm_spark.engine.runners.local_runner import LocalRunner
from webcomm_spark.storage.tables.serialization import ARRAY_PREFIX, TABLE_PREFIX, serialize
from webcomm_spark.usage.plsa.em import VISITS, EmSettings, random_sums
from webcomm_spark.usage.plsa.page_groups import cluster
from webcomm_spark.usage.plsa.plsa import MEMBERS, find_factors

TWO_INTERESTS = np.array([[2, 1, 0, 0], [4, 2, 0, 0], [0, 0, 1, 3], [0, 0, 1, 3]])


def runner_of(visits, shards):
    sessions, pages = visits.nonzero()
    table = VISITS.table(session=sessions, id=pages, visits=visits[sessions, pages])
    return LocalRunner(
        BlockCyclicPartitioner(visits.shape[1], shards), VISITS.scatter(table, sessions % shards)
    )


def fitted(visits, factors, shards=1, restarts=3, seed=0, tolerance=1e-6, max_rounds=5000):
    """All fits, the best, and its P(p|z) with a row for each community."""
    runner = runner_of(visits, shards)
    fits, best, sizes = find_factors(EmSettings(factors, restarts, seed, tolerance, max_rounds), runner)
    members = pa.concat_tables(message.value for message in runner.messages(MEMBERS)).to_pandas()
    assert members.groupby("community").size().tolist() == sizes.tolist()
    chances = np.zeros((len(sizes), visits.shape[1]))
    chances[members["community"], members["id"]] = members["score"]
    return fits, best, chances


def planted(sessions, pages, factors, length):
    """Visits, and the P(p|z) that made them. Each session has one interest, and all share the first page."""
    random = np.random.default_rng(0)
    chances = (np.arange(pages) % factors == np.arange(factors)[:, None]) * (0.5 + random.random(pages))
    chances[:, 0] = 2
    chances /= chances.sum(axis=1, keepdims=True)
    return random.multinomial(length, chances[np.arange(sessions) % factors]), chances


def test_every_start_separates_two_interests():
    fits, best, chances = fitted(TWO_INTERESTS, 2, restarts=20)
    assert [fit.likelihoods[-1] for fit in fits] == pytest.approx([-33.2552] * 20, abs=1e-4)
    assert sorted(best.factor_sums * best.unit) == pytest.approx([8, 9])
    assert chances == pytest.approx(np.array([[2 / 3, 1 / 3, 0, 0], [0, 0, 1 / 4, 3 / 4]]))


def test_each_step_is_that_of_the_dense_equations():
    visits, _ = planted(60, 20, 4, 5)
    fits, best, chances = fitted(visits, 3, shards=2)
    of_pages = random_sums(np.arange(20), 3, 0, best.start).T.astype(float)
    terms, likelihoods = np.ones((3, 60, 1)) * (of_pages / of_pages.sum(axis=1, keepdims=True))[:, None], []
    for _ in best.likelihoods:
        shares = visits * terms / np.maximum(terms.sum(axis=0), 1e-300)
        of_factors = shares.sum(axis=(1, 2))[:, None]
        of_sessions, of_pages = shares.sum(axis=2) / of_factors, shares.sum(axis=1) / of_factors
        terms = (of_factors / visits.sum() * of_sessions)[:, :, None] * of_pages[:, None]
        likelihoods.append(visits[visits > 0] @ np.log(terms.sum(axis=0)[visits > 0]))
    assert best.likelihoods == pytest.approx(likelihoods, rel=1e-9)
    assert chances == pytest.approx(of_pages[np.argsort(-of_factors[:, 0])], abs=1e-4)
    assert best.likelihoods[-1] == max(fit.likelihoods[-1] for fit in fits)
    assert all((np.diff(fit.likelihoods) > 0).all() for fit in fits)


@pytest.mark.parametrize("shards", [2, 7, 50])
def test_shards_change_no_bit(shards):
    visits, _ = planted(30, 40, 4, 6)
    visits = visits[:, visits.any(axis=0)]
    (one, _, expected), (many, _, found) = (fitted(visits, 4, count) for count in (1, shards))
    assert [fit.likelihoods for fit in many] == [fit.likelihoods for fit in one]
    assert np.array_equal(found, expected)


@pytest.mark.parametrize("tolerance", [1e-5, 1e-2])
def test_planted_interests_are_found_though_the_first_gains_are_below_the_tolerance(tolerance):
    visits, truth = planted(6000, 90, 3, 8)
    chances = fitted(visits, 3, tolerance=tolerance)[2]
    assert np.abs(chances[:, None] - truth).sum(axis=2).min(axis=0).max() < 0.1


def test_one_factor_is_the_share_of_the_visits():
    assert fitted(TWO_INTERESTS, 1)[2][0] == pytest.approx(TWO_INTERESTS.sum(axis=0) / 17)


def test_the_seed_chooses_the_starts():
    first, other = (fitted(TWO_INTERESTS, 2, seed=seed)[0] for seed in (0, 1))
    assert len({fit.likelihoods[0] for fit in first + other}) == 6


def test_too_few_rounds_are_an_error():
    with pytest.raises(NotConvergedError):
        fitted(TWO_INTERESTS, 2, max_rounds=3)


def test_a_checkpoint_can_hold_every_message():
    runner = runner_of(TWO_INTERESTS, 2)
    find_factors(EmSettings(2, 1, 0, 1e-3, 100), runner)
    for message in runner.messages(*runner._messages):
        assert serialize(message.value)[0].tobytes().startswith((ARRAY_PREFIX, TABLE_PREFIX))


@pytest.mark.parametrize(
    ("degrees", "threshold", "expected"),
    [
        ([0, 90, 5, 45, 85], 30, [0, 1, 0, 2, 1]),
        ([0, 90, 5, 45, 85], 2, [0, 1, 2, 3, 4]),
        # 25 joins 0 in the first pass, and leaves it once the group at 45 exists.
        ([0, 25, 45, 45], 30, [0, 1, 1, 1]),
    ],
)
def test_pages_join_the_centroid_at_the_least_angle(degrees, threshold, expected):
    vectors = np.column_stack([np.cos(np.radians(degrees)), np.sin(np.radians(degrees))])
    groups, has_settled = cluster(vectors, np.cos(np.radians(threshold)))
    assert has_settled
    assert np.array_equal(groups[:, None] == groups, np.array(expected)[:, None] == expected)
