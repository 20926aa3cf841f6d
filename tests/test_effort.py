import pytest

from calkb.effort import Allowance, TooMuchEffort, check_effort


def test_a_job_is_stopped_only_when_it_has_used_its_time():
    assert Allowance(0.2).run(lambda: [check_effort(), check_effort()]) == [None, None]
    with pytest.raises(TooMuchEffort):
        Allowance(0.001).run(lambda: [check_effort() for _ in range(10**7)])
