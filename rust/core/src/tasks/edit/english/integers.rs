//! Parsers of whole numbers. Each returns every prefix of the lexemes that is such a number.

use super::Lexeme as L;

/// A string of digits has at most this many groups.
const MAX_DIGIT_GROUPS: usize = 12;

/// A value that was read from the first `len` lexemes.
#[derive(Clone, Copy)]
pub struct Parse<T = u64> {
    pub len: usize,
    pub value: T,
}

/// The numbers from 0 to 99, the shorter first.
pub fn below_hundred(lexemes: &[L]) -> impl Iterator<Item = Parse> + use<> {
    let (of_one_word, of_two_words) = match *lexemes {
        [tens @ L::Small(value), L::Small(ones @ 1..=9), ..] => {
            (Some(value), tens.tens().map(|tens| tens + ones))
        }
        [L::Small(value), ..] => (Some(value), None),
        _ => (None, None),
    };
    [(1, of_one_word), (2, of_two_words)]
        .into_iter()
        .filter_map(|(len, value)| Some(Parse { len, value: value?.into() }))
}

/// Adds `head` to `parses`, and also its sum with each number below `limit` that `parse_tail` reads after it,
/// or after an "and" that follows it.
fn add_with_tails(
    lexemes: &[L],
    head: Parse,
    limit: u64,
    parse_tail: impl Fn(&[L]) -> Vec<Parse>,
    parses: &mut Vec<Parse>,
) {
    parses.push(head);
    let tail_start = head.len + usize::from(lexemes.get(head.len) == Some(&L::And));
    let tails =
        parse_tail(&lexemes[tail_start..]).into_iter().filter(|tail| (1..limit).contains(&tail.value));
    parses.extend(tails.map(|tail| Parse { len: tail_start + tail.len, value: head.value + tail.value }));
}

/// The numbers up to "ninety nine hundred and ninety nine".
fn hundreds(lexemes: &[L]) -> Vec<Parse> {
    let mut parses: Vec<Parse> = below_hundred(lexemes).collect();
    // "A hundred" and a bare "hundred" are one hundred.
    let implied_one = Parse { len: usize::from(lexemes.first() == Some(&L::A)), value: 1 };
    for factor in below_hundred(lexemes).chain([implied_one]) {
        if factor.value > 0 && lexemes.get(factor.len) == Some(&L::Hundred) {
            let head = Parse { len: factor.len + 1, value: 100 * factor.value };
            add_with_tails(lexemes, head, 100, |rest| below_hundred(rest).collect(), &mut parses);
        }
    }
    parses
}

/// The numbers whose scale words, such as "million", are all below ten to the power `max_power`.
fn below_scale(lexemes: &[L], max_power: u8) -> Vec<Parse> {
    let mut parses = hundreds(lexemes);
    let article = (lexemes.first() == Some(&L::A)).then_some(Parse { len: 1, value: 1 });
    let with_power = |factor: Parse| match lexemes.get(factor.len) {
        Some(&L::Scale(power)) if power < max_power && factor.value > 0 => Some((factor, power)),
        _ => None,
    };
    let scaled: Vec<_> = parses.iter().copied().chain(article).filter_map(with_power).collect();
    for (factor, power) in scaled {
        let scale = 10_u64.pow(power.into());
        let head = Parse { len: factor.len + 1, value: factor.value * scale };
        add_with_tails(lexemes, head, scale, |rest| below_scale(rest, power), &mut parses);
        // "Hundred" may be left out, as in "sixty two thousand three seventy five".
        if let (3, &[L::Small(hundreds @ 1..=9), ref rest @ ..]) = (power, &lexemes[head.len..]) {
            let value = head.value + 100 * u64::from(hundreds);
            let tails = below_hundred(rest).filter(|tail| tail.value >= 10);
            parses
                .extend(tails.map(|tail| Parse { len: head.len + 1 + tail.len, value: value + tail.value }));
        }
    }
    parses
}

/// The cardinal numbers, such as "a thousand and one".
pub fn cardinals(lexemes: &[L]) -> Vec<Parse> {
    below_scale(lexemes, u8::MAX)
}

/// The ordinal numbers, such as "one hundred twenty first".
pub fn ordinals(lexemes: &[L]) -> Vec<Parse> {
    let last = lexemes.iter().position(|lexeme| matches!(lexeme, L::Ordinal(_)));
    let Some((last, L::Ordinal(value))) = last.map(|last| (last, lexemes[last])) else { return Vec::new() };
    let as_cardinal = [&lexemes[..last], &[if value == 100 { L::Hundred } else { L::Small(value) }]].concat();
    cardinals(&as_cardinal).into_iter().filter(|parse| parse.len == as_cardinal.len()).collect()
}

/// The strings of digits that are said singly or in pairs, such as "nineteen oh five".
pub fn digit_strings(lexemes: &[L]) -> Vec<Parse<String>> {
    let mut parses = Vec::new();
    let mut prefix = Parse { len: 0, value: String::new() };
    for _ in 0..MAX_DIGIT_GROUPS {
        let first_new = parses.len();
        let oh = (lexemes.get(prefix.len) == Some(&L::Oh)).then_some(Parse { len: 1, value: 0 });
        for group in below_hundred(&lexemes[prefix.len..]).chain(oh) {
            parses.push(Parse {
                len: prefix.len + group.len,
                value: format!("{}{}", prefix.value, group.value),
            });
        }
        match parses[first_new..].last() {
            Some(longest) => prefix = longest.clone(),
            None => break,
        }
    }
    parses
}

/// Writes `value` with commas between the thousands.
pub fn with_commas(value: u64) -> String {
    if value < 1000 {
        value.to_string()
    } else {
        format!("{},{:03}", with_commas(value / 1000), value % 1000)
    }
}

/// The letters that follow the digits of an ordinal.
pub fn ordinal_suffix(value: u64) -> &'static str {
    match (value % 100, value % 10) {
        (11..=13, _) | (_, 0 | 4..) => "th",
        (_, 1) => "st",
        (_, 2) => "nd",
        _ => "rd",
    }
}
