import contextlib
import os
from unittest import mock

import pytest

from fpf_attitude import Estimator


@pytest.fixture(scope="session")
def ros(tmp_path_factory):
    pytest.importorskip("rclpy", reason="needs ROS 2")
    from fpf_attitude.ros.demo.processes import keep_ros_private
    from fpf_attitude.ros.session import ros_session

    Estimator()  # fills the cache, so that no node has to compile
    with mock.patch.dict(os.environ, ROS_LOG_DIR=str(tmp_path_factory.mktemp("ros_log"))):
        keep_ros_private()
        with ros_session():
            yield


@pytest.fixture
def start(ros):
    """Starts nodes, which end with the test."""
    from node_rig import Rig

    with contextlib.ExitStack() as stack:
        yield lambda *arguments, **parameters: stack.enter_context(Rig(*arguments, **parameters))


@pytest.fixture(scope="session")
def shared_rig(ros):
    from node_rig import Rig

    with Rig() as rig:
        yield rig


@pytest.fixture
def rig(shared_rig):
    """A node with default parameters, freshly reset."""
    shared_rig.reset()
    return shared_rig
