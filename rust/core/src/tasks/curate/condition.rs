//! Conditions on the fields of a record.
//!
//! A value comes as text, whatever type its file gave it, so that a condition means the same in every format.
//! The empty text is null.

use std::cmp::Ordering;

use serde::Deserialize;

/// How a value is compared.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
pub enum Operator {
    /// It equals one of the operands.
    #[serde(rename = "in", alias = "==")]
    OneOf,
    /// It equals none of them.
    #[serde(rename = "not in", alias = "!=")]
    NoneOf,
    /// It is below the operand.
    #[serde(rename = "<")]
    Below,
    /// It is not above the operand.
    #[serde(rename = "<=")]
    AtMost,
    /// It is above the operand.
    #[serde(rename = ">")]
    Above,
    /// It is not below the operand.
    #[serde(rename = ">=")]
    AtLeast,
}

/// What a value is compared with.
#[derive(Clone, Debug, Deserialize)]
pub struct Operand {
    /// How it is written; empty for null.
    pub text: String,
    /// Its value, if it is a number.
    pub number: Option<f64>,
    /// Whether it is a month, a day or a time in ISO form.
    pub is_date: bool,
}

/// One test that a record must pass.
#[derive(Clone, Debug, Deserialize)]
pub struct Condition {
    /// The condition as the user wrote it.
    pub text: String,
    /// The field that it looks at.
    pub field: String,
    /// How that is compared.
    pub operator: Operator,
    /// One, or for equality any number.
    pub operands: Vec<Operand>,
}

/// A value was ordered against a number or a date, and is none.
pub struct Incomparable;

impl Operand {
    /// How `value` compares with this number. Whole numbers are exact, since ids can be too long for a float.
    fn order_of_number(&self, value: &str) -> Option<Ordering> {
        let number = self.number?;
        let order = fast_float2::parse::<f64, _>(value.trim()).ok()?.partial_cmp(&number)?;
        let exact = || Some(value.trim().parse::<i128>().ok()?.cmp(&self.text.parse().ok()?));
        Some(order.then_with(|| exact().unwrap_or(Ordering::Equal)))
    }

    /// How `value` compares with this date, as far as this goes: any time of a day equals that day.
    fn order_of_date(&self, value: &str) -> Option<Ordering> {
        const EARLIEST: &[u8] = b"0000-01-01T00:00:00";
        let value = self.is_date.then_some(value.trim().as_bytes())?;
        let fits = |(place, &byte): (usize, &u8)| match EARLIEST[place] {
            b'T' => matches!(byte, b'T' | b' '),
            b'0' | b'1' => byte.is_ascii_digit(),
            separator => byte == separator,
        };
        let length = value.iter().take(EARLIEST.len()).enumerate().take_while(|&entry| fits(entry)).count();
        let is_date = length >= "0000-01-01".len() || (length == "0000-01".len() && value.len() == length);
        let digits = |date: &[u8]| {
            let padded = date.iter().chain(EARLIEST.iter().skip(date.len())).take(self.text.len());
            padded.copied().filter(u8::is_ascii_digit).collect::<Vec<u8>>()
        };
        is_date.then(|| digits(&value[..length]).cmp(&digits(self.text.as_bytes())))
    }

    /// What a value must be to be ordered against this.
    fn kind(&self) -> &'static str {
        if self.is_date { "a date such as 2024-06-01" } else { "a number" }
    }

    fn equals(&self, value: &str) -> bool {
        let is_boolean = ["true", "false"].iter().any(|word| word.eq_ignore_ascii_case(&self.text));
        value == self.text
            || (is_boolean && value.eq_ignore_ascii_case(&self.text))
            || self.order_of_number(value).or_else(|| self.order_of_date(value)) == Some(Ordering::Equal)
    }
}

impl Condition {
    /// Whether the condition holds for a value in this `order` to the operand, or to the nearest of several.
    fn accepts(&self, order: Ordering) -> bool {
        match self.operator {
            Operator::OneOf => order.is_eq(),
            Operator::NoneOf => order.is_ne(),
            Operator::Below => order.is_lt(),
            Operator::AtMost => order.is_le(),
            Operator::Above => order.is_gt(),
            Operator::AtLeast => order.is_ge(),
        }
    }

    fn tests_equality(&self) -> bool {
        matches!(self.operator, Operator::OneOf | Operator::NoneOf)
    }

    /// What is wrong with a `value` that is [`Incomparable`].
    pub(super) fn fault_of(&self, value: &str) -> String {
        let shown: String = value.chars().take(40).collect();
        let kind = self.operands.first().map_or("", Operand::kind);
        format!("the field {:?} holds {shown:?}, but {:?} needs {kind}", self.field, self.text)
    }

    /// Null fails every condition but one that asks for it.
    pub(super) fn holds_for_null(&self) -> bool {
        self.operator == Operator::OneOf && self.operands.iter().any(|operand| operand.text.is_empty())
    }

    /// Whether it holds for a number, which is NaN for null.
    pub(super) fn holds_for_number(&self, value: f64) -> bool {
        if value.is_nan() {
            return self.holds_for_null();
        }
        let orders = self.operands.iter().filter_map(|operand| value.partial_cmp(&operand.number?));
        self.accepts(orders.min_by_key(|order| order.is_ne()).unwrap_or(Ordering::Less))
    }

    /// Whether it holds for a value. A list equals an operand if one of its items does.
    pub(super) fn holds_for(&self, value: &str) -> Result<bool, Incomparable> {
        let is_nan = || {
            value.eq_ignore_ascii_case("nan") && self.operands.iter().all(|operand| operand.number.is_some())
        };
        if value.is_empty() || is_nan() {
            return Ok(self.holds_for_null());
        }
        if self.tests_equality() {
            let is_listed = |value: &str| self.operands.iter().any(|operand| operand.equals(value));
            let has_listed_item = || {
                let items = serde_json::from_str::<Vec<serde_json::Value>>(value).unwrap_or_default();
                items.iter().any(|item| is_listed(&as_text(item)))
            };
            let is_equal = is_listed(value) || (value.starts_with('[') && has_listed_item());
            return Ok(is_equal == (self.operator == Operator::OneOf));
        }
        let order_to = |operand: &Operand| match operand.number {
            Some(_) => operand.order_of_number(value),
            None if operand.is_date => operand.order_of_date(value),
            None => Some(value.cmp(&operand.text)),
        };
        self.operands.first().and_then(order_to).map(|order| self.accepts(order)).ok_or(Incomparable)
    }
}

/// A JSON value as a condition sees it.
pub(super) fn as_text(value: &serde_json::Value) -> String {
    match value {
        serde_json::Value::Null => String::new(),
        serde_json::Value::String(text) => text.clone(),
        other => other.to_string(),
    }
}
