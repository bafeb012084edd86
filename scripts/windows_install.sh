#!/usr/bin/env bash
# Installs this checkout three times for the Python that scripts/windows_python.sh put in FOLDER:
#
#     FOLDER/plain     by pip under Wine, where there is no compiler
#     FOLDER/native    that, with the native code cross-compiled through CMakeLists.txt by MinGW
#     FOLDER/clang     likewise, by Clang with MinGW's libraries
#
#     scripts/windows_install.sh FOLDER
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
home=$(realpath "$1")
cd "$home"
rm -rf plain native clang
./python -m pip install --quiet --no-deps --no-index --find-links wheels --target plain "Z:$root"

install_compiled() {
    cmake -S "$root" -B "build-$1" -DCMAKE_BUILD_TYPE=Release "${@:2}" \
        -DCMAKE_SYSTEM_NAME=Windows -DCMAKE_SYSTEM_PROCESSOR=AMD64 \
        -DPython_EXECUTABLE="$home/python" -DCMAKE_CROSSCOMPILING_EMULATOR=bash \
        -DPython_INCLUDE_DIR="$home/cpython/include" \
        -DPython_LIBRARY="$home/cpython/libs/python312.lib" \
        -Dnanobind_DIR="$home/cpython/Lib/site-packages/nanobind/cmake" >"$1.log"
    cmake --build "build-$1" --parallel 2 &>>"$1.log" || { tail -n 40 "$1.log" && false; }
    cp -r plain "$1"
    cmake --install "build-$1" --prefix "$1" >>"$1.log"
}

mingw=$(command -v x86_64-w64-mingw32-g++-posix)
install_compiled native -DCMAKE_CXX_COMPILER="$mingw"
# Debian's Clang does not find MinGW's folder by itself, because of the suffix in its name.
libraries=$(dirname "$("$mingw" -print-libgcc-file-name)")
headers="-isystem $libraries/include/c++ -isystem $libraries/include/c++/x86_64-w64-mingw32"
install_compiled clang -DCMAKE_CXX_COMPILER="$(command -v clang++)" \
    -DCMAKE_CXX_FLAGS="--target=x86_64-w64-mingw32 $headers" \
    -DCMAKE_MODULE_LINKER_FLAGS="-L$libraries -pthread" \
    -DCMAKE_EXE_LINKER_FLAGS="-L$libraries -pthread"
