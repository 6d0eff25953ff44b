// Every kernel, as one module. scripts/compile-cuda.py turns it into all.ptx.
//
// Each kernel takes one struct, whose twin in ../src must have the same fields in the same order.
// Threads work together only through barriers and atomics, never through the lockstep of a warp.

#include "assign.cuh"
#include "cells.cuh"
#include "encode.cuh"
#include "scan.cuh"
#include "tables.cuh"
