//! An internal part of the node, which chain builders should not depend on.
//!
//! The heart of a batch of ed25519 signatures, on the eight lanes of AVX-512 IFMA or the four of AVX2. The processor is
//! asked at run time, so a plain build gets them. Nothing needs to take constant time: the only secrets are a batch's
//! random factors, which are drawn after it is fixed and used once.

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "x86_64")]
mod constants;
#[cfg(target_arch = "x86_64")]
mod ifma;
mod memory;
#[cfg(all(test, target_arch = "x86_64"))]
mod tests;

pub use memory::PointMemory;

/// A multiple of a point.
#[derive(Clone, Copy, Debug)]
pub struct Term {
    /// Little-endian, and below 2²⁵⁴.
    pub factor: [u8; 32],
    /// Compressed. As in ZIP-215, it need not be canonical.
    pub point: [u8; 32],
}

/// Whether every term is well formed and eight times their sum is zero; `None` if this processor has no lanes, or the
/// terms are too few to gain from them.
///
/// Points after the first `fresh` are worth remembering. Terms with short factors are cheaper if they stand together.
pub fn sum_has_small_order(terms: &[Term], fresh: usize) -> Option<bool> {
    let mut worthwhile = Lanes::ALL.into_iter().filter(|lanes| terms.len() >= lanes.fewest_terms());
    worthwhile.find_map(|lanes| lanes.sum_has_small_order(terms, fresh))
}

#[derive(Clone, Copy, Debug)]
enum Lanes {
    Ifma,
    Avx2,
}

impl Lanes {
    /// The fastest first.
    const ALL: [Self; 2] = [Self::Ifma, Self::Avx2];

    /// For fewer, `curve25519-dalek` is faster.
    fn fewest_terms(self) -> usize {
        match self {
            Self::Ifma => 16,
            Self::Avx2 => 48,
        }
    }

    #[cfg(target_arch = "x86_64")]
    fn are_present(self) -> bool {
        match self {
            Self::Ifma => is_x86_feature_detected!("avx512f") && is_x86_feature_detected!("avx512ifma"),
            Self::Avx2 => is_x86_feature_detected!("avx2"),
        }
    }

    #[cfg(target_arch = "x86_64")]
    #[expect(unsafe_code, reason = "a large batch costs half as much: see docs/performance.md")]
    fn sum_has_small_order(self, terms: &[Term], fresh: usize) -> Option<bool> {
        if !self.are_present() {
            return None;
        }
        if terms.iter().any(|term| term.factor[31] >= 1 << 6) {
            return Some(false);
        }
        // SAFETY: both functions are safe code, which needs only the features that are present.
        Some(match self {
            Self::Ifma => unsafe { ifma::sum::has_small_order(terms) },
            Self::Avx2 => unsafe { avx2::sum::has_small_order(terms, fresh) },
        })
    }

    #[cfg(not(target_arch = "x86_64"))]
    fn sum_has_small_order(self, _: &[Term], _: usize) -> Option<bool> {
        None
    }
}
