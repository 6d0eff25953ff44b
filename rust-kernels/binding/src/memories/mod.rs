//! The kernels of the model memories.
