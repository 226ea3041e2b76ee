"""A layer of a graph whose tasks are made only when they are wanted."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

from dask.highlevelgraph import Layer, MaterializedLayer


class OnDemand(Layer):
    """Each value of `recipes` is a node, or a `partial` that makes one.

    A year of a large network has hundreds of thousands of dense tiles, of which few are asked for.
    """

    has_legacy_tasks = False

    def __init__(self, recipes: dict[Any, Any]) -> None:
        super().__init__()
        self.recipes = recipes

    def __getitem__(self, key: Any) -> Any:
        recipe = self.recipes[key]
        return recipe() if isinstance(recipe, partial) else recipe

    def __iter__(self) -> Iterator[Any]:
        return iter(self.recipes)

    def __len__(self) -> int:
        return len(self.recipes)

    def is_materialized(self) -> bool:
        return False

    def get_output_keys(self) -> Any:
        return self.recipes.keys()

    def cull(self, keys: set[Any], all_hlg_keys: Any) -> tuple[Layer, dict[Any, set[Any]]]:
        kept, waiting = {}, list(keys)
        while waiting:
            if (key := waiting.pop()) in self.recipes and key not in kept:
                kept[key] = self[key]
                waiting += kept[key].dependencies
        needs = {key: set(node.dependencies) for key, node in kept.items()}
        return MaterializedLayer(kept, self.annotations), needs
