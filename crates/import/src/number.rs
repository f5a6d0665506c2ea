//! Numbers as people and spreadsheets write them: `12,5 ms`, `$1,200.50`, `1 234`, `1.2E+03`.

/// What stands for no value, in lower case.
const BLANKS: &[&str] = &[
    "", "-", "--", "–", "—", "x", "?", "na", "n/a", "#n/a", "nan", "null", "none",
];
const CURRENCY_CODES: &[&str] = &["usd", "eur", "gbp", "chf", "jpy", "us$", "r$"];
const CURRENCY_SIGNS: [char; 6] = ['$', '€', '£', '¥', '₹', '¢'];
/// Marks that only ever group digits.
const SPACERS: [char; 6] = [' ', '\u{a0}', '\u{202f}', '\u{2009}', '\'', '’'];
const MAX_NUMBER_BYTES: usize = 400;
const MAX_UNIT_CHARS: usize = 12;

pub(crate) fn is_blank(text: &str) -> bool {
    BLANKS
        .iter()
        .any(|blank| blank.eq_ignore_ascii_case(text.trim()))
}

pub(crate) fn is_number(text: &str) -> bool {
    Written::parse(text).is_some()
}

/// A number that may have two readings, as `1,234` has.
pub(crate) struct Written {
    /// If the decimal mark is a point.
    pub with_point: Option<f64>,
    /// If it is a comma.
    pub with_comma: Option<f64>,
    /// In lower case; empty if it has none.
    pub unit: String,
}

impl Written {
    pub fn parse(text: &str) -> Option<Self> {
        // Spreadsheets keep a number as text by writing '5 or ="5".
        let text = text.trim().trim_matches(['\'', '=', '"']);
        if text.len() > MAX_NUMBER_BYTES {
            return None;
        }
        let start = text.find(|first: char| first.is_ascii_digit() || ".,".contains(first))?;
        let end = text.rfind(|last: char| last.is_ascii_digit())? + 1;
        let (before, digits) = (text[..start].to_lowercase(), text.get(start..end)?);
        let after = text[end..].trim_start_matches('.').trim().to_lowercase();
        let sign = if before.contains(['-', '−']) {
            -1.0
        } else {
            1.0
        };
        let currency =
            before.trim_matches(|mark: char| mark.is_whitespace() || "+-−".contains(mark));
        let is_currency =
            CURRENCY_CODES.contains(&currency) || currency.trim_matches(CURRENCY_SIGNS).is_empty();
        let reading = |decimal, grouping| Some(sign * read(digits, decimal, grouping)?);
        let (with_point, with_comma) = (reading('.', ','), reading(',', '.'));
        let is_number = with_point.or(with_comma).is_some();
        (is_number && is_currency && after.chars().count() <= MAX_UNIT_CHARS).then(|| Self {
            with_point,
            with_comma,
            unit: format!("{currency}{after}"),
        })
    }
}

fn read(digits: &str, decimal: char, grouping: char) -> Option<f64> {
    let (mantissa, exponent) = digits.split_once(['e', 'E']).unwrap_or((digits, "0"));
    let (whole, fraction) = mantissa.split_once(decimal).unwrap_or((mantissa, ""));
    let groups: Vec<&str> = whole
        .split(|mark| mark == grouping || SPACERS.contains(&mark))
        .collect();
    let is_grouped_well = match groups[..] {
        // India groups by two above the thousands.
        [first, ref middle @ .., last] => {
            (1..=3).contains(&first.len())
                && !first.starts_with('0')
                && middle.iter().all(|group| matches!(group.len(), 2 | 3))
                && last.len() == 3
                && mantissa == digits
        }
        _ => true,
    };
    let plain = format!("{}.{fraction}e{exponent}", groups.concat());
    plain.parse().ok().filter(|_| is_grouped_well)
}

/// The number with so many significant digits.
pub(crate) fn rounded(number: f64, digits: usize) -> f64 {
    format!("{number:.*e}", digits - 1)
        .parse()
        .unwrap_or(number)
}
