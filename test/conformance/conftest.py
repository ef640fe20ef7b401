"""Every test here runs on each kind of drive in `support.machines.KINDS`."""

import pytest
from support.machines import KINDS, single
from support.rig import Rig


@pytest.fixture(params=KINDS)
def kind(request):
    return request.param


@pytest.fixture
def rig(kind):
    """One joint, `j`, that is active, holds at 0.4, and has broken no rule of its drive."""
    rig = Rig(single(kind, sim={"position": 0.4})).activate()
    yield rig
    assert rig.violations == []
