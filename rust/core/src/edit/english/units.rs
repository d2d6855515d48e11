//! Units. A model abbreviates one that it never saw if its documents abbreviate the others.

/// The singular of each, and its symbol.
#[rustfmt::skip]
pub const UNITS: [(&str, &str); 36] = [
    ("microgram", "mcg"), ("milligram", "mg"), ("gram", "g"), ("kilogram", "kg"), ("nanogram", "ng"),
    ("milliliter", "mL"), ("millilitre", "mL"), ("deciliter", "dL"), ("decilitre", "dL"), ("liter", "L"), ("litre", "L"),
    ("nanometer", "nm"), ("nanometre", "nm"), ("millimeter", "mm"), ("millimetre", "mm"), ("centimeter", "cm"),
    ("centimetre", "cm"), ("kilometer", "km"), ("kilometre", "km"), ("millisecond", "ms"), ("millimole", "mmol"),
    ("milliequivalent", "mEq"), ("kilocalorie", "kcal"), ("kilojoule", "kJ"), ("kilowatt", "kW"), ("megawatt", "MW"),
    ("gigawatt", "GW"), ("millivolt", "mV"), ("kilovolt", "kV"), ("kilohertz", "kHz"), ("megahertz", "MHz"),
    ("gigahertz", "GHz"), ("kilobyte", "kB"), ("megabyte", "MB"), ("gigabyte", "GB"), ("terabyte", "TB"),
];
