# Builds one interface package for Python alone, as quickly as it can be built.
cmake_minimum_required(VERSION 3.20)
project(${PACKAGE} C CXX)

set(BUILD_TESTING OFF CACHE BOOL "")
set(CMAKE_UNITY_BUILD ON)
set(CMAKE_UNITY_BUILD_BATCH_SIZE 0)
set(CMAKE_SKIP_RPATH ON)
set(PYTHON_INSTALL_DIR python CACHE PATH "")

find_package(ament_cmake REQUIRED)
find_package(rosidl_default_generators REQUIRED)
foreach(dependency ${DEPENDENCIES} action_msgs service_msgs)
  find_package(${dependency} REQUIRED)
endforeach()

# rclpy uses only the C type supports, and the C++ ones take most of the time.
list(FILTER AMENT_EXTENSIONS_rosidl_generate_idl_interfaces EXCLUDE REGEX "^[a-z_]*_cpp:")

rosidl_generate_interfaces(${PROJECT_NAME} ${INTERFACES} DEPENDENCIES ${DEPENDENCIES})
# Its files reuse the names of static variables.
set_target_properties(${PROJECT_NAME}__rosidl_generator_c PROPERTIES UNITY_BUILD OFF)
ament_package()
