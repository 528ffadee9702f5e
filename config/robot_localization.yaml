# robot_localization behind fpf_node, for a robot with more sensors to fuse, such as visual odometry.
#   ros2 launch fpf_attitude robot_localization.launch.py wheel_topic:=/odom ekf_file:=my_copy.yaml
#
# Add your sensors as odom1, twist0 and so on. Do not add the IMU, the wheels or the fixes: they are counted
# already. Each list is x, y, z; roll, pitch, yaw; their six rates; and three accelerations.

# This filter gets no yaw and no position, only their rates, so nothing can make odom jump.
/**/ekf_odom:
  ros__parameters:
    world_frame: odom
    odom0: imu/odometry
    odom0_queue_size: 100
    odom0_config: [false, false, false,
                   true,  true,  false,
                   true,  true,  true,
                   true,  true,  true,
                   false, false, false]

# fpf_node sends this pose only once north is known. It takes the place of navsat_transform.
/**/ekf_map:
  ros__parameters:
    world_frame: map
    odom0: imu/odometry_global
    odom0_queue_size: 100
    odom0_config: [true,  true,  true,
                   true,  true,  true,
                   true,  true,  true,
                   true,  true,  true,
                   false, false, false]
