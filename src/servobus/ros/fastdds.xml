<?xml version="1.0" encoding="UTF-8"?>
<!-- A lost message holds up all later ones until the next heartbeat, by default for 3 s. -->
<profiles xmlns="http://www.eprosima.com">
  <data_writer profile_name="servobus" is_default_profile="true">
    <times>
      <heartbeatPeriod>
        <sec>0</sec>
        <nanosec>100000000</nanosec>
      </heartbeatPeriod>
    </times>
  </data_writer>
</profiles>
