//! Each kernel through its launch code, on a GPU or on its emulation. Results are judged by the
//! scalar kernels, or by plain arithmetic in double precision. All the data is synthetic.

mod assign;
mod cells;
mod data;
mod encode;
mod scan;
