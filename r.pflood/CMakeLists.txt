cmake_minimum_required(VERSION 3.22)
project(r.pflood LANGUAGES C)
include(build_addon)

file(GLOB manual RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} *.html *.md *.png)
build_addon(r.pflood SOURCES r.pflood.py DOCFILES ${manual})
