#!/usr/bin/env python3
"""Writes random vote graphs, each with the model's verdict, for the Rust rules to be compared with.

    graphs.py FOLDER COUNT    writes the cases of seeds 0 to COUNT - 1
"""
from __future__ import annotations

import json
import random
import sys
from dataclasses import replace
from pathlib import Path

from model import GENESIS, Rules, Vote, verdict


class Graph:
    """Mostly compliant votes, so that deep windows stay admissible, among near misses of every kind."""

    def __init__(self, seed: int) -> None:
        self.random = random.Random(seed)
        self.size = self.random.choice([1, 2, 3, 4, 4, 4, 5, 6, 7, 7, 10, 17])
        self.blocks = [GENESIS]
        self.parents: dict[str, str] = {}
        for number in range(1, self.random.randint(3, 14)):
            self.parents[f"b{number}"] = self.random.choice(self.blocks[-self.random.randint(1, 5):])
            self.blocks.append(f"b{number}")
        self.rounds = self.random.randint(3, 22)
        self.coins = {round: self.random.randrange(self.size) for round in range(4, self.rounds + 1, 6)}
        self.rules = Rules(self.size, self.parents, self.coins)
        self.liars = self.random.sample(range(self.size), self.rules.f)
        self.stalling = self.random.choice([0.0, 0.4, 0.8, 1.0])
        self.carelessness = self.random.choice([0.0, 0.02, 0.1])
        self.votes: list[Vote] = []
        for round in range(1, self.rounds + 1):
            self.add_round(round)

    def add_round(self, round: int) -> None:
        below = [vote for vote in self.votes if vote.round == round - 1]
        for voter in range(self.size):
            for _ in range(self.random.randint(1, 3) if voter in self.liars else 1):
                opening = self.opening(voter, round, below)
                if self.random.random() < (0.3 if voter in self.liars else 0.05):
                    self.add(self.spoil(opening))
                self.extend(self.add(opening))

    def opening(self, voter: int, round: int, below: list[Vote]) -> Vote:
        careless = self.random.random() < self.carelessness
        seats = {u.voter: u for u in self.random.sample(below, len(below)) if careless or self.rules.admissible(u)}
        wanted = self.random.choice([self.rules.q, self.rules.q, self.random.randint(self.rules.q, self.size)])
        links = tuple(self.random.sample(list(seats.values()), min(wanted, len(seats))))
        allowed = [block for block in self.blocks if self.rules.may_vote_for(round, links, block)] or self.blocks
        # Early blocks keep the rivals open for longer.
        block = self.random.choice(allowed[: 2 + round])
        stalled = self.random.random() < self.stalling
        return Vote("", voter, round, block, links, None, self.rules.must_certify(round, links), stalled)

    def extend(self, opening: Vote) -> None:
        later = [block for block in self.blocks if self.rules.within(block, opening.block)]
        while self.random.random() < 0.15:
            extension = Vote("", opening.voter, opening.round, self.random.choice(later), extends=opening)
            self.add(self.spoil(extension) if self.random.random() < 0.2 else extension)

    def spoil(self, vote: Vote) -> Vote:
        other = self.random.choice(self.votes) if self.votes else None
        block = self.random.choice(self.blocks)
        return self.random.choice([
            replace(vote, block=block),
            replace(vote, block=block),
            replace(vote, block=self.parents.get(vote.block, GENESIS)),
            replace(vote, certifies=block),
            replace(vote, certifies=None, stalled=True),
            replace(vote, links=vote.links[1:]),
            replace(vote, links=vote.links + ((other,) if other else ())),
            replace(vote, links=(), certifies=None, stalled=False, extends=other),
        ])

    def add(self, vote: Vote) -> Vote:
        self.votes.append(replace(vote, id=f"r{vote.round}v{vote.voter}n{len(self.votes)}"))
        return self.votes[-1]

    def case(self) -> dict[str, object] | None:
        """None if two conflicting blocks are accepted, as then no block is the highest."""
        accepted = self.rules.accepted(self.votes)
        if len(accepted) != len(self.rules.chain(self.rules.deepest(accepted, 1))):
            return None
        votes = [
            vars(vote) | {"links": [u.id for u in vote.links], "extends": vote.extends.id if vote.extends else None}
            for vote in self.votes
        ]
        case = {"validators": self.size, "blocks": self.parents, "coins": self.coins, "votes": votes}
        return case | {"expect": verdict(case)}


if __name__ == "__main__":
    for seed in range(int(sys.argv[2])):
        if case := Graph(seed).case():
            Path(sys.argv[1], f"seed-{seed}.json").write_text(json.dumps(case), encoding="utf-8")
