//! Days, weeks and months as numbers.

use chrono::Datelike;
use serde::{Deserialize, Serialize};

use crate::text::calendar::{Day, LAST_DAY, date_of, first_of_month};

/// A stretch of time.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Period {
    /// One day.
    Day,
    /// Monday to Sunday.
    Week,
    /// A month of the calendar.
    Month,
}

impl Period {
    /// The number of the period that holds `day`. Consecutive periods have consecutive numbers.
    pub(super) fn number(self, day: Day) -> u32 {
        match self {
            Self::Day => day,
            Self::Week => day.saturating_sub(1) / 7,
            Self::Month => {
                let date = date_of(day);
                12 * date.year() as u32 + date.month0()
            }
        }
    }

    /// The first day of the period with this number.
    pub(super) fn start(self, number: u32) -> Day {
        match self {
            Self::Day => number,
            Self::Week => number.saturating_mul(7).saturating_add(1),
            Self::Month => first_of_month(number / 12, number % 12 + 1).unwrap_or(1),
        }
        .clamp(1, LAST_DAY)
    }

    /// The default number of earlier periods that a period is compared with.
    pub(super) fn history(self) -> usize {
        match self {
            Self::Day => 91,
            Self::Week => 26,
            Self::Month => 12,
        }
    }

    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Day => "day",
            Self::Week => "week",
            Self::Month => "month",
        }
    }
}
