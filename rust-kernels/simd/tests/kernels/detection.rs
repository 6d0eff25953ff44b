use nearlist_simd::Backend;

/// The emulator scripts name the back end they exist for, so that they cannot pass without it.
#[test]
fn the_fastest_back_end_is_the_widest_that_the_processor_has() {
    let names: Vec<_> = Backend::available().iter().map(|b| b.name()).collect();
    let expected = std::env::var("NEARLIST_EXPECTED_BACKEND").unwrap_or_else(|_| widest().into());
    assert_eq!(Backend::fastest().name(), expected);
    match expected.as_str() {
        "avx512" => assert_eq!(names, ["scalar", "avx2", "avx512"]),
        "scalar" => assert_eq!(names, ["scalar"]),
        other => assert_eq!(names, ["scalar", other]),
    }
}

fn widest() -> &'static str {
    #[cfg(target_arch = "x86_64")]
    if is_x86_feature_detected!("avx512bw") {
        return "avx512";
    } else if is_x86_feature_detected!("avx2") {
        return "avx2";
    }
    if cfg!(target_arch = "aarch64") {
        "neon"
    } else {
        "scalar"
    }
}
