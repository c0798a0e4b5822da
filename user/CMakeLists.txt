# The libraries, lowest first. Each may include only what it USES: see cmake/layers.cmake.
savi_library(util USES fmt::fmt PRIVATE spdlog::spdlog PkgConfig::utf8proc)
savi_library(net USES savi_util)
savi_library(core USES savi_net PRIVATE OpenSSL::Crypto)
savi_library(config USES savi_core nlohmann_json::nlohmann_json PRIVATE PkgConfig::toml)
savi_library(protocol FILES api/protocol/* USES savi_config)
savi_library(api USES savi_protocol)
savi_library(sources USES savi_api)
savi_library(store USES savi_config Threads::Threads PRIVATE SQLite::SQLite3 ZLIB::ZLIB)
savi_library(netlink FILES kernel/netlink/* kernel/capabilities.* USES savi_core PkgConfig::mnl PRIVATE PkgConfig::cap)
savi_library(kernel USES savi_config savi_netlink PRIVATE savi_bpf PkgConfig::bpf ZLIB::ZLIB)
savi_library(ports USES savi_kernel savi_protocol)
# Every config.* in features, and the plain values that their sections hold.
savi_library(feature_config FILES features/config.* features/map_e/domain.* features/map_e/overlap.*
             features/map_e/rule.* features/udplite/model.hpp
             USES savi_config)
savi_library(features USES savi_api savi_feature_config savi_kernel PRIVATE savi_bpf PkgConfig::bpf)
savi_library(frontends USES savi_api Threads::Threads PkgConfig::prometheus
             PRIVATE ${NETSNMP_AGENT} ${NETSNMP} PkgConfig::http ZLIB::ZLIB)
savi_library(doctor USES savi_ports)
savi_library(managers USES savi_feature_config savi_netlink savi_sources Threads::Threads PRIVATE CURL::libcurl pugixml::pugixml)
savi_library(cluster USES savi_api)
savi_library(etcd USES savi_cluster Threads::Threads PRIVATE CURL::libcurl OpenSSL::Crypto)
savi_library(daemon USES savi_cluster savi_features savi_frontends savi_ports savi_sources savi_store PRIVATE PkgConfig::systemd)
target_include_directories(savi_core PUBLIC ${PROJECT_SOURCE_DIR}/bpf)  # for the table of drop reasons
target_include_directories(savi_frontends SYSTEM PUBLIC ${ASIO_INCLUDE})
target_compile_definitions(savi_api PUBLIC SAVI_VERSION="${PROJECT_VERSION}")

# The MIB file is the one place that sets the arc of the project's own module.
set(own_mib ${PROJECT_SOURCE_DIR}/mibs/SAVI-LINUX-MIB)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${own_mib})
file(STRINGS ${own_mib} arc REGEX "::= { netSnmpPlaypen [0-9]+ }")
string(REGEX MATCH "[0-9]+" arc "${arc}")
target_compile_definitions(savi_frontends PRIVATE SAVI_LINUX_MIB_ARC=${arc})

savi_program(savid FILES daemon/main.cpp USES savi_daemon CLI11::CLI11)
savi_program(savi-agent FILES managers/main.cpp USES savi_etcd savi_managers)
