include(GNUInstallDirs)

install(TARGETS savid savi-agent DESTINATION ${CMAKE_INSTALL_SBINDIR})
install(TARGETS savictl DESTINATION ${CMAKE_INSTALL_BINDIR})
file(GLOB mibs ${PROJECT_SOURCE_DIR}/mibs/*-MIB)
install(FILES ${mibs} DESTINATION ${CMAKE_INSTALL_DATADIR}/snmp/mibs)
# Not beside the others, where they would hide the real IETF modules.
install(DIRECTORY ${PROJECT_SOURCE_DIR}/mibs/fallback/ DESTINATION ${CMAKE_INSTALL_DATADIR}/savi/mibs-fallback)
install(FILES man/savid.8 man/savictl.8 man/savi-agent.8 DESTINATION ${CMAKE_INSTALL_MANDIR}/man8)
install(FILES man/savid.toml.5 DESTINATION ${CMAKE_INSTALL_MANDIR}/man5)
install(FILES completion.bash DESTINATION ${CMAKE_INSTALL_DATADIR}/bash-completion/completions RENAME savictl)
install(FILES completion.bash DESTINATION ${CMAKE_INSTALL_DATADIR}/bash-completion/completions RENAME savid)
install(FILES savid.toml alerts.yml DESTINATION ${CMAKE_INSTALL_DATADIR}/savi)
install(FILES ${PROJECT_SOURCE_DIR}/README.md DESTINATION ${CMAKE_INSTALL_DOCDIR})
install(FILES ${PROJECT_SOURCE_DIR}/LICENSE DESTINATION ${CMAKE_INSTALL_DOCDIR} RENAME copyright)
install(DIRECTORY ${PROJECT_SOURCE_DIR}/docs DESTINATION ${CMAKE_INSTALL_DOCDIR})

# These two depend on the prefix, which 'cmake --install --prefix' and cpack choose later.
install(CODE "
    set(source \"${CMAKE_CURRENT_SOURCE_DIR}\")
    set(scratch \"${CMAKE_CURRENT_BINARY_DIR}\")
    set(bindir \"${CMAKE_INSTALL_BINDIR}\")
    set(sbindir \"${CMAKE_INSTALL_SBINDIR}\")
    include(\"${CMAKE_CURRENT_SOURCE_DIR}/install.cmake\")")

set(CPACK_GENERATOR DEB)
set(CPACK_SET_DESTDIR ON)
set(CPACK_INSTALL_PREFIX /usr)
set(CPACK_STRIP_FILES ON)
set(CPACK_PACKAGE_CONTACT "The savi project" CACHE STRING "The maintainer that the package names")
set(CPACK_PACKAGE_DESCRIPTION "savi stops a guest on a bridge from using an address that is not its own. It
learns who owns each address from DHCP and neighbour discovery, and enforces
that in XDP and tc. Installing it starts nothing.")
set(CPACK_INSTALL_DEFAULT_DIRECTORY_PERMISSIONS
    OWNER_READ OWNER_WRITE OWNER_EXECUTE GROUP_READ GROUP_EXECUTE WORLD_READ WORLD_EXECUTE)
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION net)
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
set(CPACK_DEBIAN_PACKAGE_SUGGESTS "snmpd, snmp, bpftool, bash-completion")
set(CPACK_DEBIAN_PACKAGE_CONTROL_STRICT_PERMISSION ON)
file(GLOB CPACK_DEBIAN_PACKAGE_CONTROL_EXTRA debian/*)
include(CPack)
