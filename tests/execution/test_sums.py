from functools import reduce

import dask.array as da
import numpy as np
import pytest

from fenxr.execution import shelves
from fenxr.execution.recipes import follow
from fenxr.execution.sums import Sums, joined
from fenxr.execution.tiles import Tiles
from fenxr.execution.tiling import shares
from fenxr.numerics.passes import Pieces, add
from tests.planted import assert_same_fit, fit, planted


class Bracketed(str):
    def __add__(self, other):
        return Bracketed(f"({self} {other})")


def summed(run):
    sums = Sums()
    for i in range(run.start, run.stop):
        sums.push(i, 1, Bracketed(i))
    return sums


def test_any_number_of_threads_makes_the_same_additions():
    assert summed(slice(0, 7)).total() == "(((0 1) (2 3)) ((4 5) 6))"
    for count in (1, 2, 7, 16, 45, 333):
        for threads in (1, 2, 3, 5, 16, 100):
            cuts = shares(slice(0, count), threads)
            assert len(cuts) == min(count, threads)
            assert joined(*map(summed, cuts)).total() == summed(slice(0, count)).total()


def test_shorter_tiles_change_no_bit(small_tiles):
    small_tiles(2**12, 2**5)
    values = np.random.default_rng(0).standard_normal((77, 2, 2, 3)).astype("f4")
    found = [Tiles.of(values, days=days).total(lambda x, _: x.sum(0)) for days in (2, 8, 64)]
    assert len({x.tobytes() for x in found}) == 1


def test_a_recipe_reads_a_chunk_of_several_tiles_once(small_tiles, tmp_path):
    def read(block_id=None):
        with (tmp_path / "reads").open("a") as file:
            file.write(f"{block_id[0]} ")
        return np.arange(3.0 * block_id[0], 3 * block_id[0] + 3).reshape(3, 1, 1, 1)

    small_tiles(1)
    array = da.map_blocks(read, chunks=((3,) * 4, 1, 1, 1), meta=np.empty((0,) * 4))
    tiles = Tiles.of(array)
    recipe, givens = tiles.recipes.of(slice(1, 8))
    found = follow(recipe, *(tiles.reads[key]() for key in givens))
    assert [tile.item() for tile in found] == list(range(1, 8))
    assert (tmp_path / "reads").read_text() == "0 1 2 "
    assert tiles.recipes.suit(6, cached=False)
    assert not tiles.recipes.suit(2, cached=False)
    assert not Tiles.of(array - array.mean()).recipes.suit(6, cached=False)


@pytest.mark.parametrize("resumed", [False, True])
def test_cores_in_a_file_give_the_same_fit(small_tiles, monkeypatch, tmp_path, resumed):
    small_tiles(1200, 600)
    flows, made, start = planted(days=20), [], shelves.Spilled.__init__
    expected = fit(flows, tol=1e-2)
    monkeypatch.setattr(shelves, "_SPILL_BYTES", 0)
    monkeypatch.setattr("fenxr.execution.tiled.CACHE_BYTES", 0)
    monkeypatch.setattr(shelves.Spilled, "__init__", lambda *a: made.append(start(*a)))
    options = {"tol": 1e-2, "checkpoint": tmp_path / "fit.npz" if resumed else None}
    if resumed:
        fit(flows.chunk(day=2), callback=lambda record: record["iteration"] == 2, **options)
    assert_same_fit(fit(flows.chunk(day=2), **options), expected, 0)
    assert made


@pytest.mark.parametrize("entries", [2**12, 8], ids=["whole", "split"])
def test_a_stream_hands_over_each_day_once_and_few_at_a_time(small_tiles, monkeypatch, entries):
    def totals(run, days):
        return Pieces.at(days, run.total(lambda block, _: block.sum((1, 2, 3))))

    small_tiles(entries, 8)
    monkeypatch.setattr("fenxr.execution.tiling._SHORT_ROUND_DAYS", 4)
    values, handed = np.random.default_rng(0).standard_normal((70, 2, 2, 3)), []
    Tiles.of(values, days=1).stream(handed.append, totals)
    assert max(map(len, handed)) <= 16
    np.testing.assert_allclose(reduce(add, handed).join(), values.sum((1, 2, 3)))
