cmake_minimum_required(VERSION 3.21)
project(vendor_msgs)

find_package(ament_cmake REQUIRED)
find_package(rosidl_default_generators REQUIRED)

rosidl_generate_interfaces(${PROJECT_NAME} msg/PeerRange.msg msg/UwbRanges.msg)

ament_package()
