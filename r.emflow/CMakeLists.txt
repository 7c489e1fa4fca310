file(GLOB manual RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} *.html *.md *.png)
build_addon(r.emflow SOURCES r.emflow.py DOCFILES ${manual})
