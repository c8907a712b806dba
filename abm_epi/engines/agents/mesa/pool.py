"""Picking a person by weight in constant time, as compiled/pools.py does for compiled agents."""

import math
from random import Random
from typing import Generic, TypeVar

Member = TypeVar("Member")


class Pool(Generic[Member]):
    """Members in lists by their ceiling: the least power of two that covers their weight."""

    def __init__(self, slot: int) -> None:
        # The register that holds the sum of the ceilings.
        self.slot = slot
        self._levels: dict[float, list[Member]] = {}
        self._entries: dict[Member, tuple[float, float, int]] = {}

    def add(self, member: Member, weight: float) -> float:
        """Add a member, and return the rise in the total."""
        if not weight:
            return 0.0
        ceiling = 1.0 if weight == 1 else 2.0 ** max(math.ceil(math.log2(weight)), -12)
        level = self._levels.setdefault(ceiling, [])
        self._entries[member] = weight, ceiling, len(level)
        level.append(member)
        return ceiling

    def discard(self, member: Member) -> float:
        """Take a member out, and return the fall in the total."""
        if member not in self._entries:
            return 0.0
        _, ceiling, place = self._entries.pop(member)
        level = self._levels[ceiling]
        last = level.pop()
        if last is not member:
            level[place] = last
            self._entries[last] = self._entries[last][0], ceiling, place
        return ceiling

    def pick(self, total: float, random: Random) -> Member | None:
        """Pick by weight, or return None for the share of the total that rounding up added."""
        mark = random.random() * total
        for ceiling, level in self._levels.items():
            if mark < ceiling * len(level):
                member = level[int(mark / ceiling)]
                weight = self._entries[member][0]
                return member if weight == ceiling or random.random() * ceiling < weight else None
            mark -= ceiling * len(level)
        return None
