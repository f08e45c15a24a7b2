"""Our own agent: small networks shared by all antennas, so one checkpoint runs for any M, N and K.

The travel network picks where each antenna's search is anchored: where it stands, or nearly a full
reach to either side. Where the reach is long, `sites` does that instead. The scorer then rates each candidate of
`pass_env.controls.per_antenna.draft` and gives its amplitude.
"""
