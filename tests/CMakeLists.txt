find_package(GTest)
find_package(rapidcheck QUIET)
if(NOT GTest_FOUND OR NOT rapidcheck_FOUND)
    message(STATUS "GoogleTest or RapidCheck is missing, so the tests are not built")
    return()
endif()

# Tests gain nothing from optimisation, and take several times as long to compile with it.
add_compile_options(-O0)

# The checks of bpf/ for this machine's CPU, and the names of the maps, for support/simulated_kernel.cpp.
set(native ${CMAKE_CURRENT_SOURCE_DIR}/support/native)
list(TRANSFORM bpf_INCLUDE_DIRS PREPEND -I OUTPUT_VARIABLE bpf_flags)
add_custom_command(OUTPUT native_checks.o native_maps.inc
                   COMMAND ${BPF_CLANG} -O2 -g -fPIC -fno-strict-aliasing -Wall -Wextra -Werror=implicit-function-declaration
                           -I${native} -I${PROJECT_SOURCE_DIR}/bpf ${bpf_flags} -MD -MF native_checks.d
                           -c ${native}/checks.c -o ${CMAKE_CURRENT_BINARY_DIR}/native_checks.o
                   COMMAND sed -n "s/^\\s*struct bpf_map \\*\\(\\w*\\).$/SAVI_NATIVE_MAP(\\1)/p"
                           ${PROJECT_BINARY_DIR}/bpf/savi.skel.h > native_maps.inc
                   DEPENDS ${native}/checks.c skeleton ${PROJECT_BINARY_DIR}/bpf/savi.skel.h
                   DEPFILE ${CMAKE_CURRENT_BINARY_DIR}/native_checks.d VERBATIM)
add_custom_target(native_checks DEPENDS native_checks.o native_maps.inc)

add_library(test_support STATIC support/map_writer.cpp support/packets.cpp support/simulated_kernel.cpp support/world.cpp
            native_checks.o)
add_dependencies(test_support native_checks)
target_include_directories(test_support PUBLIC . PRIVATE ${CMAKE_CURRENT_BINARY_DIR})
target_link_libraries(test_support PUBLIC savi_features savi_ports savi_bpf PkgConfig::bpf)
# Every frame of every test goes through its maps.
set_source_files_properties(support/simulated_kernel.cpp PROPERTIES COMPILE_OPTIONS -O1)

# The linker sends the calls that a source names in WRAP and WRAP_AS to that source.
function(link_wrappers target source)
    set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${source})
    file(STRINGS ${source} wrapped REGEX "^WRAP")
    list(TRANSFORM wrapped REPLACE "^WRAP[_A-Z]*\\(([A-Za-z0-9_]+),.*" "LINKER:--wrap=\\1")
    target_link_options(${target} INTERFACE ${wrapped})
endfunction()
link_wrappers(test_support support/simulated_kernel.cpp)
target_link_options(test_support INTERFACE LINKER:--undefined=__wrap_bpf_map__fd)

# Three hosts and their etcd. The linker can divert only a call from another object file, so etcd's client has its own.
add_library(test_hosts OBJECT support/hostile_cluster.cpp support/simulated_etcd.cpp support/simulated_host.cpp
            support/simulated_lan.cpp)
set_target_properties(test_hosts PROPERTIES UNITY_BUILD OFF)
target_link_libraries(test_hosts PUBLIC test_support savi_etcd)
link_wrappers(test_hosts support/simulated_etcd.cpp)
set_source_files_properties(${PROJECT_SOURCE_DIR}/user/etcd/client.cpp TARGET_DIRECTORY savi_etcd
                            PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)

file(GLOB unit_sources CONFIGURE_DEPENDS unit/*.cpp)
add_executable(unit_tests ${unit_sources})
target_link_libraries(unit_tests PRIVATE test_hosts test_support savi_daemon savi_doctor savi_etcd savi_managers GTest::gmock_main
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
