//! AVX-512, with the byte and word instructions.

use crate::lanes::Lanes;
use std::arch::x86_64::*;

pub fn is_supported() -> bool {
    is_x86_feature_detected!("avx512f") && is_x86_feature_detected!("avx512bw")
}

instantiate_kernels!(Avx512<false>, "avx512f,avx512bw,bmi1,popcnt");

pub fn has_vnni() -> bool {
    is_x86_feature_detected!("avx512vnni")
}

/// Gives just what `multiply_bytes` does, with one instruction in the place of two.
#[target_feature(enable = "avx512f,avx512bw,avx512vnni")]
pub unsafe fn multiply_bytes_vnni(panel: &BytePanel, rows: &[(&[i16], f32)], out: &mut [f32]) {
    products::multiply_bytes::<Avx512<true>>(panel, rows, out)
}

struct Avx512<const VNNI: bool>;

impl<const VNNI: bool> Lanes for Avx512<VNNI> {
    const BYTES: usize = 64;
    type Int = __m512i;
    type Float = __m512;

    operations! {
        zero() -> __m512i = _mm512_setzero_si512();
        load_bytes(from: *const u8) -> __m512i = _mm512_loadu_si512(from.cast());
        load_table(from: *const u8) -> __m512i = _mm512_broadcast_i32x4(_mm_loadu_si128(from.cast()));
        look_up(table: __m512i, indices: __m512i) -> __m512i = _mm512_shuffle_epi8(table, indices);
        split_bytes(bytes: __m512i) -> (__m512i, __m512i) = (
            _mm512_and_si512(bytes, _mm512_set1_epi8(15)),
            _mm512_and_si512(_mm512_srli_epi16::<4>(bytes), _mm512_set1_epi8(15)),
        );
        add_u8(a: __m512i, b: __m512i) -> __m512i = _mm512_add_epi8(a, b);
        add_u16(a: __m512i, b: __m512i) -> __m512i = _mm512_add_epi16(a, b);
        sub_u16(a: __m512i, b: __m512i) -> __m512i = _mm512_sub_epi16(a, b);
        shift_down_u16(words: __m512i) -> __m512i = _mm512_srli_epi16::<8>(words);
        shift_up_u16(words: __m512i) -> __m512i = _mm512_slli_epi16::<8>(words);
        split_u32(pairs: __m512i) -> (__m512i, __m512i) = (
            _mm512_and_si512(pairs, _mm512_set1_epi32(0xffff)),
            _mm512_srli_epi32::<16>(pairs),
        );
        to_float(integers: __m512i) -> __m512 = _mm512_cvtepi32_ps(integers);

        splat_pair(from: *const i16) -> __m512i =
            _mm512_set1_epi32(from.cast::<i32>().read_unaligned());
        widen_i8(from: *const i8) -> __m512i = _mm512_cvtepi8_epi16(_mm256_loadu_si256(from.cast()));
        add_pair_products(sums: __m512i, a: __m512i, b: __m512i) -> __m512i = match VNNI {
            true => _mm512_dpwssd_epi32(sums, a, b),
            false => _mm512_add_epi32(sums, _mm512_madd_epi16(a, b)),
        };

        splat(value: f32) -> __m512 = _mm512_set1_ps(value);
        load(from: *const f32) -> __m512 = _mm512_loadu_ps(from);
        load_f16(from: *const u16) -> __m512 = _mm512_cvtph_ps(_mm256_loadu_si256(from.cast()));
        load_i8(from: *const i8) -> __m512 =
            _mm512_cvtepi32_ps(_mm512_cvtepi8_epi32(_mm_loadu_si128(from.cast())));
        gather(table: *const f32, indices: *const u8) -> __m512 = _mm512_i32gather_ps::<4>(
            _mm512_cvtepu8_epi32(_mm_loadu_si128(indices.cast())),
            table.cast(),
        );
        store(to: *mut f32, values: __m512) -> () = _mm512_storeu_ps(to, values);
        store_u8(to: *mut u8, values: __m512) -> () =
            _mm_storeu_si128(to.cast(), _mm512_cvtusepi32_epi8(_mm512_cvtps_epi32(values)));
        add(a: __m512, b: __m512) -> __m512 = _mm512_add_ps(a, b);
        sub(a: __m512, b: __m512) -> __m512 = _mm512_sub_ps(a, b);
        mul(a: __m512, b: __m512) -> __m512 = _mm512_mul_ps(a, b);
        mul_add(a: __m512, b: __m512, c: __m512) -> __m512 = _mm512_fmadd_ps(a, b, c);
        min(a: __m512, b: __m512) -> __m512 = _mm512_min_ps(a, b);
        max(a: __m512, b: __m512) -> __m512 = _mm512_max_ps(a, b);
        select_less(a: __m512, b: __m512, then: __m512, otherwise: __m512) -> __m512 =
            _mm512_mask_blend_ps(_mm512_cmp_ps_mask::<_CMP_LT_OQ>(a, b), otherwise, then);
        at_most(a: __m512, b: __m512) -> u32 = u32::from(_mm512_cmp_ps_mask::<_CMP_LE_OQ>(a, b));
        compress(values: __m512, lanes: u32) -> __m512 =
            _mm512_maskz_compress_ps(lanes as u16, values);
        sum_lanes(values: __m512) -> f32 = _mm512_reduce_add_ps(values);
        min_lane(values: __m512) -> f32 = _mm512_reduce_min_ps(values);
        max_lane(values: __m512) -> f32 = _mm512_reduce_max_ps(values);
    }
}
