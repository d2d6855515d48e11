//! A column of strings, laid out as Arrow has it. Every form of table is read into such columns.

use super::valid_utf8_prefix;

/// One block of UTF-8, and where each string ends in it.
#[derive(Default)]
pub struct Column {
    text: String,
    ends: Vec<usize>,
}

impl Column {
    /// Copies the two buffers of an Arrow array. Returns `None` unless they are valid.
    pub fn from_offsets(bytes: &[u8], offsets: &[i64]) -> Option<Self> {
        let start = usize::try_from(*offsets.first()?).ok()?;
        let bytes = bytes.get(start..usize::try_from(*offsets.last()?).ok()?)?;
        let text =
            Some(valid_utf8_prefix(bytes)).filter(|text| text.len() == bytes.len() && offsets.is_sorted())?;
        let ends: Vec<usize> = offsets[1..].iter().map(|&end| end as usize - start).collect();
        ends.iter().all(|&end| text.is_char_boundary(end)).then(|| Self { text: text.into(), ends })
    }

    /// The strings of all the parts, in order.
    pub fn concat<'a>(parts: impl Iterator<Item = &'a Self> + Clone) -> Self {
        let text = String::with_capacity(parts.clone().map(|part| part.text.len()).sum());
        parts.fold(Self { text, ends: Vec::new() }, |mut all, part| {
            all.ends.extend(part.ends.iter().map(|end| all.text.len() + end));
            all.text.push_str(&part.text);
            all
        })
    }

    /// Makes room for so many more bytes.
    pub fn reserve(&mut self, bytes: usize) {
        self.text.reserve(bytes);
    }

    /// Appends a string.
    #[inline]
    pub fn push(&mut self, string: &str) {
        self.text.push_str(string);
        self.ends.push(self.text.len());
    }

    /// Keeps the first so many strings.
    #[inline]
    pub fn truncate(&mut self, rows: usize) {
        self.ends.truncate(rows);
        self.text.truncate(self.ends.last().copied().unwrap_or(0));
    }

    /// The string of one row.
    #[inline]
    pub fn get(&self, row: usize) -> &str {
        &self.text[row.checked_sub(1).map_or(0, |before| self.ends[before])..self.ends[row]]
    }

    /// The strings.
    pub fn strings(&self) -> impl ExactSizeIterator<Item = &str> {
        (0..self.ends.len()).map(|row| self.get(row))
    }

    /// The same strings with LF for CRLF and a space for a lone CR, if any has a CR.
    pub fn without_returns(&self) -> Option<Self> {
        memchr::memchr(b'\r', self.text.as_bytes())?;
        let mut column = Self::default();
        self.strings().for_each(|string| column.push(&string.replace("\r\n", "\n").replace('\r', " ")));
        Some(column)
    }

    /// The size of [`Self::write_lines`].
    pub fn lines_size(&self) -> usize {
        self.text.len() + self.strings().filter(|string| !string.ends_with('\n')).count()
    }

    /// Fills `lines` with a line for each string. A line break inside a string becomes CR.
    pub fn write_lines(&self, mut lines: &mut [u8]) {
        let has_breaks = memchr::memchr(b'\n', self.text.as_bytes()).is_some();
        for text in self.strings().map(|string| string.strip_suffix('\n').unwrap_or(string).as_bytes()) {
            let Some([line @ .., end]) = lines.split_off_mut(..=text.len()) else { return };
            if has_breaks {
                line.iter_mut()
                    .zip(text)
                    .for_each(|(to, &byte)| *to = if byte == b'\n' { b'\r' } else { byte });
            } else {
                line.copy_from_slice(text);
            }
            *end = b'\n';
        }
    }

    /// The `wanted` columns of lines without quoting. `None` unless each line is empty or has `width` cells.
    pub fn split(lines: &str, delimiter: u8, width: usize, wanted: &[usize]) -> Option<Vec<Self>> {
        let mut columns: Vec<Self> = wanted.iter().map(|_| Self::default()).collect();
        let mut cells = Vec::with_capacity(width);
        let mut start = 0;
        for end in memchr::memchr2_iter(delimiter, b'\n', lines.as_bytes()) {
            cells.push(lines.get(start..end)?);
            start = end + 1;
            if lines.as_bytes()[end] == b'\n' {
                (cells.len() == width || cells == [""]).then_some(())?;
                columns
                    .iter_mut()
                    .zip(wanted)
                    .for_each(|(column, &cell)| column.push(cells.get(cell).unwrap_or(&"")));
                cells.clear();
            }
        }
        Some(columns)
    }
}

#[cfg(test)]
mod tests {
    use std::fmt::Write;

    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::testing::seeded(300))]

        #[test]
        fn each_string_gives_one_line(strings in prop::collection::vec("[aé\n\r]{0,4}", 0..4)) {
            let mut column = Column::default();
            let mut expected = String::new();
            for string in &strings {
                column.push(string);
                let parts: Vec<_> = string.lines().map(|line| line.replace('\r', " ")).collect();
                writeln!(expected, "{}", parts.join("\r")).unwrap();
            }
            let column = column.without_returns().unwrap_or(column);
            let mut lines = vec![0; column.lines_size()];
            column.write_lines(&mut lines);
            prop_assert_eq!(lines, expected.as_bytes());
        }
    }
}
