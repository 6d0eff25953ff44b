//! What a kernel needs from an instruction set.

/// One SIMD register, seen as integers or as floats.
///
/// # Safety
/// Every method requires the processor to have the instruction set, and every pointer to cover what
/// is read or written. No pointer needs to be aligned.
pub trait Lanes {
    const BYTES: usize;
    const FLOATS: usize = Self::BYTES / 4;
    type Int: Copy;
    type Float: Copy;

    unsafe fn zero() -> Self::Int;
    unsafe fn load_bytes(from: *const u8) -> Self::Int;
    /// Repeats 16 bytes across the register.
    unsafe fn load_table(from: *const u8) -> Self::Int;
    /// Looks each byte, which must be below 16, up in a table from `load_table`.
    unsafe fn look_up(table: Self::Int, indices: Self::Int) -> Self::Int;
    /// The low and the high four bits of each byte.
    unsafe fn split_bytes(bytes: Self::Int) -> (Self::Int, Self::Int);
    unsafe fn add_u8(a: Self::Int, b: Self::Int) -> Self::Int;
    unsafe fn add_u16(a: Self::Int, b: Self::Int) -> Self::Int;
    unsafe fn sub_u16(a: Self::Int, b: Self::Int) -> Self::Int;
    unsafe fn shift_down_u16(words: Self::Int) -> Self::Int;
    unsafe fn shift_up_u16(words: Self::Int) -> Self::Int;
    /// The low and the high sixteen bits of each 32.
    unsafe fn split_u32(pairs: Self::Int) -> (Self::Int, Self::Int);
    unsafe fn to_float(integers: Self::Int) -> Self::Float;

    /// Repeats two 16-bit values across the register.
    unsafe fn splat_pair(from: *const i16) -> Self::Int;
    /// Loads half a register of bytes as 16-bit values.
    unsafe fn widen_i8(from: *const i8) -> Self::Int;
    /// Adds the products of each pair of 16-bit values to the 32-bit sum that they overlay.
    unsafe fn add_pair_products(sums: Self::Int, a: Self::Int, b: Self::Int) -> Self::Int;

    unsafe fn splat(value: f32) -> Self::Float;
    unsafe fn load(from: *const f32) -> Self::Float;
    /// Loads finite half-precision values.
    unsafe fn load_f16(from: *const u16) -> Self::Float;
    unsafe fn load_i8(from: *const i8) -> Self::Float;
    /// Loads `table[indices[lane]]` into each lane.
    unsafe fn gather(table: *const f32, indices: *const u8) -> Self::Float;
    unsafe fn store(to: *mut f32, values: Self::Float);
    /// Rounds values between 0 and 255 to the nearest byte, ties to even.
    unsafe fn store_u8(to: *mut u8, values: Self::Float);
    unsafe fn add(a: Self::Float, b: Self::Float) -> Self::Float;
    unsafe fn sub(a: Self::Float, b: Self::Float) -> Self::Float;
    unsafe fn mul(a: Self::Float, b: Self::Float) -> Self::Float;
    /// a · b + c
    unsafe fn mul_add(a: Self::Float, b: Self::Float, c: Self::Float) -> Self::Float;
    unsafe fn min(a: Self::Float, b: Self::Float) -> Self::Float;
    unsafe fn max(a: Self::Float, b: Self::Float) -> Self::Float;
    /// `then` in the lanes where a < b, else `otherwise`.
    unsafe fn select_less(
        a: Self::Float,
        b: Self::Float,
        then: Self::Float,
        otherwise: Self::Float,
    ) -> Self::Float;
    /// A bit for each lane where a ≤ b.
    unsafe fn at_most(a: Self::Float, b: Self::Float) -> u32;
    /// Moves the lanes whose bits are set in `lanes` to the front, bit for bit.
    unsafe fn compress(values: Self::Float, lanes: u32) -> Self::Float;
    unsafe fn sum_lanes(values: Self::Float) -> f32;
    unsafe fn min_lane(values: Self::Float) -> f32;
    unsafe fn max_lane(values: Self::Float) -> f32;
}

/// For each mask, the positions of its set bits, each spelled out as the `WIDTH` consecutive
/// indices of that lane's parts.
#[allow(dead_code)]
pub const fn compress_table<const MASKS: usize, const LENGTH: usize, const WIDTH: usize>(
) -> [[u8; LENGTH]; MASKS] {
    let mut table = [[0; LENGTH]; MASKS];
    let mut mask = 0;
    while mask < MASKS {
        let (mut index, mut filled) = (0, 0);
        while index < LENGTH {
            if mask >> (index / WIDTH) & 1 == 1 {
                table[mask][filled] = index as u8;
                filled += 1;
            }
            index += 1;
        }
        mask += 1;
    }
    table
}

#[inline(always)]
pub fn prefetch_line(address: *const u8) {
    // SAFETY: a prefetch never faults, whatever the address.
    #[cfg(target_arch = "x86_64")]
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(address.cast());
    }
    // SAFETY: as above.
    #[cfg(target_arch = "aarch64")]
    unsafe {
        std::arch::asm!("prfm pldl1keep, [{0}]", in(reg) address, options(nostack, readonly, preserves_flags));
    }
    let _ = address;
}
