// The CUDA runtime and driver calls that CuPy makes, for devices whose memory is the host's.
//
// Every call finishes its work before it returns. A call that is not here reports "not supported".
// Each device is like an A100, but has only two multiprocessors, so that small launches fill it.

#include <cuda.h>
#include <cuda_runtime_api.h>
#include <dlfcn.h>

#include <chrono>
#include <cstdlib>
#include <cstring>
#include <map>
#include <mutex>
#include <string>
#include <vector>

#include "../ptx/launch.h"

struct CUevent_st {
    int device;
    std::chrono::steady_clock::time_point time;
};
struct CUmod_st {
    int device;
    void* library;
};
struct CUfunc_st {
    int device;
    const Kernel* kernel;
    u32 most_dynamic_shared;
};

// __init__.py sets these.
void* (*host_cuda_load)(const char* ptx);
int (*host_cuda_launch)(Request*);

namespace {

constexpr int DEVICES = 2, PINNED = -1;
constexpr size_t CAPACITY = size_t(4) << 30;
constexpr int SHARED = 48 << 10, MOST_SHARED = 163 << 10;
constexpr int REGISTERS = 168;  // of every kernel: only the assembler knows the true number

const auto& ATTRIBUTES = *new std::map<cudaDeviceAttr, int>{
    {cudaDevAttrComputeCapabilityMajor, 8},
    {cudaDevAttrMultiProcessorCount, 2},
    {cudaDevAttrWarpSize, 32},
    {cudaDevAttrMaxThreadsPerBlock, 1024},
    {cudaDevAttrMaxThreadsPerMultiProcessor, 2048},
    {cudaDevAttrMaxRegistersPerMultiprocessor, 65536},
    {cudaDevAttrMaxSharedMemoryPerBlock, SHARED},
    {cudaDevAttrMaxSharedMemoryPerBlockOptin, MOST_SHARED},
    {cudaDevAttrReservedSharedMemoryPerBlock, 1024},
    {cudaDevAttrMaxSharedMemoryPerMultiprocessor, MOST_SHARED + 1024},
    {cudaDevAttrUnifiedAddressing, 1},
};

struct Allocation {
    size_t size;
    int device;
};
auto& allocations = *new std::map<u64, Allocation>;  // never destroyed: CuPy frees at exit too
std::mutex allocating, launching[DEVICES];
thread_local int current = 0;

bool exists(int device) { return 0 <= device && device < DEVICES; }

// Returns the allocation that holds an address, or null for ordinary host memory.
const Allocation* owner(const void* pointer) {
    const std::lock_guard lock(allocating);
    auto found = allocations.upper_bound(u64(pointer));
    if (found == allocations.begin()) return nullptr;
    --found;
    return u64(pointer) < found->first + found->second.size ? &found->second : nullptr;
}

bool is_on_a_device(const void* pointer) {
    const Allocation* found = owner(pointer);
    return found && found->device != PINNED;
}

std::vector<Region> regions_of_current() {
    const std::lock_guard lock(allocating);
    std::vector<Region> regions;
    for (const auto& [start, each] : allocations)
        if (each.device == current) regions.push_back({start, each.size});
    return regions;
}

size_t free_bytes() {
    size_t left = CAPACITY;
    for (const Region& region : regions_of_current()) left -= region.size;
    return left;
}

cudaError_t allocate(void** pointer, size_t size, int device) {
    *pointer = nullptr;
    if (!size) return cudaSuccess;
    if (size > free_bytes() || posix_memalign(pointer, 512, size)) return cudaErrorMemoryAllocation;
    std::memset(*pointer, 0xCD, size);  // a GPU's fresh memory is not zero either
    const std::lock_guard lock(allocating);
    allocations[u64(*pointer)] = {size, device};
    return cudaSuccess;
}

const char* text_of(int status) {
    static thread_local std::string text;
    text = "status " + std::to_string(status) + " of the host runtime";
    return text.c_str();
}

// Stores a call's one result.
template <class T, class Value>
cudaError_t give(T* result, Value value) {
    *result = value;
    return cudaSuccess;
}

}  // namespace

extern "C" {

int host_cuda_unsupported() { return cudaErrorNotSupported; }

// Errors, versions and devices.

cudaError_t cudaGetLastError() { return cudaSuccess; }
const char* cudaGetErrorName(cudaError_t) { return "cudaError"; }
const char* cudaGetErrorString(cudaError_t status) { return text_of(status); }
CUresult cuGetErrorName(CUresult, const char** name) { return CUresult(give(name, "CUDA_ERROR")); }
CUresult cuGetErrorString(CUresult status, const char** text) {
    return CUresult(give(text, text_of(status)));
}
cudaError_t cudaDriverGetVersion(int* version) { return give(version, CUDART_VERSION); }
cudaError_t cudaRuntimeGetVersion(int* version) { return give(version, CUDART_VERSION); }
cudaError_t cudaGetDeviceCount(int* count) { return give(count, DEVICES); }
cudaError_t cudaGetDevice(int* device) { return give(device, current); }
cudaError_t cudaDeviceCanAccessPeer(int* can, int, int) { return give(can, 0); }
cudaError_t cudaDeviceSynchronize() { return cudaSuccess; }

cudaError_t cudaSetDevice(int device) {
    if (!exists(device)) return cudaErrorInvalidDevice;
    return give(&current, device);
}

cudaError_t cudaDeviceGetAttribute(int* value, cudaDeviceAttr name, int device) {
    if (!exists(device)) return cudaErrorInvalidDevice;
    return give(value, ATTRIBUTES.count(name) ? ATTRIBUTES.at(name) : 0);
}

cudaError_t cudaGetDeviceProperties(cudaDeviceProp* properties, int device) {
    if (!exists(device)) return cudaErrorInvalidDevice;
    *properties = {"Host memory"};
    return give(&properties->warpSize, ATTRIBUTES.at(cudaDevAttrWarpSize));
}

// Memory.

cudaError_t cudaMalloc(void** pointer, size_t size) { return allocate(pointer, size, current); }
cudaError_t cudaHostAlloc(void** pointer, size_t size, unsigned) {
    return allocate(pointer, size, PINNED);
}
cudaError_t cudaFree(void* pointer) {
    const std::lock_guard lock(allocating);
    if (pointer && !allocations.erase(u64(pointer))) return cudaErrorInvalidValue;
    std::free(pointer);
    return cudaSuccess;
}
cudaError_t cudaFreeHost(void* pointer) { return cudaFree(pointer); }

cudaError_t cudaMemGetInfo(size_t* free, size_t* total) {
    *total = CAPACITY;
    return give(free, free_bytes());
}

cudaError_t cudaPointerGetAttributes(cudaPointerAttributes* attributes, const void* pointer) {
    const Allocation* found = owner(pointer);
    *attributes = {cudaMemoryTypeUnregistered, cudaInvalidDeviceId};
    if (!found) return cudaSuccess;
    const bool is_pinned = found->device == PINNED;
    attributes->type = is_pinned ? cudaMemoryTypeHost : cudaMemoryTypeDevice;
    attributes->device = is_pinned ? current : found->device;
    return give(&attributes->devicePointer, const_cast<void*>(pointer));
}

cudaError_t cudaMemcpy(void* to, const void* from, size_t size, cudaMemcpyKind kind) {
    constexpr cudaMemcpyKind KINDS[2][2] = {{cudaMemcpyHostToHost, cudaMemcpyHostToDevice},
                                            {cudaMemcpyDeviceToHost, cudaMemcpyDeviceToDevice}};
    const cudaMemcpyKind actual = KINDS[is_on_a_device(from)][is_on_a_device(to)];
    if (size && kind != actual && kind != cudaMemcpyDefault) return cudaErrorInvalidValue;
    std::memmove(to, from, size);
    return cudaSuccess;
}
cudaError_t cudaMemcpyAsync(void* to, const void* from, size_t size, cudaMemcpyKind kind,
                            cudaStream_t) {
    return cudaMemcpy(to, from, size, kind);
}
cudaError_t cudaMemset(void* to, int value, size_t size) {
    if (size && !is_on_a_device(to)) return cudaErrorInvalidValue;
    std::memset(to, value, size);
    return cudaSuccess;
}
cudaError_t cudaMemsetAsync(void* to, int value, size_t size, cudaStream_t) {
    return cudaMemset(to, value, size);
}

// The default stream, and events.

cudaError_t cudaStreamSynchronize(cudaStream_t) { return cudaSuccess; }
cudaError_t cudaStreamIsCapturing(cudaStream_t, cudaStreamCaptureStatus* status) {
    return give(status, cudaStreamCaptureStatusNone);
}
cudaError_t cudaEventCreateWithFlags(cudaEvent_t* event, unsigned) {
    return give(event, new CUevent_st{current});
}
cudaError_t cudaEventDestroy(cudaEvent_t event) {
    delete event;
    return cudaSuccess;
}
cudaError_t cudaEventRecord(cudaEvent_t event, cudaStream_t) {
    if (event->device != current) return cudaErrorInvalidResourceHandle;
    return give(&event->time, std::chrono::steady_clock::now());
}
cudaError_t cudaEventQuery(cudaEvent_t) { return cudaSuccess; }
cudaError_t cudaEventSynchronize(cudaEvent_t) { return cudaSuccess; }
cudaError_t cudaEventElapsedTime(float* result, cudaEvent_t start, cudaEvent_t stop) {
    return give(result, std::chrono::duration<float, std::milli>(stop->time - start->time).count());
}

// Modules and kernels.

CUresult cuModuleLoadData(CUmodule* module, const void* ptx) {
    void* library = host_cuda_load(static_cast<const char*>(ptx));
    return library ? CUresult(give(module, new CUmod_st{current, library})) : CUDA_ERROR_INVALID_PTX;
}
CUresult cuModuleUnload(CUmodule) { return CUDA_SUCCESS; }

CUresult cuModuleGetFunction(CUfunction* function, CUmodule module, const char* name) {
    const std::string symbol = std::string("kernel_") + name;
    const auto* kernel = static_cast<const Kernel*>(dlsym(module->library, symbol.c_str()));
    if (!kernel) return CUDA_ERROR_NOT_FOUND;
    *function = new CUfunc_st{module->device, kernel, SHARED - kernel->static_shared};
    return CUDA_SUCCESS;
}

CUresult cuFuncGetAttribute(int* value, CUfunction_attribute name, CUfunction) {
    if (name != CU_FUNC_ATTRIBUTE_NUM_REGS) return CUDA_ERROR_NOT_SUPPORTED;
    return CUresult(give(value, REGISTERS));
}

CUresult cuFuncSetAttribute(CUfunction function, CUfunction_attribute name, int value) {
    if (name != CU_FUNC_ATTRIBUTE_MAX_DYNAMIC_SHARED_SIZE_BYTES) return CUDA_ERROR_NOT_SUPPORTED;
    if (function->kernel->static_shared + value > MOST_SHARED) return CUDA_ERROR_INVALID_VALUE;
    return CUresult(give(&function->most_dynamic_shared, value));
}

CUresult cuLaunchKernel(CUfunction function, u32 grid_x, u32 grid_y, u32 grid_z, u32 block_x,
                        u32 block_y, u32 block_z, u32 shared, CUstream, void** arguments, void**) {
    const u64 blocks = u64(grid_x) * grid_y * grid_z, threads = u64(block_x) * block_y * block_z;
    if (function->device != current) return CUDA_ERROR_INVALID_HANDLE;
    if (!blocks || !threads || threads > function->kernel->most_threads ||
        shared > function->most_dynamic_shared)
        return CUDA_ERROR_INVALID_VALUE;
    const std::lock_guard lock(launching[current]);
    std::vector<Region> regions = regions_of_current();
    Request request{function->kernel, {grid_x, grid_y, grid_z}, {block_x, block_y, block_z}, shared};
    request.arguments = arguments;
    request.regions = regions.data(), request.region_count = regions.size();
    return CUresult(host_cuda_launch(&request));
}

}  // extern "C"
