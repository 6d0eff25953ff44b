# Builds the emulator three times, as $(OUT)/{plain,address,thread}/libcuda.so.
# CUDA_INCLUDE is the folder of NVIDIA's cuda.h.

KINDS := plain address thread
FLAGS := -std=c++20 -O2 -g1 -fPIC -fno-semantic-interposition -fcf-protection=none \
	-Wall -Wextra -Werror -Wno-unknown-pragmas -isystem $(CUDA_INCLUDE)
SOURCES := $(wildcard *.cpp *.h ../../../rust-kernels/cuda/kernels/*.cu*) Makefile

# With fused multiply-adds, which a GPU uses and the scalar kernels do not.
plain := -march=native -ffp-contract=fast
address := -fsanitize=address,undefined,bounds-strict -fno-sanitize-recover=all
address_grid := -fsanitize=address
thread := -fsanitize=thread
thread_grid := -DTHREAD_SANITIZER

all: $(KINDS:%=$(OUT)/%/libcuda.so)

$(OUT)/%/libcuda.so: $(SOURCES)
	@mkdir -p $(@D)
	$(CXX) $(FLAGS) $($*_grid) -c grid.cpp -o $(@D)/grid.o
	$(CXX) $(FLAGS) $($*) -shared -Wl,-z,nodelete,-Bsymbolic driver.cpp kernels.cpp $(@D)/grid.o -o $@
