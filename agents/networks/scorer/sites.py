"""Where an antenna goes when it can cross much of the waveguide in one frame: beside one of the users, or nowhere.

A third small network rates those K + 1 sites, antenna by antenna, knowing where the earlier antennas went.
"""

from typing import NamedTuple

import numpy as np

from pass_env.compiled import Array, allocating, inlined, kernel
from pass_env.physics.motion import project, put_in_order, reachable
from pass_env.physics.system import GUIDE_Y, System

SITE_FEATURES = 9
SITE_HIDDEN = 16
SITE_LAYERS = {
    "site_input": (SITE_HIDDEN, SITE_FEATURES),
    "site_hidden": (SITE_HIDDEN, SITE_HIDDEN),
    "site_output": (1, SITE_HIDDEN),
}


class SiteWeights(NamedTuple):
    input_weight: Array
    input_bias: Array
    hidden_weight: Array
    hidden_bias: Array
    output_weight: Array
    output_bias: Array


@inlined
def site_x(system: System, users: Array, start: Array, m: int, n: int, site: int) -> float:
    """Return a site's x. Site K is where the antenna stands; beside a user, it keeps room to turn its phase."""
    if site == len(users):
        return start[m, n]
    low, high = reachable(system, m, start[m, n])
    room = (n - (start.shape[1] - 1) / 2) * (system.spacing_m + 6 * system.wavelength_m)
    return min(max(users[site, 0] + room, low), high)


@kernel
def describe_sites(system: System, users: Array, start: Array, m: int, n: int, taken: Array, out: Array) -> None:
    """Fill out (K + 1, SITE_FEATURES) with antenna (m, n)'s sites.

    `taken` (M, K + 1) counts the earlier antennas' choices.
    """
    unit = 4 / system.length_m
    y = system.guides[GUIDE_Y, :, 0]
    count = len(users)
    typical_w = system.targets[0] * (system.length_m / 3 / system.gains[0]) ** 2
    price = system.price_per_m / typical_w
    for i in range(SITE_FEATURES):
        out[count, i] = i == 0
    for k in range(count):
        across = abs(users[k, 1] - y[m])
        rank = 0.5 / count
        other_user = np.inf
        other_waveguide = np.inf
        elsewhere = 0.0
        for j in range(count):
            rank += (users[j, 1] < users[k, 1]) / count
            other_user = min(other_user, abs(users[j, 1] - y[m])) if j != k else other_user
        for j in range(len(y)):
            rank -= ((y[j] < y[m]) + 0.5 * (j == m)) / len(y)
            other_waveguide = min(other_waveguide, abs(users[k, 1] - y[j])) if j != m else other_waveguide
            elsewhere += taken[j, k] if j != m else 0
        x = site_x(system, users, start, m, n, k)
        cost = price * abs(x - start[m, n])
        out[k, 0] = 0.0
        out[k, 1] = across * unit
        out[k, 2] = 3 * abs(rank)
        out[k, 3] = min((other_user - across) * unit, 4.0)
        out[k, 4] = min((other_waveguide - across) * unit, 4.0)
        out[k, 5] = min(elsewhere / start.shape[1], 2.0)
        out[k, 6] = taken[m, k] / start.shape[1]
        out[k, 7] = cost / (1 + cost)
        out[k, 8] = abs(users[k, 0] - x) * unit


@kernel
def best_site(weights: SiteWeights, features: Array, hidden: Array) -> int:
    """Return the site that the network rates highest."""
    best = 0
    highest = -np.inf
    for site in range(len(features)):
        for j in range(SITE_HIDDEN):
            total = weights.input_bias[j]
            for i in range(SITE_FEATURES):
                total += weights.input_weight[j, i] * features[site, i]
            hidden[j] = max(total, 0.0)
        score = 0.0
        for j in range(SITE_HIDDEN):
            total = weights.hidden_bias[j]
            for i in range(SITE_HIDDEN):
                total += weights.hidden_weight[j, i] * hidden[i]
            score += weights.output_weight[0, j] * max(total, 0.0)
        if score > highest:
            best = site
            highest = score
    return best


@allocating
def choose_sites(
    first: int, last: int, system: System, weights: SiteWeights, users: Array, start: Array, anchors: Array
) -> None:
    """Fill anchors (B, M, N) for frames first..last."""
    sites = users.shape[1] + 1
    wish = np.empty_like(start[0])
    features = np.empty((sites, SITE_FEATURES), np.float32)
    hidden = np.empty(SITE_HIDDEN, np.float32)
    for i in range(first, last):
        taken = np.zeros((len(wish), sites))
        for m in range(wish.shape[0]):
            for n in range(wish.shape[1]):
                describe_sites(system, users[i], start[i], m, n, taken, features)
                site = best_site(weights, features, hidden)
                wish[m, n] = site_x(system, users[i], start[i], m, n, site)
                taken[m, site] += 1
        put_in_order(wish, anchors[i])  # antennas keep their order, so they share the sites out in that order
        project(system, start[i], wish, anchors[i])


@allocating
def fill_site_examples(system: System, users: Array, start: Array, x: Array, features: Array, labels: Array) -> None:
    """Fill in each antenna's sites, and as its label the one nearest to where the expert put it, x (B, M, N)."""
    row = 0
    sites = users.shape[1] + 1
    for i in range(len(x)):
        taken = np.zeros((x.shape[1], sites))
        for m in range(x.shape[1]):
            for n in range(x.shape[2]):
                describe_sites(system, users[i], start[i], m, n, taken, features[row])
                nearest = np.inf
                for site in range(sites):
                    # Of two users at much the same x, the antenna came for the one nearer to its waveguide.
                    gap = abs(site_x(system, users[i], start[i], m, n, site) - x[i, m, n])
                    gap += 0.1 * abs(users[i, site, 1] - system.guides[GUIDE_Y, m, 0]) if site < sites - 1 else 10 * gap
                    if gap < nearest:
                        nearest = gap
                        labels[row] = site
                taken[m, labels[row]] += 1
                row += 1
