import os
from unittest import mock

from fpf_attitude.ros.demo import processes


def test_no_two_callers_share_a_domain_and_none_takes_the_users(monkeypatch):
    claims, domains = [], []
    monkeypatch.setattr(processes, "_claims", claims)
    for _ in range(25):  # enough that chance alone would repeat one
        with mock.patch.dict(os.environ, ROS_DOMAIN_ID="60"):
            processes.keep_ros_private()
            domains.append(os.environ["ROS_DOMAIN_ID"])
    for claim in claims:
        claim.close()
    assert len(set(domains)) == 25 and "60" not in domains
