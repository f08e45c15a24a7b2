"""Work out the pairs' features of the users' stretches."""

from pass_env.compiled import Array, allocating
from pass_env.compiled.intrinsics import empty
from pass_env.controls.graph.features import column
from pass_env.controls.graph.pairs import GraphInputs
from pass_env.controls.stretches import Floor, affinity, describe_stretch, find_stretch, new_stretch
from pass_env.physics.path_gains import assign
from pass_env.physics.system import STRIDE, System

SHORT_LOOPS = True
_SIDE = column("pairs", "side")
_FIRST = column("pairs", "spare_0")
_WATCHED = column("pairs", "watched")


@allocating
def fill_stretch_features(
    first: int, last: int, system: System, floor: Floor, frame_m: float, inputs: GraphInputs, pairs: Array
) -> None:
    """Fill in those columns of `pairs` (B, M, N, K, ·), whose sides are known. `frame_m` is as in `Lengths`."""
    count = inputs.users.shape[1]
    waveguides, antennas = inputs.x.shape[1:]
    stretch = new_stretch(len(floor.boxes))
    walk = empty(2, 0.0)
    affinities = empty((count, waveguides), 0.0)
    watched = empty(max(count, waveguides), 0)
    for i in range(first, last):
        for k in range(count):
            user = inputs.users[i, k]
            walk[0] = frame_m * inputs.velocity[i, k, 0]
            walk[1] = frame_m * inputs.velocity[i, k, 1]
            for m in range(waveguides):
                x = inputs.x[i, m]
                find_stretch(system, floor, m, k, user, walk, stretch)
                affinities[k, m] = affinity(system, floor, stretch, m, x, user, walk)
                reach_m = system.guides[STRIDE, m, 0]
                for n in range(antennas):
                    out = pairs[i, m, n, k]
                    describe_stretch(stretch, floor.hop_m, reach_m, x, n, float(out[_SIDE]), out[_FIRST:])
        assign(affinities, watched)
        for m in range(waveguides):
            for n in range(antennas):
                for k in range(count):
                    pairs[i, m, n, k, _WATCHED] = 1.0 if watched[m] == k else 0.0
