"""Which on-off antennas to switch on, for any objective, with the antennas where they stand.

For one user, the best set holds the antennas whose gains project furthest on the direction of its own sum. A sweep
over that direction finds it. Such sets are also the starts for several users, which flips and swaps then improve.
"""

import math

import numpy as np

from experts.problem import Design
from experts.search.blackbox.probe import Probe
from pass_env.support.arrays import Array

_DIRECTIONS = 64  # the nearest is within 2.8° of the best, which loses under 0.004 bit/s/Hz
_DRAWS = 128  # at an effort of 1, like the next
_STARTS = 6
_RESTARTS = 2  # for each start
_SWAPPED = 8  # of each kind, on and off: the antennas that are cheapest to flip
_FEW = 64  # antennas that are on; from more, removing them one by one takes seconds
_FLIPS_AT_ONCE = 2**20  # entries of the sets in one call, which bounds memory


def best_sets(gains: Array, directions: Array, most: int) -> tuple[Array, Array]:
    """Return the set (..., N) of gains (..., N) that projects furthest on each direction, and its |Σg|²/n."""
    along = (gains * np.conj(directions)[..., None]).real
    order = np.argsort(-along, axis=-1)[..., :most]
    sums = np.take_along_axis(np.broadcast_to(gains, along.shape), order, axis=-1).cumsum(axis=-1)
    powers = (sums.real**2 + sums.imag**2) / np.arange(1, most + 1)
    sets = np.zeros(along.shape, bool)
    np.put_along_axis(sets, order, np.arange(most) <= powers.argmax(axis=-1)[..., None], axis=-1)
    return sets, powers.max(axis=-1)


def strongest_set(gains: Array, most: int) -> Array:
    """Return the set (N,) that gives one user the largest gain."""
    sets, powers = best_sets(gains, np.exp(2j * np.pi * np.arange(_DIRECTIONS) / _DIRECTIONS), most)
    sets, powers = best_sets(gains, sets[np.argsort(powers)[-4:]] @ gains, most)
    return sets[powers.argmax()]


class Switchboard:
    """Scores and improves sets (S, M, N) of antennas at `x`. Every waveguide keeps one antenna on."""

    def __init__(self, probe: Probe, x: Array) -> None:
        self.probe = probe
        self.x = x
        self.most = probe.system.max_active
        self.links = probe.propagation.links(probe.system, probe.scenes, np.zeros(1, np.int64), x[None])[0]

    def designs(self, sets: Array) -> Design:
        split = sets / np.sqrt(sets.sum(axis=-1, keepdims=True))
        return Design(np.repeat(self.x[None], len(sets), axis=0), split)

    def losses(self, sets: Array) -> Array:
        if self.probe.system.instants:
            return self.probe.losses(self.designs(sets))
        columns = [self._columns(m, sets[:, m]) for m in range(len(self.x))]
        return self.probe.losses_of_channels(np.stack(columns, axis=-1), self.x, lambda: self.designs(sets))

    def _columns(self, m: int, rows: Array) -> Array:
        """Return waveguide m's column of the channel (S, K), for its sets (S, N). The links hold for every set."""
        gains = np.ascontiguousarray(self.links[:, m].T)
        return (rows.astype(float) @ gains.view(float)).view(complex) / np.sqrt(np.count_nonzero(rows, axis=1))[:, None]

    def starts(self, draws: int, rng: np.random.Generator) -> Array:
        """Return sets in which each waveguide has its best for one user, or for a random mix of the users' gains."""
        links = self.links
        waveguides = len(self.x)
        single_user = np.array([[strongest_set(gains, self.most) for gains in user] for user in links])
        if len(links) == 1:
            return single_user
        matchings = [rng.permutation(max(single_user.shape[:2]))[:waveguides] for _ in range(max(draws // 4, 1))]
        served = np.array(matchings) % len(links)
        weights = rng.normal(size=(draws, waveguides, len(links), 2)) @ [1, 1j]
        units = links / (np.linalg.norm(links, axis=-1, keepdims=True) + 1e-300)
        mixed = best_sets(np.einsum("smk,kmn->smn", weights, units), np.ones((draws, waveguides)), self.most)[0]
        return np.concatenate([single_user, single_user[served, np.arange(waveguides)], mixed])

    def descend(self, on: Array, lowest: float, swaps: bool = True) -> tuple[Array, float]:
        """Improve the set `on` until no flip helps, nor any swap among the antennas that are cheapest to flip."""
        idle = 0
        m = 0
        while idle < len(on):
            flips = on[m] ^ np.eye(on.shape[1], dtype=bool)
            losses = self.with_rows(on, m, flips)
            rows = np.concatenate([flips, more := self._compound(on[m], np.argsort(losses), swaps)])
            losses = np.append(losses, self.with_rows(on, m, more))
            losses[(rows.sum(axis=1) > self.most)] = np.inf
            if losses[best := losses.argmin()] < lowest - 1e-9 * abs(lowest):
                on = on.copy()
                lowest = losses[best]
                idle = 0
                on[m] = rows[best]
            else:
                idle += 1
            m = (m + 1) % len(on)
        return on, lowest

    def _compound(self, row: Array, order: Array, swaps: bool) -> Array:
        """Return sets with the best few flips together, and with swaps. `order` ranks all single flips."""
        if not swaps:
            return np.empty((0, len(row)), bool)
        counts = np.unique(np.geomspace(2, max(len(row) // 2, 2), 10).astype(int))
        each = np.arange(len(row))
        leaving, joining = (order[row[order] == is_on][:_SWAPPED, None] == each for is_on in (True, False))
        pairs = (leaving[:, None] | joining).reshape(-1, len(row))
        return row ^ np.concatenate([np.argsort(order) < counts[:, None], pairs])

    def with_rows(self, on: Array, m: int, rows: Array) -> Array:
        """Return the loss of the set `on` with each of these `rows` (S, N) for waveguide m.

        An empty row's is infinite.
        """
        losses = np.full(len(rows), np.inf)
        lit = np.flatnonzero(rows.any(axis=1))
        for first in range(0, len(lit), size := max(_FLIPS_AT_ONCE // on.size, 1)):
            part = lit[first : first + size]
            losses[part] = self._with_rows(on, m, rows[part])
        return losses

    def _with_rows(self, on: Array, m: int, rows: Array) -> Array:
        def designs() -> Design:
            sets = np.repeat(on[None], len(rows), axis=0)
            sets[:, m] = rows
            return self.designs(sets)

        if self.probe.system.instants:
            return self.probe.losses(designs())
        channel = np.sum(self.links * on, axis=-1) / np.sqrt(on.sum(axis=-1))
        channels = np.repeat(channel[None], len(rows), axis=0)
        channels[..., m] = self._columns(m, rows)
        return self.probe.losses_of_channels(channels, self.x, designs)

    def best_of(self, descents: list[tuple[Array, float]]) -> tuple[Design, Array]:
        """Return the best of some descents' results, and the best loss after each."""
        losses = np.array([loss for _, loss in descents])
        return self.designs(descents[losses.argmin()][0][None]), np.minimum.accumulate(losses)

    def shaken(self, on: Array, rng: np.random.Generator) -> Array:
        """Return the set with up to three antennas of one waveguide flipped, as far as the hardware allows."""
        on = on.copy()
        m = rng.integers(len(on))
        for n in rng.integers(on.shape[1], size=3):
            on[m, n] = on[m].sum() == 1 if on[m, n] else on[m].sum() < self.most
        return on


def switch_search(probe: Probe, effort: float) -> tuple[Design, Array]:
    """Return the best design, and its loss after each descent."""
    given = probe.held()
    board = Switchboard(probe, given.x[0])
    rng = np.random.default_rng(0)
    sets = np.unique(np.concatenate([given.split > 0, board.starts(math.ceil(_DRAWS * effort), rng)]), axis=0)
    losses = board.losses(sets)
    starts = _STARTS * effort * (len(probe.system.targets) > 1)  # one user's best set is among the sets already
    descents = [board.descend(sets[i], losses[i]) for i in np.argsort(losses)[: max(math.ceil(starts), 1)]]
    for _ in range(int(_RESTARTS * starts * min(48 / board.x.size, 1))):
        shaken = board.shaken(min(descents, key=lambda descent: descent[1])[0], rng)
        descents.append(board.descend(shaken, board.losses(shaken[None])[0]))
    return board.best_of(descents)


def flip_greedily(probe: Probe, design: Design) -> tuple[Design, Array]:
    """Take the best single flip until none helps, as the literature does: from `design`, and from one antenna each."""
    board = Switchboard(probe, design.x[0])
    on = design.split[0] > 0
    descents = [board.descend(on, board.losses(on[None])[0], swaps=on.sum() > _FEW)]
    for m in range(len(on)):  # each waveguide's best single antenna, since a full set allows no flip but a removal
        on = on.copy()
        alone = np.eye(on.shape[1], dtype=bool)
        on[m] = alone[board.with_rows(on, m, alone).argmin()]
    descents.append(board.descend(on, board.losses(on[None])[0], swaps=False))
    return board.best_of(descents)
