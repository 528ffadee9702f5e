# The parameters that people change most, at their defaults. docs/settings.md lists them all.
#   ros2 launch fpf_attitude fpf.launch.py params_file:=my_copy.yaml
#   fpf-attitude replay my_bag -o attitude.csv --params-file my_copy.yaml

# The wildcard makes the file hold in any namespace.
/**/fpf_attitude:
  ros__parameters:
    filter: fpf                   # or fpf_kernel, fpf_galerkin, iekf, mekf, ukf
    use_mag: true                 # false starts the yaw at 0, and lets it drift

    # Frames
    fixed_frame: odom
    base_frame: ""                # such as base_link; the mounting comes from /tf_static
    world_frame: enu              # or ned, nwu
    publish_tf: true              # set false beside robot_localization, which owns odom -> base_link
    reverse_tf: false
    yaw_offset: 0.0               # rad; the output turns about world z by yaw_offset - declination
    declination: 0.0              # rad

    # Outputs
    remove_gravity_vector: false
    orientation_stddev: 0.0       # rad; 0 publishes the filter's own covariance
    publish_debug_topics: false   # roll, pitch and yaw on imu/rpy/filtered

    # For drivers that do not follow REP 145; `fpf-attitude check` says which you need
    gyro_unit: rad/s              # or deg/s
    accel_unit: m/s^2             # or g
    mag_axes: x,y,z               # the magnetometer's axes along the gyro's, such as y,x,-z
    constant_dt: 0.0              # s; 0 uses the stamps

    # Hard iron, in tesla; `fpf-attitude calibrate` measures it
    mag_bias_x: 0.0
    mag_bias_y: 0.0
    mag_bias_z: 0.0
