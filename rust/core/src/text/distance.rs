//! Edit distance.

/// The fewest insertions, deletions and replacements that turn `a` into `b`.
pub fn edit_distance<T: PartialEq>(a: &[T], b: &[T]) -> usize {
    let start = a.iter().zip(b).take_while(|(a, b)| a == b).count();
    let (a, b) = (&a[start..], &b[start..]);
    let end = a.iter().rev().zip(b.iter().rev()).take_while(|(a, b)| a == b).count();
    let mut row: Vec<usize> = (1..=b.len() - end).collect();
    for (at, own) in a[..a.len() - end].iter().enumerate() {
        let (mut diagonal, mut left) = (at, at + 1);
        for (cell, other) in row.iter_mut().zip(b) {
            left = (diagonal + usize::from(own != other)).min(left.min(*cell) + 1);
            diagonal = std::mem::replace(cell, left);
        }
    }
    row.last().copied().unwrap_or(a.len() - end)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    fn slowly(a: &[u8], b: &[u8]) -> usize {
        match (a, b) {
            ([x, a_rest @ ..], [y, b_rest @ ..]) => (slowly(a_rest, b_rest) + usize::from(x != y))
                .min(slowly(a_rest, b).min(slowly(a, b_rest)) + 1),
            _ => a.len() + b.len(),
        }
    }

    proptest! {
        #![proptest_config(seeded(300))]

        #[test]
        fn equals_the_recursion(a in prop::collection::vec(0_u8..3, 0..7), b in prop::collection::vec(0_u8..3, 0..7)) {
            prop_assert_eq!(edit_distance(&a, &b), slowly(&a, &b));
        }
    }
}
