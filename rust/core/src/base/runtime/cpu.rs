//! Prefetching, SIMD and the run-time choice of instructions. Each has a portable form with the
//! same result.
#![allow(unsafe_code)]

#[cfg(target_arch = "x86_64")]
use std::arch::x86_64 as x86;

/// Starts loading `slice[index]` into the cache. Any index is harmless.
#[inline(always)]
pub fn prefetch<T>(slice: &[T], index: usize) {
    let address = slice.as_ptr().wrapping_add(index);
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch never faults, whatever the address, and SSE is part of x86-64.
    unsafe {
        x86::_mm_prefetch::<{ x86::_MM_HINT_T0 }>(address.cast());
    }
    #[cfg(target_arch = "aarch64")]
    // SAFETY: a prefetch never faults, whatever the address.
    unsafe {
        std::arch::asm!("prfm pldl1keep, [{}]", in(reg) address, options(nostack, readonly, preserves_flags));
    }
    let _ = address;
}

/// Runs `work` compiled for AVX2 and the bit instructions that came with it, if the CPU has them.
///
/// Only what is inlined gains, so mark the closure and what it calls `#[inline(always)]`.
/// Floating-point results are the same either way: Rust never fuses or reorders operations.
#[inline(always)]
pub fn dispatch<R>(work: impl FnOnce() -> R) -> R {
    #[cfg(target_arch = "x86_64")]
    {
        #[target_feature(enable = "avx2,bmi1,bmi2,lzcnt,popcnt")]
        fn modern<R>(work: impl FnOnce() -> R) -> R {
            work()
        }
        if is_x86_feature_detected!("avx2")
            && is_x86_feature_detected!("bmi1")
            && is_x86_feature_detected!("bmi2")
            && is_x86_feature_detected!("lzcnt")
            && is_x86_feature_detected!("popcnt")
        {
            // SAFETY: the CPU has every feature that `modern` enables.
            return unsafe { modern(work) };
        }
    }
    work()
}

/// Whether `byte` is ASCII white space: a space, or from tab to carriage return.
#[inline(always)]
pub fn is_space(byte: u8) -> bool {
    byte == b' ' || byte.wrapping_sub(9) < 5
}

/// Bit `i` tells whether `bytes[i]` is ASCII white space.
#[inline(always)]
pub fn space_mask(bytes: &[u8; 64]) -> u64 {
    #[cfg(target_arch = "x86_64")]
    {
        let quarters: [x86::__m128i; 4] = bytemuck::cast(*bytes);
        quarters.iter().rev().fold(0, |mask, &quarter| {
            // SAFETY: SSE2 is part of x86-64.
            let bits = unsafe {
                let shifted = x86::_mm_sub_epi8(quarter, x86::_mm_set1_epi8(9));
                let control = x86::_mm_cmpeq_epi8(x86::_mm_min_epu8(shifted, x86::_mm_set1_epi8(4)), shifted);
                let space = x86::_mm_cmpeq_epi8(quarter, x86::_mm_set1_epi8(32));
                x86::_mm_movemask_epi8(x86::_mm_or_si128(control, space))
            };
            mask << 16 | bits as u64
        })
    }
    #[cfg(not(target_arch = "x86_64"))]
    mask_of(bytes, is_space)
}

/// Bit `i` tells whether `bytes[i]` equals `value`.
#[inline(always)]
pub fn byte_mask(bytes: &[u8; 64], value: u8) -> u64 {
    #[cfg(target_arch = "x86_64")]
    {
        let quarters: [x86::__m128i; 4] = bytemuck::cast(*bytes);
        quarters.iter().rev().fold(0, |mask, &quarter| {
            // SAFETY: SSE2 is part of x86-64.
            let bits = unsafe {
                x86::_mm_movemask_epi8(x86::_mm_cmpeq_epi8(quarter, x86::_mm_set1_epi8(value as i8)))
            };
            mask << 16 | bits as u64
        })
    }
    #[cfg(not(target_arch = "x86_64"))]
    mask_of(bytes, |byte| byte == value)
}

/// Bit `i` tells whether `lanes[i]` equals `value`, for the first eight lanes.
#[inline(always)]
pub fn equal_mask<const N: usize>(lanes: &[u32; N], value: u32) -> u32 {
    let lanes: [u32; 8] = std::array::from_fn(|index| lanes[index]);
    #[cfg(target_arch = "x86_64")]
    {
        let [low, high]: [x86::__m128i; 2] = bytemuck::cast(lanes);
        // SAFETY: SSE2 is part of x86-64.
        unsafe {
            let value = x86::_mm_set1_epi32(value as i32);
            let halves =
                x86::_mm_packs_epi32(x86::_mm_cmpeq_epi32(low, value), x86::_mm_cmpeq_epi32(high, value));
            x86::_mm_movemask_epi8(x86::_mm_packs_epi16(halves, x86::_mm_setzero_si128())) as u32
        }
    }
    #[cfg(not(target_arch = "x86_64"))]
    {
        mask_of(&lanes, |lane| lane == value) as u32
    }
}

#[cfg(any(test, not(target_arch = "x86_64")))]
#[inline(always)]
fn mask_of<T: Copy>(items: &[T], test: impl Fn(T) -> bool) -> u64 {
    items.iter().enumerate().fold(0, |mask, (index, &item)| mask | u64::from(test(item)) << index)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn masks_equal_their_portable_forms() {
        for start in 0..=255_u8 {
            let bytes = std::array::from_fn(|index| start.wrapping_add(index as u8));
            assert_eq!(space_mask(&bytes), mask_of(&bytes, is_space));
            assert_eq!(byte_mask(&bytes, 200), mask_of(&bytes, |byte| byte == 200));
            let lanes: [u32; 16] = std::array::from_fn(|index| u32::from(start) >> (index % 8) & 1);
            assert_eq!(u64::from(equal_mask(&lanes, 1)), mask_of(&lanes[..8], |lane| lane == 1));
        }
    }
}
