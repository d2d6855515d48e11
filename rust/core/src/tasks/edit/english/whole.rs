//! Whole numbers. Each function gives every start of the words that is one: its length and its value.

use super::Lexeme as L;

type Found<T> = Vec<(usize, T)>;

/// The most groups of a string of digits.
const GROUPS: usize = 12;

/// From 0 to 99.
pub fn smalls(said: &[L]) -> impl Iterator<Item = (usize, u64)> + use<> {
    let (one, two) = match *said {
        [tens @ L::Small(value), L::Small(ones @ 1..=9), ..] => {
            (Some(value), tens.tens().map(|tens| tens + ones))
        }
        [L::Small(value), ..] => (Some(value), None),
        _ => (None, None),
    };
    [(1, one), (2, two)].into_iter().filter_map(|(len, value)| Some((len, value?.into())))
}

/// Adds `head`, which takes `len` words, and its sums with what `tail` reads below `limit`, maybe after "and".
fn with_tail(
    said: &[L],
    (len, head): (usize, u64),
    limit: u64,
    tail: impl Fn(&[L]) -> Found<u64>,
    found: &mut Found<u64>,
) {
    found.push((len, head));
    let len = len + usize::from(said.get(len) == Some(&L::And));
    let tails = tail(&said[len..]).into_iter().filter(|own| (1..limit).contains(&own.1));
    found.extend(tails.map(|(more, value)| (len + more, head + value)));
}

/// Up to "ninety nine hundred and ninety nine".
fn hundreds(said: &[L]) -> Found<u64> {
    let mut found: Found<u64> = smalls(said).collect();
    let bare = match said {
        [L::A, ..] => Some((1, 1)),
        _ => Some((0, 1)),
    };
    for (len, times) in
        smalls(said).chain(bare).filter(|own| own.1 > 0 && said.get(own.0) == Some(&L::Hundred))
    {
        with_tail(said, (len + 1, 100 * times), 100, |rest| smalls(rest).collect(), &mut found);
    }
    found
}

/// With scales below ten to the power `top`.
fn below(said: &[L], top: u8) -> Found<u64> {
    let mut found = hundreds(said);
    let heads = found.iter().copied().chain((said.first() == Some(&L::A)).then_some((1, 1)));
    let scaled = |(len, times): (usize, u64)| match said.get(len) {
        Some(&L::Scale(power)) if power < top && times > 0 => Some((len + 1, times, power)),
        _ => None,
    };
    for (len, times, power) in heads.filter_map(scaled).collect::<Vec<_>>() {
        let scale = 10_u64.pow(power.into());
        with_tail(said, (len, times * scale), scale, |rest| below(rest, power), &mut found);
        // As in "sixty two thousand three seventy five".
        if let (3, &[L::Small(hundreds @ 1..=9), ref rest @ ..]) = (power, &said[len..]) {
            let head = times * scale + 100 * u64::from(hundreds);
            let tails = smalls(rest).filter(|&(_, value)| value >= 10);
            found.extend(tails.map(|(more, value)| (len + 1 + more, head + value)));
        }
    }
    found
}

/// As in "a thousand and one".
pub fn cardinals(said: &[L]) -> Found<u64> {
    below(said, u8::MAX)
}

/// As in "one hundred twenty first".
pub fn ordinals(said: &[L]) -> Found<u64> {
    let last = said.iter().position(|own| matches!(own, L::Ordinal(_)));
    let Some((last, L::Ordinal(value))) = last.map(|last| (last, said[last])) else { return Vec::new() };
    let plain = [&said[..last], &[if value == 100 { L::Hundred } else { L::Small(value) }]].concat();
    cardinals(&plain).into_iter().filter(|own| own.0 == plain.len()).collect()
}

/// Digits that are said singly or in pairs, as in "nineteen oh five".
pub fn strings(said: &[L]) -> Found<String> {
    let (mut found, mut digits, mut at) = (Vec::new(), String::new(), 0);
    for _ in 0..GROUPS {
        let before = found.len();
        let groups = smalls(&said[at..]).chain((said.get(at) == Some(&L::Oh)).then_some((1, 0)));
        found.extend(groups.map(|(len, value)| (at + len, format!("{digits}{value}"))));
        match found[before..].last() {
            Some(longest) => (at, digits) = longest.clone(),
            None => break,
        }
    }
    found
}

/// With commas between thousands.
pub fn grouped(value: u64) -> String {
    if value < 1000 { value.to_string() } else { format!("{},{:03}", grouped(value / 1000), value % 1000) }
}

/// The letters after an ordinal.
pub fn suffix(value: u64) -> &'static str {
    match (value % 100, value % 10) {
        (11..=13, _) | (_, 0 | 4..) => "th",
        (_, 1) => "st",
        (_, 2) => "nd",
        _ => "rd",
    }
}
