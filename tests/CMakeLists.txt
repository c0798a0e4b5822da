find_package(GTest)
find_package(rapidcheck QUIET)
if(NOT GTest_FOUND OR NOT rapidcheck_FOUND)
    message(STATUS "GoogleTest or RapidCheck is missing, so the tests are not built")
    return()
endif()

# Tests gain nothing from optimisation, and take several times as long to compile with it.
add_compile_options(-O0)

add_library(test_support STATIC support/packets.cpp support/world.cpp)
target_include_directories(test_support PUBLIC .)
target_link_libraries(test_support PUBLIC savi_features)

file(GLOB unit_sources CONFIGURE_DEPENDS unit/*.cpp)
add_executable(unit_tests ${unit_sources})
target_link_libraries(unit_tests PRIVATE test_support savi_doctor savi_etcd savi_frontends savi_managers savi_store GTest::gmock_main
                      rapidcheck SQLite::SQLite3)
add_test(NAME unit COMMAND unit_tests)

file(GLOB bpf_sources CONFIGURE_DEPENDS bpf/*.cpp)
add_executable(bpf_tests ${bpf_sources})
target_link_libraries(bpf_tests PRIVATE test_support PkgConfig::bpf Threads::Threads GTest::gtest)
add_test(NAME bpf COMMAND bpf_tests)

add_subdirectory(bench)
if(SAVI_SANITIZE AND CMAKE_CXX_COMPILER_ID STREQUAL "Clang")
    add_subdirectory(fuzz)
endif()
