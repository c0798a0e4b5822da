# Runs at install time, with the variables that CMakeLists.txt sets for it.
cmake_path(ABSOLUTE_PATH bindir BASE_DIRECTORY ${CMAKE_INSTALL_PREFIX})
cmake_path(ABSOLUTE_PATH sbindir BASE_DIRECTORY ${CMAKE_INSTALL_PREFIX})

# TYPE is FILE or PROGRAM.
macro(install_template template type directory name)
    configure_file(${source}/${template} ${scratch}/${name} @ONLY)
    file(INSTALL ${scratch}/${name} DESTINATION ${directory} TYPE ${type})
    file(REMOVE ${scratch}/${name})
endmacro()

install_template(savid.service.in FILE ${CMAKE_INSTALL_PREFIX}/lib/systemd/system savid.service)
install_template(podman-hook.json.in FILE ${CMAKE_INSTALL_PREFIX}/share/containers/oci/hooks.d savi.json)
install_template(libvirt-hook.in PROGRAM ${CMAKE_INSTALL_PREFIX}/share/savi libvirt-hook)

file(RELATIVE_PATH agent ${CMAKE_INSTALL_PREFIX}/lib/cni ${sbindir}/savi-agent)
file(CREATE_LINK ${agent} ${scratch}/savi SYMBOLIC)
file(INSTALL ${scratch}/savi DESTINATION ${CMAKE_INSTALL_PREFIX}/lib/cni)
file(REMOVE ${scratch}/savi)

# Only a system-wide install writes to /etc, and never over the operator's file.
if(CMAKE_INSTALL_PREFIX MATCHES "^/usr(/local)?/?$")
    install_template(libvirt-hook.in PROGRAM /etc/libvirt/hooks/qemu.d savi)
    if(NOT EXISTS $ENV{DESTDIR}/etc/savi/savid.toml)
        file(INSTALL ${source}/savid.toml DESTINATION /etc/savi)
    endif()
endif()
