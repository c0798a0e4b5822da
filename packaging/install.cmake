# Runs at install time, with the variables that CMakeLists.txt sets for it.
cmake_path(ABSOLUTE_PATH bindir BASE_DIRECTORY ${CMAKE_INSTALL_PREFIX})
cmake_path(ABSOLUTE_PATH sbindir BASE_DIRECTORY ${CMAKE_INSTALL_PREFIX})
configure_file(${source}/savid.service.in ${scratch}/savid.service @ONLY)
file(INSTALL ${scratch}/savid.service DESTINATION ${CMAKE_INSTALL_PREFIX}/lib/systemd/system)
file(REMOVE ${scratch}/savid.service)

# Only a system-wide install writes to /etc, and never over the operator's file.
if(CMAKE_INSTALL_PREFIX MATCHES "^/usr(/local)?/?$" AND NOT EXISTS $ENV{DESTDIR}/etc/savi/savid.toml)
    file(INSTALL ${source}/savid.toml DESTINATION /etc/savi)
endif()
