# For a GRASS 8.5 that was built with CMake; other versions use the Makefile.
cmake_minimum_required(VERSION 3.22)
project(r.thalweg)
include(build_addon)

build_addon(r.thalweg ADDONS r.terraflow.py r.pflood r.emflow r.pfafstetter
            DOCFILES r.thalweg.html r.thalweg.md)

install(CODE "execute_process(
  COMMAND python3 \"${CMAKE_CURRENT_SOURCE_DIR}/tools/install.py\"
          library \"\${CMAKE_INSTALL_PREFIX}\"
  COMMAND_ERROR_IS_FATAL ANY)")
