"""The fast `sparse` solver, against its plain version."""

import numpy as np
import pytest

from tests.radon_support import OFFSET, TIMES, flat_and_curved
from tests.support import snr_db
from unecho.core.survey import TimeAxis
from unecho.methods.radon.curves import Parabolic
from unecho.methods.radon.definition import Transform
from unecho.methods.radon.operators.toeplitz import ToeplitzOperator
from unecho.methods.radon.reference.sparse import sparse_panel
from unecho.methods.radon.solvers.base import Gathers
from unecho.methods.radon.solvers.sparse import Sparse


@pytest.mark.parametrize("noise", [0.0, 0.5])
def test_the_panel_is_that_of_the_plain_version(noise):
    """With the noise, the iterations stop early."""
    random = np.random.default_rng(1)
    offset = OFFSET + random.uniform(-20, 20, len(OFFSET))
    known = 0.2 + 0.4 * offset[:, None] / 1600 < TIMES
    gather = sum(flat_and_curved(offset)) + random.normal(0, noise, known.shape)
    transform = Transform(Parabolic(1600), -0.06, 0.26, 22, TimeAxis(0, 0.004, 300), (3, 65))
    gathers = Gathers(gather.astype("f4")[None], known[None], offset, np.ones(len(offset)), 0.06)

    fast = Sparse().panels(transform, gathers)[0]

    sizes = ToeplitzOperator(transform, (offset / 1600) ** 2)
    lengths = sizes.period.length, sizes.band.analytic_length
    delays = np.outer((offset / 1600) ** 2, transform.curvatures)
    band, cut = (sizes.period.bins, 65), 0.06 * np.ptp(sizes.shape)
    plain = sparse_panel(gather, known, delays, 0.004, lengths, *band, Sparse(), cut)
    assert snr_db(fast, plain) > 50
