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
install(DIRECTORY monitoring DESTINATION ${CMAKE_INSTALL_DATADIR}/savi)
install(FILES ../README.md ../CHANGELOG.md ../LICENSE DESTINATION ${CMAKE_INSTALL_DOCDIR})
install(DIRECTORY ${PROJECT_SOURCE_DIR}/docs DESTINATION ${CMAKE_INSTALL_DOCDIR})

# These two depend on the prefix, which 'cmake --install --prefix' chooses later.
install(CODE "
    set(source \"${CMAKE_CURRENT_SOURCE_DIR}\")
    set(scratch \"${CMAKE_CURRENT_BINARY_DIR}\")
    set(bindir \"${CMAKE_INSTALL_BINDIR}\")
    set(sbindir \"${CMAKE_INSTALL_SBINDIR}\")
    include(\"${CMAKE_CURRENT_SOURCE_DIR}/install.cmake\")")
