//! The words that numbers are made of.

use crate::tasks::edit::Grammar;

/// What a word means to the grammar.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lexeme {
    /// A word that is no part of any number.
    Other,
    /// A number that is already in digits. This lexeme needs no language.
    Digits,
    /// A number from 0 to 99, in one word.
    Small(u8),
    Oh,
    Hundred,
    /// `thousand`, `million` and so on, with the power of ten.
    Scale(u8),
    /// An ordinal from `first` to `hundredth`.
    Ordinal(u8),
    /// `half`, `quarter`, `thirds` and so on, with the denominator.
    Part(u8),
    /// `sixties` and the like.
    Decade(u8),
    Month(u8),
    Currency(char),
    Cents,
    Point,
    Minus,
    Over,
    Oclock,
    Past,
    To,
    And,
    A,
    Of,
    The,
    /// `uh`, which people say in the middle of numbers too.
    Filler,
}

impl Lexeme {
    #[inline]
    pub fn of(word: &str, grammar: Grammar) -> Self {
        let is_digit = |character: char| character.is_ascii_digit();
        if word.ends_with(is_digit) && !word.contains(char::is_alphabetic) {
            return Self::Digits;
        }
        if grammar == Grammar::None {
            return Self::Other;
        }
        match (Self::of_unhyphenated(word), word.bytes().position(|byte| byte == b'-')) {
            (_, Some(hyphen)) => {
                match (Self::of_unhyphenated(&word[..hyphen]), Self::of_unhyphenated(&word[hyphen + 1..])) {
                    (tens, Self::Small(ones @ 1..=9)) => {
                        tens.tens().map_or(Self::Other, |tens| Self::Small(tens + ones))
                    }
                    (tens, Self::Ordinal(ones @ 1..=9)) => {
                        tens.tens().map_or(Self::Other, |tens| Self::Ordinal(tens + ones))
                    }
                    _ => Self::Other,
                }
            }
            (lexeme, None) => lexeme,
        }
    }

    /// Whether the word says a value, which must never be replaced by another.
    #[inline]
    pub fn is_number(self) -> bool {
        matches!(
            self,
            Self::Digits
                | Self::Small(_)
                | Self::Hundred
                | Self::Scale(_)
                | Self::Ordinal(_)
                | Self::Decade(_)
        )
    }

    /// Whether the word can be the first of a number.
    #[inline]
    pub fn starts_number(self) -> bool {
        self.is_number() || self == Self::Point
    }

    /// Whether the word can be the last of a number.
    #[inline]
    pub fn ends_number(self) -> bool {
        self.is_number() || self == Self::Oh
    }

    /// Whether a reading can start with the word, though the word is no number.
    #[inline]
    pub(super) fn can_start_reading(self) -> bool {
        matches!(
            self,
            Self::Oh | Self::Point | Self::Minus | Self::Month(_) | Self::Part(_) | Self::A | Self::The
        )
    }

    /// The value of `twenty`, `thirty` and so on up to `ninety`.
    pub fn tens(self) -> Option<u8> {
        match self {
            Self::Small(value @ 20..) if value % 10 == 0 => Some(value),
            _ => None,
        }
    }

    /// The class that stands for the word in features and rules, so that they generalise to other values.
    #[inline]
    pub fn class(self) -> Option<&'static str> {
        Some(match self {
            Self::Small(2..=9) => "<2-9>",
            Self::Small(10..=19) => "<10-19>",
            Self::Small(20..) | Self::Digits => "<20-99>",
            Self::Ordinal(4..) => "<4th>",
            Self::Decade(_) => "<20s>",
            Self::Month(1..=4 | 6..) => "<Month>",
            _ => return None,
        })
    }

    #[rustfmt::skip]
    #[inline]
    fn of_unhyphenated(word: &str) -> Self {
        use Lexeme::{Currency, Decade, Month, Ordinal, Part, Scale, Small};
        match word {
            "zero" | "nought" => Small(0), "one" => Small(1), "two" => Small(2), "three" => Small(3),
            "four" => Small(4), "five" => Small(5), "six" => Small(6), "seven" => Small(7), "eight" => Small(8),
            "nine" => Small(9), "ten" => Small(10), "eleven" => Small(11), "twelve" => Small(12),
            "thirteen" => Small(13), "fourteen" => Small(14), "fifteen" => Small(15), "sixteen" => Small(16),
            "seventeen" => Small(17), "eighteen" => Small(18), "nineteen" => Small(19), "twenty" => Small(20),
            "thirty" => Small(30), "forty" => Small(40), "fifty" => Small(50), "sixty" => Small(60),
            "seventy" => Small(70), "eighty" => Small(80), "ninety" => Small(90), "hundred" => Self::Hundred,
            "thousand" => Scale(3), "million" => Scale(6), "billion" => Scale(9), "trillion" => Scale(12),
            "first" => Ordinal(1), "second" => Ordinal(2), "third" => Ordinal(3), "fourth" => Ordinal(4),
            "fifth" => Ordinal(5), "sixth" => Ordinal(6), "seventh" => Ordinal(7), "eighth" => Ordinal(8),
            "ninth" => Ordinal(9), "tenth" => Ordinal(10), "eleventh" => Ordinal(11), "twelfth" => Ordinal(12),
            "thirteenth" => Ordinal(13), "fourteenth" => Ordinal(14), "fifteenth" => Ordinal(15),
            "sixteenth" => Ordinal(16), "seventeenth" => Ordinal(17), "eighteenth" => Ordinal(18),
            "nineteenth" => Ordinal(19), "twentieth" => Ordinal(20), "thirtieth" => Ordinal(30),
            "fortieth" => Ordinal(40), "fiftieth" => Ordinal(50), "sixtieth" => Ordinal(60),
            "seventieth" => Ordinal(70), "eightieth" => Ordinal(80), "ninetieth" => Ordinal(90),
            "hundredth" => Ordinal(100),
            "half" => Part(2), "thirds" => Part(3), "quarter" | "quarters" | "fourths" => Part(4),
            "fifths" => Part(5), "sixths" => Part(6), "eighths" => Part(8), "tenths" => Part(10),
            "sixteenths" => Part(16),
            "twenties" => Decade(20), "thirties" => Decade(30), "forties" => Decade(40), "fifties" => Decade(50),
            "sixties" => Decade(60), "seventies" => Decade(70), "eighties" => Decade(80), "nineties" => Decade(90),
            "january" => Month(1), "february" => Month(2), "march" => Month(3), "april" => Month(4),
            "may" => Month(5), "june" => Month(6), "july" => Month(7), "august" => Month(8),
            "september" => Month(9), "october" => Month(10), "november" => Month(11), "december" => Month(12),
            "dollar" | "dollars" => Currency('$'), "euro" | "euros" => Currency('€'),
            "pound" | "pounds" => Currency('£'), "yen" => Currency('¥'), "rupee" | "rupees" => Currency('₹'),
            "cent" | "cents" => Self::Cents, "oh" | "o" => Self::Oh, "point" => Self::Point,
            "minus" | "negative" => Self::Minus, "over" => Self::Over, "o'clock" => Self::Oclock,
            "past" => Self::Past, "to" => Self::To, "and" => Self::And, "a" => Self::A, "of" => Self::Of,
            "the" => Self::The, "uh" | "um" | "er" | "ah" | "uhm" | "erm" => Self::Filler,
            _ => Self::Other,
        }
    }
}

/// Whether a sentence says the opposite without this word, which is in lower case. "No" is as often an aside.
pub fn is_negation(word: &str) -> bool {
    matches!(word, "not" | "never" | "cannot" | "without") || word.ends_with("n't")
}

/// Whether `text` is the Roman numeral, in lower case, of a number word.
pub fn is_roman_for(text: &str, lexeme: Lexeme) -> bool {
    const NUMERALS: [&str; 12] = ["i", "ii", "iii", "iv", "v", "vi", "vii", "viii", "ix", "x", "xi", "xii"];
    match lexeme {
        Lexeme::Small(value @ 1..=12) | Lexeme::Ordinal(value @ 1..=12) => {
            NUMERALS[usize::from(value) - 1] == text
        }
        _ => false,
    }
}
