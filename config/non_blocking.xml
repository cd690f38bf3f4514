<?xml version="1.0" encoding="UTF-8"?>
<!-- Fast DDS for a robot on Wi-Fi. Give it to every ROS process on the robot:

       export FASTRTPS_DEFAULT_PROFILES_FILE=/path/to/non_blocking.xml

     When the network drops, packets for hosts that no longer answer fill the socket's buffer. By
     default a publisher then waits, and so starves its subscribers on the same robot too. -->
<profiles xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
  <transport_descriptors>
    <transport_descriptor>
      <transport_id>memory</transport_id>
      <type>SHM</type>
    </transport_descriptor>
    <transport_descriptor>
      <transport_id>udp</transport_id>
      <type>UDPv4</type>
      <non_blocking_send>true</non_blocking_send>
    </transport_descriptor>
  </transport_descriptors>
  <participant profile_name="non_blocking" is_default_profile="true">
    <rtps>
      <userTransports>
        <transport_id>memory</transport_id>
        <transport_id>udp</transport_id>
      </userTransports>
      <useBuiltinTransports>false</useBuiltinTransports>
    </rtps>
  </participant>
</profiles>
