# For a GRASS 8.5 that was built with CMake; other versions use the Makefile.
cmake_minimum_required(VERSION 3.22)
project(r.thalweg LANGUAGES C)
include(build_addon)

file(GLOB modules RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} r.*/CMakeLists.txt)
list(TRANSFORM modules REPLACE "/CMakeLists.txt$" "")
build_addon(r.thalweg ADDONS ${modules} DOCFILES r.thalweg.html r.thalweg.md)

# g.extension names the Python that will run the modules.
if(NOT PYTHON_EXECUTABLE)
  message(FATAL_ERROR "Set PYTHON_EXECUTABLE to the Python that GRASS uses")
endif()

# `make install` builds a copy without the library, which it installs itself.
if(EXISTS "${CMAKE_CURRENT_SOURCE_DIR}/lib")
  install(CODE "execute_process(
    COMMAND \"${PYTHON_EXECUTABLE}\" \"${CMAKE_CURRENT_SOURCE_DIR}/tools/install.py\"
            library \"\${CMAKE_INSTALL_PREFIX}\"
    COMMAND_ERROR_IS_FATAL ANY)")
endif()
