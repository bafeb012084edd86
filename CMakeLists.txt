cmake_minimum_required(VERSION 3.18...3.31)
project(madgpu LANGUAGES NONE)

# With no compiler at all, install everything but the native code. On Linux, a compiler that fails
# must stop the install. But a Mac with no developer tools has a `c++` that only prints a message,
# and Clang on Windows may lack its libraries.
separate_arguments(asked NATIVE_COMMAND "$ENV{CXX}")
list(POP_FRONT asked command)
find_program(asked_for NAMES ${CMAKE_CXX_COMPILER} ${command} "$ENV{CXX}" NO_CMAKE_SYSTEM_PATH)
if(NOT asked_for)
  find_program(CMAKE_CXX_COMPILER NAMES c++ g++ clang++ NO_CMAKE_SYSTEM_PATH)
endif()

set(is_usable NO)
if(asked_for OR CMAKE_CXX_COMPILER)
  set(is_usable YES)
  if(WIN32 OR APPLE)
    include(cmake/usable_compiler.cmake)
  endif()
endif()
if(NOT is_usable)
  message(WARNING "No usable C++ compiler was found: madgpu will have no fused engine.")
  install(CODE "")
  return()
endif()
enable_language(CXX)

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)

find_package(Python REQUIRED COMPONENTS Interpreter Development.Module)
find_package(nanobind CONFIG REQUIRED)

nanobind_add_module(_native NOMINSIZE kernels/cpu/module.cpp kernels/cpu/portable.cpp)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64|amd64")
  target_sources(_native PRIVATE kernels/cpu/avx2.cpp kernels/cpu/avx512.cpp)
  # The last two were found by trial: they keep the interleaving that hides latency.
  set_source_files_properties(kernels/cpu/avx2.cpp PROPERTIES COMPILE_OPTIONS
    "-mavx2;-mfma;$<$<CXX_COMPILER_ID:GNU>:-fno-tree-ter>;-mtune=skylake")
  set_source_files_properties(kernels/cpu/avx512.cpp PROPERTIES COMPILE_OPTIONS "-mavx512f")
endif()

# Splitting the kernel's many unrolled loops would take half of the build, and gains nothing.
target_compile_options(_native PRIVATE $<$<CXX_COMPILER_ID:GNU>:-fno-split-loops>)

# Of a standard function that several builds use, the linker keeps the first: so the plainest leads.
set(vector kernels/data/vector)
nanobind_add_module(_compiled NOMINSIZE kernels/data/module.cpp ${vector}/portable.cpp)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64|amd64")
  target_sources(_compiled PRIVATE ${vector}/avx2.cpp ${vector}/avx512.cpp)
  set_source_files_properties(${vector}/avx2.cpp PROPERTIES COMPILE_OPTIONS "-mavx2;-mtune=skylake")
  set_source_files_properties(${vector}/avx512.cpp PROPERTIES COMPILE_OPTIONS "-mavx512bw;-mavx512dq")
endif()
# Where a short loop happens to lie would otherwise change its speed by a tenth.
target_compile_options(_compiled PRIVATE -falign-loops=32)
# Nothing reads the processor's exception flags, so a loop may compute both sides of a choice.
target_compile_options(_compiled PRIVATE -fno-trapping-math)

if(MINGW)
  foreach(module _native _compiled)
    # Python does not look for the compiler's own libraries on the PATH.
    target_link_options(${module} PRIVATE -static)
    # On Windows, GCC does not align the stack for the AVX vectors that it keeps there.
    target_compile_options(${module} PRIVATE
      "$<$<CXX_COMPILER_ID:GNU>:SHELL:-Xassembler -muse-unaligned-vector-move>")
  endforeach()
endif()

# Equal bits on every device need each operation rounded as written, whatever CXXFLAGS says.
foreach(module _native _compiled)
  target_compile_options(${module} PRIVATE -O3 -fno-fast-math -ffp-contract=off -fno-math-errno)
endforeach()

install(TARGETS _native LIBRARY DESTINATION madgpu/_engines)
install(TARGETS _compiled LIBRARY DESTINATION madgpu/_library)
# NVRTC compiles these on the user's machine.
install(DIRECTORY kernels DESTINATION madgpu/_engines PATTERN cpu EXCLUDE PATTERN data EXCLUDE)
