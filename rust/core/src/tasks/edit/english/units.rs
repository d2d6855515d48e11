//! Units of measurement, and the symbols of the metric ones.

use crate::tasks::edit::words::Word;

/// The singular of each metric unit, and its symbol.
#[rustfmt::skip]
const METRIC_UNITS: [(&str, &str); 36] = [
    ("microgram", "mcg"), ("milligram", "mg"), ("gram", "g"), ("kilogram", "kg"), ("nanogram", "ng"),
    ("milliliter", "mL"), ("millilitre", "mL"), ("deciliter", "dL"), ("decilitre", "dL"), ("liter", "L"), ("litre", "L"),
    ("nanometer", "nm"), ("nanometre", "nm"), ("millimeter", "mm"), ("millimetre", "mm"), ("centimeter", "cm"),
    ("centimetre", "cm"), ("kilometer", "km"), ("kilometre", "km"), ("millisecond", "ms"), ("millimole", "mmol"),
    ("milliequivalent", "mEq"), ("kilocalorie", "kcal"), ("kilojoule", "kJ"), ("kilowatt", "kW"), ("megawatt", "MW"),
    ("gigawatt", "GW"), ("millivolt", "mV"), ("kilovolt", "kV"), ("kilohertz", "kHz"), ("megahertz", "MHz"),
    ("gigahertz", "GHz"), ("kilobyte", "kB"), ("megabyte", "MB"), ("gigabyte", "GB"), ("terabyte", "TB"),
];

/// What a unit measures.
#[derive(Clone, Copy, PartialEq)]
pub enum Dimension {
    Duration,
    Share,
    Other,
}

/// A word that can follow a number as its unit.
#[derive(Clone, Copy)]
pub struct Unit {
    pub dimension: Dimension,
    /// In "two twenty milligram tablets" the singular shows that the number may be two numbers.
    pub is_plural: bool,
}

/// The symbol of a metric unit that is given by name or by symbol, in lower case.
pub fn unit_symbol(word: &str) -> Option<&'static str> {
    let name = word.strip_suffix('s').unwrap_or(word);
    METRIC_UNITS
        .iter()
        .find(|(unit, symbol)| *unit == name || symbol.eq_ignore_ascii_case(word))
        .map(|&(_, symbol)| symbol)
}

/// The symbol for the word at `position`, if that word is the name of a metric unit and follows a number.
#[inline]
pub fn unit_symbol_at(words: &[Word], position: usize) -> Option<&'static str> {
    words[..position].last().filter(|previous| previous.lexeme.is_number())?;
    let word = &words[position].folded;
    let name = word.strip_suffix('s').unwrap_or(word);
    METRIC_UNITS.iter().find(|(unit, _)| *unit == name).map(|&(_, symbol)| symbol)
}

impl Unit {
    /// The unit that a folded `word` names, if any.
    #[rustfmt::skip]
    pub fn of(word: &str) -> Option<Self> {
        let singular = match word {
            "feet" => "foot",
            "inches" => "inch",
            "ms" => word,
            _ => word.strip_suffix('s').unwrap_or(word),
        };
        let dimension = match singular {
            "second" | "minute" | "hour" | "day" | "week" | "month" | "year" | "night" => Dimension::Duration,
            "percent" | "%" | "percentage" | "basi" => Dimension::Share,
            "unit" | "meter" | "metre" | "m" | "cc" | "kilo" | "inch" | "foot" | "yard" | "mile" | "acre" | "pound"
            | "lb" | "ounce" | "oz" | "ton" | "tonne" | "gallon" | "pint" | "degree" | "volt" | "watt" | "amp"
            | "calorie" | "micron" | "gauge" | "french" | "dollar" | "euro" | "cent" | "yen" | "rupee" | "page"
            | "piece" | "pack" | "person" | "man" | "seat" | "bed" | "story" | "bit" | "count" => Dimension::Other,
            _ => unit_symbol(word).map(|_| Dimension::Other)?,
        };
        Some(Self { dimension, is_plural: singular != word })
    }
}
