# Compiles the BPF programs into libbpf skeletons.
find_program(BPF_CLANG NAMES clang-19 clang REQUIRED)
find_program(BPFTOOL bpftool PATHS /usr/sbin REQUIRED)

# Compiles NAME.bpf.c of the calling folder, and sets the variable OUTPUT to the path of the object.
function(savi_bpf_object name output)
    set(source ${CMAKE_CURRENT_SOURCE_DIR}/${name}.bpf.c)
    set(object ${CMAKE_CURRENT_BINARY_DIR}/${name}.bpf.o)
    list(TRANSFORM bpf_INCLUDE_DIRS PREPEND -I OUTPUT_VARIABLE flags)
    if(SAVI_WERROR)
        list(APPEND flags -Werror)
    endif()
    add_custom_command(OUTPUT ${object}
                       COMMAND ${BPF_CLANG} -target bpf -mcpu=v3 -O2 -g -Wall -Wextra ${flags}
                               -fdebug-prefix-map=${PROJECT_SOURCE_DIR}=.
                               -idirafter /usr/include/${CMAKE_LIBRARY_ARCHITECTURE}
                               -MD -MF ${object}.d -c ${source} -o ${object}
                       DEPENDS ${source} DEPFILE ${object}.d VERBATIM)
    set(${output} ${object} PARENT_SCOPE)
endfunction()

# Links the objects of the names that follow into one, and wraps that in NAME.skel.h.
function(savi_skeleton name)
    foreach(part ${ARGN})
        savi_bpf_object(${part} object)
        list(APPEND objects ${object})
    endforeach()
    add_custom_command(OUTPUT ${name}.skel.h
                       COMMAND ${BPFTOOL} gen object ${name}.linked.o ${objects}
                       COMMAND ${BPFTOOL} gen skeleton ${name}.linked.o name ${name}_bpf > ${name}.skel.h.new
                       COMMAND ${CMAKE_COMMAND} -E rename ${name}.skel.h.new ${name}.skel.h
                       DEPENDS ${objects} VERBATIM)
endfunction()

savi_skeleton(savi xdp tc)
savi_skeleton(sockets sockets)
add_custom_target(skeleton DEPENDS savi.skel.h sockets.skel.h)

add_library(savi_bpf INTERFACE)
add_dependencies(savi_bpf skeleton)
target_include_directories(savi_bpf INTERFACE ${CMAKE_CURRENT_SOURCE_DIR})
target_include_directories(savi_bpf SYSTEM INTERFACE ${CMAKE_CURRENT_BINARY_DIR})
