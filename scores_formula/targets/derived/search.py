"""Which columns follow from those that a target moves, directly or through each other."""

from collections.abc import Collection, Iterable
from graphlib import TopologicalSorter
from itertools import chain

from .columns import Columns, Rule
from .dummies import constant_in_a_group, dummies
from .formulas import curves, fitting, products
from .shapes import shapes


def find_rules(
    columns: Columns, chosen: Collection[str], moving: Collection[str], free: Collection[str]
) -> list[Rule]:
    """A rule for some of the `free` columns: the sure ones, leaders first, and then the others.

    The user sets those `chosen`. Those `moving` are not at their means either, as a factor is not.
    """
    sure: dict[str, Rule] = {}
    doubtful: list[Rule] = []

    def among(names: Collection[str]) -> list[str]:
        return [name for name in columns.names if name in names]

    def left() -> list[str]:
        return [name for name in among(free) if name not in sure]

    def leads(name: str, rule: Rule) -> bool:
        return any(own == name or (own in sure and leads(name, sure[own])) for own in rule.leaders)

    def take(rules: Iterable[Rule]) -> None:
        for rule in rules:
            if not rule.is_sure:
                doubtful.append(rule)
            elif not leads(rule.follower, rule):
                sure.setdefault(rule.follower, rule)

    def take_products(firsts: list[str], seconds: list[str]) -> None:
        pairs = {frozenset((a, b)): (a, b) for a in firsts for b in seconds if a != b}
        forms = (products(columns, *pair) for pair in pairs.values())
        take(fitting(columns, list(chain(*forms)), left()))

    # The time since an event is a hinge in time. If the event is set too, it is their product.
    take_products(among(chosen), among(chosen))
    take(dummies(columns, among(chosen), left()))
    seen: set[str] = set()
    while left() and (new := among({*chosen, *moving, *sure} - seen)):
        for name in new:
            if columns.has_two_values(name):
                take(constant_in_a_group(columns, name, left()) if name in chosen else ())
            elif not columns.is_factor(name):
                take(fitting(columns, list(curves(columns, name)), left()))
                take(shapes(columns, name, [other for other in left() if other != name]))
        take_products(new, [name for name in columns.names if name not in seen])
        seen.update(new)
    order = TopologicalSorter({name: rule.leaders for name, rule in sure.items()}).static_order()
    rules = [sure[name] for name in order if name in sure]
    # Three tied columns give a doubt for each. The plainest is told, or else the last named.
    place = columns.names.index
    for rule in sorted(doubtful, key=lambda rule: (len(rule.fact), -place(rule.follower))):
        tied = {rule.follower, *rule.leaders}
        is_told = any(
            rule.follower == r.follower or tied == {r.follower, *r.leaders} for r in rules
        )
        if not (is_told or leads(rule.follower, rule)):
            rules.append(rule)
    return rules
