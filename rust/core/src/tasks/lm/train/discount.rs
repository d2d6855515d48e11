//! The discounts of each smoothing method (Chen and Goodman 1998; Katz 1987).

use super::Smoothing;

/// Counts from this one up are treated alike.
const LARGE_COUNT: usize = 8;
const FALLBACK_DISCOUNTS: [f64; 3] = [0.5, 1.0, 1.5];

/// `t[k]` is the number of n-grams with count `k`, from 1 up.
pub type CountsOfCounts = [u64; LARGE_COUNT + 1];

/// What one n-gram contributes to its context.
pub struct Mass {
    /// What the n-gram adds to its context's total.
    pub weight: f64,
    /// The part of the weight that the n-gram keeps.
    pub discounted: f64,
}

/// Turns the counts of one level into probability mass.
pub struct Discounting {
    /// The discount of each count.
    pub discounts: [f64; LARGE_COUNT + 1],
    /// What each seen n-gram adds to its context's total, besides its count.
    pub extra: f64,
    /// Whether a seen n-gram also gets its share from the lower order.
    pub interpolates: bool,
    /// Whether the counts were too few to estimate from.
    pub fell_back: bool,
}

impl Discounting {
    pub fn new(smoothing: Smoothing, t: &CountsOfCounts) -> Self {
        let t = t.map(|count| count as f64);
        let y = t[1] / (t[1] + 2.0 * t[2]);
        let estimated = match smoothing {
            // D_k = k - (k + 1) Y t_{k+1} / t_k
            Smoothing::ModifiedKneserNey => {
                valid((1..=3).map(|k| k as f64 - (k + 1) as f64 * y * t[k + 1] / t[k]).collect())
                    .filter(|_| t[4] > 0.0)
            }
            Smoothing::KneserNey | Smoothing::Absolute => valid(vec![y]).filter(|_| t[2] > 0.0),
            Smoothing::WittenBell => Some(vec![0.0]),
            Smoothing::Katz => (2..LARGE_COUNT).rev().find_map(|limit| good_turing(&t, limit)),
        };
        let listed = estimated.as_deref().unwrap_or(match smoothing {
            Smoothing::KneserNey | Smoothing::Absolute => &FALLBACK_DISCOUNTS[..1],
            _ => &FALLBACK_DISCOUNTS,
        });
        Self {
            discounts: std::array::from_fn(|count| {
                if count == 0 { 0.0 } else { listed[count.min(listed.len()) - 1] }
            }),
            extra: f64::from(smoothing == Smoothing::WittenBell),
            interpolates: smoothing != Smoothing::Katz,
            fell_back: estimated.is_none(),
        }
    }

    /// The mass of an n-gram with this count.
    #[inline(always)]
    pub fn mass(&self, count: u64) -> Mass {
        let value = count as i64 as f64;
        Mass {
            weight: value + self.extra * value.min(1.0),
            discounted: value - self.discounts[count.min(LARGE_COUNT as u64) as usize],
        }
    }
}

/// The discounts of counts 1, 2 and so on, if each is positive and no more than its count.
fn valid(discounts: Vec<f64>) -> Option<Vec<f64>> {
    (1..)
        .zip(&discounts)
        .all(|(count, &discount)| discount > 0.0 && discount <= f64::from(count))
        .then_some(discounts)
}

/// A count `r` up to `limit` keeps `(r* - m r) / (1 - m)`, where `r* = (r + 1) t_{r+1} / t_r` and
/// `m = (limit + 1) t_{limit+1} / t_1`. Greater counts keep everything.
fn good_turing(t: &[f64], limit: usize) -> Option<Vec<f64>> {
    let m = (limit + 1) as f64 * t[limit + 1] / t[1];
    let kept = |r: usize| ((r + 1) as f64 * t[r + 1] / t[r] - m * r as f64) / (1.0 - m);
    let discounts = valid((1..=limit).map(|r| r as f64 - kept(r)).collect())?;
    (m < 1.0 && (1..=limit).all(|r| kept(r) > 0.0)).then(|| [discounts, vec![0.0]].concat())
}
