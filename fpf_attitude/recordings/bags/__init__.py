"""Reading ROS bags."""
