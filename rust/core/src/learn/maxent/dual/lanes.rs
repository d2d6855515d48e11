//! Arithmetic on vectors of outputs.

/// Outputs are padded to whole vectors of this many.
pub const LANES: usize = 8;

pub type Lanes = [f32; LANES];

#[inline(always)]
pub fn add(sums: &mut Lanes, factor: f32, terms: Lanes) {
    *sums = std::array::from_fn(|lane| sums[lane] + factor * terms[lane]);
}

/// Combines the items in a fixed order that vectorises.
#[inline(always)]
fn reduce(start: f32, parts: impl Iterator<Item = Lanes>, join: impl Fn(f32, f32) -> f32) -> f32 {
    let lanes =
        parts.fold([start; LANES], |lanes, part| std::array::from_fn(|lane| join(lanes[lane], part[lane])));
    let [a, b, c, d]: [f32; 4] = std::array::from_fn(|lane| join(lanes[lane], lanes[lane + 4]));
    join(join(a, c), join(b, d))
}

#[inline(always)]
pub fn greatest(items: &[f32]) -> f32 {
    reduce(f32::MIN, items.as_chunks().0.iter().copied(), at_least)
}

#[inline(always)]
pub fn dot(a: &[f32], b: &[f32]) -> f32 {
    let pairs = a.as_chunks::<LANES>().0.iter().zip(b.as_chunks::<LANES>().0);
    reduce(0.0, pairs.map(|(a, b)| std::array::from_fn(|lane| a[lane] * b[lane])), |a, b| a + b)
}

/// Unlike `f32::max`, this is one instruction, as is [`at_most`].
#[inline(always)]
pub fn at_least(value: f32, floor: f32) -> f32 {
    if value > floor { value } else { floor }
}

#[inline(always)]
pub fn at_most(value: f32, ceiling: f32) -> f32 {
    if value < ceiling { value } else { ceiling }
}
