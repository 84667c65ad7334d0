"""The combinations of failures that bring a system down."""

from __future__ import annotations

from pdmpdsl.core.cuts import minimal_cuts
from pdmpdsl.core.recursion_limit import deeply
from pdmpdsl.engines.arguments import whole_number
from pdmpdsl.errors import UnsupportedModelError
from pdmpdsl.language.component import Component
from pdmpdsl.process.flattening.flatten import flatten
from pdmpdsl.process.structure.structure_function import StructureFunction


@deeply
def minimal_cut_sets(model: Component, max_order: int | None = None) -> list[tuple[str, ...]]:
    """The minimal sets of parts, by path, whose being down together makes `up` false. The smallest come first.

    A condition in `up` that is not a part's own appears as an event, such as "level <= 0". `max_order` keeps only the
    sets of at most that size, which is much quicker for a large system.
    """
    max_order = whole_number("max_order", max_order, 1)
    flat = flatten(model)
    structure = StructureFunction(flat, nested=True)
    if not structure.is_composite("") and any(part.up is not None for part in flat.parts[1:]):
        raise UnsupportedModelError(
            f"{flat.name}.up is a mode, so it does not tell which parts matter. Write it as a condition on the parts, "
            "such as `up = a.up | b.up`."
        )
    rank = {part.path: index for index, part in enumerate(flat.parts)}
    cuts = [
        sorted((rank.get(leaf.value, len(rank)), leaf.value or flat.name) for leaf in cut)
        for cut in minimal_cuts(structure.of(""), max_order)
    ]
    return [tuple(label for _, label in cut) for cut in sorted(cuts, key=lambda cut: (len(cut), cut))]
