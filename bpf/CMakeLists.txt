# Compiles the programs for each hook, links them into one object, and wraps that in a libbpf skeleton.
find_program(BPF_CLANG NAMES clang-19 clang REQUIRED)
find_program(BPFTOOL bpftool PATHS /usr/sbin REQUIRED)

set(flags -target bpf -mcpu=v3 -O2 -g -Wall -Wextra -fdebug-prefix-map=${PROJECT_SOURCE_DIR}=.
          -idirafter /usr/include/${CMAKE_LIBRARY_ARCHITECTURE})
list(TRANSFORM bpf_INCLUDE_DIRS PREPEND -I OUTPUT_VARIABLE libbpf_includes)
if(SAVI_WERROR)
    list(APPEND flags -Werror)
endif()

foreach(hook xdp tc)
    set(source ${CMAKE_CURRENT_SOURCE_DIR}/${hook}.bpf.c)
    set(object ${CMAKE_CURRENT_BINARY_DIR}/${hook}.bpf.o)
    add_custom_command(OUTPUT ${object}
                       COMMAND ${BPF_CLANG} ${flags} ${libbpf_includes} -MD -MF ${object}.d -c ${source} -o ${object}
                       DEPENDS ${source} DEPFILE ${object}.d VERBATIM)
    list(APPEND objects ${object})
endforeach()

add_custom_command(OUTPUT savi.skel.h
                   COMMAND ${BPFTOOL} gen object savi.bpf.o ${objects}
                   COMMAND ${BPFTOOL} gen skeleton savi.bpf.o name savi_bpf > savi.skel.h.new
                   COMMAND ${CMAKE_COMMAND} -E rename savi.skel.h.new savi.skel.h
                   DEPENDS ${objects} VERBATIM)
add_custom_target(skeleton DEPENDS savi.skel.h)

add_library(savi_bpf INTERFACE)
add_dependencies(savi_bpf skeleton)
target_include_directories(savi_bpf INTERFACE ${CMAKE_CURRENT_SOURCE_DIR})
target_include_directories(savi_bpf SYSTEM INTERFACE ${CMAKE_CURRENT_BINARY_DIR})
