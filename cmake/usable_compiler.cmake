# Sets is_usable to whether the C++ compiler runs, finds its headers, and is GCC or a Clang in GCC's
# manner. The kernels are written in their vector extensions, which MSVC lacks.
set(probe "${CMAKE_CURRENT_BINARY_DIR}/probe.cpp")
file(WRITE "${probe}" "#include <vector>\n#ifndef __GNUC__\n#error\n#endif\n")
if(CMAKE_CXX_COMPILER)
  set(compiler ${CMAKE_CXX_COMPILER})
else()
  set(compiler "${asked_for}")
  if(NOT EXISTS "$ENV{CXX}")  # it is a command with options, and not a path with spaces
    list(APPEND compiler ${asked})
  endif()
endif()
execute_process(COMMAND ${compiler} -E "${probe}" RESULT_VARIABLE status OUTPUT_QUIET ERROR_QUIET)
string(COMPARE EQUAL "${status}" 0 is_usable)
