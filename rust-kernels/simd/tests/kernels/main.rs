//! Every kernel, on every back end that this processor has, against double-precision arithmetic
//! and against the scalar back end. It is one program so that an emulator need start only once.

mod attention;
mod blocks;
mod codebook;
mod compare;
mod detection;
mod oracle;
mod panels;
mod quantize;
mod random;
mod reservoir;
mod round_row;
mod scan;
mod select;
mod shapes;
