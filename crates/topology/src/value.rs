//! Typed access to TOML values that remembers where each one stands.

use std::ops::RangeInclusive;

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use crate::error::{Problem, Span, quoted};
use crate::name;

/// A value, with the key under which it was found.
#[derive(Clone, Copy)]
pub(crate) struct Value<'a> {
    key: &'static str,
    value: &'a Spanned<DeValue<'a>>,
}

/// A table that has no unknown keys.
pub(crate) struct Table<'a> {
    what: &'static str,
    entries: &'a DeTable<'a>,
    pub span: Span,
}

impl<'a> Table<'a> {
    pub fn new(
        what: &'static str,
        entries: &'a DeTable<'a>,
        span: Span,
        keys: &[&str],
    ) -> Result<Self, Problem> {
        let unknown = entries
            .keys()
            .filter(|key| !keys.contains(&key.get_ref().as_ref()));
        match unknown.min_by_key(|key| key.span().start) {
            Some(key) => Err(unknown_key(what, key.get_ref(), &key.span(), keys)),
            None => Ok(Self {
                what,
                entries,
                span,
            }),
        }
    }

    pub fn get(&self, key: &'static str) -> Option<Value<'a>> {
        self.entries.get(key).map(|value| Value { key, value })
    }

    pub fn require(&self, key: &'static str, example: &str) -> Result<Value<'a>, Problem> {
        self.get(key).ok_or_else(|| {
            Problem::new(format!("this {} has no `{key}`", self.what))
                .at(&self.span, format!("needs `{key}`"))
                .help(format!("add a key such as `{key} = {example}`"))
        })
    }

    /// Reads a key that may be absent.
    pub fn optional<T>(
        &self,
        key: &'static str,
        read: impl FnOnce(Value<'a>) -> Result<T, Problem>,
    ) -> Result<Option<T>, Problem> {
        self.get(key).map(read).transpose()
    }

    /// The tables of `[[key]]`, each of which may have `keys`.
    pub fn tables(&self, key: &'static str, keys: &[&str]) -> Result<Vec<Table<'a>>, Problem> {
        let Some(value) = self.get(key) else {
            return Ok(Vec::new());
        };
        let items = value.list().map_err(|problem| {
            problem.help(format!(
                "begin each {key} with `[[{key}]]`, in double brackets"
            ))
        })?;
        items.into_iter().map(|item| item.table(keys)).collect()
    }
}

fn unknown_key(what: &str, key: &str, span: &Span, keys: &[&str]) -> Problem {
    let help = if let Some(meant) = name::nearest(key, keys.iter().copied()) {
        format!("did you mean `{meant}`?")
    } else if matches!(key, "node" | "link" | "cycle" | "defaults") {
        format!("a key belongs to the table above it: move `{key} = …` to the top of the file")
    } else {
        format!("the keys here are `{}`", keys.join("`, `"))
    };
    Problem::new(format!("unknown key {} in this {what}", quoted(key)))
        .at(span, "unknown key")
        .help(help)
}

impl<'a> Value<'a> {
    pub fn span(self) -> Span {
        self.value.span()
    }

    pub fn table(self, keys: &[&str]) -> Result<Table<'a>, Problem> {
        let entries = self.value.get_ref().as_table();
        let entries = entries.ok_or_else(|| self.wrong_type("a table of keys"))?;
        let what = if self.key == "defaults" {
            "table of defaults"
        } else {
            self.key
        };
        Table::new(what, entries, self.span(), keys)
    }

    pub fn list(self) -> Result<Vec<Self>, Problem> {
        let items = self.value.get_ref().as_array();
        let items = items.ok_or_else(|| self.wrong_type("a list"))?;
        Ok(items.iter().map(|value| Self { value, ..self }).collect())
    }

    pub fn text(self) -> Result<&'a str, Problem> {
        let text = self.value.get_ref().as_str();
        text.ok_or_else(|| self.wrong_type("text in quotes"))
    }

    pub fn flag(self) -> Result<bool, Problem> {
        let flag = self.value.get_ref().as_bool();
        flag.ok_or_else(|| self.wrong_type("true or false"))
    }

    pub fn count(self, range: RangeInclusive<usize>) -> Result<usize, Problem> {
        let integer = self.value.get_ref().as_integer();
        let integer = integer.ok_or_else(|| self.wrong_type("a whole number"))?;
        let count = usize::from_str_radix(integer.as_str(), integer.radix()).ok();
        count
            .filter(|count| range.contains(count))
            .ok_or_else(|| self.out_of_range(&format!("from {} to {}", range.start(), range.end())))
    }

    /// An integer or a float. One that does not fit is not a number.
    pub fn number(self) -> Result<f64, Problem> {
        match self.value.get_ref() {
            DeValue::Float(float) => Ok(float.as_str().parse().unwrap_or(f64::NAN)),
            DeValue::Integer(integer) => Ok(i64::from_str_radix(integer.as_str(), integer.radix())
                .map_or(f64::NAN, |integer| integer as f64)),
            _ => Err(self.wrong_type("a number")),
        }
    }

    pub fn out_of_range(self, range: &str) -> Problem {
        Problem::new(format!("`{}` must be {range}", self.key)).at(&self.span(), "out of range")
    }

    fn wrong_type(self, expected: &str) -> Problem {
        let value = self.value.get_ref();
        let found = match value {
            DeValue::String(_) => "text",
            DeValue::Integer(_) => "a whole number",
            DeValue::Float(_) => "a decimal number",
            DeValue::Boolean(_) => "true or false",
            DeValue::Datetime(_) => "a date",
            DeValue::Array(_) => "a list",
            DeValue::Table(_) => "a table",
        };
        let problem = Problem::new(format!("`{}` takes {expected} here, not {found}", self.key))
            .at(&self.span(), format!("expected {expected}"));
        let needless_quotes =
            |text: &str| text.parse::<f64>().is_ok() || text.parse::<bool>().is_ok();
        if value.as_str().is_some_and(needless_quotes) {
            problem.help("remove the quotes")
        } else {
            problem
        }
    }
}
