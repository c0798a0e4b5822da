add_executable(savictl client.cpp commands.cpp main.cpp map_e_calc.cpp render.cpp)
target_compile_definitions(savictl PRIVATE SAVI_VERSION="${PROJECT_VERSION}")
target_link_libraries(savictl PRIVATE savi_settings savi_datapath CLI11::CLI11 nlohmann_json::nlohmann_json)
