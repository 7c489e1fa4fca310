cmake_minimum_required(VERSION 3.22)
project(r.thalweg.condition LANGUAGES C)
include(build_addon)

file(GLOB manual RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} *.html *.md *.png)
build_addon(r.thalweg.condition SOURCES r.thalweg.condition.py DOCFILES ${manual})
