# These programs stand beside savi, or load it, so they are optimised as it is.
add_compile_options(-O2)

savi_bpf_object(reference reference_object)
savi_bpf_object(sources_only sources_only_object)
add_custom_target(bench_objects DEPENDS ${reference_object} ${sources_only_object})
add_executable(verdict_bench verdict_bench.cpp)
add_dependencies(verdict_bench bench_objects)
target_compile_definitions(verdict_bench PRIVATE REFERENCE_OBJECT="${reference_object}"
                           SOURCES_ONLY_OBJECT="${sources_only_object}")
target_link_libraries(verdict_bench PRIVATE test_support PkgConfig::bpf)

add_executable(bench_taps taps.cpp)
target_link_libraries(bench_taps PRIVATE test_support Threads::Threads)
add_executable(bench_load load.cpp)
target_link_libraries(bench_load PRIVATE test_support savi_bpf PkgConfig::bpf)

add_executable(bench_hosts hosts.cpp)
target_link_libraries(bench_hosts PRIVATE test_support savi_etcd)

add_executable(trivial_subagent trivial_subagent.cpp)
target_link_libraries(trivial_subagent PRIVATE savi_frontends ${NETSNMP_AGENT} ${NETSNMP})

add_custom_target(bench DEPENDS savid savictl savi-agent verdict_bench bench_load bench_taps bench_hosts trivial_subagent)
