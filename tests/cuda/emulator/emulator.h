// A CUDA device on the CPU, for tests alone. It is built as libcuda.so, so that the addon's own
// launch code finds it in the place of NVIDIA's driver, with the kernels' own source compiled in.
//
//   driver.cpp   the part of the driver API that the addon calls, and the faults to inject
//   grid.cpp     blocks, threads, barriers and shared memory
//   kernels.cpp  the CUDA language, and the kernels
#pragma once

#include <cstddef>
#include <string>
#include <vector>

namespace emulator {

struct Index {
  unsigned x, y;
};

struct Kernel {
  const char* name;
  size_t argument_bytes;
  size_t static_shared_bytes;
  void (*run)(const void* argument);
};

const std::vector<Kernel>& kernels();

// Runs every block to its end. One grid may run at a time.
void run_grid(const Kernel& kernel, Index grid, unsigned threads, size_t dynamic_shared_bytes,
              const void* argument);

// For the thread that is running.
extern Index thread_index, block_index;
void barrier(const char* file, int line);
void* dynamic_shared();
// Picks the block's own of two copies, which holds junk when the block starts.
void* static_shared(void* even, void* odd, size_t bytes);

// What memory holds before it is written: a large negative float, and an integer out of any range.
constexpr unsigned char JUNK = 0xcd;

// The environment variable EMULATED_CUDA_<name>, or nothing.
std::string setting(const char* name);
// Ends the process. An error code would only make the addon do the work on the CPU.
[[noreturn]] void misuse(const std::string& what);

}  // namespace emulator
