// The yardstick for the node's cost: its topics and queues in plain rcl, with no estimator.
#include <stdio.h>
#include <stdlib.h>

#include <geometry_msgs/msg/pose_stamped.h>
#include <geometry_msgs/msg/pose_with_covariance_stamped.h>
#include <geometry_msgs/msg/transform_stamped.h>
#include <rcl/rcl.h>
#include <sensor_msgs/msg/imu.h>
#include <sensor_msgs/msg/magnetic_field.h>
#include <tf2_msgs/msg/tf_message.h>

#define QUEUE_DEPTH 400
#define COUNT(array) (sizeof(array) / sizeof(*(array)))

struct topic {
  const char *name;
  const rosidl_message_type_support_t *type;
  void *message;
};
#define TOPIC(name, package, kind) \
  {name, ROSIDL_GET_MSG_TYPE_SUPPORT(package, msg, kind), package##__msg__##kind##__create()}

static void require(rcl_ret_t status) {
  if (status != RCL_RET_OK) {
    fprintf(stderr, "node_relay: rcl returned %d\n", (int)status);
    exit(EXIT_FAILURE);
  }
}

int main(int count, const char **words) {
  struct topic inputs[] = {TOPIC("imu/mag", sensor_msgs, MagneticField), TOPIC("imu/data_raw", sensor_msgs, Imu)};
  struct topic outputs[] = {
      {"imu/data", inputs[1].type, inputs[1].message},  // the input, passed on
      TOPIC("/tf", tf2_msgs, TFMessage),
      TOPIC("imu/pose", geometry_msgs, PoseStamped),
      TOPIC("imu/pose_covariance", geometry_msgs, PoseWithCovarianceStamped),
  };
  geometry_msgs__msg__TransformStamped__Sequence__init(
      &((tf2_msgs__msg__TFMessage *)outputs[1].message)->transforms, 1);

  rcl_init_options_t start = rcl_get_zero_initialized_init_options();
  require(rcl_init_options_init(&start, rcl_get_default_allocator()));
  rcl_context_t context = rcl_get_zero_initialized_context();
  require(rcl_init(count, words, &start, &context));
  rcl_node_options_t quiet = rcl_node_get_default_options();
  quiet.enable_rosout = false;
  rcl_node_t node = rcl_get_zero_initialized_node();
  require(rcl_node_init(&node, "c_relay", "", &context, &quiet));

  rcl_subscription_t subscriptions[COUNT(inputs)];
  rcl_subscription_options_t hearing = rcl_subscription_get_default_options();
  hearing.qos.depth = QUEUE_DEPTH;
  hearing.qos.reliability = RMW_QOS_POLICY_RELIABILITY_BEST_EFFORT;
  for (size_t i = 0; i < COUNT(inputs); i++) {
    subscriptions[i] = rcl_get_zero_initialized_subscription();
    require(rcl_subscription_init(&subscriptions[i], &node, inputs[i].type, inputs[i].name, &hearing));
  }
  rcl_publisher_t publishers[COUNT(outputs)];
  rcl_publisher_options_t telling = rcl_publisher_get_default_options();
  telling.qos.depth = QUEUE_DEPTH;
  for (size_t i = 0; i < COUNT(outputs); i++) {
    publishers[i] = rcl_get_zero_initialized_publisher();
    require(rcl_publisher_init(&publishers[i], &node, outputs[i].type, outputs[i].name, &telling));
  }

  rcl_wait_set_t set = rcl_get_zero_initialized_wait_set();
  require(rcl_wait_set_init(&set, COUNT(inputs), 0, 0, 0, 0, 0, &context, rcl_get_default_allocator()));
  while (true) {
    require(rcl_wait_set_clear(&set));
    for (size_t i = 0; i < COUNT(inputs); i++) require(rcl_wait_set_add_subscription(&set, &subscriptions[i], NULL));
    require(rcl_wait(&set, -1));
    bool taken = false;  // after the loop: the last input, which is the IMU
    for (size_t i = 0; i < COUNT(inputs); i++)
      taken = set.subscriptions[i] && rcl_take(&subscriptions[i], inputs[i].message, NULL, NULL) == RCL_RET_OK;
    for (size_t i = 0; taken && i < COUNT(outputs); i++) require(rcl_publish(&publishers[i], outputs[i].message, NULL));
  }
}
