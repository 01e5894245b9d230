"""3-D SRME: each trace's multiples, summed over bounce points on the whole sea surface.

A multiple from a source s to a receiver r that bounces at x is two legs in a row, so

    M(s, r, f) = A(f) sum over x of [B P(s, x, f)] D(x, r, f)

where D is the data, P the primaries, A the inverse wavelet, and B the factor for the ghosts and
the obliquity at the bounce (Dragoset, Verschuur, Moore and Bisley, 2010). Few legs were recorded.
`lattice` lays nodes over midpoint and offset, `reconstruction` makes a trace at each node from the
recorded ones nearest to it, and `bounce_sum` interpolates the legs between nodes and sums them.
`plain` is that sum in plain NumPy. Positions are x + iy, with x along the sail line.
"""
