// The driver API, as strict as its manual allows: work is done only when its stream is waited for,
// every allocation is a block of the heap of just its size, and the limits are those of sm_75.
//
// These settings are environment variables, after EMULATED_CUDA_:
//   MEMORY, DRIVER, CAPABILITY, POOLS  the device: its bytes, 12000, 75, and 0 for no memory pools
//   FAIL=name:n:code                   the n-th call of a function, or run of a kernel, fails
//   AFTER=kernel:n                     those calls are counted from this run of a kernel on
//   LARGEST=bytes                      cuMemAlloc finds no room for more than this at once
//   SKIP=kernel                        a kernel does nothing
//   DROP_BARRIER=file:line             a barrier does nothing

#include <cuda.h>

#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <functional>
#include <map>
#include <mutex>
#include <utility>

#include "emulator.h"

using namespace emulator;

std::string emulator::setting(const char* name) {
  const char* const value = std::getenv((std::string("EMULATED_CUDA_") + name).c_str());
  return value ? value : "";
}

void emulator::misuse(const std::string& what) {
  std::fprintf(stderr, "CUDA emulator: %s\n", what.c_str());
  std::abort();
}

struct CUctx_st {};
struct CUmemPoolHandle_st {};

struct CUmod_st {
  std::string ptx;
};

struct CUfunc_st {
  const Kernel& kernel;
  size_t most_dynamic_shared_bytes;
};

struct CUstream_st {
  std::vector<std::function<void()>> queued;
};

namespace {

constexpr size_t DEFAULT_SHARED_BYTES = 48 << 10;
constexpr size_t MOST_SHARED_BYTES = 64 << 10;

size_t number(const char* name, size_t otherwise) {
  return setting(name).empty() ? otherwise : std::stoull(setting(name));
}

struct Device {
  std::mutex mutex;
  CUctx_st context;
  CUmemPoolHandle_st pool;
  bool is_started = false;
  const size_t memory_bytes = number("MEMORY", 1 << 30);
  size_t used_bytes = 0;
  std::map<CUdeviceptr, size_t> allocations;
  // Any error but a lack of memory stays, as one in a kernel does on a GPU.
  CUresult lasting_error = CUDA_SUCCESS;
  const std::string skipped = setting("SKIP"), failure = setting("FAIL");
  size_t failing_calls = 0;
  std::string awaited = setting("AFTER");
  std::map<std::string, size_t> runs;
};

// Never destroyed, since the addon's threads may outlive `main`.
Device& device = *new Device;
thread_local CUcontext current;

void require(bool holds, const char* otherwise) {
  if (!holds) misuse(otherwise);
}

CUresult injected_error(const std::string& name) {
  if (device.lasting_error || !device.failure.starts_with(name + ":")) return device.lasting_error;
  if (!device.awaited.empty()) return CUDA_SUCCESS;
  size_t turn = 0;
  unsigned code = 0;
  std::sscanf(device.failure.c_str() + name.size(), ":%zu:%u", &turn, &code);
  if (++device.failing_calls != turn) return CUDA_SUCCESS;
  if (code != CUDA_ERROR_OUT_OF_MEMORY) device.lasting_error = CUresult(code);
  return CUresult(code);
}

char* memory(CUdeviceptr address, size_t bytes) {
  auto block = device.allocations.upper_bound(address);
  require(block != device.allocations.begin(), "an address is not in device memory");
  block--;
  require(address + bytes <= block->first + block->second, "a copy overruns its allocation");
  return reinterpret_cast<char*>(address);
}

CUresult allocate(CUdeviceptr* address, size_t bytes) {
  require(bytes > 0, "an allocation is empty");
  if (device.used_bytes + bytes > device.memory_bytes) return CUDA_ERROR_OUT_OF_MEMORY;
  *address = reinterpret_cast<CUdeviceptr>(std::memset(std::malloc(bytes), JUNK, bytes));
  device.allocations[*address] = bytes;
  device.used_bytes += bytes;
  return CUDA_SUCCESS;
}

// Gives what releases the memory, which already counts as free.
std::function<void()> retire(CUdeviceptr address) {
  const auto block = device.allocations.extract(address);
  require(!block.empty(), "memory is freed that is not allocated");
  device.used_bytes -= block.mapped();
  return [address] { std::free(reinterpret_cast<void*>(address)); };
}

CUresult enqueue(CUstream stream, std::function<void()> work) {
  stream->queued.push_back(std::move(work));
  return CUDA_SUCCESS;
}

template <typename Place, typename Value>
CUresult answer(Place* place, Value value) {
  *place = value;
  return CUDA_SUCCESS;
}

}  // namespace

#define CALL()                              \
  const std::lock_guard lock(device.mutex); \
  if (const CUresult error = injected_error(__func__)) return error
#define DEVICE_CALL() \
  CALL();             \
  require(device.is_started, "cuInit has not been called")
#define CONTEXT_CALL() \
  DEVICE_CALL();       \
  require(current == &device.context, "the calling thread has no context")

CUresult cuDriverGetVersion(int* version) { return answer(version, number("DRIVER", 12000)); }

CUresult cuGetErrorName(CUresult error, const char** name) {
#define NAME(code) \
  if (error == code) return answer(name, #code)
  NAME(CUDA_ERROR_NO_DEVICE);
  NAME(CUDA_ERROR_INVALID_PTX);
  NAME(CUDA_ERROR_ILLEGAL_ADDRESS);
  NAME(CUDA_ERROR_LAUNCH_FAILED);
  return CUDA_ERROR_INVALID_VALUE;
}

CUresult cuInit(unsigned) {
  CALL();
  return answer(&device.is_started, true);
}

CUresult cuDeviceGet(CUdevice* handle, int ordinal) {
  DEVICE_CALL();
  return ordinal == 0 ? answer(handle, 0) : CUDA_ERROR_INVALID_DEVICE;
}

CUresult cuDeviceGetName(char* name, int length, CUdevice) {
  DEVICE_CALL();
  std::snprintf(name, length, "CPU emulation of a GPU");
  return CUDA_SUCCESS;
}

CUresult cuDeviceGetAttribute(int* value, CUdevice_attribute attribute, CUdevice) {
  DEVICE_CALL();
  switch (attribute) {
    case CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MAJOR:
      return answer(value, number("CAPABILITY", 75) / 10);
    case CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MINOR:
      return answer(value, number("CAPABILITY", 75) % 10);
    case CU_DEVICE_ATTRIBUTE_MAX_SHARED_MEMORY_PER_BLOCK_OPTIN:
      return answer(value, MOST_SHARED_BYTES);
    case CU_DEVICE_ATTRIBUTE_MEMORY_POOLS_SUPPORTED:
      return answer(value, number("POOLS", 1));
    default:
      misuse("that attribute of the device is not emulated");
  }
}

CUresult cuDevicePrimaryCtxRetain(CUcontext* context, CUdevice) {
  DEVICE_CALL();
  return answer(context, &device.context);
}

CUresult cuDevicePrimaryCtxRelease(CUdevice) { return CUDA_SUCCESS; }

CUresult cuCtxSetCurrent(CUcontext context) {
  DEVICE_CALL();
  return answer(&current, context);
}

CUresult cuModuleLoadData(CUmodule* module, const void* image) {
  CONTEXT_CALL();
  return answer(module, new CUmod_st{static_cast<const char*>(image)});
}

// The PTX is not run, but it must have the kernel, with an argument of the same size.
CUresult cuModuleGetFunction(CUfunction* function, CUmodule module, const char* name) {
  CONTEXT_CALL();
  for (const Kernel& kernel : kernels()) {
    const std::string declared =
        " " + std::string(name) + "_param_0[" + std::to_string(kernel.argument_bytes) + "]";
    if (std::strcmp(kernel.name, name) || module->ptx.find(declared) == std::string::npos) continue;
    const size_t left = DEFAULT_SHARED_BYTES - kernel.static_shared_bytes;
    return answer(function, new CUfunc_st{kernel, left});
  }
  misuse(std::string(name) + " is not the same in the PTX and in the source");
}

CUresult cuFuncGetAttribute(int* value, CUfunction_attribute attribute, CUfunction function) {
  CONTEXT_CALL();
  require(attribute == CU_FUNC_ATTRIBUTE_SHARED_SIZE_BYTES, "that attribute is not emulated");
  return answer(value, function->kernel.static_shared_bytes);
}

CUresult cuFuncSetAttribute(CUfunction function, CUfunction_attribute attribute, int value) {
  CONTEXT_CALL();
  require(attribute == CU_FUNC_ATTRIBUTE_MAX_DYNAMIC_SHARED_SIZE_BYTES, "that is not emulated");
  require(function->kernel.static_shared_bytes + value <= MOST_SHARED_BYTES,
          "a kernel asks for more shared memory than there is");
  return answer(&function->most_dynamic_shared_bytes, value);
}

CUresult cuMemGetInfo(size_t* free_bytes, size_t* all_bytes) {
  CONTEXT_CALL();
  *all_bytes = device.memory_bytes;
  return answer(free_bytes, device.memory_bytes - device.used_bytes);
}

CUresult cuDeviceGetDefaultMemPool(CUmemoryPool* pool, CUdevice) {
  DEVICE_CALL();
  return answer(pool, &device.pool);
}

CUresult cuMemPoolSetAttribute(CUmemoryPool, CUmemPool_attribute, void*) {
  DEVICE_CALL();
  return CUDA_SUCCESS;
}

CUresult cuMemAlloc(CUdeviceptr* address, size_t bytes) {
  CONTEXT_CALL();
  if (bytes > number("LARGEST", bytes)) return CUDA_ERROR_OUT_OF_MEMORY;
  return allocate(address, bytes);
}

CUresult cuMemAllocAsync(CUdeviceptr* address, size_t bytes, CUstream) {
  CONTEXT_CALL();
  require(number("POOLS", 1), "the device has no memory pools");
  return allocate(address, bytes);
}

CUresult cuMemFree(CUdeviceptr address) {
  CONTEXT_CALL();
  retire(address)();
  return CUDA_SUCCESS;
}

CUresult cuMemFreeAsync(CUdeviceptr address, CUstream stream) {
  CONTEXT_CALL();
  return enqueue(stream, retire(address));
}

CUresult cuMemsetD8Async(CUdeviceptr address, unsigned char byte, size_t bytes, CUstream stream) {
  CONTEXT_CALL();
  return enqueue(stream, [=, to = memory(address, bytes)] { std::memset(to, byte, bytes); });
}

CUresult cuMemcpyHtoDAsync(CUdeviceptr address, const void* from, size_t bytes, CUstream stream) {
  CONTEXT_CALL();
  return enqueue(stream, [=, to = memory(address, bytes)] { std::memcpy(to, from, bytes); });
}

CUresult cuMemcpyDtoHAsync(void* to, CUdeviceptr address, size_t bytes, CUstream stream) {
  CONTEXT_CALL();
  return enqueue(stream, [=, from = memory(address, bytes)] { std::memcpy(to, from, bytes); });
}

CUresult cuStreamCreateWithPriority(CUstream* stream, unsigned, int) {
  CONTEXT_CALL();
  return answer(stream, new CUstream_st);
}

CUresult cuStreamSynchronize(CUstream stream) {
  CONTEXT_CALL();
  for (const auto& work : std::exchange(stream->queued, {})) {
    if (!device.lasting_error) work();
  }
  return device.lasting_error;
}

CUresult cuLaunchKernel(CUfunction function, unsigned grid_x, unsigned grid_y, unsigned grid_z,
                        unsigned block_x, unsigned block_y, unsigned block_z, unsigned shared_bytes,
                        CUstream stream, void** parameters, void** extra) {
  CONTEXT_CALL();
  require(grid_z == 1 && block_y == 1 && block_z == 1 && !extra, "that launch is not emulated");
  require(grid_x - 1 < 0x7fffffff && grid_y - 1 < 65535, "a grid is empty or too large");
  require(shared_bytes <= function->most_dynamic_shared_bytes, "too much shared memory is wanted");
  const Kernel& kernel = function->kernel;
  const char* const given = static_cast<const char*>(parameters[0]);
  return enqueue(stream, [=, &kernel, job = std::vector(given, given + kernel.argument_bytes)] {
    if (injected_error(kernel.name) || device.skipped == kernel.name) return;
    run_grid(kernel, {grid_x, grid_y}, block_x, shared_bytes, job.data());
    const std::string run = kernel.name + (":" + std::to_string(++device.runs[kernel.name]));
    if (run == device.awaited) device.awaited.clear();
  });
}
