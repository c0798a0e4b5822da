# The layers of the source. A file may include only the headers of its own target, and of the libraries that the target
# names under USES, directly or through others. Any other include fails the build.
set(SAVI_INCLUDE_ROOT ${PROJECT_SOURCE_DIR}/user)

# savi_library(NAME [FILES glob...] [USES library...] [PRIVATE library...]) makes savi_NAME, by default of the folder NAME
# with its subfolders. A file belongs to the first target that names it, and a main.cpp never to a library.
function(savi_library name)
    add_library(savi_${name} STATIC)
    savi_layer(savi_${name} "${name}/*" "/main\\.cpp$" ${ARGN})
endfunction()

# savi_program(NAME FILES glob... USES library...)
function(savi_program name)
    add_executable(${name})
    savi_layer(${name} "" "^$" ${ARGN})
endfunction()

function(savi_layer target default_glob excluded)
    cmake_parse_arguments(arg "" "" "FILES;USES;PRIVATE" ${ARGN})
    if(NOT arg_FILES)
        set(arg_FILES ${default_glob})
    endif()
    file(GLOB_RECURSE files CONFIGURE_DEPENDS ${arg_FILES})
    list(FILTER files INCLUDE REGEX "\\.[ch]pp$")
    list(FILTER files EXCLUDE REGEX "${excluded}")
    get_property(taken GLOBAL PROPERTY SAVI_TAKEN_FILES)
    list(REMOVE_ITEM files ${taken})
    set_property(GLOBAL APPEND PROPERTY SAVI_TAKEN_FILES ${files})

    set(visible ${files})
    list(FILTER visible INCLUDE REGEX "\\.hpp$")
    foreach(library ${arg_USES})
        get_property(headers GLOBAL PROPERTY SAVI_HEADERS_${library})
        list(APPEND visible ${headers})
    endforeach()
    list(REMOVE_DUPLICATES visible)
    set_property(GLOBAL PROPERTY SAVI_HEADERS_${target} ${visible})

    set(layer ${CMAKE_CURRENT_BINARY_DIR}/${target}.layer)
    set(check ${CMAKE_CURRENT_FUNCTION_LIST_DIR}/check_includes.cmake)
    file(CONFIGURE OUTPUT ${layer} CONTENT [=[
set(target @target@)
set(root [[@SAVI_INCLUDE_ROOT@]])
set(files [[@files@]])
set(visible [[@visible@]])
]=] @ONLY)
    add_custom_command(OUTPUT ${layer}.checked
                       COMMAND ${CMAKE_COMMAND} -DLAYER=${layer} -P ${check}
                       DEPENDS ${files} ${layer} ${check} COMMENT "Checking the includes of ${target}" VERBATIM)
    # A target of its own, since as a source it would make the compiler wait until the lower libraries are linked.
    add_custom_target(${target}_includes DEPENDS ${layer}.checked)
    add_dependencies(${target} ${target}_includes)

    target_sources(${target} PRIVATE ${files})
    target_include_directories(${target} PUBLIC ${SAVI_INCLUDE_ROOT})
    target_link_libraries(${target} PUBLIC ${arg_USES} PRIVATE ${arg_PRIVATE})
endfunction()
