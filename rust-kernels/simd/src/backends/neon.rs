//! NEON, as every 64-bit Arm processor has it.

use crate::lanes::{compress_table, Lanes};
use std::arch::aarch64::*;

pub fn is_supported() -> bool {
    std::arch::is_aarch64_feature_detected!("neon")
}

instantiate_kernels!(Neon, "neon");

struct Neon;

static COMPRESS: [[u8; 16]; 16] = compress_table::<16, 16, 4>();

type Int = uint8x16_t;
type Float = float32x4_t;

impl Lanes for Neon {
    const BYTES: usize = 16;
    type Int = Int;
    type Float = Float;

    operations! {
        zero() -> Int = vdupq_n_u8(0);
        load_bytes(from: *const u8) -> Int = vld1q_u8(from);
        load_table(from: *const u8) -> Int = vld1q_u8(from);
        look_up(table: Int, indices: Int) -> Int = vqtbl1q_u8(table, indices);
        split_bytes(bytes: Int) -> (Int, Int) =
            (vandq_u8(bytes, vdupq_n_u8(15)), vshrq_n_u8::<4>(bytes));
        add_u8(a: Int, b: Int) -> Int = vaddq_u8(a, b);
        add_u16(a: Int, b: Int) -> Int =
            vreinterpretq_u8_u16(vaddq_u16(vreinterpretq_u16_u8(a), vreinterpretq_u16_u8(b)));
        sub_u16(a: Int, b: Int) -> Int =
            vreinterpretq_u8_u16(vsubq_u16(vreinterpretq_u16_u8(a), vreinterpretq_u16_u8(b)));
        shift_down_u16(words: Int) -> Int =
            vreinterpretq_u8_u16(vshrq_n_u16::<8>(vreinterpretq_u16_u8(words)));
        shift_up_u16(words: Int) -> Int =
            vreinterpretq_u8_u16(vshlq_n_u16::<8>(vreinterpretq_u16_u8(words)));
        split_u32(pairs: Int) -> (Int, Int) = (
            vreinterpretq_u8_u32(vandq_u32(vreinterpretq_u32_u8(pairs), vdupq_n_u32(0xffff))),
            vreinterpretq_u8_u32(vshrq_n_u32::<16>(vreinterpretq_u32_u8(pairs))),
        );
        to_float(integers: Int) -> Float = vcvtq_f32_s32(vreinterpretq_s32_u8(integers));

        splat_pair(from: *const i16) -> Int =
            vreinterpretq_u8_s32(vdupq_n_s32(from.cast::<i32>().read_unaligned()));
        widen_i8(from: *const i8) -> Int = vreinterpretq_u8_s16(vmovl_s8(vld1_s8(from)));
        add_pair_products(sums: Int, a: Int, b: Int) -> Int = {
            let (a, b) = (vreinterpretq_s16_u8(a), vreinterpretq_s16_u8(b));
            let pairs = vpaddq_s32(vmull_s16(vget_low_s16(a), vget_low_s16(b)), vmull_high_s16(a, b));
            vreinterpretq_u8_s32(vaddq_s32(vreinterpretq_s32_u8(sums), pairs))
        };

        splat(value: f32) -> Float = vdupq_n_f32(value);
        load(from: *const f32) -> Float = vld1q_f32(from);
        // The intrinsic for this conversion is newer than the oldest Rust that we support.
        load_f16(from: *const u16) -> Float = {
            let floats: Float;
            std::arch::asm!(
                "fcvtl {0:v}.4s, {1:v}.4h",
                lateout(vreg) floats,
                in(vreg) vld1_u16(from),
                options(pure, nomem, nostack),
            );
            floats
        };
        load_i8(from: *const i8) -> Float = {
            let bytes = vreinterpret_s8_s32(vdup_n_s32(from.cast::<i32>().read_unaligned()));
            vcvtq_f32_s32(vmovl_s16(vget_low_s16(vmovl_s8(bytes))))
        };
        gather(table: *const f32, indices: *const u8) -> Float = {
            let entries = [0, 1, 2, 3].map(|lane| *table.add(usize::from(*indices.add(lane))));
            vld1q_f32(entries.as_ptr())
        };
        store(to: *mut f32, values: Float) -> () = vst1q_f32(to, values);
        store_u8(to: *mut u8, values: Float) -> () = {
            let words = vqmovn_u32(vcvtnq_u32_f32(values));
            let bytes = vreinterpret_u32_u8(vqmovn_u16(vcombine_u16(words, words)));
            to.cast::<u32>().write_unaligned(vget_lane_u32::<0>(bytes))
        };
        add(a: Float, b: Float) -> Float = vaddq_f32(a, b);
        sub(a: Float, b: Float) -> Float = vsubq_f32(a, b);
        mul(a: Float, b: Float) -> Float = vmulq_f32(a, b);
        mul_add(a: Float, b: Float, c: Float) -> Float = vfmaq_f32(c, a, b);
        min(a: Float, b: Float) -> Float = vminq_f32(a, b);
        max(a: Float, b: Float) -> Float = vmaxq_f32(a, b);
        select_less(a: Float, b: Float, then: Float, otherwise: Float) -> Float =
            vbslq_f32(vcltq_f32(a, b), then, otherwise);
        at_most(a: Float, b: Float) -> u32 =
            vaddvq_u32(vandq_u32(vcleq_f32(a, b), vld1q_u32([1, 2, 4, 8].as_ptr())));
        compress(values: Float, lanes: u32) -> Float = {
            let order = vld1q_u8(COMPRESS[lanes as usize % 16].as_ptr());
            vreinterpretq_f32_u8(vqtbl1q_u8(vreinterpretq_u8_f32(values), order))
        };
        sum_lanes(values: Float) -> f32 = vaddvq_f32(values);
        min_lane(values: Float) -> f32 = vminvq_f32(values);
        max_lane(values: Float) -> f32 = vmaxvq_f32(values);
    }
}
