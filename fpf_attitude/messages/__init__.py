"""What the fields of ROS messages mean. The node and the readers share these rules."""
