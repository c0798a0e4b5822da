file(GLOB sources CONFIGURE_DEPENDS *.cpp)
add_executable(savictl ${sources})
target_link_libraries(savictl PRIVATE savi_doctor savi_features savi_sources CLI11::CLI11)
