//! AVX2, with the FMA, F16C and BMI extensions that every processor with it also has.

use crate::lanes::{compress_table, Lanes};
use std::arch::x86_64::*;

pub fn is_supported() -> bool {
    is_x86_feature_detected!("avx2")
        && is_x86_feature_detected!("fma")
        && is_x86_feature_detected!("f16c")
        && is_x86_feature_detected!("bmi1")
        && is_x86_feature_detected!("popcnt")
}

instantiate_kernels!(Avx2, "avx2,fma,f16c,bmi1,popcnt");

struct Avx2;

static COMPRESS: [[u8; 8]; 256] = compress_table::<256, 8, 1>();

macro_rules! reduce {
    ($values:expr, $combine:ident) => {{
        let four = $combine(
            _mm256_castps256_ps128($values),
            _mm256_extractf128_ps::<1>($values),
        );
        let two = $combine(four, _mm_movehl_ps(four, four));
        _mm_cvtss_f32($combine(two, _mm_movehdup_ps(two)))
    }};
}

impl Lanes for Avx2 {
    const BYTES: usize = 32;
    type Int = __m256i;
    type Float = __m256;

    operations! {
        zero() -> __m256i = _mm256_setzero_si256();
        load_bytes(from: *const u8) -> __m256i = _mm256_loadu_si256(from.cast());
        load_table(from: *const u8) -> __m256i =
            _mm256_broadcastsi128_si256(_mm_loadu_si128(from.cast()));
        look_up(table: __m256i, indices: __m256i) -> __m256i = _mm256_shuffle_epi8(table, indices);
        split_bytes(bytes: __m256i) -> (__m256i, __m256i) = (
            _mm256_and_si256(bytes, _mm256_set1_epi8(15)),
            _mm256_and_si256(_mm256_srli_epi16::<4>(bytes), _mm256_set1_epi8(15)),
        );
        add_u8(a: __m256i, b: __m256i) -> __m256i = _mm256_add_epi8(a, b);
        add_u16(a: __m256i, b: __m256i) -> __m256i = _mm256_add_epi16(a, b);
        sub_u16(a: __m256i, b: __m256i) -> __m256i = _mm256_sub_epi16(a, b);
        shift_down_u16(words: __m256i) -> __m256i = _mm256_srli_epi16::<8>(words);
        shift_up_u16(words: __m256i) -> __m256i = _mm256_slli_epi16::<8>(words);
        split_u32(pairs: __m256i) -> (__m256i, __m256i) = (
            _mm256_and_si256(pairs, _mm256_set1_epi32(0xffff)),
            _mm256_srli_epi32::<16>(pairs),
        );
        to_float(integers: __m256i) -> __m256 = _mm256_cvtepi32_ps(integers);

        splat_pair(from: *const i16) -> __m256i =
            _mm256_set1_epi32(from.cast::<i32>().read_unaligned());
        widen_i8(from: *const i8) -> __m256i = _mm256_cvtepi8_epi16(_mm_loadu_si128(from.cast()));
        add_pair_products(sums: __m256i, a: __m256i, b: __m256i) -> __m256i =
            _mm256_add_epi32(sums, _mm256_madd_epi16(a, b));

        splat(value: f32) -> __m256 = _mm256_set1_ps(value);
        load(from: *const f32) -> __m256 = _mm256_loadu_ps(from);
        load_f16(from: *const u16) -> __m256 = _mm256_cvtph_ps(_mm_loadu_si128(from.cast()));
        load_i8(from: *const i8) -> __m256 =
            _mm256_cvtepi32_ps(_mm256_cvtepi8_epi32(_mm_loadl_epi64(from.cast())));
        gather(table: *const f32, indices: *const u8) -> __m256 =
            _mm256_i32gather_ps::<4>(table, _mm256_cvtepu8_epi32(_mm_loadl_epi64(indices.cast())));
        store(to: *mut f32, values: __m256) -> () = _mm256_storeu_ps(to, values);
        store_u8(to: *mut u8, values: __m256) -> () = {
            let rounded = _mm256_cvtps_epi32(values);
            let high = _mm256_extracti128_si256::<1>(rounded);
            let words = _mm_packs_epi32(_mm256_castsi256_si128(rounded), high);
            _mm_storel_epi64(to.cast(), _mm_packus_epi16(words, words))
        };
        add(a: __m256, b: __m256) -> __m256 = _mm256_add_ps(a, b);
        sub(a: __m256, b: __m256) -> __m256 = _mm256_sub_ps(a, b);
        mul(a: __m256, b: __m256) -> __m256 = _mm256_mul_ps(a, b);
        mul_add(a: __m256, b: __m256, c: __m256) -> __m256 = _mm256_fmadd_ps(a, b, c);
        min(a: __m256, b: __m256) -> __m256 = _mm256_min_ps(a, b);
        max(a: __m256, b: __m256) -> __m256 = _mm256_max_ps(a, b);
        select_less(a: __m256, b: __m256, then: __m256, otherwise: __m256) -> __m256 =
            _mm256_blendv_ps(otherwise, then, _mm256_cmp_ps::<_CMP_LT_OQ>(a, b));
        at_most(a: __m256, b: __m256) -> u32 =
            _mm256_movemask_ps(_mm256_cmp_ps::<_CMP_LE_OQ>(a, b)) as u32;
        compress(values: __m256, lanes: u32) -> __m256 = {
            let order = _mm_loadl_epi64(COMPRESS[lanes as usize % 256].as_ptr().cast());
            _mm256_permutevar8x32_ps(values, _mm256_cvtepu8_epi32(order))
        };
        sum_lanes(values: __m256) -> f32 = reduce!(values, _mm_add_ps);
        min_lane(values: __m256) -> f32 = reduce!(values, _mm_min_ps);
        max_lane(values: __m256) -> f32 = reduce!(values, _mm_max_ps);
    }
}
