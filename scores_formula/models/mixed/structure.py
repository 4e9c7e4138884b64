"""The random part of a model: its terms, gathered by grouping factor and checked."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ...arrays import Floats, Ints
from ...errors import require_within
from ...solvers.least_squares import condition
from ...solvers.multilevel import Component, Effects, Grouping
from ...solvers.multilevel.effects import MAX_CELLS
from ...solvers.multilevel.order import Order
from ..sample import Sample
from .checks import check_term
from .random_terms import Block


@dataclass(frozen=True, eq=False)
class Placed:
    """A block among the effects. Its coefficients are `mix` times those that are fitted."""

    block: Block
    labels: pd.Index  # of its groups
    grouping: int
    columns: slice
    first_component: int
    mix: Floats


def arrange(
    blocks: Sequence[Block], groups: Sequence[tuple[Ints, pd.Index]], sample: Sample
) -> tuple[Effects, list[Placed], list[str]]:
    """The effects, where each block lies among them, and notes. `groups` are each block's own."""
    cells = len(sample.order) * sum(len(block.names) for block in blocks)
    require_within(cells, MAX_CELLS, "rows times random terms' columns", "Use a smaller k.")
    shared: dict[bytes, list[int]] = {}
    for at, (codes, _) in enumerate(groups):
        shared.setdefault(codes.tobytes(), []).append(at)
    members, groupings, notes = list(shared.values()), [], []
    for own in members:
        codes, labels = groups[own[0]]
        parts = [blocks[at].columns() for at in own]
        for at, columns in zip(own, parts, strict=True):
            alone = Grouping(codes, len(labels), columns, ())
            check_term(blocks[at], alone, sample.response, sample.design.matrix)
        components = tuple(_joined([blocks[at] for at in own]))
        groupings.append(Grouping(codes, len(labels), np.hstack(parts), components))
        if len(own) > 1 and condition(groupings[-1].columns[:]).min() < 1e-8:
            notes.append(
                f"The random terms of {blocks[own[0]].source.factor_name} overlap, so their "
                "separate variances are not identifiable. Bands are not affected."
            )
    # In the order of elimination, so that the formula's order does not reach a seed's draws.
    order = Order.of(groupings)
    response = sample.response
    weights = response.weights
    if not response.family.is_linear:
        weights = response.working(response.starting_linear())[0]
    placed, scaled, component = {}, [], 0
    for position, index in enumerate(order.chain + order.crossed):
        mix, start = groupings[index].standardiser(weights), 0
        scaled.append(replace(groupings[index], columns=groupings[index].columns[:] @ mix))
        for at in members[index]:
            here = slice(start, start + len(blocks[at].names))
            placed[at] = Placed(
                blocks[at], groups[at][1], position, here, component, mix[here, here]
            )
            start, component = here.stop, component + len(blocks[at].components)
    return Effects(tuple(scaled)), [placed[at] for at in sorted(placed)], notes


def _joined(blocks: Sequence[Block]) -> Iterator[Component]:
    start = 0
    for block in blocks:
        for own in block.components:
            yield replace(own, columns=slice(start + own.columns.start, start + own.columns.stop))
        start += len(block.names)
