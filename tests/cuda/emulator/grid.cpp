// Each thread of a block is a fiber, which runs until it reaches a barrier or its end. The order of
// the threads is reversed after every barrier.
//
// The thread sanitizer is told that the fibers are threads, ordered by barriers and nothing else.
// Even and odd blocks run on two crews of fibers that nothing orders, so it also sees races between
// blocks. This file is compiled without its instrumentation, since the bookkeeping is not on trial.

#include <sanitizer/common_interface_defs.h>
#include <sanitizer/tsan_interface.h>

#include <cstdlib>
#include <cstring>

#include "emulator.h"

// Saves the registers that a call must keep, and goes on from another stack. For x86-64.
extern "C" void switch_stack(void** own, void* other);
asm(R"(
  .pushsection .text
  .hidden switch_stack
  .globl switch_stack
switch_stack:
  .irp register, rbp, rbx, r12, r13, r14, r15
  push %\register
  .endr
  mov %rsp, (%rdi)
  mov %rsi, %rsp
  .irp register, r15, r14, r13, r12, rbx, rbp
  pop %\register
  .endr
  pop %rax
  jmp *%rax
  .popsection
)");

namespace emulator {

Index thread_index, block_index;

namespace {

constexpr unsigned MOST_THREADS = 256;
// A sanitizer prints its report on this stack. The odd size spreads the stacks over the cache.
constexpr size_t STACK_BYTES = (256 << 10) + 320;

struct Fiber {
  void* top = nullptr;
  const void* stack = nullptr;
  size_t stack_bytes = STACK_BYTES;
  void* as_thread = nullptr;
  // The barrier that it waits at. Zero when it has ended.
  int line = 0;
};

struct Crew {
  Fiber fibers[MOST_THREADS];
  void* dynamic_shared;
  // What the thread sanitizer synchronizes on. Barriers take turns, so that a thread which has
  // reached the next one tells nothing to those that are still leaving the last.
  char barriers[2], block_ended;
};

Fiber scheduler, *running;
Crew crews[2], *crew;
char block_started;
unsigned barriers_passed;
bool has_static_shared;
const Kernel* kernel;
const void* argument;

#ifdef THREAD_SANITIZER
void release(void* object) { __tsan_release(object); }
void acquire(void* object) { __tsan_acquire(object); }
#else
void release(void*) {}
void acquire(void*) {}
#endif

void arrive([[maybe_unused]] void* own_frames) {
#ifdef __SANITIZE_ADDRESS__
  const bool is_fiber = running != &scheduler;
  __sanitizer_finish_switch_fiber(own_frames, is_fiber ? &scheduler.stack : nullptr,
                                  is_fiber ? &scheduler.stack_bytes : nullptr);
#endif
}

void switch_to(Fiber& next) {
  Fiber& own = *running;
  void* own_frames = nullptr;
  running = &next;
#ifdef __SANITIZE_ADDRESS__
  __sanitizer_start_switch_fiber(&own_frames, next.stack, next.stack_bytes);
#endif
#ifdef THREAD_SANITIZER
  __tsan_switch_to_fiber(next.as_thread, __tsan_switch_to_fiber_no_sync);
#endif
  switch_stack(&own.top, next.top);
  arrive(own_frames);
}

// A fiber is the same thread of one block after another.
[[noreturn]] void serve() {
  arrive(nullptr);
  for (;;) {
    acquire(&block_started);
    kernel->run(argument);
    release(&crew->block_ended);
    running->line = 0;
    switch_to(scheduler);
  }
}

void create(Fiber& fiber) {
  char* const stack = static_cast<char*>(std::malloc(STACK_BYTES));
  // As `switch_stack` leaves it: six registers, and then where to go on, aligned as after a call.
  void** const top = reinterpret_cast<void**>(stack + STACK_BYTES) - 8;
  std::memset(top, 0, 8 * sizeof(void*));
  top[6] = reinterpret_cast<void*>(serve);
  fiber.stack = stack;
  fiber.top = top;
#ifdef THREAD_SANITIZER
  fiber.as_thread = __tsan_create_fiber(0);
#endif
}

// Lets the crew's next block follow its last, without ordering it after the other crew's.
void hand_over([[maybe_unused]] unsigned threads) {
#ifdef THREAD_SANITIZER
  for (unsigned at = 0; at < threads; at++) {
    __tsan_switch_to_fiber(crew->fibers[at].as_thread, __tsan_switch_to_fiber_no_sync);
    acquire(&crew->block_ended);
  }
  __tsan_switch_to_fiber(scheduler.as_thread, __tsan_switch_to_fiber_no_sync);
#endif
}

void run_block(unsigned threads) {
  has_static_shared = false;
  for (barriers_passed = 0;; barriers_passed++) {
    for (unsigned turn = 0; turn < threads; turn++) {
      thread_index.x = barriers_passed % 2 ? threads - 1 - turn : turn;
      switch_to(crew->fibers[thread_index.x]);
    }
    const int line = crew->fibers[0].line;
    for (unsigned at = 1; at < threads; at++) {
      if (crew->fibers[at].line == line) continue;
      misuse(std::string("the threads of ") + kernel->name + " do not all reach the same barrier");
    }
    if (line == 0) return hand_over(threads);
  }
}

// A barrier to pass over, given as file:line, to show that the tests notice.
const std::string dropped = setting("DROP_BARRIER");
const int dropped_line = dropped.empty() ? 0 : std::stoi(dropped.substr(dropped.find(':') + 1));

}  // namespace

void run_grid(const Kernel& launched, Index grid, unsigned threads, size_t dynamic_shared_bytes,
              const void* given) {
  if (threads == 0 || threads > MOST_THREADS) misuse("a block has too many threads, or none");
  kernel = &launched;
  argument = given;
  running = &scheduler;
#ifdef THREAD_SANITIZER
  scheduler.as_thread = __tsan_get_current_fiber();
#endif
  for (Crew& each : crews) {
    for (Fiber& fiber : each.fibers) {
      if (!fiber.stack) create(fiber);
    }
    each.dynamic_shared = std::malloc(dynamic_shared_bytes);
  }
  release(&block_started);
  for (size_t block = 0; block < size_t{grid.x} * grid.y; block++) {
    block_index = {unsigned(block % grid.x), unsigned(block / grid.x)};
    crew = &crews[(block_index.x + block_index.y) % 2];
    std::memset(crew->dynamic_shared, JUNK, dynamic_shared_bytes);
    run_block(threads);
  }
  for (Crew& each : crews) {
    acquire(&each.block_ended);
    std::free(each.dynamic_shared);
  }
}

void barrier(const char* file, int line) {
  if (line == dropped_line && dropped.starts_with(file)) return;
  void* const object = &crew->barriers[barriers_passed % 2];
  release(object);
  running->line = line;
  switch_to(scheduler);
  acquire(object);
}

void* dynamic_shared() { return crew->dynamic_shared; }

void* static_shared(void* even, void* odd, size_t bytes) {
  if (bytes != kernel->static_shared_bytes) misuse("kernels.cpp misstates some shared memory");
  void* const own = crew == crews ? even : odd;
  if (!has_static_shared) std::memset(own, JUNK, bytes);
  has_static_shared = true;
  return own;
}

}  // namespace emulator
