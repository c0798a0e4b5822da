# A library for each folder, with its subfolders. What a folder may include is what it links.
function(savi_library folder)
    cmake_parse_arguments(arg "" "" "USES;PRIVATE" ${ARGN})
    file(GLOB_RECURSE sources CONFIGURE_DEPENDS ${folder}/*.cpp)
    list(FILTER sources EXCLUDE REGEX "/main.cpp$")
    add_library(savi_${folder} STATIC ${sources})
    target_include_directories(savi_${folder} PUBLIC ${CMAKE_CURRENT_SOURCE_DIR})
    target_link_libraries(savi_${folder} PUBLIC ${arg_USES} PRIVATE ${arg_PRIVATE})
endfunction()

savi_library(util USES fmt::fmt PRIVATE spdlog::spdlog)
savi_library(net USES savi_util)
savi_library(core USES savi_net PRIVATE OpenSSL::Crypto)
savi_library(config USES savi_core nlohmann_json::nlohmann_json PRIVATE PkgConfig::toml)
savi_library(api USES savi_config)
savi_library(sources USES savi_api)
savi_library(store USES savi_api Threads::Threads PRIVATE SQLite::SQLite3)
savi_library(kernel USES savi_api PRIVATE savi_bpf PkgConfig::bpf PkgConfig::mnl PkgConfig::nftnl PkgConfig::cap ZLIB::ZLIB)
savi_library(features USES savi_kernel PRIVATE savi_bpf PkgConfig::bpf)
savi_library(frontends USES savi_api Threads::Threads PkgConfig::prometheus
             PRIVATE ${NETSNMP_AGENT} ${NETSNMP} PkgConfig::http ZLIB::ZLIB)
savi_library(doctor USES savi_kernel)
savi_library(managers USES savi_features savi_sources Threads::Threads PRIVATE CURL::libcurl pugixml::pugixml)
savi_library(cluster USES savi_api)
savi_library(etcd USES savi_cluster Threads::Threads PRIVATE CURL::libcurl OpenSSL::Crypto)
savi_library(daemon USES savi_cluster savi_features savi_frontends savi_sources savi_store PRIVATE PkgConfig::systemd)
target_include_directories(savi_core PUBLIC ${PROJECT_SOURCE_DIR}/bpf)  # for the table of drop reasons
target_include_directories(savi_frontends SYSTEM PUBLIC ${ASIO_INCLUDE})
target_compile_definitions(savi_api PUBLIC SAVI_VERSION="${PROJECT_VERSION}")

# The MIB file is the one place that sets the arc of the project's own module.
set(own_mib ${PROJECT_SOURCE_DIR}/mibs/SAVI-LINUX-MIB)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${own_mib})
file(STRINGS ${own_mib} arc REGEX "::= { netSnmpPlaypen [0-9]+ }")
string(REGEX MATCH "[0-9]+" arc "${arc}")
target_compile_definitions(savi_frontends PRIVATE SAVI_LINUX_MIB_ARC=${arc})

add_executable(savid daemon/main.cpp)
target_link_libraries(savid PRIVATE savi_daemon CLI11::CLI11)

add_executable(savi-agent managers/main.cpp)
target_link_libraries(savi-agent PRIVATE savi_etcd savi_managers)
