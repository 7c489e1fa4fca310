cmake_minimum_required(VERSION 3.22)
project(r.terraflow.py LANGUAGES C)
include(build_addon)

file(GLOB manual RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} *.html *.md *.png)
build_addon(r.terraflow.py SOURCES r.terraflow.py.py DOCFILES ${manual})
