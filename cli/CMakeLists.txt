file(GLOB sources CONFIGURE_DEPENDS *.cpp)
add_executable(savictl ${sources})
target_compile_definitions(savictl PRIVATE SAVI_VERSION="${PROJECT_VERSION}")
target_link_libraries(savictl PRIVATE savi_doctor savi_leases CLI11::CLI11 nlohmann_json::nlohmann_json)
